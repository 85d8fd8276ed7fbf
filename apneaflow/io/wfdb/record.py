"""A WFDB record's signals, each at its own rate."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from apneaflow.io.clock import ClockTime, possible_dates
from apneaflow.io.parsed import Recording, Source
from apneaflow.io.wfdb.files import header_lines, signal_files
from apneaflow.model.types import Signal
from apneaflow.system.errors import InputError, MissingExtraError
from apneaflow.system.text import Limit, check_limit, first_bytes


@contextmanager
def explaining_faults(path: Path, cause: str) -> Iterator[None]:
    """Turn whatever NumPy or the package's parser raises on a damaged file into an InputError."""
    try:
        yield
    except (InputError, OSError, MemoryError):
        raise
    except Exception:
        raise InputError(path, cause, "Download or export the record again") from None


@contextmanager
def _plain_record(header: Path) -> Iterator[str]:
    """Give the name of a copy of the record without a start or a length of 0, which `wfdb` may refuse."""
    first, *signal_lines = header_lines(header)
    fields = first.split()
    kept = fields[:3] + [length for length in fields[3:4] if length.strip("0")]
    with TemporaryDirectory() as folder:
        for file in signal_files(header):
            Path(folder, file.name).symlink_to(file.absolute())
        Path(folder, "~.hea").write_text("\n".join([" ".join(kept), *signal_lines]))
        yield str(Path(folder, "~"))


def parse_header(header: Path) -> Any:
    """Return the package's `Record`, without samples."""
    if not find_spec("wfdb"):
        remedy = "Install the extra with `pip install '.[wfdb]'` in apneaflow's folder"
        raise MissingExtraError(header, "WFDB files need the package wfdb", remedy)
    import wfdb

    with explaining_faults(header, "this is no readable WFDB header"), _plain_record(header) as name:
        return wfdb.rdheader(name)


def _read_signal(header: Path, index: int, label: str, rate_hz: float, unit: str) -> Signal:
    import wfdb

    cause = "its signal file is cut short, or is not in the format that it states"
    with explaining_faults(header, cause), _plain_record(header) as name:
        record = wfdb.rdrecord(name, channels=[index], smooth_frames=False)
    return Signal(label, record.e_p_signal[0], rate_hz, unit)


def _start(header: Path) -> ClockTime | None:
    """Read a record's start. Hours and minutes may be left out, the day comes first, and 0/0/0 is no date."""
    time, day, *_ = [*header_lines(header)[0].split()[4:], "", ""]
    if not re.fullmatch(r"([0-5]?\d:){0,2}[0-5]?\d(\.\d*)?", time):
        return None
    time_s = sum(float(part) * 60**place for place, part in enumerate(reversed(time.split(":"))))
    return ClockTime(time_s, possible_dates(day)[:1] if re.fullmatch(r"\d+/\d+/\d{1,4}", day) else ())


def read_record(header: Path) -> Recording:
    record = parse_header(header)
    if hasattr(record, "seg_name"):
        raise InputError(header, "this record has several segments", "List their headers as one night")
    if not record.n_sig or not record.fs or len(record.file_name or ()) != record.n_sig:
        raise InputError(header, "it lists no signals, or not as many as it states", "Download it again")
    check_limit(header, "the number of signals", record.n_sig, Limit.SIGNALS)
    files = signal_files(header)
    for file in files:
        first_bytes(file)  # for its error, which names a file that is missing or empty
    size = sum(file.stat().st_size for file in files)
    if max(number or 0 for number in (*record.skew, *record.byte_offset)) > size:
        raise InputError(header, "a signal's skew or offset is longer than its file", "Download it again")
    sources = []
    for index, (name, unit) in enumerate(zip(record.sig_name, record.units, strict=True)):
        label, rate_hz = name or f"signal {index + 1}", float(record.fs * record.samps_per_frame[index])
        check_limit(header, "the sampling rate", rate_hz, Limit.RATE_HZ)
        samples = (record.sig_len or 0) * record.samps_per_frame[index]
        check_limit(header, f"the number of samples in '{label}'", samples, Limit.SAMPLES)
        read = partial(_read_signal, header, index, label, rate_hz, unit)
        sources.append(Source(label, rate_hz, read, unit))
    # A header need not state its length.
    frames = record.sig_len or len(sources[0].read().samples) / record.samps_per_frame[0]
    check_limit(header, "the duration in seconds", frames / record.fs, Limit.DURATION_S)
    return Recording(header, "WFDB", _start(header), frames / record.fs, tuple(sources))
