"""The Prefect server that a command talks to: the configured one, or else one of its own."""

import logging
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, cast

from apneaflow.system.errors import UsageError
from flows.runtime.own_server import starting_server


def _check_reachable() -> None:
    import httpx

    from flows.runtime.watch import server_address, server_error

    error = server_error()
    if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
        remedy = "Set PREFECT_API_AUTH_STRING to user:password, or PREFECT_API_KEY for Prefect Cloud"
        raise UsageError(f"{server_address()}: the Prefect server wants a password. {remedy}.")
    if isinstance(error, RuntimeError):  # as for a server of another major version
        raise UsageError(f"{server_address()}: {error}")
    if error:
        raise UsageError(
            f"{server_address()}: no Prefect server answers. Start it, or unset PREFECT_API_URL."
        )


def flush_to_server() -> None:
    """Send the states and logs that are waiting. Prefect would do so only at exit, which is too late."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)


def next_due(cron: str, timezone: str, now: datetime) -> datetime | None:
    """As the server's scheduler works it out, so that the two cannot disagree."""
    from prefect.server.schemas.schedules import CronSchedule
    from prefect.utilities.asyncutils import run_coro_as_sync

    with suppress(ValueError):  # as for 30 February
        dates = run_coro_as_sync(CronSchedule(cron=cron, timezone=timezone).get_dates(1, now))
        return cast(list[datetime], dates)[0]
    return None


def quieten(is_verbose: bool) -> None:
    """Keep Prefect's log off the terminal, here and in the workers. Call it before Prefect is imported."""
    if not is_verbose:
        for handler_name in ("CONSOLE", "DEBUG"):
            os.environ[f"PREFECT_LOGGING_HANDLERS_{handler_name}_LEVEL"] = "CRITICAL"
        logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
        logging.raiseExceptions = False  # Prefect would print each line that its server refuses


@contextmanager
def connected(port: int | None = None, meanwhile: Callable[[], object] = lambda: None) -> Iterator[str]:
    """Yields the API's URL. `meanwhile` is called while a server of our own starts."""
    with ExitStack() as stack:
        # Only Prefect knows whether a profile names a server, and importing it takes seconds. So ours
        # starts first, and ends by itself if it is not needed.
        server = None if os.environ.get("PREFECT_API_URL") else stack.enter_context(starting_server(port))
        meanwhile()
        from prefect import settings

        current = settings.get_current_settings()
        if current.api.url or not server:
            _check_reachable()
        else:
            try:
                server.wait_until_up()
            except UsageError as error:
                remedy = "This run's history is not kept. Set PREFECT_HOME to another folder"
                warnings.warn(f"{current.home}: {error}. {remedy}.", stacklevel=1)
                scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="apneaflow-"))
                server = stack.enter_context(starting_server(port, Path(scratch, "prefect.db")))
                server.wait_until_up()
            changes: dict[Any, object] = {settings.PREFECT_API_URL: server.url}
            if password := current.server.api.auth_string:  # our server inherits it
                changes[settings.PREFECT_API_AUTH_STRING] = password.get_secret_value()
            stack.enter_context(settings.temporary_settings(changes))
            stack.callback(flush_to_server)
        yield settings.PREFECT_API_URL.value()
