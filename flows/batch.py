"""The body that the cohort, rerun and nightly flows share: score the nights, then sum them up."""

from typing import Any, cast

from prefect import get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.client.schemas.objects import State
from prefect.exceptions import FailedRun
from prefect.states import Completed, Failed
from prefect.utilities.annotations import quote

from apneaflow.batch.batch import Batch, open_batch
from apneaflow.batch.outcomes import RunSummary, following_progress
from apneaflow.batch.planning import Request
from apneaflow.batch.workers import available_cores
from apneaflow.errors import StorageError
from apneaflow.store.cohort import Cohort
from flows.runtime.runners import open_runner
from flows.runtime.server import is_server_watched
from tasks.night import NightFailedError, Scorer, score_night, score_untracked
from tasks.summarise import write_cohort_tables, write_report

_MOST_FAILURES_SHOWN = 500


class NightsFailedError(FailedRun):
    """Some nights failed. The others were written, and `summary` lists them all."""

    def __init__(self, summary: RunSummary) -> None:
        super().__init__(summary)
        self.summary = summary

    def __str__(self) -> str:
        return self.summary.tally()


def _choose_scorer(batch: Batch) -> Scorer:
    """Tracking each stage costs about a second a night: fine for a lab's batch, too slow for a backfill."""
    settings = batch.request.config.run
    is_worth_it = is_server_watched() and len(batch.jobs) <= settings.max_tracked_nights
    if settings.track_stages == "always" or (settings.track_stages == "auto" and is_worth_it):
        from flows.runtime.tracking import score_tracked  # its stages import SciPy

        return score_tracked
    return score_untracked


def _score_nights(batch: Batch, workers: int, dask: str | None) -> None:
    scorer, settings = _choose_scorer(batch), batch.request.config.run
    task = score_night.with_options(retries=settings.retries, retry_delay_seconds=settings.retry_delay_s)
    with open_runner(min(workers, len(batch.jobs)), dask) as runner:
        finished = runner.each(batch.jobs, lambda job: runner.submit(task, job=job, scorer=scorer))
        for job, result in finished:
            if isinstance(result, StorageError):
                raise result
            if isinstance(result, NightFailedError):
                batch.accept(job, result.staged)
            elif isinstance(result, BaseException):
                batch.accept_error(job, result)
            else:
                batch.accept(job, result)


def run_batch(request: Request, workers: int | None, dask: str | None) -> State[Any]:
    """The flow's final state. It is failed if any night is, so that notifications fire."""
    with following_progress(get_run_logger().info), open_batch(request) as batch:
        if batch.jobs:
            _score_nights(batch, workers or available_cores(), dask)
        cohort = write_cohort_tables(batch)
        if request.report:
            # `quote` stops Prefect from searching every night's record for futures.
            write_report(batch, cast(Cohort, quote(cohort)))
        summary = batch.close(cohort)
    if failed := summary.with_verdict("failed"):
        rows = [{"night": outcome.name, "cause": outcome.text} for outcome in failed[:_MOST_FAILURES_SHOWN]]
        create_table_artifact(rows, key="apneaflow-failures", description="Nights that failed")
        return Failed(message=summary.tally(), data=NightsFailedError(summary))
    return Completed(message=summary.tally(), data=summary)
