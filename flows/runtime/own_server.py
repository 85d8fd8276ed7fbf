"""A Prefect server of our own, in a process of its own, on loopback.

Prefect's temporary server shares one SQLite file between runs, prints tracebacks as it stops, and outlives
a killed parent. This one is quiet, and exits when its parent does.
"""

import gc
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from apneaflow.system.errors import UsageError

_LOOPBACK = "127.0.0.1"
_START_TIMEOUT_S = 180
_ALLOCATIONS_BETWEEN_SWEEPS = 500_000
_LOG = "server.log"
_DATABASE = "prefect.db"


def _listening_socket(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError:
        return socket.create_server((_LOOPBACK, 0))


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


@dataclass(frozen=True)
class OwnServer:
    url: str  # of its API
    process: subprocess.Popen[bytes]
    scratch: Path
    is_persistent: bool

    def _answers(self) -> bool:
        try:  # the socket listens already, so this blocks until the server answers
            httpx.get(f"{self.url}/health", timeout=2, trust_env=False)
        except httpx.TransportError:
            return False
        return True

    def wait_until_up(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not self._answers():
            if self.process.poll() is not None or time.monotonic() > deadline:
                last_lines = " ".join((self.scratch / _LOG).read_text(errors="replace").splitlines()[-2:])
                raise UsageError(
                    f"Prefect's server did not start: {last_lines}. Set PREFECT_API_URL to use another."
                )
            time.sleep(0.1)
        if not self.is_persistent and not _empty_database().is_file():
            _keep_as_empty(self.scratch / _DATABASE)


def _settings(url: str, scratch: Path, is_persistent: bool) -> dict[str, str]:
    settings = {"PREFECT_API_URL": url, "PREFECT_SERVER_UI_API_URL": url}
    if is_persistent:
        return settings
    return settings | {
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{scratch / _DATABASE}",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_UI_ENABLED": "false",
    }


@contextmanager
def starting_server(port: int = 0, is_persistent: bool = False) -> Iterator[OwnServer]:
    """It takes several seconds to come up, which the caller can use.

    A persistent server has the UI, the scheduler and Prefect's usual database.
    """
    with tempfile.TemporaryDirectory(prefix="apneaflow-", ignore_cleanup_errors=True) as scratch:
        with _listening_socket(port) as listener, Path(scratch, _LOG).open("wb") as output:
            url = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/api"
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(listener.fileno()), scratch, str(is_persistent)],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | _settings(url, Path(scratch), is_persistent),
                pass_fds=[listener.fileno()],
                start_new_session=True,
            )
        with process:
            try:
                yield OwnServer(url, process, Path(scratch), is_persistent)
            finally:
                process.kill()  # SQLite keeps what was committed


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

    if not is_persistent and _empty_database().is_file():
        shutil.copyfile(_empty_database(), Path(scratch, _DATABASE))
    # `final` spends time on freeing memory, which pays only in a server that stays.
    app = create_app(final=is_persistent, webserver_only=not is_persistent)
    uvicorn.Server(uvicorn.Config(app, log_level="error")).run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2], sys.argv[3] == "True")
