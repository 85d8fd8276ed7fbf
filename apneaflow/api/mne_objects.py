"""MNE's `Raw` and `Annotations` as a recording and a scoring. MNE itself is never imported."""

from functools import partial
from pathlib import Path
from typing import Any

from apneaflow.io.clock import ClockTime
from apneaflow.io.parsed import Mark, Recording, ScoringFile, Source
from apneaflow.model import Signal

RAW = Path("raw")
_IN_VOLTS = ("eeg", "eog", "emg", "ecg")
_VOLT_UNITS = ("v", "mv", "uv", "µv", "μv", "n/a", "")


def is_mne(value: object, class_name: str) -> bool:
    return any(c.__name__ == class_name and c.__module__.startswith("mne.") for c in type(value).__mro__)


def annotations_scoring(annotations: Any, path: Path, raw: Any = None) -> ScoringFile:
    """MNE counts from the start of the measurement, and a cropped `Raw` begins later."""
    first_s = raw.first_time if is_mne(raw, "BaseRaw") else 0.0
    rows = zip(annotations.description, annotations.onset, annotations.duration, strict=True)
    marks = [Mark(str(label), float(onset_s - first_s), float(length_s)) for label, onset_s, length_s in rows]
    return ScoringFile(path, "MNE annotations", marks)


def _read(raw: Any, index: int, unit: str) -> Signal:
    return Signal(raw.ch_names[index], raw.get_data(picks=[index])[0], float(raw.info["sfreq"]), unit)


def _unit(raw: Any, label: str, kind: str) -> str:
    """MNE turns every voltage into volts. It leaves other values as they are, but calls them volts too."""
    stated = (getattr(raw, "_orig_units", None) or {}).get(label, "")
    if stated.lower() not in _VOLT_UNITS:
        return str(stated)
    return "V" if kind in _IN_VOLTS and stated not in ("n/a",) else ""


def raw_recording(raw: Any) -> Recording:
    rate_hz, sources = float(raw.info["sfreq"]), []
    for index, (label, kind) in enumerate(zip(raw.ch_names, raw.get_channel_types(), strict=True)):
        unit, problem = _unit(raw, label, kind), "it is marked as bad" if label in raw.info["bads"] else None
        sources.append(Source(label, rate_hz, partial(_read, raw, index, unit), unit, problem=problem))
    began = raw.info["meas_date"]
    return Recording(
        path=RAW,
        format="MNE",
        start=ClockTime.of(began).plus(raw.first_time) if began else None,
        duration_s=raw.n_times / rate_hz,
        sources=tuple(sources),
        annotations=annotations_scoring(raw.annotations, RAW, raw),
    )
