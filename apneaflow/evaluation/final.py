"""A night's final result: its review, else its first scorer's, else the primary detection."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.desaturations import with_desaturations
from apneaflow.detection.event_types import meets_rule
from apneaflow.evaluation.indices import (
    index_figures,
    insufficient_signal_reason,
    mostly_lost_reason,
    severity_of,
)
from apneaflow.evaluation.oximetry import hypoxic_burden
from apneaflow.model import Detection, Events, Night, NightFindings, Note, Review, Row
from apneaflow.names import COMBINED, FINAL_FIGURES
from apneaflow.night_time import NightTime

_MANY_NOT_COUNTED = 0.1  # of a review's events; one at the edge of a wake epoch here and there is less
_SHOWN_PER_HOUR = 0.1  # the page shows an index to one decimal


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
    no_normal_reason = mostly_lost_reason(time) or primary["reason"]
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


def review_row(review: Review, terms: ReviewTerms, night: Night, config: Config) -> Row:
    counted = review.events.take(terms.time.rate(review.events.moments_s).is_counted)
    is_normal = severity_of(counted, terms.time, night.population) == "normal"
    if reason := terms.no_index_reason or (terms.no_normal_reason if is_normal else None):
        return {"hours": terms.time.hours, "reason": reason}
    return persons_row(counted, terms.time, terms.hypopnea_rule, night, config)


def review_notes(review: Review, terms: ReviewTerms, row: Row) -> Iterator[Note]:
    count, index, signed = len(review.events), row.get("events_per_hour"), review.signed_events_per_hour
    if left_out := np.count_nonzero(~terms.time.rate(review.events.moments_s).is_counted):
        message = f"{left_out} of the review's {count} events lie in time that is not counted, such as wake"
        yield Note("review", message, bool(left_out > _MANY_NOT_COUNTED * count))
    if index is None:
        yield Note("review", f"the review gives no index: {row['reason']}", True)
    elif signed is not None and abs(index - signed) >= _SHOWN_PER_HOUR:
        cause = "its events or the counted time have changed since. Look at it and sign again"
        yield Note("review", f"the review was signed as {signed:.1f} an hour, but {cause}", True)


def scorer_notes(scorer: Row, primary: Row) -> Iterator[Note]:
    """A scoring file that lost its events would make the final result normal."""
    if scorer["severity"] == "normal" and primary.get("severity") in ("moderate", "severe"):
        found = f"{primary['events_per_hour']:.0f} an hour are detected"
        yield Note("scoring", f"the scorer's index is normal, yet {found}. Is the scoring complete?", True)


def about_the_automatic_result(note: Note) -> Note:
    """Under a person's result, a doubt about the detector's must say so."""
    return replace(note, message=f"of the automatic result: {note.message}")
