"""Ends a run whose Prefect server has gone.

Prefect retries each request for over a minute, also while it shuts down. So a process that exists for one run
ends itself at once. That is as safe as any kill: finished nights are stored, and the workers end with it.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context

import httpx
from prefect.client.orchestration import get_client
from prefect.settings import get_current_settings, temporary_settings
from rich.console import Console

from apneaflow.system.errors import ServerLostError, StorageError

_PATIENCE_S = 30  # a restart takes less, and the run still ends within a minute
_ANSWER_WITHIN_S = 10
_ASK_EVERY_S = 5
_IS_WATCHED = ContextVar("is_watched", default=False)


def server_address() -> str:
    """Without any password in it."""
    return str(httpx.URL(get_current_settings().api.url or "localhost").copy_with(userinfo=b""))


def without_retries() -> AbstractContextManager[object]:
    """Changing a setting takes a fifth of a second, so a thread that keeps asking enters this once."""
    if not get_current_settings().client.max_retries:
        return nullcontext()
    return temporary_settings({"client.max_retries": 0})


def server_error(flow_run_id: str | None = None) -> Exception | None:
    """From one request without retries. With an id, it must be the server that knows that run."""
    try:
        with without_retries(), get_client({"timeout": _ANSWER_WITHIN_S}, sync_client=True) as client:
            if flow_run_id:
                client.request("GET", "/flow_runs/{id}", path_params={"id": flow_run_id})
            else:
                client.read_flows(limit=1)  # the health check would pass without a password
    except (httpx.HTTPError, RuntimeError) as error:
        return error
    return None


def wait_for_server(ask: Callable[[], Exception | None], patience_s: float = _PATIENCE_S) -> None:
    deadline = time.monotonic() + patience_s
    while ask():
        if time.monotonic() >= deadline:
            raise ServerLostError(server_address(), "Prefect server")
        time.sleep(_ASK_EVERY_S)


def exit_if_server_is_lost(patience_s: float = _PATIENCE_S) -> None:
    if not _IS_WATCHED.get():  # the process is a Python caller's
        return
    try:
        wait_for_server(server_error, patience_s)
    except ServerLostError as error:
        Console(file=sys.__stdout__).show_cursor()  # the progress bar hides it
        print(f"error: {error}", file=sys.__stderr__, flush=True)
        os._exit(1)


@contextmanager
def storing_history() -> Iterator[None]:
    """A server that is gone, or cannot store what it is told, stops the run and fails no night."""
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
def watching_server() -> Iterator[None]:
    """Only for a process that does nothing else, since it may be ended."""
    is_over, before = threading.Event(), _IS_WATCHED.set(True)

    def watch() -> None:
        with without_retries():
            while not is_over.wait(_ASK_EVERY_S):
                exit_if_server_is_lost()

    watcher = threading.Thread(target=copy_context().run, args=(watch,), daemon=True)
    watcher.start()
    try:
        with storing_history():
            yield
    except Exception:
        exit_if_server_is_lost(patience_s=0)
        raise
    finally:
        is_over.set()
        watcher.join()
        _IS_WATCHED.reset(before)
