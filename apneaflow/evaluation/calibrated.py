"""Apply the config's calibration to the primary result of a night without stages."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from apneaflow.config.calibration import Calibration, NightKind
from apneaflow.config.names import EPOCH_S, STAGES
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, means_between
from apneaflow.evaluation.estimate import UnstagedNight, each_second, estimate_night, is_asleep, is_far_under
from apneaflow.evaluation.indices import doubt_about_normal, index_row, withheld_reason
from apneaflow.evaluation.night_indices import NightIndices
from apneaflow.evaluation.oximetry import BURDEN_COLUMN
from apneaflow.evaluation.plausibility import not_normal_reason
from apneaflow.model.detections import Detection, NightFindings
from apneaflow.model.findings import Note, finding
from apneaflow.model.study import Study
from apneaflow.model.types import Night, Row, any_valid
from apneaflow.sleep.architecture import out_of_bed
from apneaflow.sleep.breathing_features import epoch_features

_WITHOUT_EFFECT_ON_EVENTS = ("severity_cuts", "severity_counts_central", "threshold_spread")
_LEAST_WORKING_SHARE = 0.5  # of the time with breathing; a sensor that is off for most of it is missing


def _changed_settings(config: Config, sections: set[str]) -> tuple[str, ...]:
    chosen, defaults = (one.model_dump(mode="json", include=sections) for one in (config, Config()))
    return tuple(
        f"{section}.{key}={value}"
        for section, settings in chosen.items()
        for key, value in settings.items()
        if value != defaults[section][key] and key not in _WITHOUT_EFFECT_ON_EVENTS
    )


def _night_kind(study: Study, findings: NightFindings, config: Config) -> NightKind:
    night, primary = findings.night, findings.primary
    valid = {channel.name: channel.valid for channel in night.channels} | {"spo2": night.time.has_spo2}
    is_breathing = any_valid(night.channels)
    sensors = [name for name, mask in valid.items() if mask[is_breathing].mean() >= _LEAST_WORKING_SHARE]
    sections = {primary.detector, "aasm", "movement", "linking", "quality", study.population_name}
    sections |= {channel.role for channel in night.channels}
    return NightKind(
        sensors=(*sorted(sensors), *(["arousals"] if night.arousals else [])),
        population=study.population_name,
        detector=primary.detector,
        hypopnea_rule=primary.hypopnea_rule,
        detector_settings=_changed_settings(config, sections),
    )


def unstaged_night(study: Study, findings: NightFindings, index: Row, config: Config) -> UnstagedNight:
    """Take what a calibration needs from a scored night. `index` is its primary row of `indices`."""
    primary, kind = findings.primary, _night_kind(study, findings, config)
    events = replace(primary.events, evidence={})
    return UnstagedNight(kind, study.simulated, epoch_features(findings), primary.time.counted, events, index)


def check_number(study: Study) -> int | None:
    """A checksum of the main recording. It identifies a night that was learned from, and names nobody."""
    identity = study.identities.get(study.main_file)
    return zlib.crc32(identity.recording_id.encode()) if identity else None


def _calibrated_on(calibration: Calibration) -> str:
    learned = "It learned sleep and wake"
    if calibration.line:
        learned += f", and the scale of a scorer who counts by {calibration.scorers_rule}"
    doubt = "" if calibration.is_better_than_none else ". It was not shown to be better than no calibration"
    return f"{calibration.origin}. {learned}{doubt}"


def has_signal(night: Night) -> Array:
    """For each epoch, say whether any breathing sensor works in it."""
    starts_s = np.arange(0, night.seconds, EPOCH_S)
    return means_between(any_valid(night.channels), starts_s, starts_s + EPOCH_S) > 0


def _with_estimated_stages(night: Night, asleep: Array) -> Night:
    """An epoch without any breathing signal is unscored. If the bed is empty, it is not time in bed."""
    sleep, wake, unscored = map(STAGES.index, ("sleep", "wake", "unscored"))
    by_epoch = np.select([~has_signal(night), asleep], [unscored, sleep], wake)
    stages = each_second(by_epoch, night.seconds)
    lights_out = night.time.lights_out & ~(out_of_bed(night) & (stages == unscored))
    return replace(night, time=replace(night.time.with_estimated(stages), lights_out=lights_out))


def _over_sleep(detection: Detection, night: Night) -> Detection:
    assert night.time.stages is not None
    time = detection.time.with_estimated(night.time.stages)
    with_restless, before_rule = detection.with_restless, detection.before_rule
    return replace(
        detection,
        time=time,
        events=detection.events.counted_in(time),
        with_restless=with_restless and with_restless.counted_in(time.ignoring_restlessness()),
        before_rule=before_rule and before_rule.counted_in(time),
    )


def with_calibration(
    indices: NightIndices, study: Study, findings: NightFindings, config: Config
) -> NightIndices:
    """Calibrate the primary result, or record why not. The other results stay as they are, to check it by."""
    calibration, (uncalibrated, *others) = config.calibration, indices.rows
    if calibration is None or study.staging:
        return indices
    if uncalibrated["reason"]:
        return replace(indices, why_uncalibrated="it has no index to begin with")
    if findings.night.therapy_from_s is not None:
        return replace(indices, why_uncalibrated="it is on therapy")
    estimate = estimate_night(unstaged_night(study, findings, uncalibrated, config), calibration, config)
    if isinstance(estimate, str):
        return replace(indices, why_uncalibrated=estimate)

    night = _with_estimated_stages(findings.night, is_asleep(estimate.wake_chances))
    primary = _over_sleep(findings.primary, night)
    row = index_row(primary, night, config.quality)
    row |= {**estimate.columns, "counted_per_hour": row.get("events_per_hour")}
    withheld = None
    if estimate.hides_disease:
        withheld = finding("calibration_hides_events")
    elif row["severity"] == "normal":
        withheld = doubt_about_normal(findings.primary, night.population)
        withheld = withheld or not_normal_reason([row, *others], study.notes)
    if withheld := withheld or withheld_reason(primary, night.population, config.quality):
        row = index_row(primary, night, config.quality, withheld)
    row |= {
        "staging": "estimated",
        "is_primary": True,
        BURDEN_COLUMN: uncalibrated.get(BURDEN_COLUMN),  # no figure of oximetry uses a calibration
        "calibrated_on": _calibrated_on(calibration),
        "uncalibrated_per_hour": uncalibrated["events_per_hour"],
        "has_measured_range": calibration.range_factor is not None,
        "was_learned_from": check_number(study) in calibration.recordings,
    }
    chances = each_second(estimate.wake_chances, night.seconds)
    confidence = np.where(night.time.in_stages("unscored"), np.nan, np.maximum(chances, 1 - chances))
    return NightIndices(night, confidence, primary, [row, *others], withheld, uncalibrated, estimate)


def calibration_doubts(indices: NightIndices, uncalibrated_notes: Iterable[Note]) -> Iterator[Note]:
    """Yield the calibration's findings, and mark the given ones if their figures differ from the result's."""
    if indices.why_uncalibrated:
        yield finding("not_calibrated", why=indices.why_uncalibrated)
    if indices.estimate and not indices.withheld and (other := indices.estimate.other_class):
        how = "without it, and with" if other == indices.uncalibrated["severity"] else "with"
        yield finding("class_rests_on_calibration", how=how, severity=other)
    for note in uncalibrated_notes:
        yield replace(note, what=f"without the calibration: {note.what}") if indices.estimate else note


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
