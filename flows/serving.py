"""Serve the nightly flow on a schedule, and see to it that every run that is due takes place."""

import asyncio
import hashlib
import threading
from contextlib import suppress
from contextvars import copy_context
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas import filters
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound, PrefectException
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from apneaflow.store.layout import Results, file_name
from apneaflow.store.runs import last_scheduled_start
from apneaflow.system.errors import ServerLostError, UsageError
from flows.nightly import nightly
from flows.runtime.service import due_time, to_journal
from flows.runtime.watch import server_address, server_error

_CHECK_EVERY_S = 5
_SCHEDULER_GRACE = timedelta(minutes=2)  # Prefect's scheduler looks for new deployments every few seconds


def cron_schedule(cron: str, timezone: str) -> Schedule:
    from zoneinfo import available_timezones

    if timezone not in available_timezones():
        raise UsageError(f"--timezone {timezone}: not a time zone such as Europe/Helsinki.")
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise UsageError(f"--cron '{cron}': not a cron expression such as '0 7 * * *'.") from None


def _deployment(name: str) -> DeploymentResponse | None:
    with suppress(ObjectNotFound), get_client(sync_client=True) as client:
        return client.read_deployment_by_name(f"{nightly.name}/{name}")
    return None


def deployment_name(out: Path, chosen: str | None) -> str:
    """By default the folder's name and a hash of its path, so that two folders never share a deployment."""
    name = chosen or file_name(out.name).replace("~", "-")
    existing = _deployment(name)
    if existing and existing.parameters.get("out") == str(out):
        return name
    if (
        chosen
        and existing
        and any(schedule.active for schedule in existing.schedules)
        and not existing.paused
    ):
        raise UsageError(
            f"--name {name}: that deployment writes to {existing.parameters.get('out')}. Choose another."
        )
    return chosen or f"{name}-{hashlib.sha256(bytes(out)).hexdigest()[:6]}"


def last_due(schedule: Schedule, now: datetime) -> datetime | None:
    return due_time(schedule.cron or "", schedule.timezone or "UTC", now, backwards=True)


class Watchdog:
    """Starts a run that was missed while the service was down, or that the server failed to schedule."""

    def __init__(self, name: str, schedule: Schedule, results: Results, now: datetime) -> None:
        self._name, self._schedule, self._started = name, schedule, now
        self._covered_until = last_scheduled_start(results) or now
        self._has_warned = False

    def _has_run(self, deployment: DeploymentResponse, expected_after: datetime, waiting_only: bool) -> bool:
        states = ["SCHEDULED", "PENDING"] + ([] if waiting_only else ["RUNNING", "COMPLETED", "FAILED"])
        wanted = {"state": {"type": {"any_": states}}, "expected_start_time": {"after_": expected_after}}
        with get_client(sync_client=True) as client:
            runs = client.read_flow_runs(
                deployment_filter=filters.DeploymentFilter.model_validate({"id": {"any_": [deployment.id]}}),
                flow_run_filter=filters.FlowRunFilter.model_validate(wanted),
                sort=FlowRunSort.EXPECTED_START_TIME_ASC,
                limit=1,
            )
        return bool(runs) and (
            waiting_only or (runs[0].expected_start_time or expected_after) <= datetime.now(UTC)
        )

    def check(self, now: datetime) -> None:
        deployment = _deployment(self._name)
        if deployment is None or deployment.paused or not any(entry.active for entry in deployment.schedules):
            return
        if now - self._started > _SCHEDULER_GRACE and not self._has_warned:
            self._has_warned = not self._has_run(deployment, now - _SCHEDULER_GRACE, waiting_only=True)
            if self._has_warned:
                to_journal(
                    "warning: the Prefect server schedules no runs; check its log. They are started from "
                    "here."
                )
        due = last_due(self._schedule, now)
        if (
            due is None
            or due <= self._covered_until
            or (due > self._started and now - due < _SCHEDULER_GRACE)
        ):
            return
        if not self._has_run(deployment, due, waiting_only=False):
            to_journal(f"The run that was due at {due:%Y-%m-%d %H:%M} was missed, and starts now.")
            with get_client(sync_client=True) as client:
                client.create_flow_run_from_deployment(deployment.id, name=f"catch up {due:%Y-%m-%d %H:%M}")
        self._covered_until = due


def serve_nightly(name: str, schedule: Schedule, parameters: dict[str, Any]) -> None:
    """Serve the deployment until stopped, one run at a time."""
    deployment = nightly.to_deployment(
        name, schedule=schedule, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    watchdog, stopped = (
        Watchdog(name, schedule, Results(Path(parameters["out"])), datetime.now(UTC)),
        threading.Event(),
    )

    runner = Runner(limit=1)
    runner.add_deployment(deployment)  # type: ignore[arg-type]

    def watch() -> None:
        was_away = False
        while not stopped.wait(_CHECK_EVERY_S):
            if (is_away := bool(server_error())) != was_away:
                change = "does not answer, so no run can start" if is_away else "answers again"
                to_journal(
                    f"{'warning: ' if is_away else ''}the Prefect server at {server_address()} {change}."
                )
                was_away = is_away
                runner.pause_on_shutdown = not is_away  # trying to would hold up a stop for over a minute
            with suppress(httpx.HTTPError, PrefectException):  # the server may be back for the next check
                watchdog.check(datetime.now(UTC))

    threading.Thread(target=copy_context().run, args=(watch,), daemon=True).start()
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(runner.start())
    except Exception:
        if server_error():  # Prefect gives up after three polls have failed
            raise ServerLostError(server_address(), "Prefect server") from None
        raise
    finally:
        stopped.set()
