"""A channel's baseline: the size of its normal breaths. Events do not lower it, nor movement raise it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.dsp.filters import block_means, fill_gaps, moving_percentile
from apneaflow.dsp.intervals import Array, RunningMeans
from apneaflow.model import ENVELOPE_RATE_HZ, WORK_RATE_HZ, Channel, ChannelEnvelope

_LEAST_VISIBLE_SHARE = 0.1  # of a window; with less, the baseline is bridged from its neighbours
_WIDE_S = 400
_LARGE_BREATHS_PERCENTILE = 90
_LEAST_SHARE_OF_LARGE = 0.4
_LARGEST_BREATH = 1.5  # times the baseline; a larger gasp is no further evidence for the dip beside it
_SILENCE = 0.04  # of the baseline; differences under it are noise
_VARIATION_S = 300
_VARIATION_PERCENTILE = 25  # low, so that the edges of events do not count as irregular breathing


@dataclass(frozen=True)
class Levels:
    """Arrays at ENVELOPE_RATE_HZ, in the envelope's unit."""

    envelope: ChannelEnvelope
    baseline: Array
    large: Array  # the size of the largest breaths within several minutes
    irregularity: Array  # 0 for steady breathing to 1

    @property
    def channel(self) -> Channel:
        return self.envelope.channel

    @cached_property
    def is_hidden(self) -> Array:
        return np.asarray(np.isnan(self.envelope.amplitude))

    @cached_property
    def share(self) -> Array:
        """Of the baseline. Hidden time counts as normal breathing, so it is no evidence either way."""
        return np.where(self.is_hidden, 1, self.envelope.amplitude / self.baseline)

    @cached_property
    def mean_sizes(self) -> RunningMeans:
        """The mean breath size over any stretch. Noise and gasps are clipped first."""
        return RunningMeans(np.clip(self.share, _SILENCE, _LARGEST_BREATH) * self.baseline)

    @cached_property
    def moving_shares(self) -> RunningMeans:
        """The share of movement in any stretch, whose ends are given in seconds."""
        assert self.channel.moving is not None
        return RunningMeans(self.channel.moving)

    @property
    def share_at_work_rate(self) -> Array:
        """The same for the range within each breath, which shows single efforts."""
        step = WORK_RATE_HZ // ENVELOPE_RATE_HZ
        scale = np.where(self.is_hidden, np.nan, self.baseline * self.envelope.gain).astype(np.float32)
        return np.asarray(np.nan_to_num(self.envelope.excursion / np.repeat(scale, step), copy=False, nan=1))


def _irregularity(envelope: ChannelEnvelope, settings: Adaptive) -> Array:
    """Each second, from the share by which the nearby breaths differ from one to the next."""
    channel = envelope.channel
    sizes = np.where(channel.visible, block_means(envelope.excursion, WORK_RATE_HZ), np.nan)
    logs = np.log(np.maximum(sizes, 1e-30))
    changes = np.abs(logs - np.roll(logs, max(1, round(channel.period_s))))
    variation = fill_gaps(
        moving_percentile(changes, _VARIATION_S, _VARIATION_PERCENTILE, _LEAST_VISIBLE_SHARE)
    )
    span = max(settings.irregular_variation - settings.steady_variation, 1e-9)
    return np.asarray(np.clip((variation - settings.steady_variation) / span, 0, 1))


def measure_levels(envelope: ChannelEnvelope, settings: Adaptive) -> Levels:
    each_second = envelope.amplitude[::ENVELOPE_RATE_HZ]
    usual = moving_percentile(
        each_second, round(settings.baseline_s), settings.baseline_percentile, _LEAST_VISIBLE_SHARE
    )
    large = moving_percentile(each_second, _WIDE_S, _LARGE_BREATHS_PERCENTILE, _LEAST_VISIBLE_SHARE)
    # Where apneas fill most of the window, the percentile is that of an apnea, so the large breaths decide.
    baseline = np.nan_to_num(np.fmax(usual, _LEAST_SHARE_OF_LARGE * large), nan=1)
    parts = (baseline, np.fmax(large, baseline), _irregularity(envelope, settings))
    return Levels(envelope, *(np.repeat(part, ENVELOPE_RATE_HZ) for part in parts))
