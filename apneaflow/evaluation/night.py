"""The evaluate step: a night's indices, its agreement with the scorers, and the rows of its tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from apneaflow.config.names import HOME, ON_THERAPY, STAGES
from apneaflow.config.schema import Config
from apneaflow.detection.desaturations import with_desaturations
from apneaflow.detection.hypopnea_rules import with_arousals
from apneaflow.detection.patterns import cheyne_stokes_s, periodic_breathing_s
from apneaflow.dsp.intervals import Array, span_of, values_at
from apneaflow.evaluation import final
from apneaflow.evaluation.agreement import (
    agreement_columns,
    compare,
    first_scorers_columns,
    reference_columns,
    scorer_rows,
)
from apneaflow.evaluation.calibrated import calibration_doubts, low_person_notes, with_calibration
from apneaflow.evaluation.final_source import scorer_leads
from apneaflow.evaluation.graded_events import graded_events, with_aasm_types
from apneaflow.evaluation.home import home_result
from apneaflow.evaluation.indices import index_row
from apneaflow.evaluation.night_indices import NightIndices, night_indices
from apneaflow.evaluation.oximetry import desaturation_columns, oximetry_columns, pulse_columns
from apneaflow.evaluation.plausibility import airflow_notes, index_notes, margin_notes, signal_notes
from apneaflow.evaluation.signals import add_signal_rows, add_stage_rows
from apneaflow.model.detections import NightFindings
from apneaflow.model.findings import Note
from apneaflow.model.night_time import NightTime
from apneaflow.model.rows import NightRows
from apneaflow.model.spans import moved
from apneaflow.model.study import Study
from apneaflow.model.types import Events, Night, Row
from apneaflow.sleep.architecture import architecture_columns

_HALF_EPOCH_S = 15
_MOST_MESSAGES = 3


def _identity(index: Row) -> dict[str, Any]:
    return {name: index[name] for name in ("detector", "channel", "is_primary")}


def _with_what_followed(events: Events, study: Study, config: Config) -> Events:
    """Add each event's fall of SpO2 and its arousal, whether or not its detector may use them."""
    if "desaturation_percent" not in events.evidence:
        events = with_desaturations(events, study.night, config)
    return with_arousals(events, study.arousals, config)


def _event_columns(events: Events, time: NightTime, night: Night) -> dict[str, Array]:
    columns = {"onset_s": events.onset_s, "duration_s": events.duration_s, "type": events.type}
    placed_s = events.placed_s(time)
    if night.time.stages is not None:
        columns["stage"] = np.array(STAGES, dtype=object)[values_at(night.time.stages, placed_s)]
    if night.supine is not None:
        codes = np.nan_to_num(values_at(night.supine, placed_s), nan=2).astype(int)
        columns["position"] = np.array(["not_supine", "supine", None], dtype=object)[codes]
    return columns | dict(events.evidence)


def add_event_rows(
    tables: NightRows, study: Study, by_part: Sequence[NightFindings], config: Config
) -> NightIndices:
    """Add all that depends on the detectors' settings: indices, events and agreement.

    Return the lab's indices, which leave out the home result.
    """
    findings, night = by_part[0], by_part[0].night
    in_lab = with_calibration(night_indices(study, findings, config), study, findings, config)
    results = list(zip((in_lab.primary, *findings.detections[1:]), in_lab.rows, strict=True))
    if at_home := home_result(tables, study, by_part, config):
        results.append(at_home)
    tables.add_rows("indices", [index for _, index in results])
    matches: list[Row] = []  # for each detection, how its events match the first scorer's
    for scorer, reference in study.references.items():
        comparisons = [compare(reference, detection, config.matching) for detection, _ in results]
        matches = matches or [comparison.detected_columns() for comparison in comparisons]
        scored = _event_columns(reference.events, reference.time, night) | comparisons[0].scored_columns()
        tables.add_columns("reference_events", scored, scorer=scorer)
        rows = [
            {**_identity(index), **agreement_columns(comparison, index, study, config)}
            for (detection, index), comparison in zip(results, comparisons, strict=True)
            if detection.time.hours or not detection.no_index_reason  # else the detector could not run at all
        ]
        shared = reference_columns(reference, night.population, config)
        tables.add_rows("agreement", rows, scorer=scorer, **shared)
    for place, (detection, index) in enumerate(results):
        is_home = detection.channel == HOME  # the PSG's SpO2 and arousals would pass for its own
        events = detection.events if is_home else _with_what_followed(detection.events, study, config)
        columns = {**_event_columns(events, detection.time, night), **(matches[place] if matches else {})}
        tables.add_columns("events", columns, **_identity(index))
    return in_lab


def _add_part_on_therapy(tables: NightRows, study: Study, part: NightFindings, config: Config) -> None:
    index = index_row(part.primary, part.night, config.quality) | {"channel": ON_THERAPY}
    tables.add_rows("indices", [index], staging=study.staging)
    events = _with_what_followed(part.primary.events, study, config)
    tables.add_columns("events", _event_columns(events, part.primary.time, part.night), **_identity(index))


def _add_arousals(tables: NightRows, study: Study) -> float | None:
    """Add the arousals and return their index. One that wakes the sleeper counts, though it lies in wake."""
    if study.arousals is None:
        return None
    arousals, time = study.arousals.events, study.night.time.within(study.arousals.searched)
    rate = time.rate([arousals.onset_s, arousals.onset_s - _HALF_EPOCH_S])
    columns = {"onset_s": arousals.onset_s, "duration_s": arousals.duration_s, "source": arousals.type}
    tables.add_columns("arousals", columns | {"is_counted": rate.is_counted})
    return rate.per_hour if study.staging else None


def _add_final_result(
    tables: NightRows, study: Study, findings: NightFindings, indices: NightIndices, config: Config
) -> tuple[Row, list[Note]]:
    """Add any review's tables. Return the first scorer's and the final columns of `nights`, and their notes.

    No calibration changes a person's result.
    """
    night, primary, scorer = findings.night, indices.uncalibrated, first_scorers_columns(study, config)
    if review := study.review:
        reviewed, marks = final.ReviewTime.of(review, study, night), review.marks
        graded = None if review.began_as == "scorer" else graded_events(findings, config)
        events = with_aasm_types(review.events, review.hypopnea_rule, graded)
        events = _with_what_followed(events, study, config)
        is_counted = reviewed.time.rate(events.moments_s).is_counted
        columns = _event_columns(events, reviewed.time, night) | {"is_counted": is_counted}
        tables.add_columns("review_events", columns, reviewer=review.reviewer)
        columns = {"onset_s": marks.onset_s, "duration_s": marks.duration_s, "type": marks.type}
        tables.add_columns("review_marks", columns)
        doubt = final.doubt_beyond_review(study, findings, primary)
        signed = final.review_columns(study, events.take(is_counted), reviewed, doubt, graded, config)
        row = {**scorer, **signed}
        return row, list(final.review_notes(row, review, reviewed.unmarked, night, primary))
    leads = scorer_leads(scorer, primary)
    notes = list(final.scorer_notes(scorer, primary, leads))
    if leads and study.reference and not final.is_scoring_in_doubt(study, scorer, primary):
        return {**scorer, **final.scorer_columns(study.reference, night, config)}, notes
    return {**scorer, **final.final_columns("automatic", indices.rows[0])}, notes


def _message(urgent: list[str]) -> str | None:
    if len(urgent) > _MOST_MESSAGES:
        urgent = [*urgent[:_MOST_MESSAGES], f"and {len(urgent) - _MOST_MESSAGES} more in notes"]
    return "; ".join(urgent) or None


def evaluate_night(study: Study, by_part: Sequence[NightFindings], config: Config) -> NightRows:
    """Make the rows of all of a night's tables. `by_part` has the findings for each of `Study.to_score`.

    Every table but `indices` and `events` is about the first part of a split night alone.
    """
    findings, night, tables = by_part[0], by_part[0].night, NightRows()
    indices = add_event_rows(tables, study, by_part, config)
    staged, withheld = indices.night, indices.withheld
    for part in by_part[1 : len(study.parts)]:
        _add_part_on_therapy(tables, study, part, config)
    tables.add_rows("scorer_agreement", scorer_rows(study.references, night.population, config))
    add_signal_rows(tables, night, config)
    final_columns, notes = _add_final_result(tables, study, findings, indices, config)
    if staged.time.stages is not None:
        add_stage_rows(tables, staged.time.stages, indices.stage_confidence)
    # Oximetry keeps all monitored time, so that estimated wake cannot hide a low SpO2.
    falls = desaturation_columns(night, findings.primary.before_rule or findings.primary.events, config)
    tables.add_columns("desaturations", falls)
    on_main = moved(findings, night.span, span_of(night.time.recorded))
    row = {
        "duration_s": study.duration_s,
        "start_time": study.start_time,
        "population": study.population_name,
        "simulated": study.simulated,
        "staging": indices.rows[0]["staging"],
        "lights_off_s": study.lights_s[0],
        "lights_on_s": study.lights_s[1],
        "therapy_from_s": night.therapy_from_s,
        "scoring_shift_s": study.scoring_shift_s,
        "arousals_per_hour": _add_arousals(tables, study),
        "cheyne_stokes_s": cheyne_stokes_s(on_main, config.cheyne_stokes),
        "periodic_breathing_s": periodic_breathing_s(on_main, config),
        **architecture_columns(staged),
        **oximetry_columns(night, falls, config),
        **pulse_columns(night),
        **final_columns,
    }
    doubts = [
        *([replace(withheld, what=f"no index: {withheld.what}")] if withheld else ()),
        *index_notes(night, indices.rows, row, config, staged),
        *calibration_doubts(indices, margin_notes(findings.primary, indices.uncalibrated, night.population)),
    ]
    if row["final_source"] != "automatic":
        doubts = [replace(note, what=f"of the automatic result: {note.what}") for note in doubts]
    notes += [*low_person_notes(indices.rows[0], row), *doubts, *signal_notes(night)]
    if not study.review:  # the remedy of this finding is a review
        notes += airflow_notes([indices.uncalibrated, *indices.rows[1:]])
    notes = list(dict.fromkeys([*notes, *(note for note in study.notes if note != withheld)]))
    tables.add_rows("notes", [note.as_row() for note in notes])
    message = _message([note.message for note in notes if note.needs_attention])
    tables.add_rows("nights", [row], status="ok", message=message)
    return tables
