"""The Prefect server that a command talks to: the configured one, or else one of its own.

Prefect is imported late here, so that our server starts, and `quieten` acts, before that slow import.
"""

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


def flush_to_server() -> None:
    """Send the states and logs that are waiting. Prefect would do so only at exit, which is too late."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)


def next_due(cron: str, timezone: str, now: datetime) -> datetime | None:
    """The schedule's next time, or None if it has none. Prefect's scheduler computes it, so they agree."""
    from prefect.server.schemas.schedules import CronSchedule
    from prefect.utilities.asyncutils import run_coro_as_sync

    with suppress(ValueError):  # the expression is wrong, or names a day such as 30 February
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
    """Use the configured server, or call `meanwhile` while one of our own starts. Yield the API's URL."""
    with ExitStack() as stack:
        # Only Prefect knows whether a profile names a server, and importing it takes seconds. So ours
        # starts first, and ends by itself if it is not needed.
        server = None if os.environ.get("PREFECT_API_URL") else stack.enter_context(starting_server(port))
        meanwhile()
        from prefect import settings

        from flows.runtime.watch import check_server

        current = settings.get_current_settings()
        if current.api.url or not server:
            check_server()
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
