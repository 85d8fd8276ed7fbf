"""The Prefect server that a command talks to: the configured one, or else one of its own."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import httpx

from apneaflow.system.errors import UsageError
from flows.runtime.own_server import OwnServer, starting_server
from flows.runtime.watch import server_address, server_error, watching_server

_throwaway_urls: set[str] = set()


def configured_api_url() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def is_server_watched() -> bool:
    """Whether the server outlives this run, so that someone may look at its UI."""
    url = configured_api_url()
    return url is not None and url not in _throwaway_urls


def _check_reachable() -> None:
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


def quieten(is_verbose: bool) -> None:
    """Keep Prefect's log off the terminal, here and in the processes started later."""
    if is_verbose:
        return
    for handler_name in ("CONSOLE", "DEBUG"):
        os.environ[f"PREFECT_LOGGING_HANDLERS_{handler_name}_LEVEL"] = "CRITICAL"
    for logger in (logging.getLogger(), *map(logging.getLogger, ("prefect", "prefect._internal"))):
        for handler in logger.handlers:
            if isinstance(handler, logging.StreamHandler):
                handler.setLevel(logging.CRITICAL + 1)
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)


def _use(server: OwnServer, stack: ExitStack) -> None:
    from prefect import settings

    server.wait_until_up()
    if not server.is_persistent:
        _throwaway_urls.add(server.url)
        stack.callback(_throwaway_urls.discard, server.url)
    changes: dict[Any, object] = {
        settings.PREFECT_API_URL: server.url,
        settings.PREFECT_LOGGING_TO_API_ENABLED: server.is_persistent,
    }
    if password := settings.get_current_settings().server.api.auth_string:  # our server inherits it
        changes[settings.PREFECT_API_AUTH_STRING] = password.get_secret_value()
    stack.enter_context(settings.temporary_settings(changes))
    stack.callback(flush_to_server)


@contextmanager
def connected(
    port: int = 0, is_persistent: bool = False, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[str]:
    """Yields the API's URL. `meanwhile` is called while a server of our own starts."""
    with ExitStack() as stack:
        # Only Prefect knows whether a profile names a server, and importing it takes seconds. So a
        # throwaway server starts first, and is stopped again if it is not needed.
        is_likely_needed = not is_persistent and not os.environ.get("PREFECT_API_URL")
        server = stack.enter_context(starting_server()) if is_likely_needed else None
        if url := configured_api_url():
            stack.close()
            _check_reachable()
        else:
            server = server or stack.enter_context(starting_server(port, is_persistent))
            meanwhile()
            _use(server, stack)
            url = server.url
        if not is_persistent:  # a service waits for its server to come back
            stack.enter_context(watching_server())
        yield url
