"""Take from each lab night what its home sensors can learn, and save the calibration of all with its page."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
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
    left_out: list[str]  # why, for each night that was not used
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
        # Imported late: the coordinator imports this module too, before any night is read.
        from apneaflow.evaluation.agreement import first_scorers_columns
        from apneaflow.evaluation.calibrated import check_number, has_signal, unstaged_night
        from apneaflow.evaluation.home import on_psg_clock, psg_times_s
        from apneaflow.evaluation.night_indices import night_indices
        from apneaflow.pipeline.night import find_events
        from apneaflow.sleep.breathing_features import epoch_middles_s

        if reason := _unfit_reason(study):
            return reason
        assert study.home and study.home.alone
        lab, alone, config = study.night, study.home.alone, self.config
        findings = find_events(alone.night, config)
        index = night_indices(alone, findings, config).uncalibrated
        if index["reason"]:
            return f"its home result has no index: {index['reason']}"
        middles_s = [psg_times_s(epoch_middles_s(alone.night.seconds), study.home, lab)]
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


def _of_one_kind(results: Sequence[TrialResult]) -> list[TrialResult]:
    """A calibration is for one kind of night. The commonest is kept."""
    kinds = Counter(night.rows[0].home.kind for night in results if night.rows)

    def checked(night: TrialResult) -> TrialResult:
        difference = night.rows and kind_difference(night.rows[0].home.kind, kinds.most_common(1)[0][0])
        return replace(night, rows=[], left_out=difference) if difference else night

    return list(map(checked, results))


def _without_copies(results: Sequence[TrialResult]) -> Iterator[TrialResult]:
    """A recording under a second subject's name would be learned from while it is held out."""
    firsts: dict[int, str] = {}
    for night in results:
        number = night.rows and night.rows[0].check_number
        if number and (first := firsts.setdefault(number, night.spec.name)) != night.spec.name:
            night = replace(night, rows=[], left_out=f"it is the same recording as {first}")
        yield night


def check_nothing_is_lost(out: Path, config: Config) -> None:
    """The config that is written takes the place of any that is there."""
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
    results = _of_one_kind(list(_without_copies(as_cohort(results))))
    nights = [lab_night for night in results for lab_night in night.rows]
    left_out = [f"{night.spec.name}: {night.left_out}" for night in results if not night.rows]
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
