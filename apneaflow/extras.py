"""Which optional packages are installed, found without importing them."""

from importlib.util import find_spec

EEG_REMEDY = "install the extra with `pip install 'apneaflow[eeg]'`"


def has_eeg_extra() -> bool:
    return all(find_spec(name) for name in ("yasa", "psgscoring", "onnxruntime"))
