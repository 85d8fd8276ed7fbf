"""The body that the cohort, rerun and nightly flows share: score the nights, then sum them up."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, cast

from prefect import get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.exceptions import FailedRun
from prefect.states import Completed, Failed
from prefect.utilities.annotations import quote

from apneaflow.batch.batch import Batch, run_batch
from apneaflow.batch.job import Job
from apneaflow.batch.memory import worker_count
from apneaflow.batch.outcomes import RunSummary, following_progress
from apneaflow.batch.request import Request
from apneaflow.batch.scoring import JobResults
from apneaflow.store.cohort import Cohort
from flows.runtime.runners import open_runner
from flows.runtime.server import is_server_watched
from flows.runtime.watch import watching_server
from tasks.night import NightFailedError, Scorer, score_night, score_untracked, with_retries
from tasks.summarise import write_cohort_tables, write_report

_MOST_FAILURES_SHOWN = 500


class NightsFailedError(FailedRun):
    """Some nights failed. The others were written, and `summary` lists them all."""

    def __init__(self, summary: RunSummary) -> None:
        super().__init__(summary)
        self.summary = summary

    def __str__(self) -> str:
        return self.summary.tally()


def _choose_scorer(jobs: Sequence[Job]) -> Scorer:
    """Tracking each stage costs about a second a night: fine for a lab's batch, too slow for a backfill."""
    settings = jobs[0].config.run
    is_worth_it = is_server_watched() and len(jobs) <= settings.max_tracked_nights
    if settings.track_stages == "always" or (settings.track_stages == "auto" and is_worth_it):
        from flows.runtime.tracking import score_tracked  # its stages import SciPy

        return score_tracked
    return score_untracked


def _as_tasks(jobs: Sequence[Job], workers: int | None, dask: str | None) -> JobResults:
    scorer, task = _choose_scorer(jobs), with_retries(score_night, jobs[0].config.run)
    is_here = not dask or dask == "local"  # another cluster has its own workers and memory
    count = worker_count([job.spec for job in jobs], jobs[0].config, workers) if is_here else 0
    with open_runner(count, dask, jobs) as runner:
        for job, result in runner.each(jobs, lambda job: runner.submit(task, job=job, scorer=scorer)):
            yield job, result.staged if isinstance(result, NightFailedError) else result


def _write_report(batch: Batch, cohort: Cohort) -> None:
    # `quote` stops Prefect from searching every night's record for futures.
    write_report(batch, cast(Cohort, quote(cohort)))


def run_as_flow(request: Request, workers: int | None, dask: str | None) -> State[Any]:
    """The flow's final state. It is failed if any night is, so that notifications fire."""
    score = partial(_as_tasks, workers=workers, dask=dask)
    context = FlowRunContext.get()
    is_deployed = context and context.flow_run and context.flow_run.deployment_id  # so has its own process
    with following_progress(get_run_logger().info), watching_server() if is_deployed else nullcontext():
        summary = run_batch(request, score, write_cohort_tables, _write_report)
    if failed := summary.with_verdict("failed"):
        rows = [{"night": outcome.name, "cause": outcome.text} for outcome in failed[:_MOST_FAILURES_SHOWN]]
        create_table_artifact(rows, key="apneaflow-failures", description="Nights that failed")
        return Failed(message=summary.tally(), data=NightsFailedError(summary))
    return Completed(message=summary.tally(), data=summary)
