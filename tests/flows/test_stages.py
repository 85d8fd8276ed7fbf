"""What Prefect's server shows of a night's stages, and that tracking them changes no result."""

import logging
import time
from contextlib import redirect_stdout
from contextvars import Context
from io import StringIO
from traceback import walk_stack
from unittest.mock import Mock

import httpx
import pytest
from prefect.task_runners import ThreadPoolTaskRunner

from apneaflow import score
from apneaflow.batch.workers import WorkerPool
from apneaflow.research.diff import differences
from apneaflow.store.layout import Results
from apneaflow.system.errors import ServerLostError
from flows.cohort import cohort
from flows.nightly import nightly
from flows.runtime.server import flush_to_server
from tests.nights import flag_text
from tests.support import (
    api,
    breathing,
    cli_process,
    edf,
    last_flow_run,
    small_night,
    stage_states,
    stored,
    text_file,
    wait_for,
)

QUICK = ("--set", "run.settle_s=0", "--no-report")
CHANNELS = ("nasal_pressure", "thermistor", "thorax", "abdomen")


def subflows(environment, parent):
    return api(environment, "flow_runs/filter", flow_runs={"parent_flow_run_id": {"any_": [parent["id"]]}})


@pytest.mark.slow
def test_each_stage_is_a_named_task_and_every_way_gives_the_same_tables(prefect_server, simulated, tmp_path):
    names = ("sim002", "sim004")
    rows = "".join(f"{n},{simulated.parent / n}.edf,{simulated.parent / n}_events.csv,Ada\n" for n in names)
    manifest = text_file(tmp_path / "m.csv", "subject_id,recording,scoring,physician\n" + rows)
    done = cli_process("run", manifest, "--out", tmp_path / "tracked", *QUICK, env=prefect_server)
    assert (done.returncode, done.stderr) == (0, "")
    parent = last_flow_run(prefect_server)
    assert parent["name"].startswith(f"score {tmp_path.name} m.csv 20")
    assert parent["parameters"]["source"] == str(manifest)
    stages = ["ingest", "detect, combined", "evaluate", "write Parquet"]
    stages += [f"{stage}, {own}" for stage in ("remove spikes", "envelope", "detect") for own in CHANNELS]
    for name in names:
        expected = {f"{name}: {stage}": "COMPLETED" for stage in stages}
        wait_for(lambda: stage_states(prefect_server, parent, name) == expected, 30)  # noqa: B023
    own = api(prefect_server, "task_runs/filter", flow_runs={"id": {"any_": [parent["id"]]}})
    assert {run["name"] for run in own} >= {"discover", *names}
    assert sorted(tuple(run["parameters"].values()) for run in subflows(prefect_server, parent)) == [
        (name, "1") for name in names
    ]

    untracked = ("--set", "run.track_stages=never")
    cli_process("run", manifest, "--out", tmp_path / "whole", *QUICK, *untracked, env=prefect_server)
    assert subflows(prefect_server, last_flow_run(prefect_server)) == []
    assert list(differences(Results(tmp_path / "tracked"), Results(tmp_path / "whole"))) == []
    alone = score(simulated.with_name("sim004.edf"), scoring=simulated.with_name("sim004_events.csv"))
    for name, frame in alone.items():
        rows = stored(tmp_path / "tracked", name).query("subject_id == 'sim004'")[list(frame)]
        assert frame.equals(rows.reset_index(drop=True)) or (frame.empty and rows.empty), name


@pytest.mark.parametrize(("mode", "tracked"), [("auto", 0), ("always", 2)])
def test_a_large_batch_is_tracked_only_on_request(cli_flow, prefect_server, tmp_path, mode, tracked):
    for name in "ab":
        small_night(tmp_path / "in" / f"{name}.edf")
    settings = ("--set", "run.max_tracked_nights=1", "--set", f"run.track_stages={mode}")
    assert cli_flow("run", tmp_path / "in", "--out", tmp_path / "o", *QUICK, *settings).returncode == 0
    assert len(subflows(prefect_server, last_flow_run(prefect_server))) == tracked


def test_the_log_has_each_warning_and_nothing_from_the_manifests_own_columns(
    cli_flow, prefect_server, tmp_path
):
    edf(tmp_path / "a.edf", {"Flow": breathing(600)})
    manifest = text_file(tmp_path / "m.csv", "subject_id,recording,record\na,a.edf,MRN1\nb,gone.edf,MRN2\n")
    with redirect_stdout(journal := StringIO()):
        state = nightly(str(manifest), str(tmp_path / "out"), overrides=["run.settle_s=0"], return_state=True)
    flush_to_server()
    own = {"flow_run_id": {"any_": [str(state.state_details.flow_run_id)]}}
    logs = api(prefect_server, "logs/filter", logs=own)
    (warning,) = (log["message"] for log in logs if log["level"] == logging.WARNING)
    flag = flag_text({"notes": stored(tmp_path / "out", "notes")}, "too_little_signal")
    assert warning.startswith("a: ") and flag in warning and warning in journal.getvalue()
    assert "gone.edf" in str(logs) and "MRN" not in str(logs)


def test_a_night_that_begins_while_the_server_restarts_waits_for_it(cli_flow, tmp_path, monkeypatch):
    """The worker's client is new, and its first request is refused."""
    send, seen, refused = httpx.HTTPTransport.handle_request, set(), []

    def refusing(transport, request):
        is_new, callers = transport not in seen, [frame.f_code.co_name for frame, _ in walk_stack(None)]
        seen.add(transport)
        if is_new and "run_subflow_at" in callers:
            refused.append(request)
            raise httpx.ConnectError("refused")
        return send(transport, request)

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", refusing)
    monkeypatch.setattr(WorkerPool, "call", staticmethod(lambda work, timeout_s: Context().run(work)))
    monkeypatch.setattr("flows.runtime.watch._ASK_EVERY_S", 0.5)
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    done = cli_flow("run", inbox, "--out", tmp_path / "out", *QUICK)
    assert (done.returncode, done.stderr, len(refused)) == (0, "", 1)


def test_a_night_is_stored_while_later_ones_are_still_being_submitted(cli_flow, tmp_path, monkeypatch):
    """On Dask, submitting thousands of nights takes minutes."""
    submit, was_stored = ThreadPoolTaskRunner.submit, []

    def slowly(*arguments, **options):
        was_stored.append((tmp_path / "out/nights/a/1.parquet").exists())
        (future := submit(*arguments, **options)).wait()
        time.sleep(0.1)  # for its callbacks
        return future

    monkeypatch.setattr(ThreadPoolTaskRunner, "submit", slowly)
    for name in "ab":
        small_night(tmp_path / "in" / f"{name}.edf")
    cli_flow("run", tmp_path / "in", "--out", tmp_path / "out", *QUICK, check=True)
    assert was_stored == [False, True]


def test_a_python_caller_gets_its_ctrl_c_even_if_the_server_is_gone(cli_flow, tmp_path, monkeypatch):
    """From a terminal, the same Ctrl-C stops Prefect's temporary server."""
    monkeypatch.setattr("flows.runtime.watch.server_error", lambda: httpx.ConnectError("refused"))
    monkeypatch.setattr("flows.runtime.runners._as_they_finish", Mock(side_effect=KeyboardInterrupt))
    monkeypatch.setattr("os._exit", Mock(side_effect=AssertionError("the caller's process was ended")))
    with pytest.raises(KeyboardInterrupt):
        cohort(str(small_night(tmp_path / "in" / "a.edf").parent), str(tmp_path / "out"))


def test_a_server_that_is_lost_within_a_night_fails_no_night(cli_flow, tmp_path, monkeypatch):
    monkeypatch.setattr("flows.runtime.subflow.run_flow_sync", Mock(side_effect=httpx.ConnectError("gone")))
    with pytest.raises(ServerLostError):
        cohort(str(small_night(tmp_path / "in" / "a.edf").parent), str(tmp_path / "out"))
    assert not (tmp_path / "out/nights").exists()
