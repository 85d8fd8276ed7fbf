"""Apply the config's calibration to the primary result of a night without stages."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.calibration import Calibration, NightKind
from apneaflow.config.names import EPOCH_S, STAGES
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, means_between
from apneaflow.evaluation.estimate import Estimate, UnstagedNight, each_second, estimate_night
from apneaflow.evaluation.indices import doubt_about_normal
from apneaflow.model.detections import Detection, NightFindings
from apneaflow.model.findings import Note, finding
from apneaflow.model.study import Study
from apneaflow.model.types import Night, Row, any_valid
from apneaflow.sleep.architecture import out_of_bed
from apneaflow.sleep.breathing_features import epoch_features

_WITHOUT_EFFECT_ON_EVENTS = ("severity_cuts", "severity_counts_central", "threshold_spread")
_LEAST_WORKING_SHARE = 0.5  # of the time with breathing; a sensor that is off for most of it is missing


@dataclass(frozen=True)
class Calibrated:
    """A night and its primary result, over estimated sleep."""

    night: Night
    primary: Detection
    estimate: Estimate
    columns: Row  # of `indices`: what it was calibrated on
    withheld: Note | None  # why its index is not reported

    @property
    def stage_confidence(self) -> Array:
        """Each second."""
        chances = each_second(self.estimate.wake_chances, self.night.seconds)
        return np.where(self.night.time.in_stages("unscored"), np.nan, np.maximum(chances, 1 - chances))


def _changed_settings(config: Config, sections: set[str]) -> tuple[str, ...]:
    own, defaults = (one.model_dump(mode="json", include=sections) for one in (config, Config()))
    return tuple(
        f"{section}.{key}={value}"
        for section, settings in own.items()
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
    """`index` is the primary row of `indices`."""
    primary, kind = findings.primary, _night_kind(study, findings, config)
    events = replace(primary.events, evidence={})
    return UnstagedNight(kind, study.simulated, epoch_features(findings), primary.time.counted, events, index)


def check_number(study: Study) -> int | None:
    """Of its main recording's content. It tells a night that was learned from, and names nobody."""
    identity = study.identities.get(study.main_file)
    return zlib.crc32(identity.recording_id.encode()) if identity else None


def _calibrated_on(calibration: Calibration) -> str:
    learned = "It learned sleep and wake"
    if calibration.line:
        learned += f", and the scale of a scorer who counts by {calibration.scorers_rule}"
    doubt = "" if calibration.is_better_than_none else ". It was not shown to be better than no calibration"
    return f"{calibration.origin}. {learned}{doubt}"


def has_signal(night: Night) -> Array:
    """Each epoch: whether any breathing sensor works in it."""
    starts_s = np.arange(0, night.seconds, EPOCH_S)
    return means_between(any_valid(night.channels), starts_s, starts_s + EPOCH_S) > 0


def _with_estimated_stages(night: Night, asleep: Array) -> Night:
    """An epoch without any breathing signal is unscored. If the bed is empty, it is not time in bed."""
    sleep, wake, unscored = map(STAGES.index, ("sleep", "wake", "unscored"))
    by_epoch = np.select([~has_signal(night), asleep], [unscored, sleep], wake)
    stages = each_second(by_epoch, night.seconds)
    lights_out = night.time.lights_out & ~(out_of_bed(night) & (stages == unscored))
    return replace(night, time=replace(night.time.with_estimated(stages), lights_out=lights_out))


def _over_sleep(found: Detection, night: Night) -> Detection:
    assert night.time.stages is not None
    time = found.time.with_estimated(night.time.stages)
    return replace(
        found,
        time=time,
        events=found.events.counted_in(time),
        with_restless=found.with_restless and found.with_restless.counted_in(time.ignoring_restlessness()),
        before_rule=found.before_rule and found.before_rule.counted_in(time),
    )


def calibrate_result(
    study: Study, findings: NightFindings, index: Row, config: Config
) -> Calibrated | str | None:
    """None if there is no calibration, or the night has stages. A text says why the calibration was not used.

    `index` is the primary row of `indices` without it.
    """
    if (calibration := config.calibration) is None or study.staging:
        return None
    if index["reason"]:
        return "it has no index to begin with"
    if findings.night.therapy_from_s is not None:
        return "it is on therapy"
    unstaged = unstaged_night(study, findings, index, config)
    if isinstance(estimate := estimate_night(unstaged, calibration, config), str):
        return estimate
    withheld = None
    if estimate.hides_disease:
        withheld = finding("calibration_hides_events")
    elif estimate.columns["severity"] == "normal":
        withheld = doubt_about_normal(findings.primary, findings.night.population)
    columns = {
        "calibrated_on": _calibrated_on(calibration),
        "uncalibrated_per_hour": index["events_per_hour"],
        "has_measured_range": calibration.range_factor is not None,
        "was_learned_from": check_number(study) in calibration.recordings,
    }
    night = _with_estimated_stages(findings.night, estimate.asleep)
    return Calibrated(night, _over_sleep(findings.primary, night), estimate, columns, withheld)
