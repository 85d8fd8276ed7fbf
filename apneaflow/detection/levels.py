"""A channel's breathing amplitude against a baseline that apneas do not sink and gasps do not raise."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from apneaflow.filters import block_means, fill_gaps, moving_percentile
from apneaflow.intervals import Array, cover, long_runs, runs
from apneaflow.model import WORK_RATE_HZ, Channel

_CLEAR_SHARE = 0.35  # of the large breaths: surely not normal breathing
_RECOVERY_S = 6
_SHORTEST_POSTURE_S = 45
_LONG_SILENCE_S = 900


@dataclass(frozen=True)
class Levels:
    """One value a second. Both are divided by `gain`, the channel's size in each posture."""

    amplitude: Array
    baseline: Array
    gain: Array

    def share_at_work_rate(self, channel: Channel) -> Array:
        share = channel.amplitude / np.repeat((self.baseline * self.gain).astype(np.float32), WORK_RATE_HZ)
        if channel.moving is not None:
            share[np.repeat(channel.moving, WORK_RATE_HZ)] = 1
        return np.asarray(share)


def _posture_gain(amplitude: Array, restarts_s: Array) -> Array:
    """The size of the larger breaths between movements; a short spell takes it from the next long one."""
    gain = np.full(len(amplitude), np.nan)
    edges = [0, *restarts_s.tolist(), len(amplitude)]
    for start, stop in pairwise(edges):
        usable = amplitude[start:stop][~np.isnan(amplitude[start:stop])]
        if len(usable) >= _SHORTEST_POSTURE_S:
            gain[start:stop] = np.percentile(usable, 80)
    known = np.flatnonzero(gain > 0)
    if not len(known):
        return np.ones(len(amplitude))
    return np.asarray(gain[known[np.minimum(np.searchsorted(known, np.arange(len(gain))), len(known) - 1)]])


def measure_levels(channel: Channel, baseline_s: float) -> Levels:
    amplitude = block_means(channel.amplitude, WORK_RATE_HZ)
    hidden = ~channel.visible
    if hidden.all() or not amplitude.any():
        return Levels(*(np.ones(len(amplitude)) for _ in range(3)))
    amplitude = np.where(hidden, np.nan, np.maximum(amplitude, 1e-6 * amplitude.max()))
    gain = _posture_gain(amplitude, channel.restarts_s)
    amplitude = amplitude / gain
    # First find the clear events, against the large breaths; then take the baseline without them.
    large = moving_percentile(amplitude, round(2.5 * baseline_s), 80)
    large = np.maximum(large, _CLEAR_SHARE * moving_percentile(amplitude, _LONG_SILENCE_S, 60))
    starts, stops = runs(long_runs(amplitude < _CLEAR_SHARE * large, channel.period_s))
    disturbed = cover(starts, stops + _RECOVERY_S, len(amplitude))
    baseline = moving_percentile(np.where(disturbed, np.nan, amplitude), round(baseline_s), 50, 0.1)
    baseline = fill_gaps(np.where(np.isnan(baseline), large, baseline))
    return Levels(np.where(hidden, baseline, amplitude), baseline, gain)
