"""The flows that score a cohort: from its recordings, or again from its stored results."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.exceptions import FailedRun
from prefect.states import Completed, Failed
from prefect.utilities.annotations import quote

from apneaflow.batch.job import Job
from apneaflow.batch.outcomes import RunSummary
from apneaflow.batch.request import Request
from apneaflow.batch.scoring import JobResults, run_job_at
from apneaflow.config.loading import load_config
from apneaflow.store.opening import open_results, writing_to
from apneaflow.system.progress import following_lines, tell
from flows.runtime.runners import map_nights, named_after
from flows.runtime.subflow import run_subflow_at
from flows.runtime.watch import watching_server
from tasks.plan import discover, discover_stored, plan
from tasks.score import score_night
from tasks.summarise import summarise


def run_steps(request: Request, workers: int | None, dask: str | None) -> RunSummary:
    """Plan a run, score its nights, commit them and summarise."""
    context = FlowRunContext.get()
    is_deployed = context and context.flow_run and context.flow_run.deployment_id
    with (
        following_lines(get_run_logger().info),
        watching_server() if is_deployed else nullcontext(),  # a deployed run has a process of its own
        writing_to(request.out, request.config.run.lock_wait_s) as results,
    ):
        run = plan(cast(Request, quote(request)), results)  # 1. which nights are new or changed
        scored = score_each_night(run.jobs, workers, dask)  # 2. side by side, each into pending files
        run.commit(scored)  # 3. each night as soon as it is scored, whole or not at all
        return summarise(run)  # 4. the cohort's tables and pages


def score_each_night(jobs: Sequence[Job], workers: int | None, dask: str | None) -> JobResults:
    """Score the jobs. A small batch goes through `flows/night.py`, which costs a second or two a night."""
    if jobs:
        settings = jobs[0].config.run
        is_lab_sized = settings.track_stages == "auto" and len(jobs) <= settings.max_tracked_nights
        attempt = run_subflow_at if is_lab_sized or settings.track_stages == "always" else run_job_at
        yield from map_nights(score_night, jobs, workers, dask, attempt=attempt)


def final_state(summary: RunSummary) -> State[Any]:
    """The flow fails if any night failed, so that the lab's notifications fire."""
    if summary.with_verdict("failed"):
        return Failed(message=summary.tally(), data=NightsFailedError(summary))
    return Completed(message=summary.tally(), data=summary)


class NightsFailedError(FailedRun):
    """Some nights failed. The others were written, and `summary` lists them all."""

    def __init__(self, summary: RunSummary) -> None:
        super().__init__(summary)
        self.summary = summary

    def __str__(self) -> str:
        return self.summary.tally()


@flow(name="apneaflow-cohort", flow_run_name=named_after("score", "source"), persist_result=False)
def cohort(
    source: str,
    out: str,
    config: str | None = None,
    overrides: list[str] | None = None,
    workers: int | None = None,
    dask: str | None = None,
    force: bool = False,
    prune: bool = False,
    report: bool = True,
) -> State[Any]:
    """Score the new and changed nights of a folder or manifest, as `apneaflow run` does.

    Parameters
    ----------
    source
        A folder of recordings, or a manifest.
    out
        The folder for the results.
    config
        A YAML file or a preset's name.
    overrides
        Settings as `KEY=VALUE`.
    workers
        The number of nights scored at once. Default: one for each core, as far as memory allows.
    dask
        A Dask scheduler's address, or `local`.
    force
        Score unchanged nights again too.
    prune
        Delete the results of files that are gone. Their reviews are kept.
    report
        Write the HTML report.

    Returns
    -------
    RunSummary
        Its `counts()` gives the number of nights by what became of them. If a night failed, the others
        are written and Prefect's `FailedRun` is raised, with the same in its `summary`.

    Examples
    --------
    >>> cohort("simulated/manifest.csv", "results", config="paper").counts()["scored"]
    4
    """
    settings = load_config(config, overrides)
    request = discover(Path(source), Path(out), settings, force=force, prune=prune, report=report)
    return final_state(run_steps(request, workers, dask))


@flow(name="apneaflow-rerun", flow_run_name=named_after("rerun", "folder"), persist_result=False)
def rerun(
    folder: str,
    out: str,
    overrides: list[str] | None = None,
    inputs: str | None = None,
    workers: int | None = None,
    dask: str | None = None,
    report: bool = True,
) -> State[Any]:
    """Score stored nights again, as `apneaflow rerun` does. `inputs` is where their files have moved."""
    moved = Path(inputs) if inputs else None
    request, changes = discover_stored(open_results(Path(folder)), Path(out), overrides or (), moved)
    tell("\n".join(changes) or "Inputs and versions are as they were.")
    return final_state(run_steps(replace(request, report=report), workers, dask))
