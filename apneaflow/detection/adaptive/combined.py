"""`adaptive` on all signals together: the channels' evidence, desaturations and arousals."""

from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.adaptive import pooling
from apneaflow.detection.adaptive.evidence import fall_after, oxygen_evidence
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
from apneaflow.dsp.intervals import Array, values_at
from apneaflow.model import ENVELOPE_RATE_HZ, ChannelFindings, Detection, Events, Night
from apneaflow.names import AIRFLOW_ROLES, COMBINED, EFFORT_ROLES, GRADED
from apneaflow.night_time import NightTime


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
    limits, weights = Limits.of(night.clearest, night, config), pooling.channel_weights(levels)
    apneas, has_airflow = pooling.agreed_apneas(channels, weights, limits)
    sizes = pooling.pooled_sizes([level.envelope.amplitude / level.large for level in levels], weights)
    clearest = next(level for level in levels if level.channel is night.clearest)
    found = possible_runs(sizes, clearest.irregularity, apneas, limits)
    pooled = pooling.pooled_evidence(levels, weights, found, apneas_held(found, apneas)[0], settings)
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
        is_reduced=pooling.pooled_sizes([level.share for level in levels], weights)
        < 1 - settings.reduced_drop,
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
    if len(findings) == 1 and night.spo2 is None and night.arousals_s is None:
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

    return Detection.of(
        events_at,
        time if rule == GRADED else time.with_spo2(),
        config.quality.threshold_spread,
        detector="adaptive",
        channel=COMBINED,
        hypopnea_rule=rule,
        by_hypopnea_rule=by_hypopnea_rule(graded_at(1), time, night, config),
    )
