"""`adaptive` on one channel, and on all signals together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import cast

import numpy as np

from apneaflow.config.names import COMBINED, EFFORT_ROLES, GRADED
from apneaflow.config.schema import Config
from apneaflow.detection.adaptive.aasm_drops import aasm_drops
from apneaflow.detection.adaptive.baseline import Levels, measure_levels
from apneaflow.detection.adaptive.decision import Signs, decide
from apneaflow.detection.adaptive.dips import Dips, find_dips
from apneaflow.detection.adaptive.montage import Montage, convincing_drop
from apneaflow.detection.adaptive.runs import Limits, Runs
from apneaflow.detection.desaturations import deepest_fall_percent, with_desaturations
from apneaflow.detection.event_types import Effort, is_harmless_central
from apneaflow.detection.hypopnea_rules import by_rule, with_arousals
from apneaflow.dsp.intervals import Array, values_at
from apneaflow.model.detections import ChannelEnvelope, ChannelFindings, Detection, Trace
from apneaflow.model.night_time import NightTime
from apneaflow.model.types import ENVELOPE_RATE_HZ, Events, Night

# The range's upper end keeps this share of the margin. With none, nearly every healthy night is borderline.
_RANGE_MARGIN_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class ChannelDetection(Detection):
    levels: Levels  # which the combined result uses again


def _as_events(dips: Dips) -> Events:
    types = np.where(dips.is_apnea, "apnea", "hypopnea").astype(object)
    return Events(dips.runs.onset_s, dips.runs.end_s - dips.runs.onset_s, types, dips.columns)


def _chosen(
    events: Events, dips: Dips, signs: Signs, config: Config, factor: float, margin_share: float
) -> Events:
    evidence, needed = decide(dips, signs, config.adaptive, factor * config.adaptive.threshold, margin_share)
    confidence = 1 - 0.5 ** (evidence / needed)
    return events.with_evidence({"evidence": evidence, "confidence": confidence}).take(evidence >= needed)


def _detection(
    channel: str, events_at: Callable[[float, float], Events], time: NightTime, config: Config
) -> Detection:
    """`events_at` takes a factor on the threshold, and one on the margin."""
    found = Detection.of("adaptive", channel, lambda factor: events_at(factor, 1), time, config)
    return replace(found, with_smaller_margin=events_at(1, _RANGE_MARGIN_SHARE).counted_in(time))


def _trace(levels: Levels, drop: float) -> Trace:
    envelope = levels.envelope
    baseline = np.where(levels.channel.valid, (levels.baseline * envelope.gain)[::ENVELOPE_RATE_HZ], np.nan)
    return Trace((envelope.amplitude * envelope.gain)[::ENVELOPE_RATE_HZ], baseline, baseline * (1 - drop))


def on_channel(envelope: ChannelEnvelope, night: Night, config: Config) -> ChannelDetection:
    settings, channel = config.adaptive, envelope.channel
    levels, time = measure_levels(envelope, settings), night.time_on(channel)
    dips = find_dips(Montage([levels], settings), Limits.of(channel, night, config))
    events = replace(_as_events(dips), evidence={name: dips.columns[name] for name in ("drop", "recovery")})
    signs = Signs(
        fall_percent=np.full(len(events), np.nan),
        is_aroused=np.zeros(len(events), dtype=bool),
        is_counted=values_at(time.counted, events.onset_s),
        has_stages=time.stages is not None,
    )
    found = _detection(channel.name, partial(_chosen, events, dips, signs, config), time, config)
    trace = _trace(levels, convincing_drop(channel, settings))
    return ChannelDetection(**vars(replace(found, trace=trace, hypopnea_rule=GRADED)), levels=levels)


def _stillest_s(silences: Runs, share: Array, absent_share: float) -> tuple[Array, Array]:
    """Each silence without the faint breaths at its ends, in which the belts still move with the air."""
    edges = np.array([silences.starts, silences.stops])
    for index, (start, stop) in enumerate(edges.T.tolist()):
        if len(still := np.flatnonzero(share[start:stop] <= absent_share)) > (stop - start) / 3:
            edges[:, index] = start + still[0], start + still[-1] + 1
    return edges[0] / ENVELOPE_RATE_HZ, edges[1] / ENVELOPE_RATE_HZ


def _apnea_types(dips: Dips, montage: Montage, config: Config) -> Array:
    """The type that each dip has if it is an apnea."""
    apneas = replace(_as_events(dips), type=np.full(len(dips.runs), "apnea", dtype=object))
    belts = [belt for belt in montage.levels if belt.channel.role in EFFORT_ROLES]
    absent_share = config.linking.absent_effort
    effort = Effort.of([(belt.channel, belt.share_at_work_rate) for belt in belts], absent_share)
    if effort is None or not montage.is_airflow.any():
        return apneas.type
    return effort.typed(apneas, _stillest_s(dips.cores, montage.leading_share, absent_share)).type


def _candidates(dips: Dips, montage: Montage, limits: Limits, night: Night, config: Config) -> Events:
    """Every dip, with its graded type and the one that the manual's thresholds give it."""
    apnea_types, settings = _apnea_types(dips, montage, config), config.aasm
    for_apnea, for_hypopnea = aasm_drops(montage, dips, limits, config)
    types = np.full(len(apnea_types), None)
    types[for_hypopnea >= settings.hypopnea_drop] = "hypopnea"
    types = np.where(for_apnea >= settings.apnea_drop, apnea_types, types)
    events = replace(_as_events(dips), type=np.where(dips.is_apnea, apnea_types, "hypopnea"))
    events = events.with_evidence({"aasm_type": types, "aasm_drop": for_hypopnea})
    return with_arousals(events, night.arousals, config)


def _with_chests_range(found: Detection, montage: Montage, alone: Sequence[ChannelDetection]) -> Detection:
    """A thermistor misses many hypopneas. Without SpO2 to show them, those of the chest remain possible."""
    if set(montage.roles[montage.is_airflow]) != {"thermistor"}:
        return found
    chests = [one for one in alone if not one.levels.channel.is_airflow]
    possible = [one.with_smaller_margin for one in (found, *chests) if one.with_smaller_margin is not None]
    return replace(found, with_smaller_margin=max((one.counted_in(found.time) for one in possible), key=len))


def on_all_channels(findings: Sequence[ChannelFindings], night: Night, config: Config) -> Detection | None:
    """None for a night with only one signal."""
    if len(findings) == 1 and night.spo2 is None and night.arousals is None:
        return None
    alone = [cast(ChannelDetection, found.detections["adaptive"]) for found in findings]
    time, limits = night.time_on_any(night.channels), Limits.of(night.clearest, night, config)
    montage = Montage([one.levels for one in alone], config.adaptive)
    dips = find_dips(montage, limits)
    candidates = _candidates(dips, montage, limits, night, config)
    has_spo2 = time.has_spo2_for(config.quality.min_relative_hours)
    rule = night.rule_for(config.adaptive_hypopnea_rule) if has_spo2 else GRADED
    signs = Signs(
        fall_percent=deepest_fall_percent(candidates, night, config.linking.nadir_within_s),
        is_aroused=candidates.evidence["has_arousal"] == 1,
        is_counted=values_at(time.counted, candidates.onset_s),
        has_stages=time.stages is not None,
    )

    @cache
    def graded_at(factor: float, margin_share: float) -> Events:
        events = _chosen(candidates, dips, signs, config, factor, margin_share)
        # Only those that can count, so that a dip in wake takes no fall from one in sleep.
        events = with_desaturations(events.counted_in(time.ignoring_restlessness()), night, config)
        types = events.aasm_type.copy()
        types[is_harmless_central(replace(events, type=types), night, config)] = None
        return events.with_evidence({"aasm_type": types}).take(~is_harmless_central(events, night, config))

    def events_at(factor: float, margin_share: float) -> Events:
        events = graded_at(factor, margin_share)
        return events if rule == GRADED else by_rule(rule, events)

    found = _detection(COMBINED, events_at, time if rule == GRADED else time.with_spo2(), config)
    if not has_spo2:
        found = _with_chests_range(found, montage, alone)
    return replace(found, hypopnea_rule=rule, before_rule=graded_at(1, 1).counted_in(time))
