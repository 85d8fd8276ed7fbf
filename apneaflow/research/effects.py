"""Where in a sweep's grid each setting acts, so that a flat line is never left unexplained."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from apneaflow.report.sweep_figure import curves
from apneaflow.research.trials import Point

RESULT = ["subject_id", "night", "detector", "channel"]
# A curve that moves less than this looks flat.
_LEAST_POINTS = 3  # of recall or precision, in %
_LEAST_PER_HOUR = 1
_WHY_IDLE = {
    "envelope.baseline_s": " Long segments use it only if envelope.long_segment_baseline is start or moving."
}


class Effect(NamedTuple):
    """What the figure shows of one setting."""

    key: str
    rows: pd.DataFrame  # the results at each value of this setting, with the other settings fixed
    remark: str | None  # it is None if the setting acts with the others as stored


def _rows_at(table: pd.DataFrame, settings: Point) -> pd.DataFrame:
    for key, value in settings.items():
        table = table[table[key].isna() if value is None else table[key] == value]
    return table


def _drawn(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    """A detector's setting is shown on that detector's results, and any other on the primary ones."""
    is_own = rows.detector == key.partition(".")[0]
    return rows[is_own if is_own.any() else rows.is_primary]


def _acts(rows: pd.DataFrame, key: str) -> bool:
    least = [_LEAST_POINTS, _LEAST_POINTS, _LEAST_PER_HOUR]
    return any((values.max() - values.min() >= least).any() for _, values in curves(rows, key))


def _how_little(rows: pd.DataFrame, key: str) -> str:
    outcomes = rows.drop(columns=[key, "is_stored"]).drop_duplicates()
    if not outcomes.duplicated(RESULT).any():
        return "changes nothing: every value gives the same counts and indices"
    return (
        f"changes almost nothing: recall and precision move by under {_LEAST_POINTS} "
        f"points, and the mean index by under {_LEAST_PER_HOUR} an hour"
    )


def effect_of(key: str, table: pd.DataFrame, points: Sequence[Point]) -> Effect:
    """Find values of the other settings at which this one acts, or else say that it does not.

    `table` has one row for each point and result. The first point is the stored one.
    """
    stored = points[0]
    surroundings = [
        {other: value for other, value in point.items() if other != key}
        for point in points
        if point[key] == stored[key]
    ]
    as_stored = _rows_at(table, surroundings[0])
    drawn = _drawn(as_stored, key)
    if len(surroundings) == len(points):
        return Effect(key, drawn, f"{key} was tried only at its stored value. Give it other values.")
    if _acts(drawn, key):
        return Effect(key, drawn, None)
    little = _how_little(as_stored, key)
    for others in surroundings[1:]:
        if _acts(rows := _drawn(_rows_at(table, others), key), key):
            changes = ", ".join(f"{name}={value}" for name, value in others.items() if value != stored[name])
            return Effect(key, rows, f"{key} is drawn with {changes}. With the stored settings it {little}.")
    return Effect(key, drawn, f"On these nights, {key} {little}.{_WHY_IDLE.get(key, '')}")
