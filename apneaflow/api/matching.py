"""apneaflow's own matching and agreement figures, for any two lists of events."""

from typing import Any

import numpy as np
import pandas as pd

from apneaflow.config.loading import ConfigSource, load_config
from apneaflow.dsp.intervals import Array
from apneaflow.errors import UsageError
from apneaflow.evaluation import matching
from apneaflow.evaluation.statistics import Counts
from apneaflow.model import Events


def _events(given: Any, name: str) -> Events:
    wrong = UsageError(f"{name}: give a DataFrame with onset_s and duration_s, or such pairs of seconds.")
    try:
        spans = np.asarray(
            given[["onset_s", "duration_s"]] if isinstance(given, pd.DataFrame) else given, float
        )
    except (KeyError, TypeError, ValueError):
        raise wrong from None
    if spans.size and (spans.shape[1:] != (2,) or not np.isfinite(spans).all() or (spans[:, 1] < 0).any()):
        raise wrong
    onset_s, duration_s = spans.reshape(-1, 2).T
    return Events(onset_s, duration_s, np.full(len(onset_s), "apnea", dtype=object))


def _positions_by_night(given: Any, count: int, keys: list[str]) -> dict[Any, Array]:
    if not keys:
        return {(): np.arange(count)}
    # As text, since a night that was stored as "1" is 1 once it has been through a CSV file.
    return dict(given[keys].astype(str).groupby(keys, dropna=False).indices)


def match_events(reference: Any, detected: Any, config: ConfigSource = None) -> pd.DataFrame:
    """Match two lists of events one to one, with as many pairs as possible, whatever their types.

    Parameters
    ----------
    reference, detected
        DataFrames with the columns `onset_s` and `duration_s`, or lists of such pairs. Where both have
        the column `subject_id` or `night`, only events that agree in it are matched.
    config
        Its `matching` section says when two events are the same. By default, their overlap must be a
        fifth or more of the time that they cover together.

    Returns
    -------
    pandas.DataFrame
        A row for each pair. The columns `reference` and `detected` hold the positions of its two events.

    Examples
    --------
    >>> match_events([(10, 20), (100, 15)], [(60, 10), (105, 15)]).to_numpy().tolist()
    [[1, 1]]
    """
    settings = load_config(config).matching
    scored, found = _events(reference, "reference"), _events(detected, "detected")
    shared = set(getattr(reference, "columns", ())) & set(getattr(detected, "columns", ()))
    keys = [key for key in ("subject_id", "night") if key in shared]
    scored_by_night, partners = _positions_by_night(reference, len(scored), keys), np.full(len(found), -1)
    for night, positions in _positions_by_night(detected, len(found), keys).items():
        others = scored_by_night.get(night, np.empty(0, dtype=int))
        matched = matching.match_events(scored.take(others), found.take(positions), settings)
        partners[positions] = np.append(others, -1)[matched]
    return pd.DataFrame({"reference": partners[partners >= 0], "detected": np.flatnonzero(partners >= 0)})


def event_agreement(reference: Any, detected: Any, config: ConfigSource = None) -> dict[str, Any]:
    """The figures of the `agreement` table, for any two lists of events.

    Parameters
    ----------
    reference, detected, config
        As for `match_events`.

    Returns
    -------
    dict
        The counts `tp`, `fp` and `fn`, and `recall`, `precision` and `concordance` (F1), each from 0 to 1,
        or None where there are no events to take it from.

    Examples
    --------
    >>> event_agreement([(10, 20), (100, 15)], [(105, 15)])["recall"]
    0.5
    """
    tp = len(match_events(reference, detected, config))
    return Counts(
        tp, len(_events(detected, "detected")) - tp, len(_events(reference, "reference")) - tp
    ).columns()
