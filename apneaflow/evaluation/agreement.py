"""Detectors against scorers, and scorers against each other, where both sides could see."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from apneaflow.config.names import HOME, rule_name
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
    time: NightTime  # the detection's time, within the time that the scorer scored
    partners: Array  # for each detected event, its index into the scorer's, or one of the two marks above

    def detected_columns(self) -> dict[str, Array]:
        """Give the columns of `events` that say which scored event each detected one matches."""
        return _match_columns(self.partners, self.reference.events)

    def scored_columns(self) -> dict[str, Array]:
        """Give the columns of `reference_events` that say whether each one counts, and what it matches."""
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
    """Match a detection's events with a scorer's, in the time that both of them cover."""
    time = detection.time.within(reference.time.compared)
    time = time.with_spo2() if reference.time.needs_spo2 else time
    is_compared = time.rate(detection.events.moments_s).is_counted
    matches = match_events(
        reference.counted, detection.events.take(is_compared), _matching_for(settings, reference)
    )
    partners = np.full(len(is_compared), _NOT_COMPARED)
    partners[is_compared] = np.append(np.flatnonzero(reference.is_counted), _UNMATCHED)[matches]
    return Comparison(reference, detection, time, partners)


def _match_counts(comparison: Comparison) -> Row:
    """Count the matches, in all and by whether the scorer and the detector each saw an apnea."""
    is_matched = comparison.partners >= 0
    scored = comparison.reference.events.type[comparison.partners[is_matched]] == "hypopnea"
    detected = comparison.detection.events.type[is_matched] == "hypopnea"
    tp, fp = len(scored), int(np.sum(comparison.partners == _UNMATCHED))
    return {
        **Counts(tp, fp, fn=len(comparison.reference.counted) - tp).columns(),
        "apnea_as_apnea": int(np.sum(~scored & ~detected)),
        "apnea_as_hypopnea": int(np.sum(~scored & detected)),
        "hypopnea_as_apnea": int(np.sum(scored & ~detected)),
        "hypopnea_as_hypopnea": int(np.sum(scored & detected)),
    }


def reference_columns(reference: Reference, population: Population, config: Config) -> Row:
    """Give a scorer's index and class, unless some events are unread or the scored time is too short."""
    if not reference.is_complete or insufficient_signal_reason(reference.time, config.quality):
        return {}
    return {
        "reference_events_per_hour": reference.time.rate(reference.counted.moments_s).per_hour,
        "reference_severity": severity_of(reference.counted, reference.time, population),
    }


def first_scorers_columns(study: Study, config: Config) -> Row:
    """Give the columns of `nights` that begin with `reference_`."""
    if (reference := study.reference) is None:
        return {}
    return {
        "reference_scorer": next(iter(study.references)),
        "reference_hypopnea_rule": rule_name(reference.hypopnea_rule, reference.uses_arousals),
        **reference_columns(reference, study.night.population, config),
    }


def agreement_columns(comparison: Comparison, index: Row, study: Study, config: Config) -> Row:
    """Give the detection's figures for `agreement`. `index` is its row of `indices`."""
    detection, time, population = comparison.detection, comparison.time, study.night.population
    scored = comparison.reference.time.unmasked()
    coverage = scored.within(time.counted).hours / scored.hours if scored.hours else 0.0
    row: dict[str, object] = {"coverage": coverage}
    # Against a scorer who counted all monitored time, neither an estimate's events nor its index compare.
    if coverage < config.matching.min_coverage or (index.get("calibrated_on") and not study.staging):
        return row
    can_be_matched = time.hours and comparison.reference.can_be_matched
    if can_be_matched:
        row |= _match_counts(comparison)
    if detection.channel == HOME:
        if len(study.parts) == 1:  # a home index is over its own hours, which would include any therapy
            row |= {name: index.get(name) for name in ("events_per_hour", "severity")}
    elif can_be_matched and not index["reason"] and not insufficient_signal_reason(time, config.quality):
        row["events_per_hour"] = time.rate(detection.events.moments_s).per_hour
        row["severity"] = severity_of(detection.events, time, population) if detection.has_severity else None
    return row


def scorer_rows(references: Mapping[str, Reference], population: Population, config: Config) -> list[Row]:
    """Make a row of `scorer_agreement` for each two scorers, over the time that both scored."""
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
