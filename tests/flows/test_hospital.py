"""A proxy, a server with a password, two schedules, and a schedule that does not fire."""

import http.server
import os
import signal
import threading
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from apneaflow import UsageError
from flows import serving
from flows.nightly import cron_schedule
from flows.runtime.server import next_due
from tests.flows.processes import started
from tests.support import COMMAND, api, cli_process, small_night, stored, text_file, wait_for


@contextmanager
def refusing_server(status):
    """On loopback. Yields its URL and the requests that it got."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_response(200 if self.path == "/api/health" else status)
            self.send_header("Content-Length", "0")
            self.end_headers()

        do_POST = do_CONNECT = do_GET

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


@pytest.mark.slow
def test_loopback_traffic_does_not_go_to_the_proxy(used_home, tmp_path):
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    with refusing_server(502) as (proxy, requests):
        environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
        done = cli_process(
            "run",
            inbox,
            "--out",
            tmp_path / "out",
            env=environment | {"http_proxy": proxy, "PREFECT_HOME": str(used_home)},
        )
    assert (done.returncode, requests) == (0, [])


@pytest.mark.slow
def test_a_server_that_wants_a_password_is_named_with_the_setting(tmp_path):
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    with refusing_server(401) as (url, _):
        done = cli_process(
            "run", inbox, "--out", tmp_path / "out", env=os.environ | {"PREFECT_API_URL": f"{url}/api"}
        )
    assert done.returncode == 2 and "PREFECT_API_AUTH_STRING" in done.stderr


@pytest.mark.slow
def test_a_server_that_a_profile_names_is_used(tmp_path):
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    with refusing_server(401) as (url, _):
        profiles = text_file(
            tmp_path / "p.toml", f'active = "lab"\n[profiles.lab]\nPREFECT_API_URL = "{url}/api"\n'
        )
        environment = os.environ | {"PREFECT_PROFILES_PATH": str(profiles)}
        done = cli_process("run", inbox, "--out", tmp_path / "out", env=environment)
    assert done.returncode == 2 and url in done.stderr


@pytest.fixture
def deploy(prefect_server):
    def create(name, out, cron="0 7 * * *"):
        flow_id = api(prefect_server, "flows/", name="apneaflow-nightly")["id"]
        schedules = [{"schedule": {"cron": cron}, "active": True}] if cron else []
        parameters = {"out": str(out)}
        return api(
            prefect_server,
            "deployments/",
            name=name,
            flow_id=flow_id,
            schedules=schedules,
            parameters=parameters,
        )

    with temporary_settings({PREFECT_API_URL: prefect_server["PREFECT_API_URL"]}):
        yield create


def test_folders_with_one_last_name_get_deployments_of_their_own(deploy, tmp_path):
    first, second = tmp_path / "north" / "nights", tmp_path / "south" / "nights"
    assert serving.deployment_name(first, None) != serving.deployment_name(second, None)
    deploy("nights", first)  # as an earlier release named it
    assert serving.deployment_name(first, None) == "nights" != serving.deployment_name(second, None)
    with pytest.raises(UsageError, match="north"):
        serving.deployment_name(second, "nights")


@pytest.mark.parametrize(
    ("cron", "due"),
    [
        ("0 7 * * *", datetime(2026, 7, 2, 4, tzinfo=UTC)),
        ("@daily", datetime(2026, 7, 2, 21, tzinfo=UTC)),
        ("@weekly", datetime(2026, 7, 4, 21, tzinfo=UTC)),
        ("0 7 L * *", datetime(2026, 7, 31, 4, tzinfo=UTC)),
        ("0 0 30 2 *", None),
    ],
)
def test_the_next_due_time_is_in_the_labs_zone_for_any_cron_that_is_accepted(cron, due):
    """A Thursday in summer, when Helsinki is three hours ahead."""
    assert next_due(cron, "Europe/Helsinki", datetime(2026, 7, 2, 3, 59, tzinfo=UTC)) == due


@pytest.mark.parametrize("cron", ["daily", "0 0 30 2 *"])
def test_a_cron_that_would_never_fire_is_refused(cron):
    with pytest.raises(UsageError, match="--cron"):
        cron_schedule(cron, "UTC")


def test_a_scheduler_that_schedules_nothing_is_reported(deploy, prefect_server, tmp_path, capsys):
    idle, busy = deploy("idle", tmp_path, cron=None), deploy("busy", tmp_path, cron=None)
    api(prefect_server, f"deployments/{busy['id']}/create_flow_run", state={"type": "SCHEDULED"})
    serving.warn_if_nothing_is_scheduled(busy["id"])
    assert capsys.readouterr().out == ""
    serving.warn_if_nothing_is_scheduled(idle["id"])
    warning = capsys.readouterr().out
    assert "schedules no runs" in warning and datetime.fromisoformat(warning.split()[0])


@pytest.mark.parametrize(
    ("last", "catch_ups"), [("COMPLETED", 0), ("FAILED", 0), ("CRASHED", 1), ("RUNNING", 1), ("CANCELLED", 1)]
)
def test_a_run_that_was_cut_off_is_made_up_for(deploy, prefect_server, tmp_path, last, catch_ups):
    """After a power cut, the server still has it as running."""
    deployment = deploy(f"after {last}", tmp_path, cron=None)
    own = {"flow_id": deployment["flow_id"], "deployment_id": deployment["id"]}
    for state in ("CRASHED", last):
        api(prefect_server, "flow_runs/", **own, state={"type": state})
    for _ in range(2):  # the service may stop again before it takes that run
        serving.catch_up(deployment["id"])
    runs = api(prefect_server, "flow_runs/filter", deployments={"id": {"any_": [deployment["id"]]}})
    assert sum(run["name"] == "catch up" for run in runs) == catch_ups
    assert "RUNNING" not in {run["state_type"] for run in runs}


@pytest.mark.slow
def test_a_run_that_fell_due_while_the_service_was_down_takes_place(prefect_server, tmp_path):
    def runs():
        own = {"deployments": {"name": {"any_": ["down"]}}, "sort": "EXPECTED_START_TIME_ASC"}
        return {run["id"]: run for run in api(prefect_server, "flow_runs/filter", **own)}

    options = ("--out", tmp_path / "out", "--name", "down", "--cron", "* * * * * */20")
    environment = prefect_server | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with started([*COMMAND, "schedule", tmp_path, *options], env=environment) as service:
        wait_for(runs)
        service.send_signal(signal.SIGINT)
        service.wait(60)
    missed = next(run for run in runs().values() if run["state_type"] == "SCHEDULED")
    wait_for(lambda: datetime.now(UTC) > datetime.fromisoformat(missed["expected_start_time"]))
    with started([*COMMAND, "schedule", tmp_path, *options, "--set", "cohort.seed=7"], env=environment):
        (caught_up,) = wait_for(lambda: [run for run in runs().values() if not run["auto_scheduled"]])
        wait_for(lambda: runs()[caught_up["id"]]["state_type"] == "COMPLETED")
    assert caught_up["parameters"]["overrides"] == ["cohort.seed=7"] and missed["id"] not in runs()
    assert "schedule" in stored(tmp_path / "out", "runs").command.tolist()
