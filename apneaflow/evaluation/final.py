"""A night's final result: its review, else its first scorer's, else the primary detection."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from apneaflow.config.names import FINAL_FIGURES, REVIEW_MARKS, SERIOUS
from apneaflow.config.schema import Config
from apneaflow.detection.hypopnea_rules import with_arousals
from apneaflow.dsp.intervals import cover
from apneaflow.evaluation.estimate import is_far_under
from apneaflow.evaluation.final_source import differs_from_signed, has_scorers_index
from apneaflow.evaluation.graded_events import with_never_offered
from apneaflow.evaluation.indices import (
    index_figures,
    insufficient_signal_reason,
    mostly_lost_reason,
    rule_columns,
    severity,
    severity_of,
)
from apneaflow.evaluation.oximetry import burden_column
from apneaflow.evaluation.plausibility import unread_file
from apneaflow.model.detections import NightFindings
from apneaflow.model.findings import Note, finding
from apneaflow.model.night_time import NightTime, lie_within
from apneaflow.model.study import Reference, Review, Study
from apneaflow.model.types import Events, Night, Row

_MOST_NOT_COUNTED = 0.5  # of a review's events; if more lie outside counted time, its times are wrong


def doubt_beyond_review(study: Study, findings: NightFindings, primary: Row) -> str | None:
    """Say why no review can make the night normal, if the doubt lies outside the time that a reviewer sees.

    A review does replace a detector that could not run, and a calibration that withheld the index.
    `primary` is the primary row of `indices`.
    """
    if unread := unread_file(study.notes):
        return unread.what
    return None if findings.primary.no_index_reason or primary.get("calibrated_on") else primary["reason"]


@dataclass(frozen=True)
class ReviewTime:
    """The time that a review is counted over. No detector's setting changes it.

    `review-index.js` counts by the same time while a person reviews.
    """

    unmarked: NightTime
    time: NightTime  # without the time that the review takes out
    taken_out_s: dict[str, int]  # by mark; what two marks cover belongs to the first

    @classmethod
    def of(cls, review: Review, study: Study, night: Night) -> Self:
        unmarked = night.time_on_any(night.channels)
        if review.began_as == "scorer" and study.reference:  # so that it begins at the scorer's index
            unmarked = study.reference.time
        elif review.hypopnea_rule:
            unmarked = unmarked.with_spo2()
        time = unmarked
        taken_out_s = {}
        for kind in REVIEW_MARKS:
            marks = review.marks.take(review.marks.type == kind)
            is_marked = cover(marks.onset_s, marks.end_s, night.seconds)
            taken_out_s[kind] = int(np.count_nonzero(time.counted & is_marked))
            # Unusable time is lost, and could hide events. Time awake could not.
            time = time.valid_in(~is_marked) if kind == "marked_unusable" else time.within(~is_marked)
        return cls(unmarked, time, taken_out_s)


def final_columns(source: str, row: Row) -> Row:
    """Turn a row with the columns of `indices` into the columns of `nights` that begin with `final_`."""
    return {"final_source": source} | {f"final_{name}": row.get(name) for name in FINAL_FIGURES}


def _persons_row(events: Events, time: NightTime, rule: str | None, uses_arousals: bool) -> dict[str, object]:
    """Give what is known of a scorer's or reviewer's result even if it has no index."""
    about = {"hypopnea_rule": rule, "uses_arousals": uses_arousals}
    return {"hours": time.hours, "event_count": len(events), **about}


def scorer_columns(reference: Reference, night: Night, config: Config) -> Row:
    """Give a scorer's result as the final one. By the rule that chose its events, it has its own index."""
    time, rule = reference.time, reference.hypopnea_rule
    every = reference.events.take(time.rate(reference.events.moments_s).is_counted)
    row = _persons_row(reference.counted, time, rule, reference.uses_arousals)
    row |= index_figures(reference.counted, time, night)
    row |= rule_columns(every, time if rule else time.with_spo2(), night, config.quality)
    return final_columns("scorer", {**row, **burden_column(every, time, night, config)})


def _no_normal_reason(
    review: Review, counted: Events, time: NightTime, night: Night, doubt: str | None
) -> str | None:
    """Say why a review's normal index must not be reported."""
    if lost := mostly_lost_reason(time):
        return lost.what
    if doubt:
        return doubt
    if (signed := review.signed_events_per_hour) is None:
        is_misplaced = len(review.events) - len(counted) > _MOST_NOT_COUNTED * len(review.events)
        return "most of its events lie in time that is not counted" if is_misplaced else None
    # More counted time, as when a hypnogram is lost, must not make a signed night normal.
    per_hour = time.rate(counted.moments_s).per_hour
    if severity(signed, night.population) == severity(per_hour, night.population):
        return None
    return f"it was signed as {signed:.1f} an hour, but would be normal with today's events and counted time"


def review_columns(
    study: Study,
    counted: Events,
    reviewed: ReviewTime,
    doubt: str | None,
    graded: Events | None,
    config: Config,
) -> Row:
    """Give the review's columns of `nights`, from its `counted` events. `doubt` withholds a normal index."""
    assert study.review
    review, night, time, rule = study.review, study.night, reviewed.time, study.review.hypopnea_rule
    reason = None
    if too_little := insufficient_signal_reason(time, config.quality):
        reason = too_little.what
        if not insufficient_signal_reason(reviewed.unmarked, config.quality):
            reason = f"the time that it takes out leaves only {time.hours:.2f} h"
    elif severity_of(counted, time, night.population) == "normal":
        reason = _no_normal_reason(review, counted, time, night, doubt)
    row = _persons_row(counted, time, rule, night.arousals is not None) | {"reason": reason}
    if not reason:
        row |= index_figures(counted, time, night)
        # It began as a detector's events, so only the arousals that a detector may use confirm them.
        usable = with_arousals(counted, night.arousals, config)
        by_rules = rule_columns(usable, time.with_spo2(), night, config.quality)
        # After rule 1B, the events that only a 3% fall confirms are gone.
        row |= {name: value for name, value in by_rules.items() if rule != "1B" or name.startswith("ahi4")}
        row |= burden_column(with_never_offered(counted, rule, graded), time, night, config)
    return {
        **final_columns("review", row),
        "signed_by": review.reviewer,
        "signed_at": review.signed_at,
        "signed_comment": review.comment,
        "signed_events_per_hour": review.signed_events_per_hour,
        "signed_hypopnea_rule": review.hypopnea_rule,
        "review_began_as": review.began_as,
        **{f"review_{kind}_s": time_s for kind, time_s in reviewed.taken_out_s.items()},
    }


def _finds_far_more(primary: Row, persons_severity: str | None) -> bool:
    """Say whether the detector finds a serious night where a person's file, maybe damaged, reads normal."""
    return persons_severity == "normal" and primary.get("severity") in SERIOUS


def review_notes(
    columns: Row, review: Review, unmarked: NightTime, night: Night, primary: Row
) -> Iterator[Note]:
    """Yield the findings about a review. `columns` has its columns of `nights`, and the first scorer's."""
    events, marks = review.events, review.marks
    rate, total = unmarked.rate(events.moments_s), len(events)
    is_taken_out = lie_within(events.moments_s, cover(marks.onset_s, marks.end_s, night.seconds))
    if count := np.count_nonzero(~rate.is_counted & ~is_taken_out):
        yield finding("review_events_not_counted", count=count, total=total, share=count / total)
    if is_far_under(columns["final_severity"], grade := severity_of(events, unmarked, night.population)):
        yield finding("events_in_marked_time", per_hour=rate.per_hour, severity=grade)
    # A file that states its own index, and still gives it, is whole. A scoring that it began as may not be.
    may_be_incomplete = columns["signed_events_per_hour"] is None or review.began_as == "scorer"
    if columns["final_reason"]:
        yield finding("review_without_index", reason=columns["final_reason"])
    elif differs_from_signed(columns):
        yield finding("review_index_changed", per_hour=columns["signed_events_per_hour"])
    elif may_be_incomplete and _finds_far_more(primary, columns["final_severity"]):
        yield finding(
            "far_fewer_events", whose="review", severity="normal", per_hour=primary["events_per_hour"]
        )
    # The scoring that a review began as may have been replaced since.
    grade = columns.get("reference_severity")
    if review.began_as == "scorer" and is_far_under(columns["final_severity"], grade):
        yield finding(
            "review_far_under_scoring", per_hour=columns["reference_events_per_hour"], severity=grade
        )


def is_scoring_in_doubt(study: Study, scorer: Row, primary: Row) -> bool:
    """Say whether the first scorer's result must give way to the automatic one.

    A scoring that fits the signals nowhere may be another patient's. A normal one may lack an unread file.
    """
    misfits = sum(note.code == "scoring_fits_nowhere" for note in study.notes)
    if misfits == len(study.references) and primary.get("severity") not in (None, "normal"):
        return True
    return scorer["reference_severity"] == "normal" and unread_file(study.notes) is not None


def scorer_notes(scorer: Row, primary: Row, leads: bool) -> Iterator[Note]:
    """Flag a scorer who finds far fewer events than the detector. One without an index has its own flag."""
    if not has_scorers_index(scorer) or (detected := primary.get("events_per_hour")) is None:
        return
    grade = scorer["reference_severity"]
    if not leads or _finds_far_more(primary, grade):
        yield finding("far_fewer_events", whose="scorer", severity=grade or "zero", per_hour=detected)
