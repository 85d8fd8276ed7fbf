"""A tolerant parser of EDF, EDF+ and BDF headers. Each departure from the standard becomes a note."""

import io
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

from apneaflow.config.names import SIMULATOR_MARK
from apneaflow.io.clock import MONTHS, ClockTime, possible_dates
from apneaflow.io.tabular.table import parse_field
from apneaflow.model.findings import Note, finding
from apneaflow.system.errors import InputError
from apneaflow.system.text import Limit, check_limit, decode_field, first_bytes, fold

RECORDING_SUFFIXES = (".edf", ".bdf", ".rec")
_OWN_EXPORT = re.compile(rb" apneaflow\S* (automatic|review)")  # as report/annotations.py writes it
_BLOCK_BYTES = 256  # the header has one block for the file, and one more for each signal
_RANGE_FIELDS = ("physical_min", "physical_max", "digital_min", "digital_max")
_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    **dict.fromkeys(_RANGE_FIELDS, 8),
    "prefilter": 80,
    "samples": 8,
}
ANONYMOUS_DATE = date(1985, 1, 1)
_EXPORT_AGAIN = "Export or copy the recording again"


class Scale(NamedTuple):
    """A physical value is `gain * digital + offset`. A signal with a `problem` cannot be read."""

    gain: float = 1.0
    offset: float = 0.0
    digital_range: tuple[float, ...] = (0, 0)
    problem: str | None = None


@dataclass(frozen=True)
class SignalHeader:
    label: str
    transducer: str
    unit: str
    samples_per_record: int
    columns: slice  # where the signal's bytes lie within a record
    scale: Scale

    @property
    def is_annotations(self) -> bool:
        return fold(self.label) in ("edfannotations", "bdfannotations")


@dataclass(frozen=True)
class Header:
    path: Path
    format: str
    sample_bytes: int
    start: ClockTime | None
    record_count: int
    record_s: float
    signals: tuple[SignalHeader, ...]
    is_cut_short: bool
    simulated: bool
    notes: tuple[Note, ...]

    @property
    def header_bytes(self) -> int:
        return _BLOCK_BYTES * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return int(self.signals[-1].columns.stop)


def is_edf(path: Path) -> bool:
    """Whether a file starts as EDF or BDF does, whatever it is called."""
    head = first_bytes(path, _BLOCK_BYTES)
    # A table of numbers can start with a zero too, but it has a line break.
    return head[:8] == b"\xffBIOSEMI" or (head[:8].strip(b" \0") == b"0" and b"\n" not in head[168:])


def has_no_records(path: Path) -> bool:
    """Whether the file ends where its header does."""
    with suppress(InputError, OSError):
        signal_count = parse_field(_text(first_bytes(path, _BLOCK_BYTES)[252:256]))
        return signal_count == path.stat().st_size / _BLOCK_BYTES - 1
    return False


def _text(raw: bytes) -> str:
    """Decode a field. It is too short to tell code pages apart, so what is not UTF-8 is taken for Latin-1."""
    text, _ = decode_field(raw.replace(b"\0", b" "), "latin-1")
    return "".join(char if char.isprintable() else " " for char in text.strip()).strip()


def _count(path: Path, text: str, what: str) -> int:
    value = parse_field(text)
    if value is None or value < 0 or not value.is_integer():
        raise InputError(path, f"the header's {what} is not a whole number", _EXPORT_AGAIN)
    return int(value)


def read_header(path: Path) -> Header:
    raw = first_bytes(path, _BLOCK_BYTES * (Limit.SIGNALS + 1))
    if len(raw) < _BLOCK_BYTES:
        raise InputError(path, "the file ends inside its header", _EXPORT_AGAIN)
    count = _count(path, _text(raw[252:256]), "number of signals")
    check_limit(path, "the number of signals", count, Limit.SIGNALS)
    header_bytes = _BLOCK_BYTES * (count + 1)
    if not count or len(raw) < header_bytes:
        raise InputError(path, "the header lists no signals or is cut short", _EXPORT_AGAIN)
    notes: list[Note] = []
    if parse_field(_text(raw[184:192])) != header_bytes:
        notes.append(finding("header_length_wrong", file=path))
    if _OWN_EXPORT.search(raw[88:168]):
        notes.append(finding("own_export_as_scoring", file=path))
    family, sample_bytes = ("BDF", 3) if raw[0] == 0xFF else ("EDF", 2)
    signals = _read_signals(path, raw[_BLOCK_BYTES:header_bytes], sample_bytes, notes)
    record_s = _record_duration_s(path, _text(raw[244:252]), signals, notes)
    data_bytes = path.stat().st_size - header_bytes
    declared = parse_field(_text(raw[236:244])) or 0
    record_count = _count_records(path, int(declared), data_bytes, signals[-1].columns.stop, record_s, notes)
    check_limit(path, "the duration in seconds", record_count * record_s, Limit.DURATION_S)
    variant = _text(raw[192:197])[3:].upper()
    if variant in ("+C", "+D") and not any(signal.is_annotations for signal in signals):
        notes.append(finding("annotation_signal_missing", file=path, family=family))
        variant = ""
    return Header(
        path=path,
        format=family + (variant if variant in ("+C", "+D") else ""),
        sample_bytes=sample_bytes,
        start=_read_start(path, raw, notes),
        record_count=record_count,
        record_s=record_s,
        signals=signals,
        is_cut_short=record_count < declared,
        simulated=SIMULATOR_MARK.encode() in raw[88:168],
        notes=tuple(notes),
    )


def _read_signals(path: Path, raw: bytes, sample_bytes: int, notes: list[Note]) -> tuple[SignalHeader, ...]:
    fields: list[dict[str, str]] = [{} for _ in range(len(raw) // _BLOCK_BYTES)]
    header = io.BytesIO(raw)
    for name, width in _FIELD_BYTES.items():  # all labels come first, then all transducers
        for signal in fields:
            signal[name] = _text(header.read(width))
    if any("," in signal[name] for signal in fields for name in _RANGE_FIELDS):
        notes.append(finding("decimal_commas", file=path, where="the header"))
    signals, columns = [], slice(0, 0)
    for number, signal in enumerate(fields, 1):
        samples = _count(path, signal["samples"], f"sample count of signal {number}")
        columns = slice(columns.stop, columns.stop + samples * sample_bytes)
        scale = _scale(signal) if samples else Scale(problem="it has no samples")
        label, transducer, unit = signal["label"], signal["transducer"], signal["unit"]
        signals.append(SignalHeader(label, transducer, unit, samples, columns, scale))
    return tuple(signals)


def _scale(fields: dict[str, str]) -> Scale:
    low, high, digital_low, digital_high = (parse_field(fields[name]) for name in _RANGE_FIELDS)
    if low is None or high is None or digital_low is None or digital_high is None:
        return Scale(problem="its range in the header is not a number")
    if low == high or digital_low == digital_high:
        return Scale(problem=f"its {'physical' if low == high else 'digital'} minimum equals its maximum")
    gain = (high - low) / (digital_high - digital_low)
    offset = low - gain * digital_low
    if not 1e-25 < abs(gain) < 1e15 or abs(offset) > 1e20:  # the samples would come near float32's limits
        return Scale(problem="its range in the header is absurd")
    return Scale(gain, offset, tuple(sorted((digital_low, digital_high))))


def _record_duration_s(path: Path, text: str, signals: tuple[SignalHeader, ...], notes: list[Note]) -> float:
    record_s = parse_field(text)
    if record_s is None or record_s < 0:
        raise InputError(path, "the header's record duration is not a length of time", _EXPORT_AGAIN)
    if "," in text:
        notes.append(finding("decimal_commas", file=path, where="the record duration"))
    most = max((signal.samples_per_record for signal in signals if not signal.is_annotations), default=0)
    if record_s:
        check_limit(path, "a sampling rate in Hz", most / record_s, Limit.RATE_HZ)
    return record_s


def _count_records(
    path: Path, declared: int, data_bytes: int, record_bytes: int, record_s: float, notes: list[Note]
) -> int:
    present = data_bytes // record_bytes if record_bytes else 0
    if not present:
        raise InputError(path, "the file has a header but no data records", _EXPORT_AGAIN)
    if declared <= 0:
        notes.append(finding("record_count_missing", file=path, count=present))
    elif present < declared:
        notes.append(finding("recording_truncated", file=path, seconds=(declared - present) * record_s))
    elif surplus := data_bytes - declared * record_bytes:
        extra_s, share = (present - declared) * record_s, (present - declared) / present
        notes.append(finding("surplus_bytes", file=path, count=surplus, seconds=extra_s, share=share))
    return min(present, declared) if declared > 0 else present


def _read_start(path: Path, raw: bytes, notes: list[Note]) -> ClockTime | None:
    time = [int(part) for part in re.findall("[0-9]+", _text(raw[176:184]))]
    if len(time) != 3 or time[0] > 23 or max(time) > 59:
        notes.append(finding("start_time_unreadable", file=path))
        return None
    day = _read_date(_text(raw[168:176]), _text(raw[88:168]))
    if day is None:
        notes.append(finding("start_date_unknown", file=path))
    return ClockTime(time[0] * 3600 + time[1] * 60 + time[2], (day,) if day else ())


def _read_date(short: str, recording_field: str) -> date | None:
    """Return None for a date that is anonymised, invalid, or not the one that EDF+ repeats in full."""
    parts = re.findall("[0-9]+", short)
    if len(parts) != 3 or recording_field.startswith("Startdate X"):
        return None
    day = next((d for d in possible_dates(".".join(parts)) if d.day == int(parts[0])), None)
    if day is None or day == ANONYMOUS_DATE:
        return None
    long = re.match(r"startdate (\d\d-[a-z]{3}-\d{4})", recording_field.lower())
    return None if long and long[1] != f"{day.day:02}-{MONTHS[day.month - 1]}-{day.year}" else day
