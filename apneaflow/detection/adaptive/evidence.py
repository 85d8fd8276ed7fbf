"""Graded evidence for an event, for every onset and a ladder of lengths at once.

Arrays have a row for each length and a column for each second of onset. One unit of evidence is what a
just convincing drop gives on one sensor.
"""

import numpy as np

from apneaflow.detection.adaptive.baseline import Levels
from apneaflow.dsp.filters import fill_gaps, moving_max, moving_min
from apneaflow.dsp.intervals import Array, long_runs

LONGEST_WINDOW_S = 60
_BREATHS_BEFORE = 2.5  # those that the event interrupts
_BREATHS_AFTER = 1  # the recovery breath
_EDGE_S = 1  # neither inside nor outside
_LENGTH_STEP = 1.2
_GASP_CEILING = 2.0  # times the baseline: larger swings are movement, and prove no deeper a dip
_BASELINE_SHARE = 0.4  # of the level that a window is held against; the rest is its two sides
_BASELINE_LEAD = 0.3  # log ratio by which the baseline may stand over the lower side
_KNEE = 0.4  # evidence grows ever more slowly past this share of a convincing drop
_LENGTH_PENALTY = 0.2  # the longer a window, the likelier it spans two events or a drift
_FALL_WITHIN_S = 30
_NADIR_SLACK_S = 27  # a nadir this far from where it is due has lost one unit of evidence
_FLICKER_PERCENT = 1.0
_DROPOUT_S = 9
_FROZEN_S = 1800  # a stuck oximeter must not testify that all is well
_MOST_OXYGEN_EVIDENCE = 2.0


def window_lengths_s(shortest_s: float) -> Array:
    count = max(0, int(np.log(LONGEST_WINDOW_S / shortest_s) / np.log(_LENGTH_STEP))) + 1
    return np.unique(np.ceil(shortest_s * _LENGTH_STEP ** np.arange(count) - 1e-9).astype(int))


def ahead(values: Array, seconds: int) -> Array:
    """`values[t + seconds]` at each t, held at both ends."""
    seconds = max(-len(values), min(seconds, len(values)))
    if seconds >= 0:
        return np.concatenate((values[seconds:], np.full(seconds, values[-1])))
    return np.concatenate((np.full(-seconds, values[0]), values[:seconds]))


def forward_means(values: Array, lengths_s: Array) -> Array:
    totals = np.cumsum(np.concatenate(([0], values, np.full(lengths_s.max(), values[-1]))), dtype=float)
    means = [(totals[length:][: len(values)] - totals[: len(values)]) / length for length in lengths_s]
    return np.array(means, dtype=np.float32)


def contrast(levels: Levels, lengths_s: Array, period_s: float) -> Array:
    """How far, as a log ratio, each window lies under the breaths before it, after it, and the baseline."""
    sides_s = [max(1, round(breaths * period_s)) for breaths in (_BREATHS_BEFORE, _BREATHS_AFTER)]
    amplitude = np.minimum(levels.amplitude, _GASP_CEILING * levels.baseline)
    means = np.log(np.maximum(forward_means(amplitude, np.append(lengths_s, sides_s)), 1e-9))
    inside, before = means[:-2], ahead(means[-2], -sides_s[0] - _EDGE_S)
    after = np.array([ahead(means[-1], length + _EDGE_S) for length in lengths_s])
    # The lower side counts three times the higher: a step in gain has only one high side.
    lower = np.minimum(before, after)
    sides = (lower + (before + after) / 2) / 2
    baseline = np.log(levels.baseline).astype(np.float32)
    middle = np.array([ahead(baseline, length // 2) for length in lengths_s])
    middle = np.minimum(middle, lower + _BASELINE_LEAD)  # it lags behind a step
    return np.asarray((1 - _BASELINE_SHARE) * sides + _BASELINE_SHARE * middle - inside)


def breathing_evidence(log_contrast: Array, convincing_drop: float) -> Array:
    """1 at the sensor's convincing drop.

    Concave, so that a moderate drop on two channels scores higher than a deep drop on one.
    """
    knee = float(-np.log1p(-convincing_drop) * _KNEE)
    return np.asarray(np.arcsinh(log_contrast / knee) / float(np.arcsinh(1 / _KNEE)))


def length_penalty(lengths_s: Array) -> Array:
    return np.asarray(_LENGTH_PENALTY * np.log(lengths_s / lengths_s[0]), dtype=np.float32)[:, None]


def oxygen_evidence(spo2_percent: Array, lengths_s: Array, delay_s: int) -> Array:
    """0 for mere flicker, 1 for a 3% fall with its nadir `delay_s` after the window; NaN if unknown."""
    values = fill_gaps(spo2_percent).astype(np.float32)
    fall_percent = ahead(moving_max(values, _FALL_WITHIN_S), -_FALL_WITHIN_S // 2) - values
    at_nadirs = np.clip((fall_percent - _FLICKER_PERCENT) / (3 - _FLICKER_PERCENT), 0, _MOST_OXYGEN_EVIDENCE)
    at_nadirs *= values <= moving_min(values, 7)
    nearby = at_nadirs
    for lateness_s in range(-_NADIR_SLACK_S, _NADIR_SLACK_S + 1):
        nearby = np.maximum(nearby, ahead(at_nadirs, lateness_s) - (lateness_s / _NADIR_SLACK_S) ** 2)
    is_frozen = long_runs(np.diff(values, prepend=values[0]) == 0, _FROZEN_S)
    nearby[long_runs(np.isnan(spo2_percent), _DROPOUT_S) | is_frozen] = np.nan
    return np.array([ahead(nearby, length + delay_s) for length in lengths_s])
