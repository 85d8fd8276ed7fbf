"""MNE's `Raw` and `Annotations` as a recording and a scoring. MNE itself is never imported."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from apneaflow.io.channel_vocabulary import known_role, role_behind_prefix
from apneaflow.io.clock import DAY_S, ClockTime
from apneaflow.io.parsed import Mark, Recording, ScoringFile, Source
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.scorings.times import elapsed_s
from apneaflow.model.findings import finding
from apneaflow.model.types import Signal

RAW = Path("raw")
_SAME_READING = 1e-6


def is_mne(value: object, class_name: str) -> bool:
    """Whether a value is an instance of MNE's class of this name."""
    return any(c.__name__ == class_name and c.__module__.startswith("mne.") for c in type(value).__mro__)


def annotations_scoring(annotations: Any, path: Path, raw: Any = None) -> ScoringFile:
    """Make a scoring whose seconds count from the first sample of `raw`, or which its clock places.

    MNE's onsets count from `orig_time`, or else from the measurement's start. A cropped `Raw` begins later.
    """
    is_raw, origin = is_mne(raw, "BaseRaw"), annotations.orig_time
    began, first_s = (raw.info["meas_date"], raw.first_time) if is_raw else (None, 0.0)
    start = ClockTime.of(origin) if origin else None
    if origin and began and abs((began - origin).total_seconds()) < DAY_S:
        start, first_s = None, first_s + (began - origin).total_seconds()
    elif start and (since_1970_s := elapsed_s(start)) is not None:
        start, first_s = None, first_s - since_1970_s
    elif is_raw and (not began or ClockTime.of(began).is_anonymised):
        start = None
    elif start:
        first_s = 0.0  # the clocks place it
    # For MNE, any label that begins with "bad" marks a span that is not to be used.
    labels = [re.sub("(?i)^bad(?!_|.*(apn|hyp))", "BAD", label) for label in annotations.description]
    rows = zip(labels, annotations.onset, annotations.duration, annotations.ch_names, strict=True)
    marks = [
        Mark(f"{label}{ending}", float(onset_s - first_s), float(length_s))
        for label, onset_s, length_s, names in rows
        for ending in [f"@@{name}" for name in names if meaning_of(label, {}) == "unusable"] or [""]
    ]
    return ScoringFile(path, "MNE annotations", marks, start)


def _as_recorded(spo2: Signal) -> Signal:
    """Undo the Fourier resampling by which MNE gives all channels one rate. Its ripples deepen every fall.

    The oximeter's own readings are still among the samples, and only they repeat exactly.
    """
    samples, rate_hz = spo2.samples, round(spo2.rate_hz)
    for step in (step for step in range(1, rate_hz + 1) if rate_hz % step == 0):
        for first in range(step):
            readings = samples[first::step]
            if np.mean(np.abs(np.diff(readings)) < _SAME_READING) > 0.5:
                return replace(spo2, samples=np.round(readings, 4), rate_hz=spo2.rate_hz / step)
    return replace(spo2, notes=(finding("spo2_processed", label=spo2.label),))


def _read(raw: Any, index: int) -> Signal:
    signal = Signal(raw.ch_names[index], raw.get_data(picks=[index])[0], float(raw.info["sfreq"]))
    is_spo2 = "spo2" in (known_role(signal.label), role_behind_prefix(signal.label))
    return _as_recorded(signal) if is_spo2 else signal


def raw_recording(raw: Any) -> Recording:
    """Make a recording of a `Raw`. Its signals get no unit, since MNE says volts for every channel."""
    rate_hz, began = float(raw.info["sfreq"]), raw.info["meas_date"]
    problems = dict.fromkeys(raw.info["bads"], "it is marked as bad")
    return Recording(
        path=RAW,
        format="MNE",
        start=ClockTime.of(began).plus(raw.first_time) if began else None,
        duration_s=raw.n_times / rate_hz,
        sources=tuple(
            Source(label, rate_hz, partial(_read, raw, index), problem=problems.get(label))
            for index, label in enumerate(raw.ch_names)
        ),
        annotations=annotations_scoring(raw.annotations, RAW, raw),
    )
