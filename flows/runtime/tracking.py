"""Run the night flow inside a worker process, as a subflow whose stages Prefect's UI shows.

The whole flow runs in that one process, so no signal is pickled. Its run is created from outside, because
a worker that is killed cannot report its own end.
"""

import uuid
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.client.schemas.objects import FlowRun
from prefect.context import SettingsContext, TaskRunContext, hydrated_context
from prefect.exceptions import PrefectException
from prefect.flow_engine import run_flow_sync
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Crashed, Pending
from prefect.utilities.annotations import quote

from apneaflow.batch.job import Job, StagedNight
from apneaflow.batch.scoring import run_job
from apneaflow.batch.workers import POOL, WorkerLostError
from flows.night import night
from flows.runtime.server import flush_to_server
from tasks.night import score_untracked


@dataclass(frozen=True)
class _Assignment:
    job: Job
    flow_run: FlowRun
    context: dict[str, Any]  # Prefect's settings, which name the server


def _run_in_worker(assignment: _Assignment) -> StagedNight | None:
    def as_flow(job: Job) -> StagedNight:
        written = run_flow_sync(night, assignment.flow_run, {"job": quote(job)})
        assert isinstance(written, StagedNight)
        return written

    with hydrated_context(assignment.context):
        try:
            return run_job(assignment.job, as_flow)
        finally:
            flush_to_server()  # the worker is killed when the batch ends


def _create_subflow_run(job: Job) -> FlowRun:
    """Prefect links a subflow to its parent through a task run that the server already has."""
    parent = TaskRunContext.get()
    assert parent
    with get_client(sync_client=True) as client:
        link = client.create_task_run(
            parent.task, parent.task_run.flow_run_id, dynamic_key=uuid.uuid4().hex, name=job.spec.name
        )
        # The server is told whose night this is, and nothing else from the manifest.
        parameters = {"subject_id": job.spec.subject_id, "night": job.spec.night}
        return client.create_flow_run(
            night, job.spec.name, parameters, parent_task_run_id=link.id, state=Pending()
        )


def _mark_as_crashed(flow_run: FlowRun, cause: str) -> None:
    """The run, and the stage that it was in, unless the worker lived to report its own end."""
    with suppress(httpx.HTTPError, PrefectException), get_client(sync_client=True) as client:
        if (state := client.read_flow_run(flow_run.id).state) and state.is_final():
            return
        of_run = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run.id]))
        for stage in client.read_task_runs(flow_run_filter=of_run):
            if not (stage.state and stage.state.is_final()):
                client.set_task_run_state(stage.id, Crashed(message=cause), force=True)
        client.set_flow_run_state(flow_run.id, Crashed(message=cause), force=True)


def score_tracked(job: Job) -> StagedNight | None:
    if job.spec.exclude or job.spec.problem:  # no stage will run
        return score_untracked(job)
    flow_run = _create_subflow_run(job)
    with get_client(sync_client=True) as client, temporary_settings({PREFECT_API_URL: str(client.api_url)}):
        settings = SettingsContext.get()
        assert settings
        assignment = _Assignment(job, flow_run, {"settings_context": settings.serialize()})
    try:
        return POOL.call(_run_in_worker, assignment, job.config.run.timeout_s)
    except (WorkerLostError, OSError) as error:
        _mark_as_crashed(flow_run, error.args[0] if isinstance(error, WorkerLostError) else str(error))
        raise
