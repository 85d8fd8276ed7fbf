"""A night's rows of `indices`: each detection's own, with the primary one calibrated or withheld."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from apneaflow.config.schema import Config
from apneaflow.evaluation.calibrated import Calibrated, calibrate_result
from apneaflow.evaluation.estimate import is_far_under
from apneaflow.evaluation.indices import index_row, withheld_reason
from apneaflow.evaluation.oximetry import burden_column
from apneaflow.evaluation.plausibility import not_normal_reason
from apneaflow.model.detections import Detection, NightFindings
from apneaflow.model.findings import Note, finding
from apneaflow.model.study import Study
from apneaflow.model.types import Night, Row

_BURDEN = "hypoxic_burden_percent_min_per_hour"
_KEPT_WITHOUT_INDEX = ("detector", "channel", "staging", "is_primary", _BURDEN)


@dataclass(frozen=True)
class NightIndices:
    primary: Detection
    rows: list[Row]  # the primary one first
    withheld: Note | None  # why that one has no index
    uncalibrated: Row  # that one without a calibration, which a person's result is held against
    calibrated: Calibrated | None = None
    why_uncalibrated: str | None = None  # if the config has a calibration, and the night no stages


def _row(detection: Detection, night: Night, staging: str | None, config: Config) -> Row:
    every = None if detection.no_index_reason else detection.before_rule
    about = {"detector": detection.detector, "channel": detection.channel, "staging": staging}
    burden = burden_column(every, detection.time, night, config)
    return {**about, "is_primary": False, **index_row(detection, night, config.quality), **burden}


def _without_index(row: Row, primary: Detection, night: Night, reason: Note, config: Config) -> Row:
    kept = {name: value for name, value in row.items() if name in _KEPT_WITHOUT_INDEX}
    return kept | index_row(replace(primary, no_index_reason=reason.what), night, config.quality)


def uncalibrated_indices(study: Study, findings: NightFindings, config: Config) -> NightIndices:
    night, primary = findings.night, findings.primary
    rows = [_row(detection, night, study.staging, config) for detection in findings.detections]
    rows[0] = {**rows[0], "is_primary": True}
    if withheld := not_normal_reason(rows, study.notes):
        rows[0] = _without_index(rows[0], primary, night, withheld, config)
    elif rows[0]["reason"]:
        withheld = withheld_reason(primary, night.population, config.quality)
    return NightIndices(primary, rows, withheld, rows[0])


def night_indices(study: Study, findings: NightFindings, config: Config) -> NightIndices:
    """A calibration changes only the primary result. The others stay as they are, to check it by."""
    found = uncalibrated_indices(study, findings, config)
    calibrated = calibrate_result(study, findings, found.uncalibrated, config)
    if not isinstance(calibrated, Calibrated):
        return replace(found, why_uncalibrated=calibrated)
    night, primary = calibrated.night, calibrated.primary
    counted = {**_row(primary, night, "estimated", config), "is_primary": True}
    row: Row = {**counted, **calibrated.estimate.columns, "counted_per_hour": counted.get("events_per_hour")}
    withheld = (
        calibrated.withheld
        or not_normal_reason([row, *found.rows[1:]], study.notes)
        or withheld_reason(primary, night.population, config.quality)
    )
    if withheld:
        row = _without_index(counted, primary, night, withheld, config)
    row = {**row, **calibrated.columns, _BURDEN: found.uncalibrated.get(_BURDEN)}  # as all oximetry is
    return NightIndices(primary, [row, *found.rows[1:]], withheld, found.uncalibrated, calibrated)


def calibration_doubts(indices: NightIndices, of_rei: Iterable[Note]) -> Iterator[Note]:
    """`of_rei` are notes with figures of the uncalibrated result, which under an estimate must say so."""
    if indices.why_uncalibrated:
        yield finding("not_calibrated", why=indices.why_uncalibrated)
    if indices.calibrated and not indices.withheld and (other := indices.calibrated.estimate.other_class):
        yield finding("class_rests_on_calibration", severity=other)
    for note in of_rei:
        yield replace(note, what=f"without the calibration: {note.what}") if indices.calibrated else note


def low_person_notes(primary: Row, night: Row) -> Iterator[Note]:
    """A person's REI has neither the sleep nor the scale that the calibration learned, so it may read low."""
    if primary.get("calibrated_on") and is_far_under(night["final_severity"], primary.get("severity")):
        yield finding(
            "rei_far_under_estimate",
            whose=night["final_source"],
            own_severity=night["final_severity"],
            per_hour=primary["events_per_hour"],
            severity=primary["severity"],
        )
