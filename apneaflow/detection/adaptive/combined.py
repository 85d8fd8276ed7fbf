"""`adaptive` on all signals together: the channels' evidence, desaturations and arousals."""

from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.adaptive import pooling
from apneaflow.detection.adaptive.decision import Case, decide, lone_margins, with_clear_apneas
from apneaflow.detection.adaptive.one_channel import AdaptiveDetection
from apneaflow.detection.adaptive.oxygen import fall_after, oxygen_evidence
from apneaflow.detection.adaptive.runs import Limits, Runs, apneas_held, best_runs, possible_runs
from apneaflow.detection.counting import CountedTime
from apneaflow.detection.desaturations import circulation_delay_s, with_desaturations
from apneaflow.detection.event_types import Effort, has_arousal, without_harmless_centrals
from apneaflow.detection.hypopnea_rules import meets_rule, strict_counts
from apneaflow.dsp.intervals import Array, values_at
from apneaflow.model import ENVELOPE_RATE_HZ, ChannelFindings, Detection, Events, Night
from apneaflow.names import AIRFLOW_ROLES, COMBINED, EFFORT_ROLES, GRADED


def _falls_percent(found: Runs, breathing: Array, gap: int, night: Night, config: Config) -> Array:
    """The fall in SpO2 after each run, at the delay that the events from breathing alone show."""
    if night.spo2_percent is None:
        return np.full(len(found), np.nan)
    ends_s = found.stops / ENVELOPE_RATE_HZ
    plain_ends_s = ends_s[best_runs(found, breathing, 1, gap)]
    plain_ends_s = plain_ends_s[values_at(night.counted, plain_ends_s - 1)]
    delay_s = circulation_delay_s(night.spo2_percent, plain_ends_s, config.linking.nadir_within_s)
    return fall_after(night.spo2_percent, ends_s + delay_s)


def _case(channels: Sequence[AdaptiveDetection], night: Night, config: Config) -> Case:
    settings, levels = config.adaptive, [own.levels for own in channels]
    limits, weights = Limits.of(night.clearest, night, config), pooling.channel_weights(levels)
    apneas, has_airflow = pooling.agreed_apneas(channels, weights, limits)
    sizes = pooling.pooled_sizes([own.envelope.amplitude / own.large for own in levels], weights)
    clearest = next(own for own in levels if own.channel is night.clearest)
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
    return Case(
        runs=found,
        evidence=evidence,
        margins=lone_margins(clearest, found, settings) * np.isnan(fall_percent),
        columns=pooled.columns,
        apneas=apneas,
        is_reduced=pooling.pooled_sizes([own.share for own in levels], weights) < 1 - settings.reduced_drop,
        limits=limits,
        time=CountedTime.of(night.channels, night),
    )


def _rule(time: CountedTime, with_spo2: CountedTime, config: Config) -> str:
    """Rule 1A is followed in its graded form. So is any other rule where too little SpO2 is there for it."""
    is_covered = with_spo2.counted.sum() >= max(1, config.quality.min_relative_hours * time.counted.sum())
    return config.aasm.hypopnea_rule if config.aasm.hypopnea_rule != "1A" and is_covered else GRADED


def detect(findings: Sequence[ChannelFindings], night: Night, config: Config) -> Detection | None:
    """None for a night with only one signal."""
    if len(findings) == 1 and night.spo2_percent is None and night.arousals_s is None:
        return None
    settings = config.adaptive
    channels = [cast(AdaptiveDetection, own.detections["adaptive"]) for own in findings]
    case = _case(channels, night, config)
    belts = [own.levels for own in channels if own.levels.channel.role in EFFORT_ROLES]
    effort = None
    if night.with_roles(*AIRFLOW_ROLES):
        effort = Effort.of(
            [(own.channel, own.share_at_work_rate) for own in belts], config.linking.absent_effort
        )
    spo2_known = (
        np.zeros(night.seconds, bool) if night.spo2_percent is None else ~np.isnan(night.spo2_percent)
    )
    with_spo2 = case.time.within(spo2_known)
    rule = _rule(case.time, with_spo2, config)

    @cache
    def graded_at(factor: float) -> Events:
        events, silences_s = decide(case, factor * settings.threshold, settings)
        events = with_desaturations(events, night, config.linking.nadir_within_s)
        return without_harmless_centrals(
            effort.typed(events, silences_s) if effort else events, night, config
        )

    def events_at(factor: float) -> Events:
        events = graded_at(factor)
        return events if rule == GRADED else events.take(meets_rule(rule, events, night, config))

    return Detection(
        "adaptive",
        COMBINED,
        hypopnea_rule=rule,
        strict_counts=strict_counts(with_spo2.keep(graded_at(1)), night, config),
        **(case.time if rule == GRADED else with_spo2).results(events_at, config.quality),
    )
