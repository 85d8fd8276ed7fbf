"""A night's rows of `indices`: each detection's own, with the primary one calibrated or withheld."""

from collections.abc import Iterable, Iterator, Sequence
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


@dataclass(frozen=True)
class NightIndices:
    primary: Detection
    rows: list[Row]  # the primary one first
    withheld: Note | None  # why that one has no index
    uncalibrated: Row  # that one without a calibration, which a person's result is held against
    calibrated: Calibrated | None = None
    why_uncalibrated: str | None = None  # if the config has a calibration, and the night no stages


def _row(
    detection: Detection, night: Night, staging: str | None, config: Config, withheld: Note | None = None
) -> Row:
    judged = replace(detection, no_index_reason=withheld.what) if withheld else detection
    about = {"detector": detection.detector, "channel": detection.channel, "staging": staging}
    return {**about, **index_row(judged, night, config.quality)}


def _burden(detection: Detection, night: Night, config: Config) -> Row:
    every = None if detection.no_index_reason else detection.before_rule
    return burden_column(every, detection.time, night, config)


def _calibrated_row(
    calibrated: Calibrated, others: Sequence[Row], study: Study, config: Config
) -> tuple[Row, Note | None]:
    """With why its index is withheld, if it is."""
    night, primary = calibrated.night, calibrated.primary
    counted = _row(primary, night, "estimated", config)
    row = {**counted, **calibrated.estimate.columns, "counted_per_hour": counted.get("events_per_hour")}
    withheld = (
        calibrated.withheld
        or not_normal_reason([row, *others], study.notes)
        or withheld_reason(primary, night.population, config.quality)
    )
    return (_row(primary, night, "estimated", config, withheld) if withheld else row), withheld


def night_indices(study: Study, findings: NightFindings, config: Config) -> NightIndices:
    """A calibration changes only the primary result. The others stay as they are, to check it by."""
    night, primary = findings.night, findings.primary
    others = [
        {**_row(found, night, study.staging, config), **_burden(found, night, config), "is_primary": False}
        for found in findings.detections[1:]
    ]
    # The hypoxic burden uses no calibration, as no figure of oximetry does.
    shared = {**_burden(primary, night, config), "is_primary": True}
    row = _row(primary, night, study.staging, config)
    if withheld := not_normal_reason([row, *others], study.notes):
        row = _row(primary, night, study.staging, config, withheld)
    elif row["reason"]:
        withheld = withheld_reason(primary, night.population, config.quality)
    uncalibrated = {**row, **shared}
    calibrated = calibrate_result(study, findings, uncalibrated, config)
    if not isinstance(calibrated, Calibrated):
        return NightIndices(primary, [uncalibrated, *others], withheld, uncalibrated, None, calibrated)
    row, withheld = _calibrated_row(calibrated, others, study, config)
    rows: list[Row] = [{**row, **calibrated.columns, **shared}, *others]
    return NightIndices(calibrated.primary, rows, withheld, uncalibrated, calibrated)


def calibration_doubts(indices: NightIndices, of_rei: Iterable[Note]) -> Iterator[Note]:
    """`of_rei` are notes with figures of the uncalibrated result, which under an estimate must say so."""
    if indices.why_uncalibrated:
        yield finding("not_calibrated", why=indices.why_uncalibrated)
    if indices.calibrated and not indices.withheld and (other := indices.calibrated.estimate.other_class):
        how = "without it, and with" if other == indices.uncalibrated["severity"] else "with"
        yield finding("class_rests_on_calibration", how=how, severity=other)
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
