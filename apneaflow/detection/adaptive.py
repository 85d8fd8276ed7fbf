"""The `adaptive` detector: graded evidence from depth, length, recovery, agreement and desaturation."""

from dataclasses import dataclass

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.config.schema import Config
from apneaflow.detection import evidence, oxygen
from apneaflow.detection.classify import has_arousal, typed_by_effort, without_harmless_centrals
from apneaflow.detection.counting import counted_events
from apneaflow.detection.levels import Levels, measure_levels
from apneaflow.detection.picking import Picked, Spans, clear_apneas, in_runs, pick_events
from apneaflow.intervals import Array, cover, means_between, runs, widen
from apneaflow.model import WORK_RATE_HZ, Channel, Detection, Events, Night, Trace
from apneaflow.names import AIRFLOW_ROLES, COMBINED, EFFORT_ROLES

_LEAST_WEIGHT = 0.25  # of a valid channel whose rhythm is barely visible
_THERMISTOR_DOUBT = 0.6  # alone it also wavers with the room and with breathing through the mouth
_LEAST_BREATHING_EVIDENCE = 0.25  # a desaturation alone is no event
_UNKNOWN_OXYGEN = 0.6  # a fall of about 2% speaks neither for nor against, like no SpO2 at all
_NADIR_PLATEAU_S = 3  # the mean curve is lowest this long after single nadirs begin
_FEWEST_BREATHS = 1.5  # a slow breather's rest after each breath is no dip


@dataclass(frozen=True)
class View:
    """What one channel shows, whatever the threshold."""

    channel: Channel
    levels: Levels
    share: Array  # of the baseline, at the working rate
    convincing_drop: float
    grades: Array  # evidence, by window length and onset
    apneas: Spans

    @property
    def is_airflow(self) -> bool:
        return self.channel.role in AIRFLOW_ROLES


@dataclass(frozen=True)
class Survey:
    """The costly part of the work, which `tune` does once for all thresholds."""

    night: Night
    shortest_s: float
    lengths_s: Array
    views: list[View]


def detect(night: Night, config: Config) -> list[Detection]:
    return decide(survey(night, config), config)


def survey(night: Night, config: Config) -> Survey:
    settings = config.adaptive
    period_s = night.clearest.period_s
    shortest_s = night.population.shortest_event_s(period_s)
    lengths_s = evidence.window_lengths_s(max(shortest_s, _FEWEST_BREATHS * period_s))
    views = []
    for channel in night.channels:
        is_airflow = channel.role in AIRFLOW_ROLES
        drop = getattr(settings.drops, channel.role if is_airflow else "effort")
        levels = measure_levels(channel, settings.baseline_s)
        share = levels.share_at_work_rate(channel)
        grades = evidence.breathing_evidence(evidence.contrast(levels, lengths_s, period_s), drop)
        apnea_drop = settings.apnea_drop if is_airflow else settings.chest_apnea_drop
        views.append(
            View(
                channel,
                levels,
                share,
                drop,
                grades,
                clear_apneas(channel, levels, share, shortest_s, apnea_drop),
            )
        )
    return Survey(night, shortest_s, lengths_s, views)


def decide(found: Survey, config: Config) -> list[Detection]:
    """`combined` first, where the night has more than one signal; then each channel alone."""
    night = found.night
    alone = [_alone(view, found, config.adaptive) for view in found.views]
    has_more = len(alone) > 1 or night.spo2_percent is not None or night.arousals_s is not None
    return [_combined(found, config), *alone] if has_more else alone


def _depth_and_recovery(events: Events, view: View) -> dict[str, Array]:
    share = view.levels.amplitude / view.levels.baseline
    margin_s = np.minimum(view.channel.amplitude_window_s / 2, events.duration_s / 4)
    inside = means_between(share, events.onset_s + margin_s, events.end_s - margin_s)
    after = means_between(share, events.end_s, events.end_s + view.channel.period_s)
    return {"drop": 1 - inside, "recovery": after / np.maximum(inside, 0.01)}


def _alone(view: View, found: Survey, settings: Adaptive) -> Detection:
    channel, levels = view.channel, view.levels
    score = view.grades - evidence.length_penalty(found.lengths_s)
    events = pick_events(
        score, found.lengths_s, settings.threshold, view.apneas, channel.valid, channel
    ).events
    counted = found.night.counted & channel.valid
    events = in_runs(
        counted_events(events, counted, channel.valid), settings.threshold + settings.lone_event_margin
    )
    baseline = np.where(channel.valid, levels.baseline * levels.gain, np.nan)
    trace = Trace(
        np.where(channel.valid, levels.amplitude * levels.gain, np.nan),
        baseline,
        baseline * (1 - view.convincing_drop),
    )
    return Detection(
        "adaptive", channel.name, events.with_evidence(_depth_and_recovery(events, view)), counted, trace
    )


def _weights(found: Survey) -> Array:
    """Each channel's say at each onset. Airflow and chest movement each get at most one full vote."""
    reach_s = int(found.lengths_s[len(found.lengths_s) // 2])
    qualities = [
        np.maximum(v.channel.quality, _LEAST_WEIGHT) * ~widen(~v.channel.valid, reach_s) for v in found.views
    ]
    weights = np.array(qualities, dtype=np.float32)
    is_airflow = np.array([view.is_airflow for view in found.views])
    for group in (is_airflow, ~is_airflow):
        weights[group] /= np.maximum(weights[group].sum(axis=0), 1)
    return weights


def _agreed_apneas(found: Survey) -> Spans:
    """Silence on every valid airflow sensor, or on every valid chest sensor where there is no airflow."""
    length = found.night.seconds * WORK_RATE_HZ
    apneic, has_airflow = np.zeros(length, dtype=bool), np.zeros(length, dtype=bool)
    for is_airflow in (True, False):
        silent, seen = ~has_airflow, np.zeros(length, dtype=bool)
        for view in (view for view in found.views if view.is_airflow == is_airflow):
            valid = np.repeat(view.channel.valid, WORK_RATE_HZ)
            silent &= cover(view.apneas[0] * WORK_RATE_HZ, view.apneas[1] * WORK_RATE_HZ, length) | ~valid
            seen |= valid
        apneic |= silent & seen
        has_airflow = seen
    starts, stops = runs(apneic)
    kept = stops - starts >= found.shortest_s * WORK_RATE_HZ
    return starts[kept] / WORK_RATE_HZ, stops[kept] / WORK_RATE_HZ


def _consequences(found: Survey, plain: Events, config: Config) -> Array | float:
    """Evidence from SpO2 and arousals. `plain` are the events that breathing alone gives."""
    night, settings = found.night, config.adaptive
    total: Array | float = 0.0
    if night.spo2_percent is not None:
        delay_s = oxygen.circulation_delay_s(night.spo2_percent, plain.end_s, config.linking.nadir_within_s)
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


def _with_breathing_evidence(picked: Picked, weights: Array, found: Survey) -> Events:
    says = weights[:, picked.cells[1]] + 1e-9
    each = [_depth_and_recovery(picked.events, view) for view in found.views]
    proof = (
        {name: np.average([own[name] for own in each], axis=0, weights=says) for name in each[0]}
        if says.size
        else {}
    )
    agreeing = np.array([view.grades[picked.cells] >= 0.5 for view in found.views]) & (says > 1e-6)
    return picked.events.with_evidence(proof | {"channels_agreeing": agreeing.sum(axis=0)})


def _pooled(found: Survey, weights: Array, settings: Adaptive) -> Array:
    """The channels' evidence as one. The chest may strain on in an obstruction, so airflow will do alone."""
    votes = weights.sum(axis=0)
    shares = weights * (1 + settings.agreement_weight * np.maximum(votes - 1, 0)) / np.maximum(votes, 1e-6)
    pooled = np.sum([view.grades * share for view, share in zip(found.views, shares, strict=True)], axis=0)
    for view, weight in zip(found.views, weights, strict=True):
        if view.is_airflow:
            trust = view.channel.quality.astype(np.float32) * (weight > 0)
            doubt = _THERMISTOR_DOUBT if view.channel.role == "thermistor" else 0
            pooled = np.maximum(pooled, view.grades * trust - doubt)
    return np.asarray(pooled)


def _combined(found: Survey, config: Config) -> Detection:
    night, settings, views = found.night, config.adaptive, found.views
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
    events = oxygen.with_desaturations(events, night.spo2_percent, config.linking.nadir_within_s)
    if night.with_roles(*AIRFLOW_ROLES):
        belts = [(view.channel, view.share) for view in views if view.channel.role in EFFORT_ROLES]
        events = typed_by_effort(events, belts, config.linking.absent_effort)
    return Detection("adaptive", COMBINED, without_harmless_centrals(events, night, config), counted)
