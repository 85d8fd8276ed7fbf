"""A WFDB record's signals, each at its own rate."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any

from apneaflow.io.clock import ClockTime
from apneaflow.io.parsed import Recording, Source
from apneaflow.io.wfdb.files import require_package, signal_files
from apneaflow.model.types import Signal
from apneaflow.system.errors import InputError
from apneaflow.system.text import (
    MAX_DURATION_S,
    MAX_RATE_HZ,
    MAX_SAMPLES,
    MAX_SIGNALS,
    check_limit,
    first_bytes,
)


@contextmanager
def explaining_faults(path: Path, cause: str) -> Iterator[None]:
    """On a damaged file the package raises whatever NumPy or its own parser does."""
    try:
        yield
    except (InputError, OSError, MemoryError):
        raise
    except Exception:
        raise InputError(path, cause, "Download or export the record again") from None


def _record_name(header: Path) -> str:
    name = str(header.absolute().with_suffix(""))
    if "::" in name:  # the package opens files with fsspec, which reads this as a chain of URLs
        raise InputError(header, "the package wfdb cannot open a path with '::'", "Rename the folder")
    return name


def read_header(header: Path) -> Any:
    require_package(header)
    import wfdb

    first_bytes(header)
    with explaining_faults(header, "this is no readable WFDB header"):
        return wfdb.rdheader(_record_name(header))


def _read_signal(header: Path, index: int, label: str, rate_hz: float, unit: str) -> Signal:
    import wfdb

    with explaining_faults(header, "its signal file is cut short, or is not in the format that it states"):
        record = wfdb.rdrecord(_record_name(header), channels=[index], smooth_frames=False)
    return Signal(label, record.e_p_signal[0], rate_hz, unit)


def _start(record: Any) -> ClockTime | None:
    if record.base_time is None:
        return None
    start = ClockTime.of(datetime.combine(record.base_date or date.min, record.base_time))
    return start if record.base_date else ClockTime(start.time_of_day_s)


def read_record(header: Path) -> Recording:
    record = read_header(header)
    if hasattr(record, "seg_name"):
        raise InputError(header, "this record has several segments", "List their headers as one night")
    if not record.n_sig or not record.fs or len(record.file_name or ()) != record.n_sig:
        raise InputError(header, "it lists no signals, or not as many as it states", "Download it again")
    check_limit(header, "the number of signals", record.n_sig, MAX_SIGNALS)
    for file in signal_files(header):
        first_bytes(file)
    sources = []
    for index, (name, unit) in enumerate(zip(record.sig_name, record.units, strict=True)):
        label, rate_hz = name or f"signal {index + 1}", float(record.fs * record.samps_per_frame[index])
        check_limit(header, "the sampling rate", rate_hz, MAX_RATE_HZ)
        samples = (record.sig_len or 0) * record.samps_per_frame[index]
        check_limit(header, f"the number of samples in '{label}'", samples, MAX_SAMPLES)
        sources.append(
            Source(label, rate_hz, partial(_read_signal, header, index, label, rate_hz, unit), unit)
        )
    # A header need not state its length.
    frames = record.sig_len or len(sources[0].read().samples) / record.samps_per_frame[0]
    check_limit(header, "the duration in seconds", frames / record.fs, MAX_DURATION_S)
    return Recording(header, "WFDB", _start(record), frames / record.fs, tuple(sources))
