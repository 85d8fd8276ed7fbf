"""The breathing channels that are read together: what each shows of a run, and what they show as one.

One unit of evidence is the sensor's own convincing drop (`adaptive.drops`).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.config.names import EFFORT_ROLES, SENSOR_KINDS
from apneaflow.detection.adaptive.baseline import Levels
from apneaflow.detection.adaptive.runs import Limits, Runs
from apneaflow.dsp.intervals import Array, RunningMeans, cover, medians_between, runs, widen
from apneaflow.model.types import ENVELOPE_RATE_HZ, Channel

_SIDE_BREATHS = 1.5  # on each side of a run: more than one sigh, yet few enough to fit between two events
_EDGE_BREATHS = 0.2  # the envelope takes this long to fall to a dip's depth, and to rise again


def convincing_drop(channel: Channel, settings: Adaptive) -> float:
    """The drop that makes one unit of evidence on this kind of sensor."""
    return float(getattr(settings.drops, channel.role if channel.is_airflow else "effort"))


def _sides(levels: Levels, stretches: Runs, breaths: float) -> tuple[Array, Array]:
    """The size of the breaths before each run and after it, without the envelope's slope at its edges."""
    edge, reach = _EDGE_BREATHS * levels.breath, breaths * levels.breath
    before = levels.mean_sizes.between(stretches.starts - reach, stretches.starts - edge)
    return before, levels.mean_sizes.between(stretches.stops + edge, stretches.stops + reach)


def _is_silent(levels: Levels, limits: Limits, settings: Adaptive) -> Array:
    """Find the silences that a clear breath both precedes and follows, unlike a loss of gain."""
    drop = settings.apnea_drop if levels.channel.is_airflow else settings.chest_apnea_drop
    edge = _EDGE_BREATHS * levels.breath
    is_quiet = widen(levels.share <= 1 - drop, edge) & ~levels.is_hidden
    silences = limits.fitting(Runs(*runs(is_quiet)), len(is_quiet))
    inside = levels.mean_sizes.between(silences.starts + edge, silences.stops - edge)
    silences = silences.take(
        1 - inside / np.minimum(*_sides(levels, silences, 1)) >= settings.chest_apnea_drop
    )
    return cover(silences.starts, silences.stops, len(is_quiet))


def _weights(channels: Sequence[Channel]) -> Array:
    """Weigh the channels at each sample. Airflow's weights add up to 1 at most, and so do the chest's.

    A channel has no weight while movement hides it.
    """
    weights = np.array([channel.valid for channel in channels], dtype=np.float32)
    # A separate device stands in for the belts only where none is valid.
    has_belt = weights[[channel.role in EFFORT_ROLES for channel in channels]].any(axis=0)
    weights[[channel.role in SENSOR_KINDS for channel in channels]] *= ~has_belt
    is_airflow = np.array([channel.is_airflow for channel in channels])
    for group in (is_airflow, ~is_airflow):
        weights[group] /= np.maximum(weights[group].sum(axis=0), 1)
    return np.repeat(weights * np.array([channel.visible for channel in channels]), ENVELOPE_RATE_HZ, axis=1)


class Montage:
    """Channels read together. A table has a row for each channel, and a column for each sample or run."""

    def __init__(self, levels: Sequence[Levels], settings: Adaptive) -> None:
        self.levels, self.settings = levels, settings
        self.channels = [channel_levels.channel for channel_levels in levels]
        self.clearest = max(levels, key=lambda channel_levels: channel_levels.channel.signal_quality_score)
        self.roles = np.array([channel.role for channel in self.channels])
        self.is_airflow = np.array([channel.is_airflow for channel in self.channels])
        self.weights = _weights(self.channels)
        self._mean_weights = [RunningMeans(weight) for weight in self.weights]
        valid = np.repeat([channel.valid for channel in self.channels], ENVELOPE_RATE_HZ, axis=1)
        has_airflow = valid[self.is_airflow].any(axis=0)
        # Airflow says where breathing is reduced or has stopped. The chest says so only without it.
        self.is_leading = np.where(self.is_airflow[:, None], valid, (self.weights > 0) & ~has_airflow)

    def share(self, weights: Array) -> Array:
        """The weighted mean of the channels' shares of their baselines; NaN where none has weight."""
        total = weights.sum(axis=0)
        shares = sum(levels.share * weight for levels, weight in zip(self.levels, weights, strict=True))
        return np.where(total > 0, shares / np.maximum(total, 1e-9), np.nan)

    @cached_property
    def leading_share(self) -> Array:
        return self.share(self.weights * self.is_leading)

    def silences(self, limits: Limits) -> Runs:
        """Find the runs in which every leading channel is silent."""
        is_silent = np.array([_is_silent(levels, limits, self.settings) for levels in self.levels])
        is_agreed = (is_silent | ~self.is_leading).all(axis=0) & self.is_leading.any(axis=0)
        return limits.fitting(Runs(*runs(is_agreed)), len(is_agreed))

    def weights_in(self, stretches: Runs) -> Array:
        return np.array([means.between(stretches.starts, stretches.stops) for means in self._mean_weights])

    def _sizes_in(self, stretches: Runs) -> Array:
        return np.array(
            [levels.mean_sizes.between(stretches.starts, stretches.stops) for levels in self.levels]
        )

    def drops(self, stretches: Runs) -> Array:
        """Each run's drop against the lower of its two sides, since a step in gain has only one high side."""
        sides = np.array([np.minimum(*_sides(levels, stretches, _SIDE_BREATHS)) for levels in self.levels])
        return np.asarray(1 - self._sizes_in(stretches) / sides)

    def silence_drops(self, stretches: Runs) -> Array:
        """Each silence's drop against the baseline, since the breaths beside it are often reduced too."""
        shares = (levels.sizes / levels.baseline for levels in self.levels)
        return np.array([1 - medians_between(share, stretches.starts, stretches.stops) for share in shares])

    def is_reduced(self) -> Array:
        """Where the leading channels' breaths are reduced, without the blur at the edges."""
        is_reduced = self.leading_share < 1 - self.settings.reduced_drop
        return ~widen(~is_reduced, _EDGE_BREATHS * self.clearest.breath)

    def recoveries(self, stretches: Runs) -> Array:
        """How many times larger the breaths after each run are than those in it."""
        return np.asarray(
            [_sides(levels, stretches, _SIDE_BREATHS)[1] for levels in self.levels]
            / self._sizes_in(stretches)
        )

    def evidence(self, drops: Array) -> Array:
        return np.asarray(drops / [[convincing_drop(channel, self.settings)] for channel in self.channels])

    def pooled(self, evidence: Array, weights: Array) -> Array:
        """Pool the evidence: the mean of airflow and chest, raised if both are seen, and at least the flow's.

        More airflow speaks against an event. More effort does not: the chest strains against a narrow airway.
        A thermistor is too rough a measure of flow to be believed alone.
        """
        evidence = np.where(self.is_airflow[:, None], evidence, np.maximum(evidence, 0))
        groups_seen = np.maximum(weights.sum(axis=0), 1e-9)
        mean = (evidence * weights).sum(axis=0) / groups_seen
        mean *= 1 + self.settings.agreement_weight * np.maximum(groups_seen - 1, 0)
        measures_flow = self.is_airflow & (self.roles != "thermistor")
        return np.asarray(np.maximum(mean, (evidence * (weights > 0))[measures_flow].max(axis=0, initial=0)))
