"""Which files make up a WFDB record. This needs no package, so a folder can be paired without it."""

import re
from contextlib import suppress
from pathlib import Path

from apneaflow.system.errors import InputError
from apneaflow.system.text import first_bytes

_MAX_HEADER_BYTES = 200_000
_FILE_NAME = re.compile(r"[-\w]+\.?\w*")
_NEVER_ANNOTATIONS = (".hea", ".dat", ".mat", ".edf", ".bdf", ".rec", ".xlsx", ".csv", ".tsv", ".txt", ".xml")
_LABEL_FIELD = 8


def is_header(path: Path) -> bool:
    return path.suffix == ".hea"


def header_lines(header: Path) -> list[str]:
    """Read a header's lines, without its comments."""
    lines = first_bytes(header, _MAX_HEADER_BYTES).decode("ascii", "ignore").splitlines()
    return [line for line in lines if line.strip()[:1] not in ("", "#")]


def _signal_lines(header: Path) -> list[list[str]]:
    with suppress(InputError, OSError):  # the fault is reported when the record is read
        fields = [line.split(maxsplit=_LABEL_FIELD) for line in header_lines(header)[1:]]
        return [line for line in fields if _FILE_NAME.fullmatch(line[0])]
    return []


def signal_files(path: Path) -> list[Path]:
    """List the files that hold a header's samples. A file that is no header has none."""
    lines = _signal_lines(path) if is_header(path) else []
    return list(dict.fromkeys(path.with_name(line[0]) for line in lines))


def header_of(path: Path) -> Path:
    """Turn a record's name, or its signal file, into its header. Any other path stays as it is."""
    with suppress(OSError):  # a file that cannot be reached fails its own night, when it is read
        header = path.with_suffix(".hea") if path.exists() else Path(f"{path}.hea")
        if header.is_file() and (not path.exists() or path in signal_files(header)):
            return header
    return path


def passed_over_reason(header: Path) -> str | None:
    """Say why a record is no night, if it is none.

    Apnea-ECG has a01 with the ECG, a01r with the breathing, and a01er, which shows both together.
    """
    labels = [line[-1] for line in _signal_lines(header)]
    if labels and all(label.upper().startswith("ECG") for label in labels):
        return "a record of the ECG alone"
    owners = [file.with_suffix(".hea") for file in signal_files(header)]
    if owners and all(owner != header and owner.is_file() for owner in owners):
        return "a view of other records"
    return None


def is_annotation_file(path: Path) -> bool:
    """Whether a file is binary and lies beside a header of its name. The format has no signature."""
    if path.suffix.lower() in _NEVER_ANNOTATIONS or not path.suffix[1:].isalnum():
        return False
    header = path.with_suffix(".hea")
    if not header.is_file() or path in signal_files(header):
        return False
    head = first_bytes(path, 4096)
    return b"\0" in head or not head.isascii()
