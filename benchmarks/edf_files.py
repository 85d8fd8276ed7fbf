"""EDF files for benchmarks and tests."""

from pathlib import Path

from apneaflow.io.edf.writer import edf_bytes


def write_edf(path: Path, *arguments, **options) -> None:
    """With the arguments of `edf_bytes`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(edf_bytes(*arguments, **options))
