"""`adaptive` on all signals together: the channels' evidence, desaturations and arousals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.config.schema import Config
from apneaflow.detection import desaturations
from apneaflow.detection.adaptive import evidence
from apneaflow.detection.adaptive.one_channel import (
    AdaptiveDetection,
    ChannelEvidence,
    depth_and_recovery,
    event_lengths_s,
)
from apneaflow.detection.adaptive.picking import Picked, Spans, in_runs, pick_events
from apneaflow.detection.counting import counted_events
from apneaflow.detection.event_types import has_arousal, typed_by_effort, without_harmless_centrals
from apneaflow.dsp.intervals import Array, cover, runs, widen
from apneaflow.model import WORK_RATE_HZ, ChannelFindings, Detection, Events, Night
from apneaflow.names import AIRFLOW_ROLES, COMBINED, EFFORT_ROLES

_LEAST_WEIGHT = 0.25  # of a valid channel whose rhythm is barely visible
_THERMISTOR_DOUBT = 0.6  # alone it also wavers with the room and with breathing through the mouth
_LEAST_BREATHING_EVIDENCE = 0.25  # a desaturation alone is no event
_UNKNOWN_OXYGEN = 0.6  # a fall of about 2% speaks neither for nor against, like no SpO2 at all
_NADIR_PLATEAU_S = 3  # the mean curve is lowest this long after single nadirs begin


@dataclass(frozen=True)
class _NightEvidence:
    night: Night
    shortest_s: float
    lengths_s: Array
    channels: list[ChannelEvidence]


def _weights(found: _NightEvidence) -> Array:
    """Each channel's weight at each onset. Those of airflow, and those of the chest, add up to 1 at most."""
    reach_s = int(found.lengths_s[len(found.lengths_s) // 2])
    qualities = [
        np.maximum(source.channel.quality, _LEAST_WEIGHT) * ~widen(~source.channel.valid, reach_s)
        for source in found.channels
    ]
    weights = np.array(qualities, dtype=np.float32)
    is_airflow = np.array([source.is_airflow for source in found.channels])
    for group in (is_airflow, ~is_airflow):
        weights[group] /= np.maximum(weights[group].sum(axis=0), 1)
    return weights


def _agreed_apneas(found: _NightEvidence) -> Spans:
    """Silence on every valid airflow sensor, or on every valid chest sensor where there is no airflow."""
    length = found.night.seconds * WORK_RATE_HZ
    apneic, has_airflow = np.zeros(length, dtype=bool), np.zeros(length, dtype=bool)
    for is_airflow in (True, False):
        silent, seen = ~has_airflow, np.zeros(length, dtype=bool)
        for source in (source for source in found.channels if source.is_airflow == is_airflow):
            valid = np.repeat(source.channel.valid, WORK_RATE_HZ)
            silent &= cover(source.apneas[0] * WORK_RATE_HZ, source.apneas[1] * WORK_RATE_HZ, length) | ~valid
            seen |= valid
        apneic |= silent & seen
        has_airflow = seen
    starts, stops = runs(apneic)
    kept = stops - starts >= found.shortest_s * WORK_RATE_HZ
    return starts[kept] / WORK_RATE_HZ, stops[kept] / WORK_RATE_HZ


def _consequences(found: _NightEvidence, plain: Events, config: Config) -> Array | float:
    """Evidence from SpO2 and arousals. `plain` are the events that breathing alone gives."""
    night, settings = found.night, config.adaptive
    total: Array | float = 0.0
    if night.spo2_percent is not None:
        delay_s = desaturations.circulation_delay_s(
            night.spo2_percent, plain.end_s, config.linking.nadir_within_s
        )
        falls = evidence.oxygen_evidence(
            night.spo2_percent, found.lengths_s, round(delay_s) - _NADIR_PLATEAU_S
        )
        total = settings.desaturation_weight * np.nan_to_num(falls - _UNKNOWN_OXYGEN)
    if night.arousals_s is not None:
        onsets = np.arange(night.seconds)
        aroused = np.array(
            [has_arousal(onsets, onsets + length, night, config) for length in found.lengths_s]
        )
        total = total + settings.arousal_weight * aroused
    return total


def _with_breathing_evidence(picked: Picked, weights: Array, found: _NightEvidence) -> Events:
    event_weights = weights[:, picked.cells[1]] + 1e-9
    each = [depth_and_recovery(picked.events, source) for source in found.channels]
    columns = (
        {name: np.average([own[name] for own in each], axis=0, weights=event_weights) for name in each[0]}
        if event_weights.size
        else {}
    )
    agreeing = np.array([source.grades[picked.cells] >= 0.5 for source in found.channels]) & (
        event_weights > 1e-6
    )
    return picked.events.with_evidence(columns | {"channels_agreeing": agreeing.sum(axis=0)})


def _pooled(found: _NightEvidence, weights: Array, settings: Adaptive) -> Array:
    """The channels' evidence as one. The chest may strain on in an obstruction, so airflow will do alone."""
    votes = weights.sum(axis=0)
    shares = weights * (1 + settings.agreement_weight * np.maximum(votes - 1, 0)) / np.maximum(votes, 1e-6)
    pooled = np.sum(
        [source.grades * share for source, share in zip(found.channels, shares, strict=True)], axis=0
    )
    for source, weight in zip(found.channels, weights, strict=True):
        if source.is_airflow:
            trust = source.channel.quality.astype(np.float32) * (weight > 0)
            doubt = _THERMISTOR_DOUBT if source.channel.role == "thermistor" else 0
            pooled = np.maximum(pooled, source.grades * trust - doubt)
    return np.asarray(pooled)


def detect(findings: Sequence[ChannelFindings], night: Night, config: Config) -> Detection | None:
    """None for a night with only one signal."""
    if len(findings) == 1 and night.spo2_percent is None and night.arousals_s is None:
        return None
    settings = config.adaptive
    channels = [cast(AdaptiveDetection, own.detections["adaptive"]).evidence for own in findings]
    found = _NightEvidence(night, *event_lengths_s(night), channels)
    weights = _weights(found)
    breathing = _pooled(found, weights, settings)
    valid = night.valid
    counted, apneas = night.counted & valid, _agreed_apneas(found)
    lead = night.clearest
    score = breathing - evidence.length_penalty(found.lengths_s)
    plain = counted_events(pick_events(score, found.lengths_s, 1, apneas, valid, lead).events, counted, valid)
    score = np.where(breathing < _LEAST_BREATHING_EVIDENCE, 0, score + _consequences(found, plain, config))
    picked = pick_events(score, found.lengths_s, settings.threshold, apneas, valid, lead)
    events = counted_events(_with_breathing_evidence(picked, weights, found), counted, valid)
    if not night.has_spo2:
        events = in_runs(events, settings.threshold + settings.lone_event_margin)
    events = desaturations.with_desaturations(events, night.spo2_percent, config.linking.nadir_within_s)
    if night.with_roles(*AIRFLOW_ROLES):
        belts = [(source.channel, source.share) for source in channels if source.channel.role in EFFORT_ROLES]
        events = typed_by_effort(events, belts, config.linking.absent_effort)
    return Detection("adaptive", COMBINED, without_harmless_centrals(events, night, config), counted)
