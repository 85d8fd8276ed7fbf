"""The evidence that one breathing channel, or SpO2, gives for each run of reduced breaths.

One unit of evidence is what the sensor's own convincing drop (`adaptive.drops`) gives.
"""

from dataclasses import dataclass

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.detection.adaptive.baseline import Levels
from apneaflow.detection.adaptive.runs import Limits, Runs
from apneaflow.dsp.filters import fill_gaps, moving_max, moving_min
from apneaflow.dsp.intervals import Array, RunningMeans, long_runs, runs, values_at, widen
from apneaflow.model import ENVELOPE_RATE_HZ, Channel

_BREATHS_BEFORE = 2
_BREATHS_AFTER = 1.5
_KNEE = 0.4  # evidence grows ever more slowly past this share of a convincing drop
_FULL_MOVEMENT_S = 8  # a shorter movement costs only a part of the penalty
_APNEA_RECOVERY = 2.0  # the breaths on both sides of an apnea are at least this many times larger
_APNEA_EDGE_BREATHS = 0.15  # the envelope takes this long to fall to an apnea's depth, and to rise again
_FALL_WITHIN_S = 30
_NADIR_WIDTH_S = 7
_NADIR_SLACK_S = 27  # a 3% fall this far from where it is due counts as no fall
_FLICKER_PERCENT = 1.0
_DEEPEST_PERCENT = 7.0  # a deeper fall adds no further evidence
_DROPOUT_S = 9
_TYPICAL_RUN_S = 15
_PERCENT_PER_LOG_LENGTH = 0.6  # a longer event lowers SpO2 more, so more is expected of it


@dataclass(frozen=True)
class Scores:
    """One channel's measures, with a value for each run."""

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


def score_candidates(levels: Levels, found: Runs, settings: Adaptive) -> Scores:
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
    return Scores(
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


def fall_after(spo2_percent: Array, times_s: Array) -> Array:
    """The fall in percent at about each time, discounted by how far off its nadir is. NaN if unknown."""
    values = fill_gaps(spo2_percent).astype(np.float32)
    recent_high = values_at(moving_max(values, _FALL_WITHIN_S), np.arange(len(values)) - _FALL_WITHIN_S // 2)
    falls = np.clip(recent_high - values, _FLICKER_PERCENT, _DEEPEST_PERCENT)
    falls[values > moving_min(values, _NADIR_WIDTH_S)] = _FLICKER_PERCENT
    lateness_s = np.arange(-_NADIR_SLACK_S, _NADIR_SLACK_S + 1)
    discounts = ((3 - _FLICKER_PERCENT) * (lateness_s / _NADIR_SLACK_S) ** 2).astype(np.float32)
    due_s = np.clip(times_s, 0, len(values) - 1).astype(int)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(falls, _NADIR_SLACK_S, "edge"), len(lateness_s))
    is_unknown = long_runs(np.isnan(spo2_percent), _DROPOUT_S)[due_s]
    return np.where(is_unknown, np.nan, (windows[due_s] - discounts).max(axis=1))


def oxygen_evidence(fall_percent: Array, lengths_s: Array, settings: Adaptive) -> Array:
    """Positive for a fall larger than is neutral for a run of that length; zero where SpO2 is unknown."""
    neutral_percent = settings.neutral_fall_percent + _PERCENT_PER_LOG_LENGTH * np.log(
        lengths_s / _TYPICAL_RUN_S
    )
    neutral_percent = np.clip(neutral_percent, _FLICKER_PERCENT, 3)
    surplus = np.nan_to_num(fall_percent - neutral_percent) / (3 - _FLICKER_PERCENT)
    return np.asarray(settings.desaturation_weight * surplus)
