"""A night's final result: its review, else its first scorer's, else the primary detection."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.names import COMBINED, FINAL_FIGURES
from apneaflow.config.schema import Config
from apneaflow.detection.desaturations import with_desaturations
from apneaflow.detection.event_types import meets_rule
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.final_source import differs_from_signed
from apneaflow.evaluation.indices import (
    index_figures,
    insufficient_signal_reason,
    mostly_lost_reason,
    severity_of,
)
from apneaflow.evaluation.oximetry import hypoxic_burden
from apneaflow.model.night_time import NightTime
from apneaflow.model.types import Detection, Events, Night, NightFindings, Note, Review, Row

_MANY_NOT_COUNTED = 0.1  # of a review's events; one at the edge of a wake epoch here and there is less
_MOST_NOT_COUNTED = 0.5  # more means that its times are wrong


@dataclass(frozen=True)
class ReviewTerms:
    """How a review's events become an index. The page counts by the same terms while a person reviews."""

    time: NightTime
    hypopnea_rule: str | None  # of the events that the review began as, if that rule needs SpO2
    no_index_reason: str | None
    no_normal_reason: str | None  # why a count that would be normal is not reported


def review_terms(review: Review | None, findings: NightFindings, primary: Row, config: Config) -> ReviewTerms:
    """`primary` is the row of `indices`. No detector's setting changes the time of a signed review."""
    night, first = findings.night, findings.primary
    if review:
        rule = review.hypopnea_rule
    else:
        rule = first.hypopnea_rule if first.time.needs_spo2 and first.time.hours else None
    time = night.time_on_any(night.channels)
    time = time.with_spo2() if rule else time
    # A review sees only the counted time, so it cannot lift a doubt about the rest.
    doubt = None if first.no_index_reason else primary["reason"]  # a detector's own lack is no such doubt
    no_normal_reason = mostly_lost_reason(time) or doubt
    return ReviewTerms(time, rule, insufficient_signal_reason(time, config.quality), no_normal_reason)


def final_columns(source: str, row: Row) -> Row:
    """`row` has the columns of `indices`."""
    return {"final_source": source} | {f"final_{name}": row.get(name) for name in FINAL_FIGURES}


def persons_row(events: Events, time: NightTime, rule: str | None, night: Night, config: Config) -> Row:
    """The figures of a scorer's or reviewer's counted events, by the same definitions as a detector's.

    `rule` is the hypopnea rule that chose the events. After 1B, those that only a 3% fall confirms are gone.
    """
    linked = with_desaturations(events, night, config.linking.nadir_within_s)
    rules = ("1B",) if rule == "1B" else ("1A", "1B")
    by_rule = {other: linked.take(meets_rule(other, linked, night, config)) for other in rules}
    result = Detection("person", COMBINED, events, time, by_hypopnea_rule=by_rule)
    burden = {"hypoxic_burden_percent_min_per_hour": hypoxic_burden(result, night, config)}
    return {"hours": time.hours, **index_figures(result, night, config.quality), **burden}


def review_columns(review: Review, counted: Events, terms: ReviewTerms, night: Night, config: Config) -> Row:
    """Of `nights`. `counted` are the review's events in the terms' time."""
    no_normal_reason, reason = terms.no_normal_reason, terms.no_index_reason
    left_out = len(review.events) - len(counted)
    if review.signed_events_per_hour is None and left_out > _MOST_NOT_COUNTED * len(review.events):
        no_normal_reason = no_normal_reason or "most of its events lie in time that is not counted"
    if severity_of(counted, terms.time, night.population) == "normal":
        reason = reason or no_normal_reason
    if reason:
        row: Row = {"hours": terms.time.hours, "reason": reason}
    else:
        row = persons_row(counted, terms.time, terms.hypopnea_rule, night, config)
    return {
        **final_columns("review", row),
        "signed_by": review.reviewer,
        "signed_at": review.signed_at,
        "signed_comment": review.comment,
        "signed_events_per_hour": review.signed_events_per_hour,
        "signed_hypopnea_rule": review.hypopnea_rule,
    }


def review_notes(columns: Row, is_counted: Array) -> Iterator[Note]:
    if left_out := np.count_nonzero(~is_counted):
        count = len(is_counted)
        message = f"{left_out} of the review's {count} events lie in time that is not counted, such as wake"
        yield Note("review", message, bool(left_out > _MANY_NOT_COUNTED * count))
    if columns["final_reason"]:
        yield Note("review", f"the review gives no index: {columns['final_reason']}", True)
    elif differs_from_signed(columns):
        signed = f"the review was signed as {columns['signed_events_per_hour']:.1f} an hour"
        yield Note("review", f"{signed}, but its events or the counted time have changed since", True)


def scorer_notes(scorer: Row, primary: Row, is_final: bool) -> Iterator[Note]:
    """A scoring file that lost its events would make the final result normal."""
    if not scorer or (detected := primary.get("events_per_hour")) is None:
        return
    severity = scorer["reference_severity"]
    if not is_final or (severity == "normal" and primary["severity"] in ("moderate", "severe")):
        doubt = f"the scorer's index is {severity or 'zero'}, yet {detected:.0f} an hour are detected"
        yield Note("scoring", f"{doubt}. Is the scoring complete?", True)


def about_the_automatic_result(note: Note) -> Note:
    """Under a person's result, a doubt about the detector's must say so."""
    return replace(note, message=f"of the automatic result: {note.message}")
