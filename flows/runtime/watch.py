"""Checks that the Prefect server answers, and ends a run whose server has gone.

Prefect retries each request for over a minute, also while it shuts down. So a process that exists for one run
ends itself at once. That is as safe as any kill: finished nights are stored, and the workers end with it.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar, copy_context
from typing import TypeVar

import httpx
from prefect.client.orchestration import get_client
from prefect.settings import get_current_settings, temporary_settings
from rich.console import Console

from apneaflow.system.errors import ServerLostError, StorageError, UsageError

Answer = TypeVar("Answer")
_PROMPT_TRIES = 5  # a server that is still busy then is left to Prefect's slower retries
_WRITE_S = 0.05  # the server is usually done with another request by then
_PATIENCE_S = 30  # a restart takes less, and the run still ends within a minute
_ANSWER_WITHIN_S = 10
_ASK_EVERY_S = 5
_IS_WATCHED = ContextVar("is_watched", default=False)


def server_address() -> str:
    """The URL of the server, without any password."""
    return str(httpx.URL(get_current_settings().api.url or "localhost").copy_with(userinfo=b""))


def _without_retries() -> AbstractContextManager[object]:
    return temporary_settings({"client.max_retries": 0})


def retried_at_once(request: Callable[[], Answer]) -> Answer:
    """Send a request that is safe to repeat, and repeat it promptly if the server is busy.

    SQLite refuses some requests while another one writes. Prefect would then sleep for two seconds.
    """
    with _without_retries(), suppress(httpx.TransportError):
        for _ in range(_PROMPT_TRIES):
            try:
                return request()
            except httpx.HTTPStatusError as error:
                if error.response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                    break
            time.sleep(_WRITE_S)
    return request()  # Prefect's own retries deal with a longer or another fault


def server_error(flow_run_id: str | None = None) -> Exception | None:
    """Ask the server once, and return the error if any. Given an id, the server must also know that run."""
    try:
        with _without_retries(), get_client({"timeout": _ANSWER_WITHIN_S}, sync_client=True) as client:
            if flow_run_id:
                client.request("GET", "/flow_runs/{id}", path_params={"id": flow_run_id})
            else:
                client.read_flows(limit=1)  # the health check would pass without a password
    except (httpx.HTTPError, RuntimeError) as error:
        return error
    return None


def check_server() -> None:
    """Refuse to start if the configured server cannot be used, and say why."""
    error, address = server_error(), server_address()
    if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
        remedy = "Set PREFECT_API_AUTH_STRING to user:password, or PREFECT_API_KEY for Prefect Cloud"
        raise UsageError(f"{address}: the Prefect server wants a password. {remedy}.")
    if isinstance(error, RuntimeError):  # the server is of another major version, for example
        raise UsageError(f"{address}: {error}")
    if error:
        raise UsageError(f"{address}: no Prefect server answers. Start it, or unset PREFECT_API_URL.")


def wait_for_server(ask: Callable[[], Exception | None], patience_s: float = _PATIENCE_S) -> None:
    """Call `ask` until it returns no error, for at most `patience_s`."""
    deadline = time.monotonic() + patience_s
    while ask():
        if time.monotonic() >= deadline:
            raise ServerLostError(server_address(), "Prefect server")
        time.sleep(_ASK_EVERY_S)


def exit_if_server_is_lost(patience_s: float = _PATIENCE_S) -> None:
    """End the process if the server stays away. That of a Python caller is not watched, and goes on."""
    if not _IS_WATCHED.get():
        return
    try:
        wait_for_server(server_error, patience_s)
    except ServerLostError as error:
        Console(file=sys.__stdout__).show_cursor()  # the progress bar hides it
        print(f"error: {error}", file=sys.__stderr__, flush=True)
        os._exit(1)


@contextmanager
def storing_history() -> Iterator[None]:
    """Make a server that is gone, or cannot store what it is told, stop the run but fail no night."""
    try:
        yield
    except httpx.TransportError:
        raise ServerLostError(server_address(), "Prefect server") from None
    except httpx.HTTPStatusError as error:
        if not error.response.is_server_error:
            raise
        raise StorageError(
            f"{server_address()}: the Prefect server cannot store the run's history, so the run has stopped. "
            "The nights that were stored are kept. Check its disk and its log, and run again for the rest."
        ) from None


@contextmanager
def polling(poll: Callable[[], None]) -> Iterator[None]:
    """Call `poll` every few seconds while the block runs, in a thread whose requests are not retried."""
    is_over = threading.Event()

    def repeat() -> None:
        with _without_retries():
            while not is_over.wait(_ASK_EVERY_S):
                poll()

    thread = threading.Thread(target=copy_context().run, args=(repeat,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()


@contextmanager
def watching_server() -> Iterator[None]:
    """End the process if the server is lost during the block. Use it only in a process made for one run."""
    before = _IS_WATCHED.set(True)
    try:
        with polling(exit_if_server_is_lost):
            try:
                with storing_history():
                    yield
            except Exception:
                exit_if_server_is_lost(patience_s=0)
                raise
    finally:
        _IS_WATCHED.reset(before)
