"""Try many settings on one night, and save what a sweep or a tuning found on all."""

from apneaflow.batch.workers import POOL
from apneaflow.research.sweep import save_sweep
from apneaflow.research.trials import Trial, TrialResult, run_trial
from apneaflow.research.tune import save_best
from tasks.stage import stage

_ALLOWED_S_A_POINT = 10


@stage("try-settings", "try settings, {trial.spec.name}", of_night=False)
def try_settings(trial: Trial) -> TrialResult:
    return POOL.call(run_trial, trial, trial.config.run.timeout_s + _ALLOWED_S_A_POINT * len(trial.points))


write_sweep = stage("write-sweep", "write table and figure", of_night=False)(save_sweep)
cross_validate = stage("cross-validate", of_night=False)(save_best)
