"""From evidence to events: the clear apneas first, and between them the strongest windows."""

from dataclasses import dataclass

import numpy as np

from apneaflow.detection.adaptive.baseline import Levels
from apneaflow.dsp.intervals import Array, cover, means_between, runs, widen
from apneaflow.model import WORK_RATE_HZ, Channel, Events

Spans = tuple[Array, Array]  # onsets and ends, in seconds
_RECOVERY_FACTOR = 2.0
_BREATHS_BETWEEN = 1.25
_LONGEST_GAP_S = 5
_APNEA_MARGIN = 0.5  # a clear apnea has at least this much more evidence than it needs
_CONFIDENCE_SLOPE = 3.0
_RUN_REACH_S = 300


@dataclass(frozen=True)
class Picked:
    events: Events
    cells: tuple[Array, Array]  # each event's row and column in the evidence


def clear_apneas(channel: Channel, levels: Levels, share: Array, shortest_s: float, drop: float) -> Spans:
    """Silences of any length that breathing both precedes and follows."""
    starts, stops = runs(widen(share <= 1 - drop, channel.amplitude_window_s * WORK_RATE_HZ / 2))
    onset_s, end_s, side_s = starts / WORK_RATE_HZ, stops / WORK_RATE_HZ, 2 * channel.period_s
    before = means_between(levels.amplitude, onset_s - side_s, onset_s)
    after = means_between(levels.amplitude, end_s, end_s + side_s)
    inside = means_between(levels.amplitude, onset_s + side_s / 4, end_s - side_s / 4)
    # A slow breather rests for seconds after each breath; an apnea misses a whole one.
    is_long = end_s - onset_s >= max(shortest_s, channel.period_s)
    kept = is_long & (np.minimum(before, after) > _RECOVERY_FACTOR * inside)
    return onset_s[kept], end_s[kept]


def _best_windows(score: Array, lengths_s: Array, threshold: float, taken: Array, gap_s: int) -> Spans:
    """Row and onset of the strongest windows over the threshold that leave a gap between them."""
    onsets = np.flatnonzero(score.max(axis=0) >= threshold)
    rows = score[:, onsets].argmax(axis=0)
    order = np.argsort(-score[rows, onsets], kind="stable")
    busy, chosen = bytearray(taken.tobytes()), []
    for index, onset, length in zip(
        order.tolist(), onsets[order].tolist(), lengths_s[rows[order]].tolist(), strict=True
    ):
        if not busy[onset] and busy.find(1, onset, onset + length) < 0:
            first, stop = max(0, onset - gap_s), min(len(busy), onset + length + gap_s)
            busy[first:stop] = b"\1" * (stop - first)
            chosen.append(index)
    return rows[chosen], onsets[chosen]


def pick_events(
    score: Array, lengths_s: Array, threshold: float, apneas: Spans, valid: Array, channel: Channel
) -> Picked:
    """`channel` gives the pace of breathing."""
    gap_s = max(1, min(round(_BREATHS_BETWEEN * channel.period_s), _LONGEST_GAP_S))
    taken = cover(apneas[0] - gap_s / 2, apneas[1] + gap_s / 2, len(valid)) | widen(~valid, gap_s)
    taken[:gap_s] = taken[-gap_s:] = True  # an event needs breaths on both sides
    rows, onsets = _best_windows(score, lengths_s, threshold, taken, gap_s)
    margin_s = min(channel.amplitude_window_s / 2 + 0.5, gap_s / 2)  # the amplitude's window eats into a dip
    onset_s = np.append(onsets - margin_s, apneas[0])
    end_s = np.append(onsets + lengths_s[rows] + margin_s, apneas[1])
    is_apnea = np.arange(len(onset_s)) >= len(rows)
    rows = np.append(
        rows, np.maximum(np.searchsorted(lengths_s, apneas[1] - apneas[0] - 2 * margin_s) - 1, 0)
    )
    onsets = np.minimum(np.append(onsets, apneas[0] + margin_s).astype(int), len(valid) - 1)
    total = np.maximum(score[rows, onsets], is_apnea * (threshold + _APNEA_MARGIN))
    proof = {"evidence": total, "confidence": 1 / (1 + np.exp(-_CONFIDENCE_SLOPE * (total - threshold)))}
    events = Events(onset_s, end_s - onset_s, np.where(is_apnea, "apnea", "hypopnea").astype(object), proof)
    order = np.argsort(onset_s)
    return Picked(events.take(order), (rows[order], onsets[order]))


def in_runs(events: Events, strong_evidence: float) -> Events:
    """The events that are strong, or near one that is."""
    strong_s = events.onset_s[events.evidence["evidence"] >= strong_evidence]
    first, stop = (
        np.searchsorted(strong_s, events.onset_s + side_s) for side_s in (-_RUN_REACH_S, _RUN_REACH_S)
    )
    return events.take(stop > first)
