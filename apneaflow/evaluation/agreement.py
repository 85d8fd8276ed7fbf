"""Detectors against scorers, and scorers against each other, where both sides could see."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from apneaflow.config.names import rule_name
from apneaflow.config.schema import Config, Matching, Population
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.indices import insufficient_signal_reason, severity_of
from apneaflow.evaluation.matching import count_matches, match_events
from apneaflow.evaluation.statistics import Counts
from apneaflow.model.detections import Detection
from apneaflow.model.night_time import NightTime
from apneaflow.model.study import Reference, Study
from apneaflow.model.types import Events, Row

_UNMATCHED, _NOT_COMPARED = -1, -2


@dataclass(frozen=True)
class Comparison:
    """One detection against one scorer. A scored event that the channel's own mask hides is a miss."""

    reference: Reference
    detection: Detection
    time: NightTime  # the detection's, within the scorer's
    partners: Array  # for each detected event, its index into the scorer's, or one of the two marks above

    @property
    def counts(self) -> Counts:
        tp = int(np.sum(self.partners >= 0))
        return Counts(tp, int(np.sum(self.partners == _UNMATCHED)), len(self.reference.counted) - tp)

    def detected_columns(self) -> dict[str, Array]:
        return _match_columns(self.partners, self.reference.events)

    def scored_columns(self) -> dict[str, Array]:
        reference, is_matched = self.reference, self.partners >= 0
        partners = np.where(reference.is_counted, _UNMATCHED, _NOT_COMPARED)
        partners[self.partners[is_matched]] = np.flatnonzero(is_matched)
        reasons = np.full(len(partners), None)
        reasons[~reference.is_confirmed] = "unconfirmed"
        reasons[~reference.time.rate(reference.events.moments_s).is_counted] = "outside_window"
        columns = {"is_counted": reference.is_counted, "not_counted_reason": reasons}
        return columns | _match_columns(partners, self.detection.events)


def _match_columns(partners: Array, others: Events) -> dict[str, Array]:
    places = np.where(partners >= 0, partners, len(others))
    return {
        "is_matched": np.where(partners == _NOT_COMPARED, None, partners >= 0),  # type: ignore[call-overload]
        "matched_onset_s": np.append(others.onset_s, np.nan)[places],
        "matched_type": np.append(others.type, np.array([None]))[places],
    }


def _matching_for(settings: Matching, *references: Reference) -> Matching:
    """An event that is known only by its epoch matches any event that reaches into that epoch."""
    is_by_epoch = any(reference.is_by_epoch for reference in references)
    return settings.model_copy(update={"rule": "overlap"}) if is_by_epoch else settings


def compare(reference: Reference, detection: Detection, settings: Matching) -> Comparison:
    time = detection.time.within(reference.time.compared)
    time = time.with_spo2() if reference.time.needs_spo2 else time
    is_compared = time.rate(detection.events.moments_s).is_counted
    found = match_events(
        reference.counted, detection.events.take(is_compared), _matching_for(settings, reference)
    )
    partners = np.full(len(is_compared), _NOT_COMPARED)
    partners[is_compared] = np.append(np.flatnonzero(reference.is_counted), _UNMATCHED)[found]
    return Comparison(reference, detection, time, partners)


def _type_counts(comparison: Comparison) -> Row:
    """Of the matched pairs, by the scorer's kind and then the detector's."""
    is_matched = comparison.partners >= 0
    scored = comparison.reference.events.type[comparison.partners[is_matched]] == "hypopnea"
    detected = comparison.detection.events.type[is_matched] == "hypopnea"
    return {
        "apnea_as_apnea": int(np.sum(~scored & ~detected)),
        "apnea_as_hypopnea": int(np.sum(~scored & detected)),
        "hypopnea_as_apnea": int(np.sum(scored & ~detected)),
        "hypopnea_as_hypopnea": int(np.sum(scored & detected)),
    }


def reference_columns(reference: Reference, population: Population, config: Config) -> Row:
    if not reference.is_complete or insufficient_signal_reason(reference.time, config.quality):
        return {}
    return {
        "reference_events_per_hour": reference.time.rate(reference.counted.moments_s).per_hour,
        "reference_severity": severity_of(reference.counted, reference.time, population),
    }


def first_scorers_columns(study: Study, config: Config) -> Row:
    """Of `nights`."""
    name, reference = next(iter(study.references.items()), (None, None))
    figures = reference_columns(reference, study.night.population, config) if reference else {}
    rule = reference and rule_name(reference.hypopnea_rule, reference.uses_arousals)
    return {**figures, "reference_scorer": name, "reference_hypopnea_rule": rule}


def agreement_columns(comparison: Comparison, has_index: bool, population: Population, config: Config) -> Row:
    """`has_index` says whether the detection has an index over its own time."""
    detection, time = comparison.detection, comparison.time
    scored = comparison.reference.time.unmasked()
    coverage = scored.within(time.counted).hours / scored.hours if scored.hours else 0.0
    if not time.hours or coverage < config.matching.min_coverage or not comparison.reference.can_be_matched:
        return {"coverage": coverage}
    row = {"coverage": coverage, **comparison.counts.columns(), **_type_counts(comparison)}
    if not has_index or insufficient_signal_reason(time, config.quality):
        return row
    return row | {
        "events_per_hour": time.rate(detection.events.moments_s).per_hour,
        "severity": severity_of(detection.events, time, population) if detection.has_severity else None,
    }


def scorer_rows(references: Mapping[str, Reference], population: Population, config: Config) -> list[Row]:
    rows: list[Row] = []
    for (name, first), (other_name, second) in combinations(references.items(), 2):
        both = first.time.compared & second.time.compared
        pair = [replace(reference, time=reference.time.within(both)) for reference in (first, second)]
        counts = count_matches(pair[0].counted, pair[1].counted, _matching_for(config.matching, *pair))
        index, other_index = (
            reference_columns(reference, population, config).get("reference_events_per_hour")
            for reference in pair
        )
        row = {"scorer": name, "other_scorer": other_name, **vars(counts), "concordance": counts.concordance}
        rows.append(row | {"events_per_hour": index, "other_events_per_hour": other_index})
    return rows
