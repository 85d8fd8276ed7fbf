"""A night's rows of `indices`: one for each detection, with the primary index withheld if it is in doubt."""

from dataclasses import dataclass

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.estimate import Estimate
from apneaflow.evaluation.indices import index_row, withheld_reason
from apneaflow.evaluation.oximetry import burden_column
from apneaflow.evaluation.plausibility import not_normal_reason
from apneaflow.model.detections import Detection, NightFindings
from apneaflow.model.findings import Note
from apneaflow.model.study import Study
from apneaflow.model.types import Night, Row


@dataclass(frozen=True)
class NightIndices:
    """A night's indices. After `with_calibration`, `night` and `primary` may be over estimated sleep."""

    night: Night
    stage_confidence: Array | None  # for each second, if the stages are automatic or estimated
    primary: Detection
    rows: list[Row]  # the primary result's comes first
    withheld: Note | None  # why the primary result has no index
    uncalibrated: Row  # the primary row without a calibration; a person's result is held against it
    estimate: Estimate | None = None
    why_uncalibrated: str | None = None  # why the config's calibration was not used on a night without stages


def night_indices(study: Study, findings: NightFindings, config: Config) -> NightIndices:
    """Give each detection its row, without any calibration."""
    night, primary = findings.night, findings.primary

    def row_of(detection: Detection, withheld: Note | None = None) -> Row:
        row = index_row(detection, night, config.quality, withheld)
        if detection.before_rule is not None and not detection.no_index_reason:
            row |= burden_column(detection.before_rule, detection.time, night, config)
        return row | {"staging": study.staging, "is_primary": detection is primary}

    rows = [row_of(detection) for detection in findings.detections]
    withheld = not_normal_reason(rows, study.notes)
    if withheld:
        rows[0] = row_of(primary, withheld)
    elif rows[0]["reason"]:
        withheld = withheld_reason(primary, night.population, config.quality)
    return NightIndices(night, study.stage_confidence, primary, rows, withheld, uncalibrated=rows[0])
