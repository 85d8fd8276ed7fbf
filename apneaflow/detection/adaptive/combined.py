"""`adaptive` on all signals together: the channels' evidence, desaturations and arousals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import cast

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.config.schema import Config
from apneaflow.detection.adaptive.baseline import Levels
from apneaflow.detection.adaptive.evidence import Scores, fall_after, oxygen_evidence, score_candidates
from apneaflow.detection.adaptive.one_channel import (
    AdaptiveDetection,
    Candidates,
    decide,
    isolated_event_margins,
    with_clear_apneas,
)
from apneaflow.detection.adaptive.runs import Limits, Runs, apneas_held, best_runs, possible_runs
from apneaflow.detection.desaturations import circulation_delay_s, with_desaturations
from apneaflow.detection.event_types import (
    Effort,
    by_hypopnea_rule,
    has_arousal,
    meets_rule,
    without_harmless_centrals,
)
from apneaflow.dsp.intervals import Array, RunningMeans, cover, runs, values_at
from apneaflow.model import ENVELOPE_RATE_HZ, ChannelFindings, Detection, Events, Night
from apneaflow.names import AIRFLOW_ROLES, COMBINED, EFFORT_ROLES, GRADED, SENSOR_KINDS
from apneaflow.night_time import NightTime

_LEAST_WEIGHT = 0.25  # of a valid channel whose rhythm is barely visible
_AGREEING_EVIDENCE = 0.5


def _channel_weights(channels: Sequence[Levels]) -> Array:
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


def _pooled_sizes(sizes: Sequence[Array], weights: Array) -> Array:
    """The weighted geometric mean; NaN where no channel is visible."""
    total = weights.sum(axis=0)
    logs = np.einsum("ct,ct->t", np.log(np.nan_to_num(np.array(sizes, dtype=np.float32), nan=1)), weights)
    return np.where(total > 0, np.exp(logs / np.maximum(total, 1e-9)), np.nan)


def _agreed_apneas(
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
class _PooledEvidence:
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


def _pooled_evidence(
    channels: Sequence[Levels], weights: Array, found: Runs, is_apnea: Array, settings: Adaptive
) -> _PooledEvidence:
    scores = [score_candidates(levels, found, settings) for levels in channels]
    by_channel = np.array([score.evidence for score in scores])
    weights = np.array([RunningMeans(weight).between(found.starts, found.stops) for weight in weights])
    votes = np.maximum(weights.sum(axis=0), 1e-9)
    evidence = (by_channel * weights).sum(axis=0) / votes
    evidence *= 1 + settings.agreement_weight * np.maximum(votes - 1, 0)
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
    return _PooledEvidence(
        evidence, movement_penalty, _is_mouth_breathing(channels, scores, weights, settings), columns
    )


def _falls_percent(found: Runs, breathing: Array, gap: int, night: Night, config: Config) -> Array:
    """The fall in SpO2 after each run, at the delay that the events from breathing alone show."""
    if night.spo2 is None:
        return np.full(len(found), np.nan)
    ends_s = found.stops / ENVELOPE_RATE_HZ
    plain_ends_s = ends_s[best_runs(found, breathing, 1, gap)]
    plain_ends_s = plain_ends_s[values_at(night.time.counted, plain_ends_s - 1)]
    delay_s = circulation_delay_s(night.spo2.percent, plain_ends_s, config.linking.nadir_within_s)
    return fall_after(night.spo2.percent, ends_s + delay_s)


def _candidates(channels: Sequence[AdaptiveDetection], night: Night, config: Config) -> Candidates:
    settings, levels = config.adaptive, [channel.levels for channel in channels]
    limits, weights = Limits.of(night.clearest, night, config), _channel_weights(levels)
    apneas, has_airflow = _agreed_apneas(channels, weights, limits)
    sizes = _pooled_sizes([level.envelope.amplitude / level.large for level in levels], weights)
    clearest = next(level for level in levels if level.channel is night.clearest)
    found = possible_runs(sizes, clearest.irregularity, apneas, limits)
    pooled = _pooled_evidence(levels, weights, found, apneas_held(found, apneas)[0], settings)
    breathing = pooled.evidence - pooled.movement_penalty

    fall_percent = _falls_percent(found, breathing, limits.gap, night, config)
    aroused = has_arousal(found.starts / ENVELOPE_RATE_HZ, found.stops / ENVELOPE_RATE_HZ, night, config)
    evidence = pooled.evidence + oxygen_evidence(fall_percent, found.lengths_s, settings)
    evidence += settings.arousal_weight * aroused
    evidence[breathing < settings.least_breathing_evidence] = 0
    evidence[pooled.is_mouth_breathing & ~(fall_percent > settings.neutral_fall_percent) & ~aroused] = 0
    evidence = with_clear_apneas(
        evidence, pooled.movement_penalty, len(apneas), has_airflow[found.starts], settings
    )
    return Candidates(
        runs=found,
        evidence=evidence,
        margins=isolated_event_margins(clearest, found, settings) * np.isnan(fall_percent),
        columns=pooled.columns,
        apneas=apneas,
        is_reduced=_pooled_sizes([level.share for level in levels], weights) < 1 - settings.reduced_drop,
        limits=limits,
        time=night.time_on_any(night.channels),
    )


def _rule(time: NightTime, config: Config) -> str:
    """Rule 1A is followed in its graded form. So is any other rule where too little SpO2 is there for it."""
    hours = time.with_spo2().hours
    is_covered = hours > 0 and hours >= config.quality.min_relative_hours * time.hours
    return config.aasm.hypopnea_rule if config.aasm.hypopnea_rule != "1A" and is_covered else GRADED


def detect(findings: Sequence[ChannelFindings], night: Night, config: Config) -> Detection | None:
    """None for a night with only one signal."""
    if len(findings) == 1 and night.spo2 is None and night.arousals is None:
        return None
    settings = config.adaptive
    channels = [cast(AdaptiveDetection, found.detections["adaptive"]) for found in findings]
    candidates = _candidates(channels, night, config)
    belts = [channel.levels for channel in channels if channel.levels.channel.role in EFFORT_ROLES]
    effort = None
    if night.with_roles(*AIRFLOW_ROLES):
        effort = Effort.of(
            [(belt.channel, belt.share_at_work_rate) for belt in belts], config.linking.absent_effort
        )
    time = candidates.time
    rule = _rule(time, config)

    @cache
    def graded_at(factor: float) -> Events:
        events, silences_s = decide(candidates, factor * settings.threshold, settings)
        events = with_desaturations(events, night, config.linking.nadir_within_s)
        return without_harmless_centrals(
            effort.typed(events, silences_s) if effort else events, night, config
        )

    def events_at(factor: float) -> Events:
        events = graded_at(factor)
        return events if rule == GRADED else events.take(meets_rule(rule, events, night, config))

    found = Detection.of(
        "adaptive", COMBINED, events_at, time if rule == GRADED else time.with_spo2(), config
    )
    return replace(
        found, hypopnea_rule=rule, by_hypopnea_rule=by_hypopnea_rule(graded_at(1), time, night, config)
    )
