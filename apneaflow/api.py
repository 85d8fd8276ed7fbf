"""Scoring from Python."""

from pathlib import Path

import pandas as pd

from apneaflow.config.loading import load_config
from apneaflow.config.schema import Config
from apneaflow.pipeline.assemble import assemble
from apneaflow.pipeline.single import single_spec
from apneaflow.pipeline.tables import detect_all, night_tables


def score(
    recording: str | Path,
    *,
    scoring: str | Path | None = None,
    hypnogram: str | Path | None = None,
    sensor: str | None = None,
    age_years: float | None = None,
    config: str | Path | Config | None = None,
) -> dict[str, pd.DataFrame]:
    """Score one night as `apneaflow score` does, and return its tables by name. Nothing is written.

    `config` is a YAML file, a preset's name, or what `load_config` returns. Raises `InputError` for a
    file that cannot be used and `UsageError` for a wrong config.
    """
    settings = load_config(config)
    spec = single_spec(recording, scoring, hypnogram, sensor, age_years)
    study = assemble(spec, settings)
    tables = night_tables(spec, study, detect_all(spec, study.night, settings), settings)
    return {name: table.to_pandas() for name, table in tables.items()}
