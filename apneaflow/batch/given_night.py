"""What a Python caller gives `score`, as a night."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from apneaflow.batch.one_night import check_night_facts, one_night_spec
from apneaflow.config.schema import Config
from apneaflow.errors import UsageError
from apneaflow.io.discovery.folder import sensor_in_name
from apneaflow.io.discovery.manifest import DEFAULT_NIGHT, FileRow
from apneaflow.io.in_memory import ARRAYS, GivenNight, recording_of, scoring_of
from apneaflow.io.parsed import Recording, ScoringFile
from apneaflow.names import Role


def _file_rows(recording: Any, sensor: str | None) -> list[FileRow]:
    if isinstance(recording, str | os.PathLike):
        return list(one_night_spec(Path(recording), None, None, sensor, None).rows)
    if not isinstance(recording, list | tuple) or not recording:
        raise UsageError("recording: give a file, a list of files, or {role: (samples, rate_hz)}.")
    rows = []
    for entry in recording:
        path, own = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, None)
        if not isinstance(path, str | os.PathLike):
            raise UsageError("recording: a list holds files. Give arrays as {role: (samples, rate_hz)}.")
        rows += _file_rows(path, own or sensor_in_name(Path(path)) or sensor)
    return rows


def given_night(
    recording: Any,
    sides: Mapping[str, Any],
    sensor: str | None,
    age_years: float | None,
    start: datetime | None,
    config: Config,
) -> tuple[GivenNight, Config]:
    """`sides` are the scoring and the hypnogram. The config returned gives each array its role."""
    given: dict[Path, Recording | ScoringFile] = {}
    if isinstance(recording, Mapping):
        given[ARRAYS], labels = recording_of(recording, start)
        roles = {name: own for name, own in labels.items() if name in get_args(Role)}
        config = config.model_copy(update={"channels": config.channels | roles})
        rows = [FileRow(ARRAYS, sensor)]
    else:
        rows = _file_rows(recording, sensor)
    paths = {}
    for name, side in sides.items():
        if isinstance(side, pd.DataFrame | pd.Series):
            paths[name] = Path(name)
            given[paths[name]] = scoring_of(side, paths[name], config)
        elif isinstance(side, str | os.PathLike):
            if side:
                paths[name] = Path(side).absolute()
        elif side is not None:
            raise UsageError(f"{name}: give a file or a DataFrame, not a {type(side).__name__}.")
    rows[0] = replace(rows[0], scoring=paths.get("scoring"), hypnogram=paths.get("hypnogram"))
    assert rows[0].recording
    check_night_facts(sensor, age_years)
    return GivenNight(rows[0].recording.stem, DEFAULT_NIGHT, tuple(rows), age_years, given=given), config
