"""What one channel says about each run of reduced breaths.

One unit of evidence is what the sensor's own convincing drop (`adaptive.drops`) gives.
"""

from dataclasses import dataclass

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.detection.adaptive.baseline import Levels
from apneaflow.detection.adaptive.runs import Limits, Runs
from apneaflow.dsp.intervals import Array, RunningMeans, runs, values_at, widen
from apneaflow.model import ENVELOPE_RATE_HZ, Channel

_BREATHS_BEFORE = 2
_BREATHS_AFTER = 1.5
_KNEE = 0.4  # evidence grows ever more slowly past this share of a convincing drop
_FULL_MOVEMENT_S = 8  # a shorter movement costs only a part of the penalty
_APNEA_RECOVERY = 2.0  # the breaths on both sides of an apnea are at least this many times larger
_APNEA_EDGE_BREATHS = 0.15  # the envelope takes this long to fall to an apnea's depth, and to rise again


@dataclass(frozen=True)
class Testimony:
    """An array for each measure, with a value for each run."""

    evidence: Array
    drop: Array  # 0 to 1, against the breaths beside the run
    recovery: Array  # the breath after the run, over those in it
    movement_penalty: Array


def convincing_drop(channel: Channel, settings: Adaptive) -> float:
    return float(getattr(settings.drops, channel.role if channel.is_airflow else "effort"))


def _sides(sizes: RunningMeans, found: Runs, period_s: float) -> tuple[Array, Array]:
    breath = period_s * ENVELOPE_RATE_HZ
    before = sizes.between(found.starts - _BREATHS_BEFORE * breath, found.starts)
    return before, sizes.between(found.stops, found.stops + _BREATHS_AFTER * breath)


def _movement_penalty(levels: Levels, found: Runs, settings: Adaptive) -> Array:
    moving, reach_s = levels.moving_shares, settings.movement_within_s
    onset_s, end_s = found.starts / ENVELOPE_RATE_HZ, found.stops / ENVELOPE_RATE_HZ
    follows, precedes = (
        np.minimum(moving.between(start_s, start_s + reach_s) * reach_s / _FULL_MOVEMENT_S, 1)
        for start_s in (onset_s - reach_s, end_s)
    )
    return np.asarray(settings.after_movement_penalty * follows + settings.before_movement_penalty * precedes)


def testimony(levels: Levels, found: Runs, settings: Adaptive) -> Testimony:
    """The run is held against the lower of its two sides, since a step in gain has only one high side."""
    sizes = levels.mean_sizes
    inside = sizes.between(found.starts, found.stops)
    before, after = _sides(sizes, found, levels.channel.period_s)
    side = np.minimum(before, after)
    reach = settings.baseline_s * ENVELOPE_RATE_HZ / 2
    baseline = np.minimum(
        values_at(levels.baseline, found.starts - reach), values_at(levels.baseline, found.stops + reach)
    )
    excess = np.log(np.maximum(side / baseline, 1))
    log_drop = np.log(side / inside) - (1 - settings.recovery_weight) * excess
    # Concave, so that a moderate drop on two channels scores higher than a deep drop on one.
    knee = -np.log1p(-convincing_drop(levels.channel, settings)) * _KNEE
    return Testimony(
        evidence=np.arcsinh(log_drop / knee) / np.arcsinh(1 / _KNEE),
        drop=np.clip(1 - np.exp(-log_drop), 0, 1),
        recovery=after / inside,
        movement_penalty=_movement_penalty(levels, found, settings),
    )


def clear_apneas(levels: Levels, limits: Limits, settings: Adaptive) -> Runs:
    """Silences that breathing both precedes and follows."""
    channel = levels.channel
    drop = settings.apnea_drop if channel.is_airflow else settings.chest_apnea_drop
    edge = _APNEA_EDGE_BREATHS * channel.period_s * ENVELOPE_RATE_HZ
    silent = widen(levels.share <= 1 - drop, edge)
    found = limits.fitting(Runs(*runs(silent & ~levels.is_hidden)), len(silent))
    sizes = levels.mean_sizes
    side = np.minimum(*_sides(sizes, found, channel.period_s))
    return found.take(side > _APNEA_RECOVERY * sizes.between(found.starts + edge, found.stops - edge))
