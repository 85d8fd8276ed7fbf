"""The flow that fits a detector's thresholds to a lab's scored nights."""

from contextvars import ContextVar

from prefect import flow
from prefect.futures import PrefectFuture
from prefect.utilities.annotations import quote

from apneaflow.pipeline.tuning import Trial, TrialResult
from flows.runners import open_runner
from tasks.tuning import try_thresholds

_TRIALS: ContextVar[list[Trial]] = ContextVar("trials")


@flow(name="apneaflow-tune", persist_result=False)
def _tune(workers: int) -> quote[list[TrialResult]]:
    with open_runner(workers, dask=None) as runner:

        def submit(trial: Trial) -> PrefectFuture[TrialResult]:
            future: PrefectFuture[TrialResult] = runner.tasks.submit(
                try_thresholds, {"name": trial.spec.name, "trial": quote(trial)}
            )
            return future

        return quote(
            [
                result if isinstance(result, TrialResult) else TrialResult.failed(trial, result)
                for trial, result in runner.each(_TRIALS.get(), submit)
            ]
        )


def run_trials(trials: list[Trial], workers: int) -> list[TrialResult]:
    token = _TRIALS.set(trials)
    try:
        return _tune(workers).unwrap()
    finally:
        _TRIALS.reset(token)
