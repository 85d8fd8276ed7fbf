"""A plain run, with no server configured, keeps its history in the user's Prefect home."""

import os
import re
import sqlite3
from contextlib import closing

import pytest

from apneaflow.model.findings import finding
from tests.flows.processes import (
    QUICK,
    all_gone,
    disposable_server,
    failing_once,
    family,
    started,
    writing_end,
)
from tests.support import (
    COMMAND,
    api,
    cli_process,
    files_of_at_most,
    small_night,
    stage_states,
    stored,
    text_file,
    wait_for,
)

pytestmark = pytest.mark.slow
STEPS = ["ingest", "detect, combined", "evaluate", "write Parquet"]
STEPS += ["remove spikes, flow", "envelope, flow", "detect, flow"]


def test_two_first_runs_at_once_end_quietly_and_a_later_server_shows_them_whole(tmp_path):
    """The first read of one of the two nights fails once."""
    for name in "ab":
        text_file(
            small_night(tmp_path / name / f"{name}.edf").with_suffix(".csv"),
            "onset,duration,type\n200,20,apnea\n",
        )
    environment = os.environ | {"PREFECT_HOME": str(tmp_path / "new" / "home")}
    options = ("--set", "run.retry_delay_s=0", *QUICK)
    a, b = ([*COMMAND, "run", tmp_path / name, "--out", tmp_path / f"out {name}", *options] for name in "ab")
    with started(a, env=environment | failing_once(tmp_path)) as first, started(b, env=environment) as second:
        outputs = [run.communicate(timeout=200)[0] for run in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0), outputs
    assert not any(word in "".join(outputs).lower() for word in ("prefect", "traceback", "locked")), outputs

    with disposable_server(tmp_path / "new" / "home") as server:
        later = {"PREFECT_API_URL": server.url}
        runs = api(later, "flow_runs/filter", sort="START_TIME_ASC")
        parents = {run["name"].split()[1]: run for run in runs if run["name"].startswith("score ")}
        assert [run["state"]["message"] for run in parents.values()] == ["1 scored"] * 2
        assert [run["state_type"] for run in runs if run["name"] == "a"] == ["FAILED", "COMPLETED"]
        assert stage_states(later, parents["b"], "b") == {f"b: {step}": "COMPLETED" for step in STEPS}
        for name, parent in parents.items():
            own = {"flow_runs": {"id": {"any_": [parent["id"]]}}}
            steps = {run["name"]: run["state_type"] for run in api(later, "task_runs/filter", **own)}
            assert steps.keys() == {"discover", "plan", name, "summarise"}
            assert steps["summarise"] == "COMPLETED"
            tables = api(later, "artifacts/filter", **own, artifacts={"type": {"any_": ["table"]}})
            assert [table["key"] for table in tables] == ["apneaflow-severity"]
        warnings = api(later, "logs/filter", logs={"level": {"ge_": 30, "le_": 30}})
        printed = re.findall("^warning: (.*)", "".join(outputs), re.MULTILINE)
        # Each night has 15 apneas in 2,000 s, and its scoring only one.
        doubt = finding("far_fewer_events", whose="scorer", severity="normal", per_hour=27).message
        assert printed == [f"a: {doubt}", f"b: {doubt}"]
        retry = "a: reading failed: Input/output error. Retry 1 of 2."
        assert sorted(log["message"] for log in warnings) == sorted([retry, *printed])


def _under_a_file(tmp_path):
    """Permissions do not bind root, which may run the tests."""
    return text_file(tmp_path / "file", "") / "home"


def _of_a_later_prefect(tmp_path):
    with closing(sqlite3.connect(tmp_path / "prefect.db")) as database:
        database.executescript("create table alembic_version as select 'unknown' as version_num")
    return tmp_path


@pytest.mark.parametrize("make_home", [_under_a_file, _of_a_later_prefect])
def test_a_home_that_cannot_be_used_is_named_once_and_stops_no_run(tmp_path, make_home):
    home, inbox = make_home(tmp_path), small_night(tmp_path / "in" / "a.edf").parent
    done = cli_process(
        "run", inbox, "--out", tmp_path / "out", *QUICK, env=os.environ | {"PREFECT_HOME": str(home)}
    )
    (warning,) = done.stderr.splitlines()
    assert warning.startswith(f"warning: {home}: ") and "PREFECT_HOME" in warning
    assert done.returncode == 0 and stored(tmp_path / "out", "nights").status.tolist() == ["ok"]


def test_a_home_without_room_for_a_history_stops_no_run(used_home, tmp_path):
    """No file may grow past 10 MB, which is room for the results and for an empty database."""
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    environment, limit = os.environ | {"PREFECT_HOME": str(used_home)}, files_of_at_most(10**7)
    done = cli_process("run", inbox, "--out", tmp_path / "out", *QUICK, env=environment, preexec_fn=limit)
    assert done.returncode == 0 and done.stderr.startswith(f"warning: {used_home}: ")


def test_the_server_of_a_killed_run_ends_too(used_home, stuck, tmp_path):
    command = [*COMMAND, "run", stuck, "--out", tmp_path / "out", *QUICK, "--workers", 1]
    with started(command, env=os.environ | {"PREFECT_HOME": str(used_home)}) as run:
        pipe = wait_for(lambda: writing_end(stuck.with_name("b.edf")))
        own = family(run)
        run.kill()
    wait_for(lambda: all_gone(own), 20)
    os.close(pipe)
    assert len(own) == 3  # the run, its server and its worker
