"""Scoring from Python."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from apneaflow.api.given_night import given_night
from apneaflow.batch.request import request_for
from apneaflow.batch.run import run_batch
from apneaflow.batch.scoring import in_workers
from apneaflow.config.loading import ConfigSource, load_config
from apneaflow.pipeline.night import analyse_night
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results
from apneaflow.store.night_tables import night_tables, renamed_column_warnings
from apneaflow.store.queries import connect
from apneaflow.system.errors import UsageError

if TYPE_CHECKING:
    from mne import Annotations
    from mne.io import BaseRaw


def score(
    recording: "str | Path | Sequence[str | Path | tuple[str | Path, str]] | Mapping[str, Any] | BaseRaw",
    *,
    scoring: "str | Path | pd.DataFrame | Annotations | None" = None,
    hypnogram: "str | Path | pd.DataFrame | pd.Series | Sequence[str] | Annotations | None" = None,
    review: str | Path | None = None,
    sensor: str | None = None,
    age_years: float | None = None,
    config: ConfigSource = None,
    start: datetime | None = None,
) -> dict[str, pd.DataFrame]:
    """Score one night as `apneaflow score` does. Nothing is written.

    Parameters
    ----------
    recording
        An EDF or BDF file, a WFDB header or a sensor's table. Or a list of one night's files, each of which
        may be a pair of file and sensor kind. Or an MNE `Raw`, whose annotations serve as an EDF's do.
        A `Raw` has lost its units, so name in `channels` any signal that only its unit would reveal.
        Or arrays, as `{role: (samples, rate_hz)}`: a role is one of the config's `channels`, such as `flow`,
        `thorax`, `spo2` or `mattress`. A sensor's samples may be a matrix, NaN is a missing sample, and a
        unit may follow the rate.
    scoring
        The lab's scored events, to compare with: a file, MNE `Annotations`, or a DataFrame with
        `onset_s`, `duration_s` and `type`.
    hypnogram
        Sleep stages: a file, a DataFrame with `onset_s`, `duration_s` and `stage`, or a list or Series
        with a stage for each epoch. Without it or an EEG, the index is over the hours of monitoring.
    review
        A file of the events as a person left them, which gives the final result. By default it is
        `<recording>_review.csv`, if that lies beside the recording.
    sensor
        `mattress`, `belt`, `imu`, `radar` or `capacitive`: take the file's signals as this sensor's.
        In a list, a pair's own kind comes first, then this, and then a kind that ends the file's name.
    age_years
        Chooses the rules for infants (under 1), children (under 18) or adults.
    config
        A YAML file, a preset's name, a dict laid out like such a file, or what `load_config` returns.
    start
        When the arrays begin. Only a scoring with clock times needs it.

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
    sides = {"scoring": scoring, "hypnogram": hypnogram, "review": review}
    spec, settings = given_night(recording, sides, sensor, age_years, start, load_config(config))
    rows, _, _ = analyse_night(spec, settings)
    # The tables are so small that threads would double the time.
    return {name: table.to_pandas(use_threads=False) for name, table in night_tables(spec, rows).items()}


def score_cohort(
    source: str | Path,
    out: str | Path,
    *,
    config: ConfigSource = None,
    workers: int | None = None,
    report: bool = True,
) -> dict[str, pd.DataFrame]:
    """Score the new and changed nights of a folder or manifest as `apneaflow run` does, without Prefect.

    Parameters
    ----------
    source
        A folder of recordings, or a manifest.
    out
        The folder for the results.
    config
        A YAML file, a preset's name, a dict laid out like such a file, or what `load_config` returns.
    workers
        The number of nights scored at once. Default: one for each core, as far as memory allows.
    report
        Write the HTML report.

    Returns
    -------
    dict of pandas.DataFrame
        The folder's tables by name, but for the two largest, `breaths` and `traces`. A night that failed
        raises nothing: its row in `nights` has the `status` and the `message`.

    Examples
    --------
    >>> score_cohort("simulated/manifest.csv", "from_python", report=False)["nights"].status.tolist()
    ['ok', 'ok', 'ok', 'ok']
    """
    request = request_for(Path(source), Path(out), load_config(config), report=report)
    if not request.specs:
        raise UsageError(f"{source}: no recording in it. See what was found with `apneaflow run --dry-run`.")
    for line in renamed_column_warnings(request.specs):
        warnings.warn(line, stacklevel=2)
    run_batch(request, partial(in_workers, workers=workers))
    names = sorted(contracts().keys() - {"breaths", "traces"})
    with connect(Results.existing(request.out), names) as connection:
        return {name: connection.table(name).df() for name in names}
