"""The flow that scores a batch of nights."""

from contextvars import ContextVar
from typing import Any

from prefect import flow
from prefect.artifacts import create_table_artifact
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from apneaflow.errors import StorageError
from apneaflow.pipeline.batch import Batch
from flows.runners import open_runner
from tasks.nights import NightFailedError, Sealed, task_for

_MOST_FAILURES_SHOWN = 500
# Not a parameter: Prefect would store the whole batch and send it to every Dask task.
_BATCH: ContextVar[Batch] = ContextVar("batch")


def score_batch(batch: Batch, workers: int, dask: str | None) -> State[Any]:
    """The body of a flow. Its state is failed if any night is, so that notifications fire."""
    if batch.jobs:
        with open_runner(workers, dask) as runner:
            for job, result in runner.each(
                batch.jobs, lambda job: runner.tasks.submit(task_for(job), {"sealed": Sealed(job)})
            ):
                if isinstance(result, StorageError):
                    raise result
                if isinstance(result, NightFailedError):
                    batch.accept(job, result.staged)
                elif isinstance(result, BaseException):
                    batch.accept_error(job, result)
                else:
                    batch.accept(job, result)
    cohort = batch.finish()
    if severity := cohort.tables["severity"].to_pylist():
        create_table_artifact(severity, key="apneaflow-severity", description="Agreement by severity")
    if failed := batch.with_verdict("failed"):
        rows = [{"night": outcome.name, "cause": outcome.text} for outcome in failed[:_MOST_FAILURES_SHOWN]]
        create_table_artifact(rows, key="apneaflow-failures", description="Nights that failed")
        return Failed(message=batch.tally())
    return Completed(message=batch.tally())


def _current_batch() -> Batch:
    return _BATCH.get()  # apart from the flow, whose own globals Dask must be able to pickle


@flow(name="apneaflow-cohort", persist_result=False)
def _cohort(out: str, workers: int, dask: str | None) -> State[Any]:
    return score_batch(_current_batch(), workers, dask)


def run_cohort(batch: Batch, workers: int, dask: str | None) -> None:
    """Run an opened batch as a flow. Failed nights are in its outcomes; anything else is raised."""
    token = _BATCH.set(batch)
    try:
        state = _cohort(str(batch.results.root), workers, dask, return_state=True)
    finally:
        _BATCH.reset(token)
    if not batch.is_finished or not (state.is_completed() or batch.with_verdict("failed")):
        state.result()
