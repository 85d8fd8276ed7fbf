"""`adaptive` on one channel, and on all signals together."""

from dataclasses import dataclass, field, replace
from functools import cache, partial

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
from apneaflow.dsp.intervals import Array
from apneaflow.model.detections import ChannelEnvelope, Detection, NightFindings, Trace
from apneaflow.model.types import ENVELOPE_RATE_HZ, Events, Night

# The range's upper end keeps this share of the margin. With none, nearly every healthy night is borderline.
_RANGE_MARGIN_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class ChannelDetection(Detection):
    """A channel's own result. It keeps the levels that it measured, so that they are measured only once."""

    levels: Levels = field(metadata={"keeps_its_span": True})


def _own_result(envelope: ChannelEnvelope, findings: NightFindings) -> ChannelDetection | None:
    """The result of this envelope's channel alone. None if the envelope has been cut shorter since."""
    for detection in findings.detections:
        if isinstance(detection, ChannelDetection) and detection.channel == envelope.channel.name:
            return detection if len(detection.levels.baseline) == len(envelope.amplitude) else None
    return None


def levels_of(envelope: ChannelEnvelope, findings: NightFindings, config: Config) -> Levels:
    """The levels of the channel's own result, or new ones if that also covers time outside `findings`."""
    alone = _own_result(envelope, findings)
    return alone.levels if alone else measure_levels(envelope, config.adaptive)


def _chosen(
    events: Events, dips: Dips, signs: Signs, config: Config, factor: float, margin_share: float = 1
) -> Events:
    """Keep the dips that are events when the threshold is multiplied by `factor`."""
    evidence, needed = decide(dips, signs, config.adaptive, factor * config.adaptive.threshold, margin_share)
    confidence = 1 - 0.5 ** (evidence / needed)
    return events.with_evidence({"evidence": evidence, "confidence": confidence}).take(evidence >= needed)


def _trace(levels: Levels, drop: float) -> Trace:
    envelope = levels.envelope
    baseline = np.where(levels.channel.valid, (levels.baseline * envelope.gain)[::ENVELOPE_RATE_HZ], np.nan)
    return Trace((envelope.amplitude * envelope.gain)[::ENVELOPE_RATE_HZ], baseline, baseline * (1 - drop))


def _on_breathing_alone(levels: Levels, night: Night, config: Config) -> ChannelDetection:
    settings, channel = config.adaptive, levels.channel
    time = night.time_on(channel)
    dips = find_dips(Montage([levels], settings), Limits.of(channel, night, config))
    events = replace(
        dips.events, evidence={name: dips.events.evidence[name] for name in ("drop", "recovery")}
    )
    signs = Signs(np.full(len(events), np.nan), np.zeros(len(events), dtype=bool), time)
    events_at = partial(_chosen, events, dips, signs, config)
    return ChannelDetection.of(
        "adaptive",
        channel.name,
        events_at,
        time,
        config,
        with_smaller_margin=events_at(1, _RANGE_MARGIN_SHARE).counted_in(time),
        trace=_trace(levels, convincing_drop(channel, settings)),
        hypopnea_rule=GRADED,
        levels=levels,
    )


def on_channel(envelope: ChannelEnvelope, night: Night, config: Config) -> ChannelDetection:
    """Find the events of one channel from its breathing alone, without SpO2 or arousals."""
    return _on_breathing_alone(measure_levels(envelope, config.adaptive), night, config)


def _stillest_s(silences: Runs, share: Array, absent_share: float) -> tuple[Array, Array]:
    """Trim each silence of the faint breaths at its ends, in which the belts still move with the air."""
    edges = np.array([silences.starts, silences.stops])
    for index, (start, stop) in enumerate(edges.T.tolist()):
        if len(still := np.flatnonzero(share[start:stop] <= absent_share)) > (stop - start) / 3:
            edges[:, index] = start + still[0], start + still[-1] + 1
    return edges[0] / ENVELOPE_RATE_HZ, edges[1] / ENVELOPE_RATE_HZ


def _apnea_types(dips: Dips, montage: Montage, config: Config) -> Array:
    """The type that each dip has if it is an apnea."""
    apneas = replace(dips.events, type=np.full(len(dips.runs), "apnea", dtype=object))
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
    events = replace(dips.events, type=np.where(dips.is_apnea, apnea_types, "hypopnea"))
    events = events.with_evidence({"aasm_type": types, "aasm_drop": for_hypopnea})
    return with_arousals(events, night.arousals, config)


def _most_possible(combined: Events, montage: Montage, findings: NightFindings, config: Config) -> Events:
    """The events for the upper end of the range, in a night without SpO2.

    A thermistor misses many hypopneas. If it is the only airflow, the chest's own events remain possible.
    """
    if set(montage.roles[montage.is_airflow]) != {"thermistor"}:
        return combined
    night, possible = findings.night, [combined]
    for levels in montage.levels:
        if not levels.channel.is_airflow:
            alone = _own_result(levels.envelope, findings) or _on_breathing_alone(levels, night, config)
            assert alone.with_smaller_margin is not None
            possible.append(alone.with_smaller_margin.counted_in(night.time_on_any(night.channels)))
    return max(possible, key=len)


def on_all_channels(findings: NightFindings, config: Config) -> Detection | None:
    """Find the events from all breathing channels, SpO2 and arousals. None if there is only one signal."""
    night = findings.night
    if len(night.channels) == 1 and night.spo2 is None and night.arousals is None:
        return None
    time, limits = night.time_on_any(night.channels), Limits.of(night.clearest, night, config)
    montage = Montage([levels_of(one, findings, config) for one in findings.envelopes], config.adaptive)
    dips = find_dips(montage, limits)
    candidates = _candidates(dips, montage, limits, night, config)
    has_spo2 = time.has_spo2_for(config.quality.min_relative_hours)
    rule = night.rule_for(config.adaptive_hypopnea_rule) if has_spo2 else GRADED
    fall_percent = deepest_fall_percent(candidates, night, config.linking.nadir_within_s)
    signs = Signs(fall_percent, candidates.evidence["has_arousal"] == 1, time)

    @cache
    def graded_at(factor: float, margin_share: float) -> Events:
        events = _chosen(candidates, dips, signs, config, factor, margin_share)
        # Only events that can count get a fall, so that a dip in wake takes none from a dip in sleep.
        events = with_desaturations(events.counted_in(time.ignoring_restlessness()), night, config)
        types = events.aasm_type.copy()
        types[is_harmless_central(replace(events, type=types), night, config)] = None
        return events.with_evidence({"aasm_type": types}).take(~is_harmless_central(events, night, config))

    def events_at(factor: float, margin_share: float = 1) -> Events:
        events = graded_at(factor, margin_share)
        return events if rule == GRADED else by_rule(rule, events)

    rule_time = time if rule == GRADED else time.with_spo2()
    most = events_at(1, _RANGE_MARGIN_SHARE).counted_in(rule_time)
    return replace(
        Detection.of("adaptive", COMBINED, events_at, rule_time, config),
        with_smaller_margin=most if has_spo2 else _most_possible(most, montage, findings, config),
        hypopnea_rule=rule,
        before_rule=graded_at(1, 1).counted_in(time),
    )
