"""apneaflow's own matching and agreement figures, for any two lists of events."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apneaflow.config.loading import load_config
from apneaflow.config.schema import Config
from apneaflow.errors import UsageError
from apneaflow.evaluation import matching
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


def match_events(reference: Any, detected: Any, config: str | Path | Config | None = None) -> pd.DataFrame:
    """Match two lists of events one to one, with as many pairs as possible, whatever their types.

    Parameters
    ----------
    reference, detected
        DataFrames with the columns `onset_s` and `duration_s`, or lists of such pairs.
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
    partners = matching.match_events(_events(reference, "reference"), _events(detected, "detected"), settings)
    return pd.DataFrame({"reference": partners[partners >= 0], "detected": np.flatnonzero(partners >= 0)})


def event_agreement(
    reference: Any, detected: Any, config: str | Path | Config | None = None
) -> dict[str, Any]:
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
    settings = load_config(config).matching
    return matching.count_matches(
        _events(reference, "reference"), _events(detected, "detected"), settings
    ).columns()
