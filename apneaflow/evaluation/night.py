"""The evaluate stage: a night's indices, its agreement with the scorers, and the rows of its tables."""

from dataclasses import replace

from apneaflow.config.schema import Config
from apneaflow.detection.cheyne_stokes import cheyne_stokes_s
from apneaflow.detection.periodic import periodic_breathing_s
from apneaflow.dsp.intervals import values_at
from apneaflow.evaluation import agreement
from apneaflow.evaluation.event_context import event_columns, from_the_other_side, match_columns
from apneaflow.evaluation.indices import hours_of, index_row
from apneaflow.evaluation.oximetry import desaturation_columns, hypoxic_burden, oximetry_columns
from apneaflow.evaluation.plausibility import result_notes, scoring_notes
from apneaflow.evaluation.rows import NightRows
from apneaflow.evaluation.signals import add_signal_rows
from apneaflow.model import Detection, NightFindings, Reference, Row, Study
from apneaflow.names import ON_THERAPY
from apneaflow.sleep.architecture import architecture_columns

_HALF_EPOCH_S = 15


def _identity(detection: Detection, findings: NightFindings) -> dict[str, object]:
    return {
        "detector": detection.detector,
        "channel": detection.channel,
        "is_primary": detection is findings.primary,
    }


def _add_scorer(
    tables: NightRows,
    scorer: str,
    reference: Reference,
    findings: NightFindings,
    indices: list[Row],
    config: Config,
) -> tuple[Row, list[Row]]:
    """Returns the reference columns of the night's row, and the match columns of each detection."""
    night, detections = findings.night, findings.detections
    columns = agreement.reference_columns(reference, night, config)
    partners = [agreement.partners_of(reference, found.events, config.matching) for found in detections]
    scored = event_columns(reference.events, night)
    scored |= {
        "is_counted": reference.is_counted,
        "not_counted_reason": agreement.not_counted_reasons(reference),
    }
    scored |= match_columns(from_the_other_side(partners[0], reference.is_counted), findings.primary.events)
    tables.add_columns("reference_events", scored, scorer=scorer)
    rows = [
        {**_identity(found, findings), **agreement.agreement_row(reference, found, own, index, night, config)}
        for found, own, index in zip(detections, partners, indices, strict=True)
        if found.counted.any() or not found.no_index_reason  # else the detector could not run at all
    ]
    tables.add_rows("agreement", rows, scorer=scorer, **columns)
    return {"reference_scorer": scorer, **columns}, [match_columns(own, reference.events) for own in partners]


def _add_events(
    tables: NightRows, study: Study, findings: NightFindings, indices: list[Row], config: Config
) -> Row:
    """Detected and scored events. Returns the first scorer's columns of the night's own row."""
    by_scorer = [
        _add_scorer(tables, scorer, reference, findings, indices, config)
        for scorer, reference in study.references.items()
    ]
    first, matches = by_scorer[0] if by_scorer else ({}, [{}] * len(indices))
    for found, own in zip(findings.detections, matches, strict=True):
        tables.add_columns(
            "events", {**event_columns(found.events, findings.night), **own}, **_identity(found, findings)
        )
    tables.add_rows("scorer_agreement", agreement.scorer_rows(study.references, findings.night, config))
    return first


def _add_part_on_therapy(tables: NightRows, study: Study, findings: NightFindings, config: Config) -> None:
    if part := findings.on_therapy:
        identity = {"detector": part.primary.detector, "channel": ON_THERAPY, "is_primary": False}
        tables.add_columns("events", event_columns(part.primary.events, part.night), **identity)
        tables.add_rows(
            "indices", [identity | index_row(part.primary, part.night, config.quality)], staging=study.staging
        )


def _add_arousals(tables: NightRows, study: Study) -> float | None:
    """Returns the arousal index. An arousal that wakes the sleeper lies in an epoch scored as wake."""
    night, arousals = study.night, study.arousals
    if arousals is None:
        return None
    onset_s = arousals.onset_s
    is_counted = values_at(night.counted, onset_s) | values_at(night.counted, onset_s - _HALF_EPOCH_S)
    columns = {"onset_s": onset_s, "duration_s": arousals.duration_s, "source": arousals.type}
    tables.add_columns("arousals", columns | {"is_counted": is_counted})
    has_sleep = night.stages is not None and night.counted.any()
    return is_counted.sum() / hours_of(night.counted) if has_sleep else None


def evaluate_night(study: Study, findings: NightFindings, config: Config) -> NightRows:
    night, detections, tables = findings.night, findings.detections, NightRows()
    study = replace(study, night=night)
    indices: list[Row] = []
    for detection in detections:
        identity = _identity(detection, findings)
        burden = {"hypoxic_burden_percent_min_per_hour": hypoxic_burden(detection, night, config)}
        indices.append(identity | index_row(detection, night, config.quality) | burden)
    tables.add_rows("indices", indices, staging=study.staging)
    reference_columns = _add_events(tables, study, findings, indices, config)
    _add_part_on_therapy(tables, study, findings, config)
    add_signal_rows(tables, study, config)
    if falls := desaturation_columns(night, config.oximetry):
        tables.add_columns("desaturations", falls)
    oximetry = oximetry_columns(night, falls, config)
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
        "staging": study.staging,
        "therapy_from_s": night.therapy_from_s,
        "arousals_per_hour": _add_arousals(tables, study),
        "cheyne_stokes_s": cheyne_stokes_s(findings, config.cheyne_stokes),
        **architecture_columns(night),
        "periodic_breathing_s": periodic_breathing_s(findings, config),
        **reference_columns,
        **oximetry,
    }
    message = "; ".join(urgent[:3]) + (f"; and {len(urgent) - 3} more in notes" if urgent[3:] else "")
    tables.add_rows("nights", [row], status="ok", message=message or None)
    return tables
