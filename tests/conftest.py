import gc
import os
import shutil
import sqlite3
from contextlib import closing

import httpx
import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

import tasks  # noqa: F401  (turns Prefect's analytics off)
from apneaflow.batch.scoring import here
from apneaflow.batch.workers import WorkerPool
from apneaflow.simulation.cohort import write_cohort
from benchmarks.real_nights import DATA
from flows.runtime.own_server import starting_server
from flows.runtime.server import flush_to_server
from tests.support import cli

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """`make test` leaves out what needs a browser, namespaces, an old release or a night that hangs."""
    for item in items:
        if {"page", "network", "released", "stuck"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # the imported libraries stay, so the garbage collector need not scan them again and again
    gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def _own_prefect_home(tmp_path_factory):
    for name in [name for name in os.environ if name.startswith(("PREFECT_API", "PREFECT_PROFILE"))]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect"))


@pytest.fixture(scope="session")
def empty_database(_own_prefect_home, tmp_path_factory, worker_id):
    """Prefect's, to be copied. Making it takes ten seconds, so all of pytest's processes share it."""
    base = tmp_path_factory.getbasetemp()
    folder = base if worker_id == "master" else base.parent
    with FileLock(folder / "empty.lock"):
        if not (folder / "empty.db").exists():
            with starting_server(database=folder / "draft.db") as server:
                server.wait_until_up()
            with closing(sqlite3.connect(folder / "draft.db")) as draft:
                draft.execute("vacuum into ?", [str(folder / "empty.db")])
    return folder / "empty.db"


@pytest.fixture
def used_home(empty_database, tmp_path_factory):
    """A Prefect home that has its database already."""
    return shutil.copy(empty_database, tmp_path_factory.mktemp("home") / "prefect.db").parent


@pytest.fixture(scope="session")
def prefect_server(empty_database, tmp_path_factory):
    """The environment of a command that uses a real server on loopback."""
    database = shutil.copy(empty_database, tmp_path_factory.mktemp("server") / "prefect.db")
    with starting_server(port=0, database=database) as server:
        server.wait_until_up()
        # It registers its blocks before its first answer, which on a busy machine outlasts a command's check.
        httpx.get(f"{server.url}/health", timeout=120, trust_env=False).raise_for_status()
        yield os.environ | {"PREFECT_API_URL": server.url}


@pytest.fixture
def cli_flow(prefect_server, monkeypatch):
    """`cli` for a command that runs a flow. Its nights too are scored in this process."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    monkeypatch.setenv("PREFECT_API_URL", url := prefect_server["PREFECT_API_URL"])
    monkeypatch.setattr(WorkerPool, "call", staticmethod(here))
    with temporary_settings({PREFECT_API_URL: url}):
        yield cli
        flush_to_server()


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(
            "the real recordings are not part of the project; set APNEAFLOW_TEST_DATA to their folder"
        )
    return DATA


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The manifest of four simulated nights, one of each severity, with PSG and mattress."""
    return write_cohort(tmp_path_factory.mktemp("simulated"), subjects=4, hours=1, seed=1)
