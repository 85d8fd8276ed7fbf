"""The `adaptive` detector: graded evidence from depth, recovery, agreement and desaturation."""

from dataclasses import dataclass

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.config.schema import Config
from apneaflow.detection import evidence
from apneaflow.detection.classify import has_arousal, typed_by_effort, without_harmless_centrals
from apneaflow.detection.counting import counted_events
from apneaflow.detection.levels import Levels, measure_levels
from apneaflow.detection.oxygen import circulation_delay_s
from apneaflow.intervals import Array, cover, means_between, runs, values_at, widen
from apneaflow.model import WORK_RATE_HZ, Channel, Detection, Events, Night, Trace
from apneaflow.names import AIRFLOW_ROLES, COMBINED, EFFORT_ROLES

_LEAST_WEIGHT = 0.25  # of a valid channel whose rhythm is barely visible
_LEAST_BREATHING_EVIDENCE = 0.25  # a desaturation alone is no event
_UNKNOWN_OXYGEN = 0.5  # between no fall and one of 3%
_BREATHS_BETWEEN = 1.5
_RECOVERY_FACTOR = 2.5
_CONFIDENCE_SLOPE = 3.0


@dataclass(frozen=True)
class View:
    """What one channel shows, whatever the thresholds."""

    channel: Channel
    levels: Levels
    share: Array  # of the baseline, at the working rate
    contrast: Array


@dataclass(frozen=True)
class Survey:
    """The costly part of the work, which `tune` does once for all thresholds."""

    night: Night
    shortest_s: float
    lengths_s: Array
    views: list[View]


def survey(night: Night, config: Config) -> Survey:
    clearest = max(night.channels, key=lambda channel: channel.quality[channel.valid].sum())
    shortest_s = night.population.shortest_event_s(clearest.period_s)
    lengths_s = evidence.window_lengths_s(shortest_s)
    views = []
    for channel in night.channels:
        levels = measure_levels(channel, config.adaptive.baseline_s)
        views.append(
            View(channel, levels, levels.share_at_work_rate(channel), evidence.contrast(levels, lengths_s))
        )
    return Survey(night, shortest_s, lengths_s, views)


def detect(night: Night, config: Config) -> list[Detection]:
    return decide(survey(night, config), config)


def decide(found: Survey, config: Config) -> list[Detection]:
    """`combined` first, where the night has more than one signal; then each channel alone."""
    night, settings = found.night, config.adaptive
    graded = [
        evidence.breathing_evidence(v.contrast, _convincing_drop(v.channel, settings)) for v in found.views
    ]
    detections = [
        _alone(view, grades, found, settings) for view, grades in zip(found.views, graded, strict=True)
    ]
    if len(found.views) > 1 or night.spo2_percent is not None or night.arousals_s is not None:
        detections.insert(0, _combined(found, graded, config))
    return detections


def _convincing_drop(channel: Channel, settings: Adaptive) -> float:
    return float(getattr(settings.drops, channel.role if channel.role in AIRFLOW_ROLES else "effort"))


def _clear_apneas(view: View, shortest_s: float, apnea_drop: float) -> tuple[Array, Array]:
    """Onset and end of silences of any length that breathing both precedes and follows."""
    channel = view.channel
    starts, stops = runs(widen(view.share <= 1 - apnea_drop, channel.amplitude_window_s * WORK_RATE_HZ / 2))
    onset_s, end_s = starts / WORK_RATE_HZ, stops / WORK_RATE_HZ
    amplitude, side_s = view.levels.amplitude, 2 * channel.period_s
    before, after = (
        means_between(amplitude, onset_s - side_s, onset_s),
        means_between(amplitude, end_s, end_s + side_s),
    )
    inside = means_between(amplitude, onset_s + side_s / 4, end_s - side_s / 4)
    # A slow breather rests for seconds after each breath; an apnea misses one.
    is_long = end_s - onset_s >= max(shortest_s, 1.2 * channel.period_s)
    kept = is_long & (np.minimum(before, after) > _RECOVERY_FACTOR * inside)
    return onset_s[kept], end_s[kept]


def _best_windows(
    score: Array, lengths_s: Array, threshold: float, taken: Array, gap_s: int
) -> tuple[Array, Array]:
    """Row and onset of the strongest windows over the threshold that leave a gap between them."""
    onsets = np.flatnonzero(score.max(axis=0) >= threshold)
    rows = score[:, onsets].argmax(axis=0)
    order = np.argsort(-score[rows, onsets], kind="stable")
    busy, chosen = bytearray(taken.tobytes()), []
    for index, onset, length in zip(
        order.tolist(), onsets[order].tolist(), lengths_s[rows[order]].tolist(), strict=True
    ):
        if busy.find(1, onset, onset + length) < 0:
            first, stop = max(0, onset - gap_s), min(len(busy), onset + length + gap_s)
            busy[first:stop] = b"\1" * (stop - first)
            chosen.append(index)
    return rows[chosen], onsets[chosen]


def _pick_events(
    score: Array,
    threshold: float,
    apneas_s: tuple[Array, Array],
    valid: Array,
    found: Survey,
    channel: Channel,
) -> tuple[Events, tuple[Array, Array]]:
    """The clear apneas, and between them the best windows; and each event's cell in the evidence."""
    lengths_s, gap_s = found.lengths_s, round(_BREATHS_BETWEEN * min(channel.period_s, 4))
    apnea_onset_s, apnea_end_s = apneas_s
    taken = cover(apnea_onset_s - gap_s / 2, apnea_end_s + gap_s / 2, len(valid)) | widen(~valid, gap_s)
    taken[:gap_s] = taken[-gap_s:] = True  # an event needs breaths on both sides
    rows, onsets = _best_windows(score, lengths_s, threshold, taken, gap_s)
    # The amplitude's window eats into both ends of a dip.
    margin_s = min(channel.amplitude_window_s / 2 + 0.5, gap_s / 2)
    onset_s = np.append(onsets - margin_s, apnea_onset_s)
    end_s = np.append(onsets + lengths_s[rows] + margin_s, apnea_end_s)
    types = np.array(["hypopnea"] * len(rows) + ["apnea"] * len(apnea_onset_s), dtype=object)
    apnea_rows = np.maximum(np.searchsorted(lengths_s, apnea_end_s - apnea_onset_s - 2 * margin_s) - 1, 0)
    rows = np.append(rows, apnea_rows)
    onsets = np.minimum(np.append(onsets, apnea_onset_s + margin_s).astype(int), len(valid) - 1)
    total = np.maximum(score[rows, onsets], np.where(types == "apnea", threshold + 0.5, 0))
    proof = {"evidence": total, "confidence": 1 / (1 + np.exp(-_CONFIDENCE_SLOPE * (total - threshold)))}
    order = np.argsort(onset_s)
    return Events(onset_s, end_s - onset_s, types, proof).take(order), (rows[order], onsets[order])


def _depth_and_recovery(events: Events, view: View) -> dict[str, Array]:
    share = view.levels.amplitude / view.levels.baseline
    margin_s = np.minimum(view.channel.amplitude_window_s / 2, events.duration_s / 4)
    inside = means_between(share, events.onset_s + margin_s, events.end_s - margin_s)
    after = means_between(share, events.end_s, events.end_s + evidence.RECOVERY_S)
    return {"drop": 1 - inside, "recovery": after / np.maximum(inside, 0.01)}


def _alone(view: View, grades: Array, found: Survey, settings: Adaptive) -> Detection:
    channel, levels = view.channel, view.levels
    score = grades - evidence.length_penalty(found.lengths_s)
    apneas_s = _clear_apneas(view, found.shortest_s, settings.apnea_drop)
    events, _ = _pick_events(score, settings.threshold, apneas_s, channel.valid, found, channel)
    counted = found.night.counted & channel.valid
    events = counted_events(events.with_evidence(_depth_and_recovery(events, view)), counted, channel.valid)
    baseline = np.where(channel.valid, levels.baseline * levels.gain, np.nan)
    threshold = baseline * (1 - _convincing_drop(channel, settings))
    return Detection(
        "adaptive", channel.name, events, counted, Trace(levels.amplitude * levels.gain, baseline, threshold)
    )


def _weights(found: Survey) -> Array:
    """Each channel's say at each onset. Airflow and chest movement each get at most one full vote."""
    reach_s = evidence.BEFORE_S + int(found.lengths_s[len(found.lengths_s) // 2])
    weights = np.array(
        [
            np.maximum(v.channel.quality, _LEAST_WEIGHT) * ~widen(~v.channel.valid, reach_s)
            for v in found.views
        ],
        dtype=np.float32,
    )
    is_airflow = np.array([view.channel.role in AIRFLOW_ROLES for view in found.views])
    for group in (is_airflow, ~is_airflow):
        weights[group] /= np.maximum(weights[group].sum(axis=0), 1)
    return weights


def _agreed_apneas(found: Survey, breathing: Array, settings: Adaptive) -> tuple[Array, Array]:
    """Silence on every valid airflow sensor, or on every valid chest sensor where there is no airflow."""
    length = found.night.seconds * WORK_RATE_HZ
    apneic, has_airflow = np.zeros(length, dtype=bool), np.zeros(length, dtype=bool)
    for is_airflow in (True, False):
        silent, seen = ~has_airflow, np.zeros(length, dtype=bool)
        for view in (view for view in found.views if (view.channel.role in AIRFLOW_ROLES) == is_airflow):
            onset_s, end_s = _clear_apneas(view, found.shortest_s, settings.apnea_drop)
            valid = np.repeat(view.channel.valid, WORK_RATE_HZ)
            silent &= cover(onset_s * WORK_RATE_HZ, end_s * WORK_RATE_HZ, length) | ~valid
            seen |= valid
        apneic |= silent & seen
        has_airflow = seen
    starts, stops = runs(apneic)
    kept = stops - starts >= found.shortest_s * WORK_RATE_HZ
    return starts[kept] / WORK_RATE_HZ, stops[kept] / WORK_RATE_HZ


def _combined(found: Survey, graded: list[Array], config: Config) -> Detection:
    night, settings, lengths_s = found.night, config.adaptive, found.lengths_s
    weights = _weights(found)
    votes = weights.sum(axis=0)
    agreement = 1 + settings.agreement_weight * np.maximum(votes - 1, 0)
    breathing = sum(
        grades * (weight * agreement / np.maximum(votes, 1e-6))
        for grades, weight in zip(graded, weights, strict=True)
    )
    assert isinstance(breathing, np.ndarray)
    valid = np.any([view.channel.valid for view in found.views], axis=0)
    lead = found.views[int(np.argmax(weights.sum(axis=1)))]
    apneas_s = _agreed_apneas(found, breathing, settings)
    score = breathing - evidence.length_penalty(lengths_s)
    fall_percent = np.full(score.shape, np.nan, dtype=np.float32)
    if night.spo2_percent is not None and not np.isnan(night.spo2_percent).all():
        plain, _ = _pick_events(score, 1.0, apneas_s, valid, found, lead.channel)
        ends_s = counted_events(plain, night.counted, valid).end_s
        delay_s = circulation_delay_s(night.spo2_percent, ends_s, config.linking.nadir_within_s)
        response = evidence.oxygen_response(night.spo2_percent, lengths_s, round(delay_s))
        fall_percent = response.fall_percent
        score += settings.desaturation_weight * np.nan_to_num(response.evidence - _UNKNOWN_OXYGEN)
    if night.arousals_s is not None:
        onsets = np.arange(night.seconds)
        score += settings.arousal_weight * np.array(
            [has_arousal(onsets, onsets + n, night, config) for n in lengths_s]
        )
    score[breathing < _LEAST_BREATHING_EVIDENCE] = 0
    events, cells = _pick_events(score, settings.threshold, apneas_s, valid, found, lead.channel)
    says = np.array([values_at(weight, cells[1]) for weight in weights])
    grades = np.array([grades[cells] for grades in graded])
    each = [_depth_and_recovery(events, view) for view in found.views]
    proof = {
        name: np.sum([e[name] for e in each] * says, axis=0) / np.maximum(says.sum(axis=0), 1e-6)
        for name in each[0]
    }
    proof |= {
        "channels_agreeing": np.sum((grades >= 0.5) & (says > 0), axis=0),
        "desaturation_percent": np.maximum(fall_percent[cells], 0),
    }
    events = events.with_evidence(proof)
    if night.with_roles(*AIRFLOW_ROLES):
        belts = [(view.channel, view.share) for view in found.views if view.channel.role in EFFORT_ROLES]
        events = typed_by_effort(events, belts, config.linking.absent_effort)
    events = without_harmless_centrals(events, fall_percent[cells], night, config)
    counted = night.counted & valid
    return Detection("adaptive", COMBINED, counted_events(events, counted, valid), counted)
