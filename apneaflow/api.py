"""Scoring from Python."""

from pathlib import Path

import pandas as pd

from apneaflow.batch.one_night import one_night_spec
from apneaflow.batch.stages import tables_of
from apneaflow.config.loading import load_config
from apneaflow.config.schema import Config


def score(
    recording: str | Path,
    *,
    scoring: str | Path | None = None,
    hypnogram: str | Path | None = None,
    sensor: str | None = None,
    age_years: float | None = None,
    config: str | Path | Config | None = None,
) -> dict[str, pd.DataFrame]:
    """Score one night as `apneaflow score` does. Nothing is written.

    Parameters
    ----------
    recording
        An EDF or BDF file, or a sensor's table.
    scoring
        A file of the lab's scored events, to compare with.
    hypnogram
        A file of sleep stages. Without one, the index is over the hours of monitoring.
    sensor
        `mattress`, `belt`, `imu`, `radar` or `capacitive`: take the file's signals as this sensor's.
    age_years
        Chooses the rules for infants (under 1), children (under 18) or adults.
    config
        A YAML file, a preset's name, or what `load_config` returns.

    Returns
    -------
    dict of pandas.DataFrame
        The nightly tables by name, as docs/tables.md describes them. Times are in seconds from the first
        sample, and indices in events an hour.

    Raises
    ------
    InputError
        A file cannot be used.
    UsageError
        The config is wrong.

    Examples
    --------
    On a night from `apneaflow simulate`, of which every fourth is severe:

    >>> tables = score("simulated/sim004.edf", hypnogram="simulated/sim004_hypnogram.csv")
    >>> tables["indices"].query("is_primary")[["index_name", "severity"]].to_numpy().tolist()
    [['AHI', 'severe']]
    """
    settings = load_config(config)
    spec = one_night_spec(recording, scoring, hypnogram, sensor, age_years)
    return {name: table.to_pandas() for name, table in tables_of(spec, settings).items()}
