"""Ends a run whose Prefect server has gone.

Prefect retries each request for over a minute, also while it shuts down. So a process that exists for one run
ends itself at once. That is as safe as any kill: finished nights are stored, and the workers end with it.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context

import httpx
from rich.console import Console

from apneaflow.system.errors import ServerLostError

_PATIENCE_S = 30  # a restart takes less, and the run still ends within a minute
_ANSWER_WITHIN_S = 10
_ASK_EVERY_S = 3
_owns_the_process = ContextVar("owns_the_process", default=False)


def server_address() -> str:
    """Without any password in it."""
    from prefect.settings import get_current_settings

    return str(httpx.URL(get_current_settings().api.url or "").copy_with(userinfo=b""))


def _without_retries() -> AbstractContextManager[object]:
    """Changing a setting makes Prefect read them all again, which takes far longer than a request."""
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    if PREFECT_CLIENT_MAX_RETRIES.value() == 0:
        return nullcontext()
    return temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0})


def server_error(flow_run_id: str | None = None) -> Exception | None:
    """From one request without retries. With an id, it must be the server that knows that run."""
    from prefect.client.orchestration import get_client

    try:
        with _without_retries(), get_client({"timeout": _ANSWER_WITHIN_S}, sync_client=True) as client:
            if flow_run_id:
                client.request("GET", "/flow_runs/{id}", path_params={"id": flow_run_id})
            else:
                client.read_flows(limit=1)  # the health check would pass without a password
    except (httpx.HTTPError, RuntimeError) as error:
        return error
    return None


def wait_for_server(patience_s: float = _PATIENCE_S) -> bool:
    """Whether it had to be waited for. If it stays away, the run ends."""
    deadline, was_away = time.monotonic() + patience_s, False
    while server_error():
        if time.monotonic() >= deadline:
            _end_the_run()
        was_away = True
        time.sleep(_ASK_EVERY_S)
    return was_away


def _end_the_run() -> None:
    error = ServerLostError(server_address(), "Prefect server")
    if not _owns_the_process.get():
        raise error
    Console(file=sys.__stdout__).show_cursor()  # the progress bar hides it
    print(f"error: {error}", file=sys.__stderr__, flush=True)
    os._exit(1)


@contextmanager
def watching_server() -> Iterator[None]:
    """Only for a process that does nothing else, since it may be ended."""
    is_over, token = threading.Event(), _owns_the_process.set(True)

    def watch() -> None:
        with _without_retries():
            while not is_over.wait(_ASK_EVERY_S):
                wait_for_server()

    watcher = threading.Thread(target=copy_context().run, args=(watch,), daemon=True)
    watcher.start()
    try:
        yield
    except Exception:
        wait_for_server(0)
        raise
    finally:
        is_over.set()
        watcher.join()
        _owns_the_process.reset(token)
