"""Run the night flow inside a worker process, as a subflow whose steps Prefect's pages show.

The whole flow runs in that one process, so no signal is pickled. Its run is created from outside, because
a worker that is killed cannot report its own end. A client of Prefect waits out a restart of the server only
after it has had an answer, so each one first asks until it gets one.
"""

import logging
import uuid
from contextlib import suppress
from functools import partial
from typing import Any, cast

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.context import (
    SettingsContext,
    SyncClientContext,
    TaskRunContext,
    get_run_context,
    get_settings_context,
)
from prefect.exceptions import PrefectException
from prefect.flow_engine import run_flow_sync
from prefect.settings import temporary_settings
from prefect.states import Crashed, Pending
from prefect.utilities.annotations import quote

from apneaflow.batch.failures import explained
from apneaflow.batch.job import Job, PendingNight
from apneaflow.batch.scoring import Place, run_job, run_job_at
from apneaflow.batch.workers import WorkerLostError
from apneaflow.io.discovery.manifest import NightSpec
from flows.night import night
from flows.runtime.server import flush_to_server
from flows.runtime.watch import retried_at_once, storing_history, wait_for_server


def _in_worker(job: Job, flow_run: FlowRun, settings: dict[str, Any]) -> PendingNight | None:
    @storing_history()
    def as_flow(job: Job) -> PendingNight:
        return cast(PendingNight, run_flow_sync(night, flow_run, {"job": quote(job)}))

    logging.raiseExceptions = False  # otherwise each line of log that cannot be sent is printed
    with SettingsContext(**settings), SyncClientContext.get_or_create() as context:
        wait_for_server(context.client.api_healthcheck)
        try:
            return run_job(job, as_flow)
        finally:
            flush_to_server()  # the worker is killed when the batch ends


def _mark_as_crashed(client: SyncPrefectClient, flow_run: FlowRun, cause: str) -> None:
    """Mark the run and its unfinished step as crashed, unless the worker lived to report its own end."""
    with suppress(httpx.HTTPError, PrefectException):
        if (state := client.read_flow_run(flow_run.id).state) and state.is_final():
            return
        for step in client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [flow_run.id]})):
            if not (step.state and step.state.is_final()):
                client.set_task_run_state(step.id, Crashed(message=cause), force=True)
        client.set_flow_run_state(flow_run.id, Crashed(message=cause), force=True)


def _create_flow_run(client: SyncPrefectClient, parent: TaskRunContext, spec: NightSpec) -> FlowRun:
    # Prefect links a subflow to its parent through a task run that the server already has.
    key = uuid.uuid4().hex  # the server makes only one task run for a key, however often it is asked
    link = retried_at_once(
        partial(client.create_task_run, parent.task, parent.task_run.flow_run_id, key, name=spec.name)
    )
    # The server is told whose night this is, and nothing else from the manifest.
    parameters = {"subject_id": spec.subject_id, "night": spec.night}
    return client.create_flow_run(night, spec.name, parameters, parent_task_run_id=link.id, state=Pending())


@storing_history()
def run_subflow_at(place: Place, job: Job) -> PendingNight | None:
    """Score a job as `run_job_at` does, but through the night flow, as a subflow of the calling task."""
    if job.spec.exclude or job.spec.problem:  # no step will run
        return run_job_at(place, job)
    parent = cast(TaskRunContext, get_run_context())
    client = cast(SyncPrefectClient, parent.client)
    wait_for_server(client.api_healthcheck)
    flow_run = _create_flow_run(client, parent, job.spec)
    # Prefect's temporary server is in no setting, and its check of the version would not wait out a restart.
    with temporary_settings({"api.url": str(client.api_url), "client.server_version_check_enabled": False}):
        work = partial(_in_worker, job, flow_run, get_settings_context().serialize())
    try:
        return cast(PendingNight | None, place(work, job.config.run.timeout_s))
    except (WorkerLostError, OSError) as error:
        _mark_as_crashed(client, flow_run, str(explained(error, job.spec)))
        raise
