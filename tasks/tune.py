"""Try a detector's candidate settings on each scored night, and save the best."""

from collections.abc import Sequence
from pathlib import Path

from apneaflow.batch.tuning import Trial, TuningResult, run_trial, save_best
from apneaflow.batch.workers import POOL
from apneaflow.config.schema import Config
from apneaflow.evaluation.tuning import TrialResult
from tasks.stage import stage


@stage("try-settings", "try settings, {trial.spec.name}", of_night=False)
def try_settings(trial: Trial) -> TrialResult:
    return POOL.call(run_trial, trial, trial.config.run.timeout_s)


@stage("cross-validate", of_night=False)
def cross_validate(results: Sequence[TrialResult], config: Config, detector: str, out: Path) -> TuningResult:
    return save_best(results, config, detector, out)
