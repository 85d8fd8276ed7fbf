"""The breathing channels' evidence as one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.detection.adaptive.baseline import Levels
from apneaflow.detection.adaptive.evidence import Scores, score_candidates
from apneaflow.detection.adaptive.one_channel import AdaptiveDetection
from apneaflow.detection.adaptive.runs import Limits, Runs
from apneaflow.dsp.intervals import Array, RunningMeans, cover, runs
from apneaflow.model import ENVELOPE_RATE_HZ
from apneaflow.names import EFFORT_ROLES, SENSOR_KINDS

_LEAST_WEIGHT = 0.25  # of a valid channel whose rhythm is barely visible
_AGREEING_EVIDENCE = 0.5


def channel_weights(channels: Sequence[Levels]) -> Array:
    """A row for each channel, at ENVELOPE_RATE_HZ. Airflow's add up to 1 at most, as do the chest's."""
    sources = [levels.channel for levels in channels]
    weights = np.array(
        [np.maximum(source.quality, _LEAST_WEIGHT) * source.valid for source in sources], dtype=np.float32
    )
    # A separate device stands in for the belts only where none is valid.
    has_belt = weights[[source.role in EFFORT_ROLES for source in sources]].any(axis=0)
    weights[[source.role in SENSOR_KINDS for source in sources]] *= ~has_belt
    is_airflow = np.array([source.is_airflow for source in sources])
    for group in (is_airflow, ~is_airflow):
        weights[group] /= np.maximum(weights[group].sum(axis=0), 1)
    return np.repeat(weights * np.array([source.visible for source in sources]), ENVELOPE_RATE_HZ, axis=1)


def pooled_sizes(sizes: Sequence[Array], weights: Array) -> Array:
    """The weighted geometric mean; NaN where no channel is visible."""
    total = weights.sum(axis=0)
    logs = np.einsum("ct,ct->t", np.log(np.nan_to_num(np.array(sizes, dtype=np.float32), nan=1)), weights)
    return np.where(total > 0, np.exp(logs / np.maximum(total, 1e-9)), np.nan)


def agreed_apneas(
    channels: Sequence[AdaptiveDetection], weights: Array, limits: Limits
) -> tuple[Runs, Array]:
    """Silence on every airflow sensor, or without one on every chest sensor; and where there is airflow."""
    length = weights.shape[1]
    silent, seen = np.ones((2, length), dtype=bool), np.zeros((2, length), dtype=bool)
    for detection, weight in zip(channels, weights, strict=True):
        channel = detection.levels.channel
        takes_part = np.repeat(channel.valid, ENVELOPE_RATE_HZ) if channel.is_airflow else weight > 0
        group = 0 if channel.is_airflow else 1
        silent[group] &= cover(detection.apneas.starts, detection.apneas.stops, length) | ~takes_part
        seen[group] |= takes_part
    apneic = np.where(seen[0], silent[0], silent[1] & seen[1])
    return limits.fitting(Runs(*runs(apneic)), length), seen[0]


@dataclass(frozen=True)
class PooledEvidence:
    """A value for each run."""

    evidence: Array
    movement_penalty: Array
    is_mouth_breathing: Array
    columns: dict[str, Array]  # of the `events` table


def _is_mouth_breathing(
    channels: Sequence[Levels], scores: Sequence[Scores], weights: Array, settings: Adaptive
) -> Array:
    """Runs that only the cannula shows, while a thermistor and every belt carry on unchanged."""
    has_thermistor, others_fall = np.zeros(weights.shape[1], bool), np.zeros(weights.shape[1], bool)
    for levels, score, weight in zip(channels, scores, weights, strict=True):
        if levels.channel.role != "nasal_pressure":
            has_thermistor |= (weight > 0) & (levels.channel.role == "thermistor")
            others_fall |= (weight > 0) & (score.drop >= settings.unchanged_drop)
    has_cannula = any(levels.channel.role == "nasal_pressure" for levels in channels)
    return has_thermistor & ~others_fall & has_cannula


def pooled_evidence(
    channels: Sequence[Levels], weights: Array, found: Runs, is_apnea: Array, settings: Adaptive
) -> PooledEvidence:
    scores = [score_candidates(levels, found, settings) for levels in channels]
    by_channel = np.array([score.evidence for score in scores])
    weights = np.array([RunningMeans(weight).between(found.starts, found.stops) for weight in weights])
    votes = np.maximum(weights.sum(axis=0), 1e-9)
    evidence = (
        (by_channel * weights).sum(axis=0)
        / votes
        * (1 + settings.agreement_weight * np.maximum(votes - 1, 0))
    )
    onset_s, end_s = found.starts / ENVELOPE_RATE_HZ, found.stops / ENVELOPE_RATE_HZ
    # The chest may strain on through an obstruction, so the result is never less than airflow alone gives.
    for levels, score in zip(channels, scores, strict=True):
        channel = levels.channel
        if channel.is_airflow:
            clarity = RunningMeans(channel.quality * channel.valid).between(onset_s, end_s)
            penalty = settings.thermistor_penalty if channel.role == "thermistor" else 0
            evidence = np.maximum(evidence, score.evidence * clarity - penalty)
    # An apnea is decided by airflow, if there is any; another event by the channel with most evidence.
    is_airflow = np.array([levels.channel.is_airflow for levels in channels])[:, None]
    ranks = np.where(weights > 0, by_channel + 100 * (is_airflow & is_apnea), -np.inf)
    deciding, every = ranks.argmax(axis=0), np.arange(len(found))
    columns = {
        "sensor": np.array([levels.channel.name for levels in channels], dtype=object)[deciding],
        "drop": np.array([score.drop for score in scores])[deciding, every],
        "recovery": np.array([score.recovery for score in scores])[deciding, every],
        "channels_agreeing": ((by_channel >= _AGREEING_EVIDENCE) & (weights > 0)).sum(axis=0),
    }
    movement_penalty = np.max([score.movement_penalty for score in scores] * (weights > 0), axis=0)
    return PooledEvidence(
        evidence, movement_penalty, _is_mouth_breathing(channels, scores, weights, settings), columns
    )
