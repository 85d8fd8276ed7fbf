"""Detectors against scorers, and scorers against each other, where both sides could see."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from apneaflow.config.schema import Config, Matching
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.event_context import NOT_COMPARED, UNMATCHED
from apneaflow.evaluation.indices import hours_of, insufficient_signal_reason, reference_index, severity_of
from apneaflow.evaluation.matching import Counts, count_matches, match_events
from apneaflow.model import Detection, Events, Night, Reference, Row


def compare(reference: Reference, detected: Events, settings: Matching) -> Counts:
    """Only within the reference's window. A scored event that the channel's own mask hides is a miss."""
    return count_matches(reference.counted, detected.take(reference.holds(detected)), settings)


def partners_of(reference: Reference, detected: Events, settings: Matching) -> Array:
    """For each detected event, its index into the reference's events, `UNMATCHED` or `NOT_COMPARED`."""
    is_compared, partners = reference.holds(detected), np.full(len(detected), NOT_COMPARED)
    found = match_events(reference.counted, detected.take(is_compared), settings)
    partners[is_compared] = np.append(np.flatnonzero(reference.is_counted), UNMATCHED)[found]
    return partners


def _type_counts(scored: Array, detected: Array) -> Row:
    """Of the matched pairs, by the scorer's kind and then the detector's."""
    kinds = {"apnea": False, "hypopnea": True}
    return {
        f"{first}_as_{second}": int(np.sum(((scored == "hypopnea") == a) & ((detected == "hypopnea") == b)))
        for first, a in kinds.items()
        for second, b in kinds.items()
    }


def not_counted_reasons(reference: Reference) -> Array:
    reasons = np.full(len(reference.events), None)
    reasons[~reference.is_confirmed] = "unconfirmed"
    reasons[~reference.holds(reference.events)] = "outside_window"
    return reasons


def reference_columns(reference: Reference, night: Night, config: Config) -> Row:
    index = reference_index(reference, night, config.quality)
    return {
        "reference_events_per_hour": index,
        "reference_severity": severity_of(reference.counted, index, night.population),
    }


def agreement_row(
    reference: Reference, detection: Detection, partners: Array, index: Row, night: Night, config: Config
) -> Row:
    """`index` is the detection's row of `indices`."""
    hours, possible_hours = (
        hours_of(counted & reference.window) for counted in (detection.counted, night.counted)
    )
    coverage = hours / possible_hours if possible_hours else 0.0
    if not hours or coverage < config.matching.min_coverage:
        return {"coverage": coverage}
    is_matched = partners >= 0
    tp = int(is_matched.sum())
    counts = Counts(tp, int(np.sum(partners == UNMATCHED)), len(reference.counted) - tp)
    types = _type_counts(reference.events.type[partners[is_matched]], detection.events.type[is_matched])
    row = {"coverage": coverage, **counts.columns(), **types}
    if index["reason"] or insufficient_signal_reason(hours, possible_hours, config.quality):
        return row
    events_per_hour = (counts.tp + counts.fp) / hours
    own_class = (
        severity_of(detection.events, events_per_hour, night.population) if detection.has_severity else None
    )
    return row | {"events_per_hour": events_per_hour, "severity": own_class}


def scorer_rows(references: Mapping[str, Reference], night: Night, config: Config) -> list[Row]:
    rows: list[Row] = []
    for names in combinations(references, 2):
        window = references[names[0]].window & references[names[1]].window
        first, second = (replace(references[name], window=window) for name in names)
        counts = count_matches(first.counted, second.counted, config.matching)
        rows.append(
            {
                "scorer": names[0],
                "other_scorer": names[1],
                **vars(counts),
                "concordance": counts.concordance,
                "events_per_hour": reference_index(first, night, config.quality),
                "other_events_per_hour": reference_index(second, night, config.quality),
            }
        )
    return rows
