"""The flow that fits a detector's thresholds to a lab's scored nights."""

from contextvars import ContextVar

from prefect import flow

from apneaflow.pipeline.tuning import Trial, TrialResult
from flows.runners import open_runner
from tasks.tuning import try_thresholds

_TRIALS: ContextVar[list[Trial]] = ContextVar("trials")


@flow(name="apneaflow-tune", persist_result=False)
def _tune(workers: int) -> list[TrialResult]:
    with open_runner(workers, dask=None) as runner:
        finished = runner.each(
            _TRIALS.get(),
            lambda trial: runner.tasks.submit(try_thresholds, {"name": trial.spec.name, "trial": trial}),
        )
        return [
            result if isinstance(result, TrialResult) else TrialResult.failed(trial, result)
            for trial, result in finished
        ]


def run_trials(trials: list[Trial], workers: int) -> list[TrialResult]:
    token = _TRIALS.set(trials)
    try:
        return _tune(workers)
    finally:
        _TRIALS.reset(token)
