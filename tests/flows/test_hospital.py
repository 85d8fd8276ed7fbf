"""A proxy, a server with a password, two schedules, and a schedule that does not fire."""

import http.server
import os
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from apneaflow import UsageError
from apneaflow.store.layout import Results
from flows import serving
from tests.support import api, cli, run_here, small_night, text_file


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


def test_loopback_traffic_does_not_go_to_the_proxy(tmp_path):
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    with refusing_server(502) as (proxy, requests):
        environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
        done = cli("run", inbox, "--out", tmp_path / "out", env=environment | {"http_proxy": proxy})
    assert (done.returncode, requests) == (0, [])


def test_a_server_that_wants_a_password_is_named_with_the_setting(tmp_path):
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    with refusing_server(401) as (url, _):
        done = cli(
            "run", inbox, "--out", tmp_path / "out", env=os.environ | {"PREFECT_API_URL": f"{url}/api"}
        )
    assert done.returncode == 2 and "PREFECT_API_AUTH_STRING" in done.stderr


def test_a_server_that_a_profile_names_is_used(tmp_path):
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    with refusing_server(401) as (url, _):
        profiles = text_file(
            tmp_path / "p.toml", f'active = "lab"\n[profiles.lab]\nPREFECT_API_URL = "{url}/api"\n'
        )
        environment = os.environ | {"PREFECT_PROFILES_PATH": str(profiles)}
        done = cli("run", inbox, "--out", tmp_path / "out", env=environment)
    assert done.returncode == 2 and url in done.stderr


@pytest.fixture
def deploy(prefect_server):
    def create(name, out, cron="0 7 * * *"):
        flow_id = api(prefect_server, "flows/", name="apneaflow-nightly")["id"]
        schedules = [{"schedule": {"cron": cron}, "active": True}]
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


def test_the_last_due_time_is_in_the_labs_zone():
    schedule = serving.cron_schedule("0 7 * * *", "Europe/Helsinki")
    assert serving.last_due(schedule, datetime(2026, 7, 2, 3, 59, tzinfo=UTC)) == datetime(
        2026, 7, 1, 4, tzinfo=UTC
    )


def test_a_missed_run_is_caught_up_once_and_a_silent_scheduler_is_reported(
    deploy, prefect_server, tmp_path, capsys
):
    run_here(small_night(tmp_path / "in" / "a.edf").parent, tmp_path / "out", command="schedule")
    deployment = deploy("idle", tmp_path / "out", cron="0 0 1 1 *")
    # Far beyond what the server has scheduled: to the watchdog, it schedules nothing.
    later = datetime.now(UTC).replace(hour=12) + timedelta(days=4000)
    watchdog = serving.Watchdog(
        "idle", serving.cron_schedule("0 7 * * *", "UTC"), Results(tmp_path / "out"), later
    )
    for minutes in (0, 1, 3, 4):
        watchdog.check(later + timedelta(minutes=minutes))
    runs = api(prefect_server, "flow_runs/filter", deployments={"id": {"any_": [deployment["id"]]}})
    assert sum(run["name"].startswith("catch up") for run in runs) == 1
    missed, warning = capsys.readouterr().out.splitlines()
    assert (
        "was missed" in missed
        and "schedules no runs" in warning
        and datetime.fromisoformat(warning.split()[0])
    )
