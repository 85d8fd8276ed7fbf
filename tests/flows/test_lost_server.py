"""A Prefect server that goes away during a run."""

import os
import resource
import signal
import time
from select import select

import pytest

from apneaflow.store.layout import Results
from apneaflow.store.validation import validate
from tests.flows.processes import QUICK, all_gone, disposable_server, family, started, unstick, writing_end
from tests.support import COMMAND, api, run_here, stored, wait_for

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("how", "then", "limit_s"),
    [
        (signal.SIGKILL, "go on", 60),
        (signal.SIGSTOP, "hang", 60),
        (signal.SIGKILL, "terminate", 20),
        (signal.SIGKILL, "interrupt", 20),
    ],
)
def test_the_run_stops_names_the_server_and_leaves_the_rest_for_the_next(
    used_home, stuck, tmp_path, how, then, limit_s
):
    """Night `a` is stored, and `b` is being read. A stopped server answers nothing, like a cut cable."""
    out = tmp_path / "out"
    with disposable_server(used_home) as server:
        command = [*COMMAND, "run", stuck, "--out", out, *QUICK, "--workers", 1]
        with started(command, env=os.environ | {"PREFECT_API_URL": server.url}) as run:
            wait_for((out / "provenance/nights/a/1.json").exists)
            pipe = wait_for(lambda: writing_end(stuck.with_name("b.edf")))
            own = family(run)
            server.process.send_signal(how)
            unstick(stuck)
            if then == "go on":
                os.close(pipe)
            elif then in ("terminate", "interrupt"):
                time.sleep(1)
                run.send_signal(signal.SIGTERM if then == "terminate" else signal.SIGINT)
            output = run.communicate(timeout=limit_s)[0]
    if then != "go on":
        os.close(pipe)
    assert run.returncode == 1 and f"{server.url}: the Prefect server" in output
    assert "Traceback" not in output and "EventsWorker" not in output
    wait_for(lambda: all_gone(own), 20)
    assert stored(out, "nights")[["subject_id", "status"]].to_numpy().tolist() == [["a", "ok"]]
    assert run_here(stuck, out).tally() == "2 scored, 1 unchanged" and validate(Results(out)) == []


def test_a_server_whose_disk_fills_is_named_and_fails_no_night(used_home, stuck, tmp_path):
    out = tmp_path / "out"
    with disposable_server(used_home) as server:
        command = [*COMMAND, "run", stuck, "--out", out, *QUICK, "--workers", 1]
        with started(command, env=os.environ | {"PREFECT_API_URL": server.url}) as run:
            pipe = wait_for(lambda: writing_end(stuck.with_name("b.edf")))
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, 0))
            unstick(stuck)
            os.close(pipe)
            scored, error = run.communicate(timeout=60)[0].splitlines()
    assert run.returncode == 1 and scored.startswith("scored   a")
    assert error.startswith(f"error: {server.url}: ") and "disk" in error
    assert stored(out, "nights").subject_id.tolist() == ["a"]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_the_nightly_service_says_that_its_server_is_away_and_can_be_stopped(used_home, tmp_path, how):
    with disposable_server(used_home) as server:
        environment = os.environ | {"PREFECT_API_URL": server.url}
        with started([*COMMAND, "schedule", tmp_path, "--out", tmp_path / "out"], env=environment) as service:
            assert "Scoring" in service.stdout.readline()
            wait_for(lambda: api(environment, "deployments/filter"))
            time.sleep(3)
            server.process.kill()
            wait_for(lambda: select([service.stdout], [], [], 0)[0], 30)
            assert f"{server.url} does not answer" in service.stdout.readline()
            service.send_signal(how)
            assert "Traceback" not in service.communicate(timeout=30)[0]
