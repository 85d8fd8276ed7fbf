"""A channel's breathing amplitude against a baseline that apneas do not sink and gasps do not raise."""

from dataclasses import dataclass

import numpy as np

from apneaflow.dsp.filters import fill_gaps, moving_percentile
from apneaflow.dsp.intervals import Array, cover, long_runs, runs
from apneaflow.model import WORK_RATE_HZ, Channel, ChannelEnvelope

_CLEAR_SHARE = 0.35  # breaths under this share of the large ones are kept out of the baseline
_RECOVERY_S = 6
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


def measure_levels(envelope: ChannelEnvelope, baseline_s: float) -> Levels:
    channel, amplitude = envelope.channel, envelope.amplitude
    # First find the clear events, against the large breaths; then take the baseline without them.
    large = moving_percentile(amplitude, round(2.5 * baseline_s), 80)
    large = np.maximum(large, _CLEAR_SHARE * moving_percentile(amplitude, _LONG_SILENCE_S, 60))
    starts, stops = runs(long_runs(amplitude < _CLEAR_SHARE * large, channel.period_s))
    disturbed = cover(starts, stops + _RECOVERY_S, len(amplitude))
    baseline = moving_percentile(np.where(disturbed, np.nan, amplitude), round(baseline_s), 50, 0.1)
    baseline = fill_gaps(np.where(np.isnan(baseline), large, baseline))
    return Levels(np.where(np.isnan(amplitude), baseline, amplitude), baseline, envelope.gain)
