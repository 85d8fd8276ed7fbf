"""Arrays and DataFrames in the place of files. They go through the same steps from here on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.errors import InputError
from apneaflow.io.clock import ClockTime
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.limits import MAX_RATE_HZ
from apneaflow.io.parsed import Recording, ScoringFile, Source, repair
from apneaflow.io.scorings import read_scoring_table
from apneaflow.io.tabular.table import Table
from apneaflow.model import Signal
from apneaflow.names import SENSOR_KINDS

ARRAYS = Path("arrays")
_MOST_ROWS = 64
_SAME_LENGTH = 0.99


@dataclass(frozen=True)
class GivenNight(NightSpec):
    """Some of its paths only name something that is in memory."""

    given: Mapping[Path, Recording | ScoringFile] = field(default_factory=dict)

    def in_memory(self, path: Path) -> object:
        return self.given.get(path)


def _sources(name: str, given: Any) -> list[Source]:
    """One for each row of a sensor's matrix, whichever way round that lies."""
    try:
        samples, rate_hz, unit = given if len(given) == 3 else (*given, "")
        rows: Array = np.atleast_2d(np.ma.filled(np.ma.asarray(samples, dtype=float), np.nan))
        rate_hz = float(rate_hz)
    except (TypeError, ValueError):
        raise InputError(ARRAYS, f"'{name}' is not samples and a rate", "Give (samples, rate_hz)") from None
    rows = rows.T if rows.shape[0] > rows.shape[-1] else rows
    if rows.ndim > 2 or not rows.size or len(rows) > (_MOST_ROWS if name in SENSOR_KINDS else 1):
        raise InputError(ARRAYS, f"'{name}' has the shape {np.shape(samples)}", "Give one series of samples")
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise InputError(ARRAYS, f"'{name}' has a rate of {rate_hz:g} Hz", "Give its samples a second")
    rows = np.where(np.isfinite(rows), rows, np.nan)
    labels = [name] if len(rows) == 1 else [f"{name} {index + 1}" for index in range(len(rows))]
    return [
        Source(label, rate_hz, partial(Signal, label, row, rate_hz, str(unit)), str(unit))
        for label, row in zip(labels, rows, strict=True)
    ]


def recording_of(
    arrays: Mapping[str, Any], start: datetime | None
) -> tuple[Recording, dict[str, tuple[str, ...]]]:
    """The recording, and the labels that each key was given."""
    if not arrays:
        raise InputError(ARRAYS, "no signal is given", "Give {role: (samples, rate_hz)}")
    by_name = {str(name): _sources(str(name), given) for name, given in arrays.items()}
    lengths_s = {name: len(own[0].read().samples) / own[0].rate_hz for name, own in by_name.items()}
    duration_s = max(lengths_s.values())
    notes = tuple(
        repair(ARRAYS, f"'{name}' lasts {length_s:g} s and another {duration_s:g} s; check their rates", True)
        for name, length_s in lengths_s.items()
        if length_s < _SAME_LENGTH * duration_s
    )
    sources = tuple(source for own in by_name.values() for source in own)
    recording = Recording(
        ARRAYS, "arrays", ClockTime.of(start) if start else None, duration_s, sources, notes=notes
    )
    return recording, {name: tuple(source.label for source in own) for name, own in by_name.items()}


def scoring_of(frame: pd.DataFrame | pd.Series, path: Path, config: Config) -> ScoringFile:
    """Read as its CSV would be. A Series is a stage for each epoch."""
    frame = frame.to_frame("stage") if isinstance(frame, pd.Series) else frame.copy()
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    for name in frame.select_dtypes("timedelta"):
        frame[name] = frame[name].dt.total_seconds()
    if scoring := read_scoring_table(Table(path, frame.to_csv(sep="\t", index=False), "\t", "."), config):
        return scoring
    columns = ", ".join(map(str, frame.columns))
    raise InputError(path, f"its columns are {columns}", "Give onset_s, duration_s, and type or stage")
