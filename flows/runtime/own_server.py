"""A Prefect server for the length of one command, on loopback, with its history in the user's Prefect home.

It stands in for Prefect's temporary server, for faults that `benchmarks/servers.py` shows: that one
outlives a killed run, loses the last task runs as it stops, and can fail if two start on a new home at once.
"""

import asyncio
import fcntl
import gc
import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from select import select
from typing import NamedTuple

from apneaflow.system.errors import UsageError
from apneaflow.system.machine import ALLOCATIONS_BETWEEN_SWEEPS

_LOOPBACK = "127.0.0.1"
_DATABASE_URL = "PREFECT_SERVER_DATABASE_CONNECTION_URL"
_READY = "ready"
_START_WITHIN_S = 120  # a start takes ten seconds, unless the home is on a share that hangs
_STOP_WITHIN_S = 15
_ROOM_BYTES = 20_000_000  # the home needs this much room, since a run stops if its history fills the disk
_SETTINGS = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",  # `_prepare_database` does it
    # Task runs are written once a second and as the server stops. One at a time, they would fall behind.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "5000",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}
_SETTINGS_OF_ONE_RUN = {
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",  # an automation could not finish before it stops
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",  # it would store each state a second time
    # No block is used, and registering them takes seconds. `prefect server start` will do it.
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}


class OwnServer(NamedTuple):
    url: str  # the address of its API
    process: subprocess.Popen[str]

    def wait_until_up(self) -> None:
        assert self.process.stdout
        if not select([self.process.stdout], [], [], _START_WITHIN_S)[0]:
            self.process.kill()
        if (answer := self.process.stdout.readline().strip()) != _READY:
            raise UsageError(f"Prefect's server did not start: {answer or 'it gave no sign'}")


@contextmanager
def starting_server(port: int | None = None, database: Path | None = None) -> Iterator[OwnServer]:
    """Start a server without waiting for it. Given a port, it also has Prefect's pages and its scheduler."""
    try:
        listener = socket.create_server((_LOOPBACK, port or 0))
    except OSError:  # the port is taken
        listener = socket.create_server((_LOOPBACK, 0))
    with listener:
        address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}"
        settings = _SETTINGS | {"PREFECT_UI_URL": address, "PREFECT_SERVER_UI_API_URL": f"{address}/api"}
        if port is None:
            settings |= _SETTINGS_OF_ONE_RUN
        if database:
            settings[_DATABASE_URL] = f"sqlite+aiosqlite:///{database}"
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno()), str(port is None)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | settings,
            pass_fds=[listener.fileno()],
            start_new_session=True,
        )
    with process:  # leaving closes its standard input, which stops it
        yield OwnServer(f"{address}/api", process)


async def _prepare_database(home: Path, is_in_home: bool) -> None:
    """Create or migrate the database, one server at a time, and check that it can be written."""
    from prefect.server.database import provide_database_interface

    with ExitStack() as stack:
        if is_in_home:
            home.mkdir(0o700, parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((home / "apneaflow.lock").open("a")), fcntl.LOCK_EX)
            with tempfile.TemporaryFile(dir=home) as probe:  # the disk's free space would not show a quota
                probe.write(bytes(_ROOM_BYTES))
        await (database := provide_database_interface()).create_db()
        async with database.session_context(begin_transaction=True, with_for_update=True) as session:
            await session.connection()


def _serve(descriptor: int, is_temporary: bool) -> None:
    gc.set_threshold(ALLOCATIONS_BETWEEN_SWEEPS)
    import uvicorn
    from prefect.settings import get_current_settings

    if get_current_settings().api.url:  # a profile names another server
        return
    from prefect.server.api.server import create_app

    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=is_temporary), log_level="error"))

    def stop_with_parent() -> None:
        os.read(0, 1)  # returns when the parent's end of the pipe closes, even if by kill -9
        server.should_exit = True
        threading.Timer(_STOP_WITHIN_S, os._exit, [1]).start()

    threading.Thread(target=stop_with_parent, daemon=True).start()
    try:
        asyncio.run(_prepare_database(get_current_settings().home, _DATABASE_URL not in os.environ))
    except Exception as error:
        print(str(error).partition("\n")[0], flush=True)
        return
    print(_READY, flush=True)
    server.run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2] == "True")
    os._exit(0)  # freeing its objects one by one would take a second
