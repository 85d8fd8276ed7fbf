"""Desaturations, and how they follow respiratory events. SpO2 has one value a second, NaN in dropouts."""

from dataclasses import dataclass

import numpy as np

from apneaflow.detection.swings import prune, turning_points
from apneaflow.filters import fill_gaps, moving_max
from apneaflow.intervals import Array, cover, values_at
from apneaflow.model import Events

TOLERANCE_PERCENT = 1e-6
_SMALLEST_SWING_PERCENT = 1.5  # whole-number oximeters flicker by 1
_LONGEST_FALL_S = 120
_USUAL_DELAY_S = 12
_PRIOR_EVENTS = 5
_BURDEN_BASELINE_S = 100
_BURDEN_REACH_S = 60


@dataclass(frozen=True)
class Desaturations:
    nadir_s: Array
    fall_percent: Array


def find_desaturations(spo2_percent: Array) -> Desaturations:
    """Falls from a peak to the next nadir, within two minutes."""
    values = fill_gaps(spo2_percent)
    points = turning_points(values)
    points = prune(values, points, np.full(len(points), _SMALLEST_SWING_PERCENT))
    is_fall = np.diff(values[points]) <= -_SMALLEST_SWING_PERCENT
    peaks, nadirs = points[:-1][is_fall], points[1:][is_fall]
    changes = np.flatnonzero(np.diff(values, prepend=np.nan))
    reached = changes[np.searchsorted(changes, nadirs, side="right") - 1]  # where the nadir's plateau began
    recent_high = values_at(moving_max(values, _LONGEST_FALL_S), reached - _LONGEST_FALL_S // 2)
    return Desaturations(reached.astype(float), np.minimum(values[peaks], recent_high) - values[nadirs])


def linked_falls_percent(events: Events, desaturations: Desaturations, within_s: float) -> Array:
    """The fall that belongs to each event, or 0. One desaturation confirms one event: the last before it."""
    owner = np.searchsorted(events.middle_s, desaturations.nadir_s - 5) - 1  # blood needs 5 s or more
    falls = np.zeros(len(events))
    if len(events):
        linked = (owner >= 0) & (desaturations.nadir_s <= events.end_s[owner] + within_s)
        np.maximum.at(falls, owner[linked], desaturations.fall_percent[linked])
    return falls


def _around_ends(spo2_percent: Array, ends_s: Array, before_s: int, after_s: int) -> Array:
    return values_at(fill_gaps(spo2_percent), ends_s[:, None] + np.arange(-before_s, after_s + 1))


def circulation_delay_s(spo2_percent: Array, ends_s: Array, within_s: float) -> float:
    """How long after an event's end this patient's SpO2 is lowest. Few events say little, so they count little."""
    if not len(ends_s):
        return _USUAL_DELAY_S
    rows = _around_ends(spo2_percent, ends_s, 0, int(within_s))
    response = np.clip(rows - rows.mean(axis=1, keepdims=True), -3, 3).mean(axis=0)
    trust = len(ends_s) * np.ptp(response) ** 2
    return float((trust * np.argmin(response) + _PRIOR_EVENTS * _USUAL_DELAY_S) / (trust + _PRIOR_EVENTS))


def desaturation_area_percent_min(spo2_percent: Array, ends_s: Array, within_s: float) -> float:
    """The numerator of the hypoxic burden (Azarbarzin et al. 2019).

    The search window runs between the two peaks around the nadir of the mean curve after events. Each
    event's baseline is the highest SpO2 in the 100 s before its end. No second is counted twice.
    """
    if not len(ends_s):
        return 0.0
    mean = _around_ends(spo2_percent, ends_s, _BURDEN_REACH_S, 2 * _BURDEN_REACH_S).mean(axis=0)
    nadir = _BURDEN_REACH_S + int(np.argmin(mean[_BURDEN_REACH_S:][: int(within_s) + 1]))
    first = nadir - int(np.argmax(mean[nadir::-1][:_BURDEN_REACH_S]))
    last = nadir + int(np.argmax(mean[nadir:][:_BURDEN_REACH_S]))
    ends_s = np.sort(ends_s).astype(int)
    baselines = _around_ends(spo2_percent, ends_s, _BURDEN_BASELINE_S, 0).max(axis=1)
    starts, stops = ends_s + first - _BURDEN_REACH_S, ends_s + last - _BURDEN_REACH_S
    inside = np.flatnonzero(cover(starts, stops, len(spo2_percent)))
    deficits = baselines[np.searchsorted(starts, inside, side="right") - 1] - spo2_percent[inside]
    return float(np.nansum(np.maximum(deficits, 0)) / 60)
