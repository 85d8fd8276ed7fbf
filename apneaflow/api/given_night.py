"""What a Python caller gives `score`, as a night. Objects in memory take the place of files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from apneaflow.api.mne_objects import RAW, annotations_scoring, is_mne, raw_recording
from apneaflow.config.names import SENSOR_KINDS, Role
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.io.clock import ClockTime
from apneaflow.io.discovery.bids import with_participants
from apneaflow.io.discovery.folder import sensor_in_name
from apneaflow.io.discovery.manifest import FileRow, NightSpec, one_night_spec, recording_path
from apneaflow.io.parsed import Recording, ScoringFile, Source
from apneaflow.io.scorings import read_scoring_table
from apneaflow.io.tabular.table import Table
from apneaflow.model.findings import finding
from apneaflow.model.types import Signal
from apneaflow.system.errors import InputError, UsageError
from apneaflow.system.text import Limit

ARRAYS = Path("arrays")
_MOST_ROWS = 64  # no sensor has more channels
_SAME_LENGTH = 0.99  # an array that is shorter than this share of the longest may have a wrong rate


@dataclass(frozen=True)
class GivenNight(NightSpec):
    """A night of which some paths only name something that is in memory."""

    given: Mapping[Path, Recording | ScoringFile] = field(default_factory=dict)

    def in_memory(self, path: Path) -> object:
        return self.given.get(path)


def _sources(name: str, given: Any) -> list[Source]:
    """Make a source of an array, or one for each channel of a sensor's matrix, whichever way that lies."""
    try:
        samples, rate_hz, unit = given if len(given) == 3 else (*given, "")
        rows: Array = np.atleast_2d(np.ma.filled(np.ma.asarray(samples, dtype=float), np.nan))
        rate_hz = float(rate_hz)
    except (TypeError, ValueError):
        raise InputError(ARRAYS, f"'{name}' is not samples and a rate", "Give (samples, rate_hz)") from None
    rows = rows.T if rows.shape[0] > rows.shape[-1] else rows
    if rows.ndim > 2 or not rows.size or len(rows) > (_MOST_ROWS if name in SENSOR_KINDS else 1):
        raise InputError(ARRAYS, f"'{name}' has the shape {np.shape(samples)}", "Give one series of samples")
    if not 0 < rate_hz <= Limit.RATE_HZ:
        raise InputError(ARRAYS, f"'{name}' has a rate of {rate_hz:g} Hz", "Give its samples a second")
    rows = np.where(np.isfinite(rows), rows, np.nan)
    labels = [name] if len(rows) == 1 else [f"{name} {index + 1}" for index in range(len(rows))]
    return [
        Source(label, rate_hz, partial(Signal, label, row, rate_hz, str(unit)), str(unit))
        for label, row in zip(labels, rows, strict=True)
    ]


def _arrays_recording(
    arrays: Mapping[str, Any], start: datetime | None, config: Config
) -> tuple[Recording, Config]:
    """Make a recording of arrays, and a config that gives each array its role."""
    if not arrays:
        raise InputError(ARRAYS, "no signal is given", "Give {role: (samples, rate_hz)}")
    by_name = {str(name): _sources(str(name), given) for name, given in arrays.items()}
    lengths_s = {name: len(rows[0].read().samples) / rows[0].rate_hz for name, rows in by_name.items()}
    duration_s = max(lengths_s.values())
    notes = tuple(
        finding("array_lengths_differ", file=ARRAYS, label=name, seconds=length_s, longest_s=duration_s)
        for name, length_s in lengths_s.items()
        if length_s < _SAME_LENGTH * duration_s
    )
    sources = tuple(source for rows in by_name.values() for source in rows)
    clock = ClockTime.of(start) if start else None
    recording = Recording(ARRAYS, "arrays", clock, duration_s, sources, notes=notes)
    roles = {name: tuple(s.label for s in rows) for name, rows in by_name.items() if name in get_args(Role)}
    return recording, config.model_copy(update={"channels": config.channels | roles})


def _frame_scoring(frame: pd.DataFrame | pd.Series, path: Path, config: Config) -> ScoringFile:
    """Read a DataFrame as its CSV file would be read. A Series has a stage for each epoch."""
    frame = frame.to_frame("stage") if isinstance(frame, pd.Series) else frame.copy()
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    for name in frame.select_dtypes("timedelta"):
        frame[name] = frame[name].dt.total_seconds()
    if scoring := read_scoring_table(Table(path, frame.to_csv(sep="\t", index=False), "\t", "."), config):
        return scoring
    columns = ", ".join(map(str, frame.columns))
    raise InputError(path, f"its columns are {columns}", "Give onset_s, duration_s, and type or stage")


def _given_side(name: str, side: Any, recording: Any, config: Config) -> ScoringFile:
    if name == "review":
        raise UsageError("review: give a file. Save a DataFrame with its `to_csv` first.")
    if is_mne(side, "Annotations"):
        return annotations_scoring(side, Path(name), recording)
    if name == "hypnogram" and isinstance(side, list | tuple | np.ndarray):
        side = pd.Series(list(side))
    if not isinstance(side, pd.DataFrame | pd.Series):
        raise UsageError(f"{name}: give a file or a DataFrame, not a {type(side).__name__}.")
    return _frame_scoring(side, Path(name), config)


def _file_rows(recording: Any, sensor: str | None) -> list[FileRow]:
    if isinstance(recording, str | os.PathLike):
        return [FileRow(recording_path(recording), sensor)]
    if not isinstance(recording, list | tuple) or not recording:
        raise UsageError(
            "recording: give a file, a list of files, an MNE Raw, or {role: (samples, rate_hz)}."
        )
    rows = []
    for entry in recording:
        path, stated = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, None)
        if not isinstance(path, str | os.PathLike):
            raise UsageError("recording: a list holds files. Give arrays as {role: (samples, rate_hz)}.")
        rows.append(FileRow(recording_path(path), stated or sensor or sensor_in_name(Path(path))))
    return rows


def given_night(
    recording: Any,
    sides: Mapping[str, Any],
    sensor: str | None,
    age_years: float | None,
    start: datetime | None,
    config: Config,
) -> tuple[GivenNight, Config]:
    """Make a night of `score`'s arguments, and the config to score it with, which gives arrays their roles.

    `sides` are the scoring, hypnogram and review, by those names.
    """
    given: dict[Path, Recording | ScoringFile] = {}
    if isinstance(recording, Mapping):
        given[ARRAYS], config = _arrays_recording(recording, start, config)
        rows = [FileRow(ARRAYS, sensor)]
    elif is_mne(recording, "BaseRaw"):
        given[RAW], rows = raw_recording(recording), [FileRow(RAW, sensor)]
    else:
        rows = _file_rows(recording, sensor)
    paths: dict[str, Any] = {}
    for name, side in sides.items():
        if isinstance(side, str | os.PathLike):
            if side:
                paths[name] = Path(side).absolute()
        elif side is not None:
            paths[name] = Path(name)
            given[paths[name]] = _given_side(name, side, recording, config)
    rows[0] = replace(rows[0], **paths)
    (spec,) = with_participants([one_night_spec(rows, age_years)], config.input)
    return GivenNight(**vars(spec), given=given), config
