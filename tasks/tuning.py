"""The task that tries every candidate setting on one scored night."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from apneaflow.pipeline.tuning import Trial, TrialResult, run_trial
from apneaflow.pipeline.workers import POOL


@task(name="try-thresholds", task_run_name="{name}", cache_policy=NO_CACHE, persist_result=False)
def try_thresholds(name: str, trial: Trial) -> TrialResult:
    return POOL.call(run_trial, trial, trial.config.run.timeout_s)
