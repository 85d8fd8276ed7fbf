"""The body that the sweep and tune flows share."""

from collections.abc import Sequence
from typing import cast

from prefect.utilities.annotations import quote

from apneaflow.batch.memory import worker_count
from apneaflow.config.schema import Config
from apneaflow.research.trials import Trial, TrialResult
from flows.runtime.runners import open_runner
from tasks.night import with_retries
from tasks.research import try_settings


def run_trials(trials: Sequence[Trial], workers: int | None) -> list[TrialResult]:
    """The results are for the next task, and quoted so that Prefect does not search each row for futures."""
    config = trials[0].config if trials else Config()
    task = with_retries(try_settings, config.run)
    with open_runner(worker_count([trial.spec for trial in trials], config, workers)) as runner:
        results = [
            TrialResult.of_error(trial.spec, result) if isinstance(result, BaseException) else result
            for trial, result in runner.each(trials, lambda trial: runner.submit(task, trial=trial))
        ]
    return cast(list[TrialResult], quote(results))
