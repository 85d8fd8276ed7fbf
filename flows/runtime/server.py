"""The Prefect server that a command talks to: the configured one, or one of its own on loopback.

Prefect's temporary server shares one SQLite file between runs, prints tracebacks as it stops, and outlives
a killed parent. This one is quiet, and exits when its parent does.
"""

import gc
import logging
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import httpx

from apneaflow.errors import UsageError

_LOOPBACK = "127.0.0.1"
_START_TIMEOUT_S = 180
_ALLOCATIONS_BETWEEN_SWEEPS = 500_000
_throwaway_urls: set[str] = set()


def configured_api_url() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def is_server_watched() -> bool:
    """Whether the server outlives this run, so that someone may look at its UI."""
    url = configured_api_url()
    return url is not None and url not in _throwaway_urls


def _listening_socket(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError:
        return socket.create_server((_LOOPBACK, 0))


def _wait_until_up(url: str, server: subprocess.Popen[bytes], log: Path) -> None:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while server.poll() is None and time.monotonic() < deadline:
        try:  # the socket listens already, so this blocks until the server answers
            httpx.get(f"{url}/health", timeout=2, trust_env=False)
        except httpx.TransportError:
            time.sleep(0.1)
        else:
            return
    last_lines = " ".join(log.read_text(errors="replace").splitlines()[-2:])
    raise UsageError(f"Prefect's server did not start: {last_lines}. Set PREFECT_API_URL to use another.")


def _empty_database() -> Path:
    """A migrated database without runs, kept to be copied: migrating is over half of a start."""
    import prefect
    from prefect.settings import get_current_settings

    return Path(get_current_settings().home, f"apneaflow-empty-{prefect.__version__}.db")


def _keep_as_empty(database: Path) -> None:
    draft = _empty_database().with_suffix(f".{os.getpid()}")
    with suppress(OSError, sqlite3.Error):  # without it the next start is only slower
        draft.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(draft)) as copy:
            source.backup(copy)
        draft.replace(_empty_database())


@contextmanager
def own_server(port: int = 0, is_persistent: bool = False, preload: Sequence[str] = ()) -> Iterator[str]:
    """Yields the API's URL. A persistent server has the UI, the scheduler and Prefect's usual database.

    The modules in `preload` are imported while the server starts, which takes several seconds.
    """
    with (
        tempfile.TemporaryDirectory(prefix="apneaflow-", ignore_cleanup_errors=True) as scratch,
        ExitStack() as stack,
    ):
        log, database = Path(scratch, "server.log"), Path(scratch, "prefect.db")
        if has_copy := _empty_database().is_file():
            shutil.copyfile(_empty_database(), database)
        with _listening_socket(port) as listener, log.open("wb") as output:
            url = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/api"
            settings = {"PREFECT_API_URL": url, "PREFECT_SERVER_UI_API_URL": url}
            if not is_persistent:
                settings |= {
                    "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{database}",
                    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
                    "PREFECT_SERVER_UI_ENABLED": "false",
                }
            command = [
                sys.executable,
                "-P",
                "-m",
                __name__,
                str(listener.fileno()),
                scratch,
                str(is_persistent),
            ]
            server = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | settings,
                pass_fds=[listener.fileno()],
                start_new_session=True,
            )
        stack.enter_context(server)
        stack.callback(server.kill)  # SQLite keeps what was committed
        for module in preload:
            import_module(module)
        _wait_until_up(url, server, log)
        if not is_persistent and not has_copy:
            _keep_as_empty(database)
        if not is_persistent:
            _throwaway_urls.add(url)
            stack.callback(_throwaway_urls.discard, url)
        yield url


def _check_reachable(url: str) -> None:
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    # Without retries, so that a server that is down is reported at once.
    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
        try:
            client.read_flows(limit=1)  # the health check would pass without a password
        except httpx.HTTPError as error:
            shown = httpx.URL(url).copy_with(userinfo=b"")
            if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
                remedy = "Set PREFECT_API_AUTH_STRING to user:password, or PREFECT_API_KEY for Prefect Cloud"
                raise UsageError(f"{shown}: the Prefect server wants a password. {remedy}.") from None
            raise UsageError(
                f"{shown}: no Prefect server answers. Start it, or unset PREFECT_API_URL."
            ) from None


def flush_to_server() -> None:
    """Send the states and logs that are waiting. Prefect would do so only at exit, which is too late."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)


def quieten() -> None:
    """Keep Prefect's log off the terminal, here and in the processes started later."""
    os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    for logger in (logging.getLogger(), *map(logging.getLogger, ("prefect", "prefect._internal"))):
        for handler in logger.handlers:
            if isinstance(handler, logging.StreamHandler):
                handler.setLevel(logging.CRITICAL + 1)
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)


@contextmanager
def connected(port: int = 0, is_persistent: bool = False, preload: Sequence[str] = ()) -> Iterator[str]:
    from prefect import settings

    with ExitStack() as stack:
        if url := configured_api_url():
            _check_reachable(url)
        else:
            url = stack.enter_context(own_server(port, is_persistent, preload))
            changes: dict[Any, object] = {
                settings.PREFECT_API_URL: url,
                settings.PREFECT_LOGGING_TO_API_ENABLED: is_persistent,
            }
            if password := settings.get_current_settings().server.api.auth_string:  # our server inherits it
                changes[settings.PREFECT_API_AUTH_STRING] = password.get_secret_value()
            stack.enter_context(settings.temporary_settings(changes))
            stack.callback(flush_to_server)
        yield url


def _serve(descriptor: int, scratch: str, is_persistent: bool) -> None:
    def exit_with_parent() -> None:
        os.read(0, 1)  # returns when the parent's end of the pipe closes
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    # Loading the server makes millions of long-lived objects; scanning them for garbage takes seconds.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_SWEEPS)
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(final=True, webserver_only=not is_persistent)
    uvicorn.Server(uvicorn.Config(app, log_level="error")).run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2], sys.argv[3] == "True")
