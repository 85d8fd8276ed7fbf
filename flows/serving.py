"""Serve the nightly flow as a deployment. Prefect's scheduler starts its runs, and keeps the missed ones."""

import asyncio
import hashlib
import math
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Schedule
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from apneaflow.store.layout import file_name
from apneaflow.system.errors import ServerLostError, UsageError
from flows.nightly import nightly, to_journal
from flows.runtime.watch import polling, server_address, server_error

_CATCH_UP = "catch up"
_SCHEDULER_GRACE_S = 120  # Prefect's scheduler looks for new deployments every few seconds


def deployment_name(out: Path, chosen: str | None) -> str:
    """The chosen name, or the folder's with a hash of its path, so that no two folders share a deployment."""
    name = chosen or file_name(out.name).replace("~", "-")
    with suppress(ObjectNotFound), get_client(sync_client=True) as client:
        existing = client.read_deployment_by_name(f"{nightly.name}/{name}")
        if (folder := existing.parameters.get("out")) == str(out):
            return name
        if chosen and not existing.paused and any(schedule.active for schedule in existing.schedules):
            remedy = f"Choose another, or run: prefect deployment delete {nightly.name}/{name}"
            raise UsageError(f"--name {name}: that deployment writes to {folder}. {remedy}")
    return chosen or f"{name}-{hashlib.sha256(bytes(out)).hexdigest()[:6]}"


def warn_if_nothing_is_scheduled(deployment_id: UUID) -> None:
    """Warn if no run is scheduled, as happens on a server that was started without its services."""
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        if not client.get_scheduled_flow_runs_for_deployments([deployment_id], limit=1):
            to_journal("warning: the Prefect server schedules no runs, so none will start. Check its log.")


def catch_up(deployment_id: UUID) -> None:
    """Start one run if the last that was due was missed or cut off.

    The missed runs themselves are deleted, because they hold the settings from before the service stopped.
    """
    with get_client(sync_client=True) as client:
        past = client.read_flow_runs(
            deployment_filter=DeploymentFilter(id={"any_": [deployment_id]}),
            flow_run_filter=FlowRunFilter(expected_start_time={"before_": datetime.now(UTC)}),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        )
        if past and past[0].state_type not in (StateType.COMPLETED, StateType.FAILED):
            client.create_flow_run_from_deployment(deployment_id, name=_CATCH_UP)
        for run in past:
            if (run.auto_scheduled or run.name == _CATCH_UP) and run.state_type == StateType.SCHEDULED:
                client.delete_flow_run(run.id)
            elif run.state_type in (StateType.PENDING, StateType.RUNNING):
                client.set_flow_run_state(run.id, Crashed(message="Its service was stopped."), force=True)


def serve_nightly(name: str, schedule: Schedule, parameters: dict[str, Any]) -> None:
    """Serve the deployment until stopped, one run at a time."""
    deployment = nightly.to_deployment(
        name, schedule=schedule, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    # Left unpaused, a run that falls due while the service is down is still there when it is back.
    runner = Runner(limit=1, pause_on_shutdown=False)
    deployment_id: Any = runner.add_deployment(deployment)  # type: ignore[arg-type]
    catch_up(deployment_id)
    was_away, scheduler_due_s = False, time.monotonic() + _SCHEDULER_GRACE_S

    def report_on_server() -> None:
        nonlocal was_away, scheduler_due_s
        is_away, server = bool(server_error()), f"the Prefect server at {server_address()}"
        if is_away and not was_away:
            to_journal(f"warning: {server} does not answer, so no run can start.")
        if was_away and not is_away:
            to_journal(f"{server} answers again.")
        was_away = is_away
        if is_away:
            scheduler_due_s = time.monotonic() + _SCHEDULER_GRACE_S
        elif time.monotonic() >= scheduler_due_s:
            warn_if_nothing_is_scheduled(deployment_id)
            scheduler_due_s = math.inf

    try:
        with suppress(KeyboardInterrupt), polling(report_on_server):
            asyncio.run(runner.start())
    except Exception:
        if server_error():  # Prefect gives up after three polls have failed
            raise ServerLostError(server_address(), "Prefect server") from None
        raise
