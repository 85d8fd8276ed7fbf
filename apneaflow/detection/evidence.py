"""Graded evidence for an event, for every onset and a ladder of lengths at once.

Arrays have a row for each length and a column for each second of onset. One unit of evidence is what a
just convincing drop gives on one sensor.
"""

from dataclasses import dataclass

import numpy as np

from apneaflow.detection.levels import Levels
from apneaflow.filters import fill_gaps, moving_max, moving_min
from apneaflow.intervals import Array

LONGEST_WINDOW_S = 60
BEFORE_S = 10  # the breaths that the event interrupts
RECOVERY_S = 4  # the first breath after it
_EDGE_S = 1  # neither inside nor outside
_LENGTH_STEP = 1.2
_GASP_CEILING = 2.0  # times the baseline: larger swings are movement, and prove no deeper a dip
_BASELINE_SHARE = 0.25
_KNEE = 0.3  # evidence grows ever more slowly past this share of a convincing drop
_LENGTH_PENALTY = 0.15  # the longer a window, the likelier it spans two events or a drift
_TIMING_SLACK_S = 21
_FLICKER_PERCENT = 1.0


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


def contrast(levels: Levels, lengths_s: Array) -> Array:
    """How far, as a log ratio, each window lies under the breaths before it, after it, and the baseline."""
    amplitude = np.minimum(levels.amplitude, _GASP_CEILING * levels.baseline)
    means = np.log(np.maximum(forward_means(amplitude, np.append(lengths_s, [BEFORE_S, RECOVERY_S])), 1e-9))
    inside, before = means[:-2], ahead(means[-2], -BEFORE_S - _EDGE_S)
    after = np.array([ahead(means[-1], length + _EDGE_S) for length in lengths_s])
    # The lower side counts three times the higher: a step in gain has only one high side.
    sides = (np.minimum(before, after) + (before + after) / 2) / 2
    baseline = np.log(levels.baseline).astype(np.float32)
    middle = np.array([ahead(baseline, length // 2) for length in lengths_s])
    return np.asarray((1 - _BASELINE_SHARE) * sides + _BASELINE_SHARE * middle - inside)


def breathing_evidence(log_contrast: Array, convincing_drop: float) -> Array:
    """1 at the sensor's convincing drop. It is concave, so two channels that agree outweigh one that shouts."""
    knee = float(-np.log1p(-convincing_drop) * _KNEE)
    return np.asarray(np.arcsinh(log_contrast / knee) / float(np.arcsinh(1 / _KNEE)))


def length_penalty(lengths_s: Array) -> Array:
    return np.asarray(_LENGTH_PENALTY * np.log(lengths_s / lengths_s[0]), dtype=np.float32)[:, None]


@dataclass(frozen=True)
class OxygenResponse:
    fall_percent: Array  # NaN where the oximeter dropped out

    @property
    def evidence(self) -> Array:
        """0 for no more than flicker, 1 for a fall of 3%."""
        excess = np.maximum(self.fall_percent - _FLICKER_PERCENT, 0)
        return np.asarray(np.arcsinh(excess / 1.5) / float(np.arcsinh((3 - _FLICKER_PERCENT) / 1.5)))


def oxygen_response(spo2_percent: Array, lengths_s: Array, delay_s: int) -> OxygenResponse:
    """The fall from the level that a window's onset finds to the nadir after its end, at this patient's delay."""
    values = fill_gaps(spo2_percent).astype(np.float32)
    high = ahead(moving_max(values, _TIMING_SLACK_S), delay_s - 3)
    low = moving_min(values, _TIMING_SLACK_S)
    low[moving_min(np.isnan(spo2_percent).astype(np.int8), 9) > 0] = np.nan
    return OxygenResponse(np.array([high - ahead(low, length + delay_s) for length in lengths_s]))
