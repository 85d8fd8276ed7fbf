"""A channel's normal breaths: their size, which events do not lower, and how much they vary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.dsp.filters import moving_mean, moving_percentile
from apneaflow.dsp.intervals import Array, RunningMeans
from apneaflow.model.detections import ChannelEnvelope
from apneaflow.model.types import ENVELOPE_RATE_HZ, WORK_RATE_HZ, Channel
from apneaflow.preprocess.envelope import breath_window_s

_LARGEST_PERCENTILE = 95  # about the three largest breaths, which the manual uses in unsteady breathing
_LEAST_SHARE_OF_LARGEST = 0.4  # recovery breaths are seldom over two and a half times the normal ones
_STEADY_SHARE = 0.25  # low, so that the edges of events do not count as irregular breathing


@dataclass(frozen=True)
class Levels:
    """A channel's envelope with its baseline. Arrays are at ENVELOPE_RATE_HZ, in the envelope's unit."""

    envelope: ChannelEnvelope
    baseline: Array
    irregularity: Array  # 0 for steady breathing to 1

    @property
    def channel(self) -> Channel:
        return self.envelope.channel

    @property
    def breath(self) -> float:
        """The length of a typical breath as the envelope takes it, in samples."""
        return breath_window_s(self.channel) * ENVELOPE_RATE_HZ

    @cached_property
    def is_hidden(self) -> Array:
        """Whether each sample is masked or in a movement. It then counts as normal breathing."""
        return np.asarray(np.isnan(self.envelope.amplitude))

    @cached_property
    def sizes(self) -> Array:
        """The envelope, with the baseline in place of hidden time."""
        return np.where(self.is_hidden, self.baseline, self.envelope.amplitude)

    @cached_property
    def share(self) -> Array:
        """The share of a normal breath, up to 1, so that straining belts do not cancel a drop in airflow."""
        share = np.minimum(self.sizes / self.baseline, 1)
        # Pressure goes with flow squared.
        return np.asarray(np.sqrt(share) if self.channel.role == "nasal_pressure" else share)

    @cached_property
    def mean_sizes(self) -> RunningMeans:
        return RunningMeans(self.sizes)

    @property
    def share_at_work_rate(self) -> Array:
        """The share of the range within each breath, which shows single efforts."""
        step = WORK_RATE_HZ // ENVELOPE_RATE_HZ
        scale = np.repeat((self.baseline * self.envelope.gain).astype(np.float32), step)
        return np.where(np.repeat(self.is_hidden, step), 1, self.envelope.excursion / scale)


def _irregularity(envelope: ChannelEnvelope, width: int, settings: Adaptive) -> Array:
    """Give 0 where a quarter of the nearby breaths are as large as the one before, and 1 for an eighth."""
    sizes, breath = envelope.amplitude, max(1, round(envelope.channel.period_s * ENVELOPE_RATE_HZ))
    changes = np.abs(np.log(sizes / np.roll(sizes, breath)))
    # A breath counts the less the more it differs. A sharp limit would make the share jump by chance.
    alike = moving_mean(np.fmax(1 - changes / (2 * settings.steady_variation), 0), width)
    seen = moving_mean(np.isfinite(changes).astype(float), width)
    return np.asarray(np.clip(_STEADY_SHARE * seen / np.maximum(alike, 1e-9) - 1, 0, 1))


def measure_levels(envelope: ChannelEnvelope, settings: Adaptive) -> Levels:
    """Take the baseline from the larger breaths on both sides, and measure how irregular the breaths are."""
    width = round(2 * settings.baseline_s * ENVELOPE_RATE_HZ)
    usual = moving_percentile(envelope.amplitude, width, settings.baseline_percentile)
    # Where apneas fill nearly all the time, the usual percentile is that of an apnea.
    floor = _LEAST_SHARE_OF_LARGEST * moving_percentile(envelope.amplitude, width, _LARGEST_PERCENTILE)
    baseline = np.nan_to_num(np.maximum(usual, floor), nan=1)
    return Levels(envelope, baseline, _irregularity(envelope, width, settings))
