"""Take from each lab night what its home sensors can learn, and save the calibration of all with its page."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from apneaflow.config.calibration import Calibration
from apneaflow.config.loading import changed_keys, dump_changes, flat_settings, load_config, read_settings
from apneaflow.config.names import UNSTATED_RULE
from apneaflow.config.schema import Config
from apneaflow.evaluation.estimate import kind_difference
from apneaflow.evaluation.final_source import has_scorers_index
from apneaflow.evaluation.held_out import HeldOut
from apneaflow.evaluation.learning import FEWEST_FOR_SLEEP, LabNight, learn, subject_count
from apneaflow.model.night_time import lie_within
from apneaflow.model.study import Study
from apneaflow.report.calibration_page import CalibrationReport, calibration_page, calibration_report
from apneaflow.research.trials import Trial, TrialResult, as_cohort, config_path
from apneaflow.system.errors import UsageError
from apneaflow.system.output import write_together
from apneaflow.system.progress import long_step

_FILE_NAME = "home.yaml"


@dataclass(frozen=True)
class CalibrationResult:
    calibration: Calibration
    config_file: Path
    page_file: Path
    report: CalibrationReport
    left_out: list[str]  # a sentence for each night that was not used
    has_failed_nights: bool


def _unfit_reason(study: Study) -> str | None:
    if study.night.time.stages is None:
        return "it has no sleep stages"
    if study.night.therapy_from_s is not None:
        return "it is split by therapy"
    if study.home is None:
        roles = ", ".join(study.contents.roles)
        return f"it has no home sensor. In home.sensors, name some of its roles: {roles}"
    if study.home.alone and study.home.alone.staging:
        return "its home sensors have EEG, which comes before any calibration"
    return study.home.fault


@dataclass(frozen=True)
class CalibrationTrial(Trial):
    def measure(self, study: Study) -> list[LabNight] | str:
        """Put the lab's stages and index beside what the home sensors saw, or say why the night is unfit."""
        # Imported late: the coordinator imports this module too, before any night is read.
        from apneaflow.evaluation.agreement import first_scorers_columns
        from apneaflow.evaluation.calibrated import check_number, has_signal, unstaged_night
        from apneaflow.evaluation.home import epochs_on_psg_clock_s, on_psg_clock
        from apneaflow.evaluation.night_indices import night_indices
        from apneaflow.pipeline.night import find_events

        if reason := _unfit_reason(study):
            return reason
        assert study.home and study.home.alone
        lab, alone, config = study.night, study.home.alone, self.config
        findings = find_events(alone.night, config)
        index = night_indices(alone, findings, config).uncalibrated
        if index["reason"]:
            return f"its home result has no index: {index['reason']}"
        middles_s = [epochs_on_psg_clock_s(study.home, lab)]
        is_staged = lie_within(middles_s, lab.time.compared) & has_signal(alone.night)
        seen = lab.time.within(on_psg_clock(findings.primary, study.home, lab).time.counted)
        if not is_staged.any() or seen.hours <= config.matching.min_coverage * lab.time.hours:
            return "its home sensors saw too little of the staged sleep"
        scorer = first_scorers_columns(study, config)
        scorer = scorer if has_scorers_index(scorer) else {}
        night = LabNight(
            subject_id=self.spec.subject_id,
            home=unstaged_night(alone, findings, index, config),
            is_staged=is_staged,
            is_awake=~lie_within(middles_s, lab.time.asleep),
            scorers_per_hour=scorer.get("reference_events_per_hour"),
            scorers_severity=scorer.get("reference_severity"),
            scorers_rule=scorer.get("reference_hypopnea_rule") or UNSTATED_RULE,
            check_number=check_number(alone),
        )
        return [night]


def _recording_key(result: TrialResult) -> object:
    return result.rows[0].check_number or result.spec.key


def _nights_to_learn_from(results: Sequence[TrialResult]) -> tuple[list[LabNight], list[str]]:
    """Keep each recording once, and only the commonest kind of night. Also say why each other is left out.

    A recording under a second subject's name would be learned from while it is held out.
    """
    results, firsts = as_cohort(results), dict[object, TrialResult]()
    for result in results:
        if result.rows:
            firsts.setdefault(_recording_key(result), result)
    kinds = Counter(first.rows[0].home.kind for first in firsts.values())
    nights, left_out = [], []
    for result in results:
        if not result.rows:
            left_out.append(result.remark)
        elif (first := firsts[_recording_key(result)]) is not result:
            left_out.append(f"{result.spec.name}: it is the same recording as {first.spec.name}")
        elif difference := kind_difference(result.rows[0].home.kind, kinds.most_common(1)[0][0]):
            left_out.append(f"{result.spec.name}: {difference}")
        else:
            nights += result.rows
    return nights, left_out


def check_nothing_is_lost(out: Path, config: Config) -> None:
    """Refuse to replace a config file that has settings which the new one would lack."""
    if not (path := config_path(out, _FILE_NAME)).is_file():
        return
    defaults = flat_settings(Config())
    earlier = load_config(read_settings(path) | {"calibration": None, "home": None})
    lost = changed_keys(defaults, flat_settings(earlier)) - changed_keys(defaults, flat_settings(config))
    if lost:
        raise UsageError(
            f"{path}: its settings {', '.join(sorted(lost))} would be lost. "
            "Give it as --config too, or choose another --out."
        )


def save_calibration(results: Sequence[TrialResult], config: Config, out: Path) -> CalibrationResult:
    """Learn from all fit nights, try that on held-out subjects, and write the config with its page."""
    nights, left_out = _nights_to_learn_from(results)
    if (count := subject_count(nights)) < FEWEST_FOR_SLEEP:
        cause = (
            f"calibrate needs {FEWEST_FOR_SLEEP} subjects with sleep stages and a home result, "
            f"and found {count}. So sleep, the line and the range are all left out, and no file was written."
        )
        raise UsageError("\n".join([cause, *(f"left out: {why}" for why in left_out)]))
    with long_step(f"learning from {count} subjects, and trying it on each without them"):
        held_out = HeldOut(nights, config)
        calibration = learn(nights, config, held_out.has_line, held_out.has_range)
        report = calibration_report(held_out, calibration, len(left_out))
    calibration = calibration.model_copy(update={"is_better_than_none": report.is_better_than_none})
    path = config_path(out, _FILE_NAME)
    heading = "".join(f"# {sentence}\n" for sentence in report.verdict)
    settings = dump_changes(config.model_copy(update={"calibration": calibration}))
    page = path.with_suffix(".html")
    write_together({path: heading + settings, page: calibration_page(report, path.name)})
    has_failed = any(night.has_failed for night in results)
    return CalibrationResult(calibration, path, page, report, left_out, has_failed)
