"""The evaluate stage: a night's indices, its agreement with the scorers, and the rows of its tables."""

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
    Comparison,
    agreement_columns,
    compare,
    first_scorers_columns,
    reference_columns,
    scorer_rows,
)
from apneaflow.evaluation.final_source import scorer_leads
from apneaflow.evaluation.graded_events import graded_events, with_aasm_types
from apneaflow.evaluation.home import failed_home, on_psg_clock, psg_times_s
from apneaflow.evaluation.indices import index_row
from apneaflow.evaluation.night_indices import (
    NightIndices,
    calibration_doubts,
    low_person_notes,
    night_indices,
)
from apneaflow.evaluation.oximetry import (
    desaturation_columns,
    oximetry_columns,
    pulse_columns,
)
from apneaflow.evaluation.plausibility import (
    airflow_notes,
    index_notes,
    margin_notes,
    signal_notes,
)
from apneaflow.evaluation.signals import add_signal_rows, add_stage_rows
from apneaflow.model.detections import Detection, NightFindings
from apneaflow.model.findings import Note, finding
from apneaflow.model.night_time import NightTime
from apneaflow.model.rows import NightRows
from apneaflow.model.spans import moved
from apneaflow.model.study import Home, Study
from apneaflow.model.types import Events, Night, Row
from apneaflow.sleep.architecture import architecture_columns
from apneaflow.sleep.breathing_features import epoch_middles_s

_HALF_EPOCH_S = 15
_MOST_MESSAGES = 3


def _identity(index: Row) -> dict[str, Any]:
    return {name: index[name] for name in ("detector", "channel", "is_primary")}


def _with_what_followed(events: Events, study: Study, config: Config) -> Events:
    """Each event's fall of SpO2 and its arousal, whether or not its detector may use them."""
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


def _add_home_sleep(tables: NightRows, indices: NightIndices, home: Home, night: Night) -> None:
    """The table `stages` has the lab's stages, so what the home sensors estimated goes to `traces`."""
    if indices.calibrated:
        chances = indices.calibrated.estimate.wake_chances
        times_s = psg_times_s(epoch_middles_s(indices.calibrated.night.seconds), home, night)
        tables.add_columns(
            "traces", {"time_s": times_s, "value": chances}, channel=HOME, measure="wake_chance"
        )
    elif indices.why_uncalibrated:
        tables.add_rows("notes", [finding("home_not_calibrated", why=indices.why_uncalibrated).as_row()])


def _home_result(
    tables: NightRows, study: Study, by_part: Sequence[NightFindings], config: Config
) -> list[tuple[Detection, Row]]:
    """At most one: its events on the PSG's clock, and its row of `indices`."""
    if (home := study.home) is None:
        return []
    if home.alone is None:
        found = failed_home(by_part[0].primary.detector, home, study.night)
        row: Row = index_row(found, study.night, config.quality)
    elif (alone := by_part[-1]).detections:
        indices = night_indices(home.alone, alone, config)
        found, row = on_psg_clock(indices.primary, home, study.night), indices.rows[0]
        _add_home_sleep(tables, indices, home, study.night)
    else:  # no chosen detector applies to these sensors
        return []
    about = {"detector": found.detector, "channel": HOME, "is_primary": False}
    return [(found, {**row, **about, "home_sensors": ", ".join(home.sensors)})]


def _agreement_row(comparison: Comparison, index: Row, study: Study, config: Config) -> Row:
    """A home index is over its own hours. It is compared only if those cover the sleep that was scored."""
    figures = agreement_columns(comparison, not index["reason"], study.night.population, config)
    if index.get("calibrated_on") and not study.staging:
        # The scorer counted all monitored time, so neither the events nor the indices can be compared.
        return _identity(index) | {"coverage": figures["coverage"]}
    row = {**_identity(index), **figures}
    if index["channel"] != HOME:
        return row
    is_same_sleep = len(study.parts) == 1 and row["coverage"] >= config.matching.min_coverage
    return row | {
        name: index.get(name) if is_same_sleep else None for name in ("events_per_hour", "severity")
    }


def add_event_rows(
    tables: NightRows, study: Study, by_part: Sequence[NightFindings], config: Config
) -> NightIndices:
    """Add all that depends on the detectors' settings: indices, events and agreement.

    Returns the indices without the home result's.
    """
    findings, night = by_part[0], by_part[0].night
    in_lab = night_indices(study, findings, config)
    results = [*zip((in_lab.primary, *findings.detections[1:]), in_lab.rows, strict=True)]
    results += _home_result(tables, study, by_part, config)
    detections, indices = zip(*results, strict=True)
    tables.add_rows("indices", indices)
    matches: list[Row] = []  # each detection's, against the first scorer
    for scorer, reference in study.references.items():
        comparisons = [compare(reference, detection, config.matching) for detection in detections]
        matches = matches or [comparison.detected_columns() for comparison in comparisons]
        scored = _event_columns(reference.events, reference.time, night) | comparisons[0].scored_columns()
        tables.add_columns("reference_events", scored, scorer=scorer)
        rows = [
            _agreement_row(comparison, index, study, config)
            for detection, comparison, index in zip(detections, comparisons, indices, strict=True)
            if detection.time.hours or not detection.no_index_reason  # else the detector could not run at all
        ]
        shared = reference_columns(reference, night.population, config)
        tables.add_rows("agreement", rows, scorer=scorer, **shared)
    for place, detection in enumerate(detections):
        is_home = detection.channel == HOME  # the PSG's SpO2 and arousals would pass for its own
        events = detection.events if is_home else _with_what_followed(detection.events, study, config)
        columns = {**_event_columns(events, detection.time, night), **(matches[place] if matches else {})}
        tables.add_columns("events", columns, **_identity(indices[place]))
    return in_lab


def _add_part_on_therapy(tables: NightRows, study: Study, part: NightFindings, config: Config) -> None:
    identity = {"detector": part.primary.detector, "channel": ON_THERAPY, "is_primary": False}
    events = _with_what_followed(part.primary.events, study, config)
    tables.add_columns("events", _event_columns(events, part.primary.time, part.night), **identity)
    row = identity | index_row(part.primary, part.night, config.quality)
    tables.add_rows("indices", [row], staging=study.staging)


def _add_arousals(tables: NightRows, study: Study) -> float | None:
    """Returns the arousal index. An arousal that wakes the sleeper lies in an epoch scored as wake."""
    if study.arousals is None:
        return None
    arousals, time = study.arousals.events, study.night.time.within(study.arousals.searched)
    rate = time.rate([arousals.onset_s, arousals.onset_s - _HALF_EPOCH_S])
    columns = {"onset_s": arousals.onset_s, "duration_s": arousals.duration_s, "source": arousals.type}
    tables.add_columns("arousals", columns | {"is_counted": rate.is_counted})
    return rate.per_hour if study.staging else None


def _add_final_result(
    tables: NightRows,
    study: Study,
    findings: NightFindings,
    indices: NightIndices,
    scorer: Row,
    config: Config,
) -> tuple[Row, list[Note]]:
    """Returns its columns of `nights`, and the notes on it. `scorer` has the first scorer's columns.

    No calibration changes a person's result.
    """
    night, primary = findings.night, indices.uncalibrated
    if review := study.review:
        reviewed, marks = final.ReviewTime.of(review, study, night), review.marks
        graded = None if review.began_as == "scorer" else graded_events(findings, config)
        events = _with_what_followed(
            with_aasm_types(review.events, review.hypopnea_rule, graded), study, config
        )
        is_counted = reviewed.time.rate(events.moments_s).is_counted
        columns = _event_columns(events, reviewed.time, night) | {"is_counted": is_counted}
        tables.add_columns("review_events", columns, reviewer=review.reviewer)
        tables.add_columns(
            "review_marks", {"onset_s": marks.onset_s, "duration_s": marks.duration_s, "type": marks.type}
        )
        doubt = final.doubt_beyond_review(study, findings, primary)
        signed = final.review_columns(study, events.take(is_counted), reviewed, doubt, graded, config)
        of_review = final.review_notes(signed, review, reviewed.unmarked, night, primary)
        return signed, [*of_review, *final.corrected_scoring_notes(signed, scorer)]
    leads = scorer_leads(scorer, primary)
    notes = list(final.scorer_notes(scorer, primary, leads))
    if leads and study.reference and not final.is_scoring_in_doubt(study, scorer, primary):
        return final.scorer_columns(study.reference, night, config), notes
    return final.final_columns("automatic", indices.rows[0]), notes


def _message(urgent: list[str]) -> str | None:
    if len(urgent) > _MOST_MESSAGES:
        urgent = [*urgent[:_MOST_MESSAGES], f"and {len(urgent) - _MOST_MESSAGES} more in notes"]
    return "; ".join(urgent) or None


def evaluate_night(study: Study, by_part: Sequence[NightFindings], config: Config) -> NightRows:
    """Every table but `indices` and `events` is about the first part of a split night alone."""
    findings, night, tables = by_part[0], by_part[0].night, NightRows()
    indices = add_event_rows(tables, study, by_part, config)
    calibrated, withheld = indices.calibrated, indices.withheld
    for part in by_part[1 : len(study.parts)]:
        _add_part_on_therapy(tables, study, part, config)
    tables.add_rows("scorer_agreement", scorer_rows(study.references, night.population, config))
    add_signal_rows(tables, night, config)
    scorer = first_scorers_columns(study, config)
    final_columns, notes = _add_final_result(tables, study, findings, indices, scorer, config)
    staged = calibrated.night if calibrated else night
    if staged.time.stages is not None:
        confidence = calibrated.stage_confidence if calibrated else study.stage_confidence
        add_stage_rows(tables, staged.time.stages, confidence)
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
        **scorer,
        **final_columns,
    }
    doubts = [
        *([replace(withheld, what=f"no index: {withheld.what}")] if withheld else ()),
        *index_notes(night, indices.rows, row, config, staged),
        *calibration_doubts(indices, margin_notes(findings.primary, indices.uncalibrated, night.population)),
    ]
    notes += low_person_notes(indices.rows[0], row)
    notes += doubts if row["final_source"] == "automatic" else map(final.about_the_automatic_result, doubts)
    notes += signal_notes(night)
    if not study.review:  # what it asks for is a review
        notes += airflow_notes([indices.uncalibrated, *indices.rows[1:]])
    notes = list(dict.fromkeys([*notes, *(note for note in study.notes if note != withheld)]))
    tables.add_rows("notes", [note.as_row() for note in notes])
    message = _message([note.message for note in notes if note.needs_attention])
    tables.add_rows("nights", [row], status="ok", message=message)
    return tables
