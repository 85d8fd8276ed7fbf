import gc
import os

import pytest
from hypothesis import HealthCheck, settings

import tasks  # noqa: F401  (turns Prefect's analytics off)
from apneaflow.simulation.cohort import write_cohort
from benchmarks.real_nights import DATA

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """`make test` leaves out what needs a browser, network namespaces or an old release."""
    for item in items:
        if {"page", "network", "released"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # the imported libraries stay, so the garbage collector need not scan them again and again


@pytest.fixture(scope="session", autouse=True)
def _own_prefect_home(tmp_path_factory):
    for name in [name for name in os.environ if name.startswith(("PREFECT_API", "PREFECT_PROFILE"))]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect"))


@pytest.fixture(scope="session")
def prefect_server(_own_prefect_home):
    """The environment of a command that uses a real server on loopback."""
    from flows.runtime.own_server import starting_server

    with starting_server(port=0) as server:
        server.wait_until_up()
        yield os.environ | {"PREFECT_API_URL": server.url}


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
