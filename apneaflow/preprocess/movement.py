"""Body movement, which hides the breathing and may change a sensor's gain."""

import numpy as np

from apneaflow.dsp.filters import block_means, moving_percentile
from apneaflow.dsp.intervals import Array, runs, widen
from apneaflow.model import WORK_RATE_HZ

_BACKGROUND_S = 120
_BREATHING_PERCENTILE = 85  # high, because in severe apnea the median activity is that of an apnea
_SETTLING_S = 1


def fast_power(rows: Array) -> Array:
    """Each row's power above the breathing band, each second."""
    curvature = np.diff(rows, 2, prepend=rows[..., :1], append=rows[..., -1:])
    return block_means(curvature * curvature, WORK_RATE_HZ)


def find_movement(activity: Array, factor: float) -> Array:
    """Seconds in which activity stands far above both its surroundings and the night's breathing."""
    background = np.maximum(
        moving_percentile(activity, _BACKGROUND_S, 50), np.percentile(activity, _BREATHING_PERCENTILE)
    )
    return widen(activity > factor * background + 1e-3 * activity.max(), _SETTLING_S)


def restarts_after(moving: Array) -> Array:
    """The middle of each movement, where nothing is lost by changing the weights."""
    starts, stops = runs(moving)
    return np.asarray(((starts + stops) // 2)[(starts > 0) & (stops < len(moving))])
