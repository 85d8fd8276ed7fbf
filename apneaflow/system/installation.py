"""What this installation holds: where its presets and contracts are, and which optional packages it has."""

from importlib.util import find_spec
from pathlib import Path

PACKAGE_FOLDER = Path(__file__).parents[1]
EEG_REMEDY = "install the extra with `pip install 'apneaflow[eeg]'`"


def resource_folder(name: str) -> Path:
    """The folder `configs` or `data_contracts`: inside the package in a wheel, beside it in a checkout."""
    packaged = PACKAGE_FOLDER / name
    return packaged if packaged.is_dir() else PACKAGE_FOLDER.parent / name


def has_eeg_extra() -> bool:
    """Whether the packages for EEG are installed. They are not imported here, since that takes seconds."""
    return all(find_spec(name) for name in ("yasa", "psgscoring", "onnxruntime"))
