"""Try many settings on one night, and save what a sweep, a tuning or a calibration found on all."""

from functools import partial

from prefect import get_run_logger

from apneaflow.batch.scoring import Place, with_retries
from apneaflow.research.calibrate import save_calibration
from apneaflow.research.sweep import save_sweep
from apneaflow.research.trials import Trial, TrialResult, run_trial
from apneaflow.research.tune import save_best
from tasks.step import step

_ALLOWED_S_A_POINT = 10  # the time limit of a night grows by this for each point of settings that it tries


@step("try-settings", "try settings, {night.spec.name}", of_night=False)
def try_settings(night: Trial, place: Place) -> TrialResult:
    timeout_s = night.config.run.timeout_s + _ALLOWED_S_A_POINT * len(night.points)
    attempt = partial(place, partial(run_trial, night), timeout_s)
    result: TrialResult = with_retries(attempt, night.spec.name, night.config.run, get_run_logger().warning)
    return result


write_sweep = step("write-sweep", "write table and figure", of_night=False)(save_sweep)
learn_calibration = step("learn-calibration", "learn", of_night=False)(save_calibration)
cross_validate = step("cross-validate", of_night=False)(save_best)
