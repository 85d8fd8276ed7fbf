"""The evaluate stage: a night's indices, its agreement with the scorers, and the rows of its tables."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from apneaflow.config.schema import Config
from apneaflow.detection.periodic import periodic_breathing_s
from apneaflow.evaluation.indices import index_row, reference_index, severity
from apneaflow.evaluation.matching import count_matches
from apneaflow.evaluation.oximetry import hypoxic_burden, oximetry_columns
from apneaflow.evaluation.plausibility import result_notes, scoring_notes
from apneaflow.evaluation.rows import NightRows
from apneaflow.evaluation.signals import add_signal_rows
from apneaflow.model import Detection, Events, NightFindings, Row, Study


def _event_columns(events: Events) -> Row:
    return {
        "onset_s": events.onset_s,
        "duration_s": events.duration_s,
        "type": events.type,
        **events.evidence,
    }


def _add_scorers(tables: NightRows, study: Study, detections: Sequence[Detection], config: Config) -> Row:
    """Returns the reference columns of the night's own row."""
    indices = {
        name: reference_index(events, study.night, config.quality)
        for name, events in study.references.items()
    }
    references = {
        name: {
            "reference_events_per_hour": index,
            "reference_severity": severity(index, study.night.population),
        }
        for name, index in indices.items()
    }
    for scorer, events in study.references.items():
        tables.add_columns("reference_events", _event_columns(events), scorer=scorer)
        rows = [
            _identity(found, detections) | count_matches(events, found.events, config.matching).columns()
            for found in detections
            if found.counted.any() or not found.no_index_reason  # else the detector could not run at all
        ]
        tables.add_rows("agreement", rows, scorer=scorer, **references[scorer])
    for first, second in combinations(study.references, 2):
        counts = count_matches(study.references[first], study.references[second], config.matching)
        row = vars(counts) | {"concordance": counts.concordance, "events_per_hour": indices[first]}
        tables.add_rows(
            "scorer_agreement",
            [row],
            scorer=first,
            other_scorer=second,
            other_events_per_hour=indices[second],
        )
    return next(({"reference_scorer": name} | columns for name, columns in references.items()), {})


def _identity(detection: Detection, detections: Sequence[Detection]) -> dict[str, object]:
    return {
        "detector": detection.detector,
        "channel": detection.channel,
        "is_primary": detection is detections[0],
    }


def evaluate_night(study: Study, findings: NightFindings, config: Config) -> NightRows:
    night, detections, tables = findings.night, findings.detections, NightRows()
    study = replace(study, night=night)
    indices = []
    for detection in detections:
        identity = _identity(detection, detections)
        tables.add_columns("events", _event_columns(detection.events), **identity)
        burden = {"hypoxic_burden_percent_min_per_hour": hypoxic_burden(detection, night, config)}
        indices.append(identity | index_row(detection, night, config.quality) | burden)
    tables.add_rows("indices", indices)
    add_signal_rows(tables, study, config)
    oximetry = oximetry_columns(night, config)
    mismatch = scoring_notes(next(iter(study.references.values()), None), detections[0], config.matching)
    notes = list(
        dict.fromkeys(
            [*result_notes(night, indices, oximetry, config.aasm.hypopnea_rule), *mismatch, *study.notes]
        )
    )
    tables.add_rows("notes", [vars(note) for note in notes])
    urgent = [note.message for note in notes if note.needs_attention]
    row = {
        "duration_s": study.duration_s,
        "start_time": study.start_time,
        "population": study.population_name,
        "simulated": study.simulated,
        "sleep_s": None if night.stages is None else float(night.counted.sum()),
        "periodic_breathing_s": periodic_breathing_s(findings, config),
        **_add_scorers(tables, study, detections, config),
        **oximetry,
    }
    message = "; ".join(urgent[:3]) + (f"; and {len(urgent) - 3} more in notes" if urgent[3:] else "")
    tables.add_rows("nights", [row], status="ok", message=message or None)
    return tables
