"""Limits far above real use. A file past one is refused before anything is allocated for it."""

from pathlib import Path

from apneaflow.errors import InputError

MAX_SIGNALS = 1024
MAX_DURATION_S = 7 * 86400
MAX_RATE_HZ = 200_000
MAX_SAMPLES = 250_000_000  # of one signal that is read, gaps included
MAX_SENSOR_TABLE_BYTES = 2_000_000_000
MAX_TEXT_BYTES = 50_000_000  # scorings, manifests and XML
MAX_UNPACKED_XLSX_BYTES = 500_000_000


def check_limit(path: Path | str, what: str, value: float, limit: float) -> None:
    if not value <= limit:
        raise InputError(
            path,
            f"{what} is {value:,.0f}, over the limit of {limit:,.0f}",
            "If the file is not damaged, export a smaller part of it",
        )
