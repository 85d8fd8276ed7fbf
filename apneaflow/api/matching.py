"""apneaflow's own matching and agreement figures, for any two lists of events."""

from typing import Any

import numpy as np
import pandas as pd

from apneaflow.config.loading import ConfigSource, load_config
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation import matching
from apneaflow.evaluation.statistics import Counts
from apneaflow.model.types import Events
from apneaflow.system.errors import UsageError


def _events(given: Any, name: str) -> Events:
    wrong = UsageError(f"{name}: give a DataFrame with onset_s and duration_s, or such pairs of seconds.")
    try:
        spans = np.asarray(
            given[["onset_s", "duration_s"]] if isinstance(given, pd.DataFrame) else given, float
        )
    except (KeyError, TypeError, ValueError):
        raise wrong from None
    is_empty = spans.shape[:1] == (0,)
    if not is_empty and (spans.shape[1:] != (2,) or not np.isfinite(spans).all() or (spans[:, 1] < 0).any()):
        raise wrong
    onset_s, duration_s = spans.reshape(-1, 2).T
    return Events(onset_s, duration_s, np.full(len(onset_s), "apnea", dtype=object))


def _nights(reference: Any, detected: Any) -> list[tuple[Array, Array]]:
    """Return the positions of each night's events in the two lists."""
    one_night = [(np.arange(len(reference)), np.arange(len(detected)))]
    shared = set(getattr(reference, "columns", ())) & set(getattr(detected, "columns", ()))
    if not (keys := [key for key in ("subject_id", "night") if key in shared]):
        return one_night
    # The keys are compared as text, since a night that was stored as "1" is 1 once it has been in a CSV file.
    scored, found = (side[keys].astype(str).groupby(keys).indices for side in (reference, detected))
    if len(scored) == len(found) == 1:  # two files of one night give it two names
        return one_night
    if scored and found and not scored.keys() & found.keys():
        raise UsageError(f"reference and detected share no night. Check their {' and '.join(keys)}.")
    return [(scored[night], found[night]) for night in scored.keys() & found.keys()]


def match_events(reference: Any, detected: Any, config: ConfigSource = None) -> pd.DataFrame:
    """Match two lists of events one to one, with as many pairs as possible, whatever their types.

    Parameters
    ----------
    reference, detected
        DataFrames with the columns `onset_s` and `duration_s`, or lists of such pairs. Tables of several
        nights are matched within each `subject_id` and `night`, where both have those columns.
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
    partners = np.full(len(found), -1)
    for theirs, ours in _nights(reference, detected):
        matched = matching.match_events(scored.take(theirs), found.take(ours), settings)
        partners[ours] = np.append(theirs, -1)[matched]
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
    return Counts(tp, len(detected) - tp, len(reference) - tp).columns()
