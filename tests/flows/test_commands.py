"""The commands as users run them, against a real Prefect server and a real Dask cluster on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
import yaml

from apneaflow import load_config
from apneaflow.research.diff import differences
from apneaflow.store.layout import Results
from apneaflow.store.validation import validate
from tests.flows.processes import QUICK, all_gone, failing_once, family, started, unstick, writing_end
from tests.laws.nights import assert_same_rows
from tests.support import (
    COMMAND,
    ROOT,
    api,
    cli,
    cli_process,
    last_flow_run,
    run_here,
    small_night,
    stage_states,
    stored,
    text_file,
    wait_for,
)


@pytest.mark.slow
def test_a_run_needs_no_set_up_ends_clean_and_leaves_no_process(simulated, tmp_path):
    seen = set()
    with started([*COMMAND, "run", simulated, "--out", tmp_path]) as run:
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess, subprocess.TimeoutExpired):
                seen |= set(family(run))
                run.wait(0.5)
        output = run.stdout.read()
    assert run.returncode == 0 and len(seen) >= 3 and all_gone(seen)
    assert output.splitlines()[-1].startswith("Report:") and "prefect" not in output.lower()
    assert "SIMULATED" in output and all(word in output for word in ("nasal_pressure", "thorax", "mattress"))
    assert stored(tmp_path, "nights").reference_severity.tolist() == ["normal", "mild", "moderate", "severe"]


def test_failures_show_in_prefect_and_a_hung_night_times_out(prefect_server, stuck, tmp_path):
    text_file(stuck, stuck.read_text() + "{odd},gone.edf\n")
    done = cli_process(
        "run", stuck, "--out", tmp_path / "out", *QUICK, "--set", "run.timeout_s=12", env=prefect_server
    )
    nights = stored(tmp_path / "out", "nights").set_index("subject_id")
    assert done.returncode == 1 and nights.status.to_dict() == {
        "a": "ok",
        "b": "failed",
        "c": "ok",
        "{odd}": "failed",
    }
    assert "b.edf: scoring timed out" in nights.message["b"]
    flow_run = last_flow_run(prefect_server)
    assert (flow_run["state_type"], flow_run["state"]["message"]) == ("FAILED", "2 scored, 2 failed")
    own = {"flow_runs": {"id": {"any_": [flow_run["id"]]}}}
    expected = {"a": ("COMPLETED", 1), "b": ("FAILED", 1), "c": ("COMPLETED", 1), "{odd}": ("FAILED", 1)}
    wait_for(
        lambda: (
            {
                t["name"]: (t["state_type"], t["run_count"])
                for t in api(prefect_server, "task_runs/filter", **own)
                if t["task_key"].startswith("score_night")
                # Prefect adds a task run of the same name to stand for the night's subflow.
                and not t["state"]["state_details"]["child_flow_run_id"]
            }
            == expected
        ),
        30,
    )
    (table,) = api(prefect_server, "artifacts/filter", **own, artifacts={"type": {"any_": ["table"]}})
    assert "gone.edf" in table["data"]
    expected = {"b: ingest": "CRASHED"}, {"{odd}: ingest": "FAILED"}
    wait_for(lambda: tuple(stage_states(prefect_server, flow_run, n) for n in ("b", "{odd}")) == expected, 30)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "sweep"])
def test_a_transient_read_error_is_retried(prefect_server, tmp_path, command):
    inbox, out = small_night(tmp_path / "in" / "a.edf").parent, tmp_path / "out"
    text_file(inbox / "a_events.csv", "onset_s,duration_s,type\n200,20,apnea\n")
    arguments = (inbox, "--out", out, *QUICK, "--set", "run.retry_delay_s=0")
    if command == "sweep":
        run_here(inbox, out, "run.retry_delay_s=0")
        arguments = (out, "--vary", "envelope.threshold=0.4")
    environment = prefect_server | failing_once(tmp_path)
    done = cli_process(command, *arguments, env=environment)
    assert done.returncode == 0 and (tmp_path / "failed").exists()
    if command == "sweep":  # the law Ways in, for rows that come from a worker process
        swept, expected = stored(out, "sweep/sweep.parquet").query("is_stored"), stored(out, "agreement")
        assert_same_rows(swept[list(expected)], expected)


def test_a_night_that_kills_its_worker_fails_alone(prefect_server, stuck, tmp_path):
    with started(
        [*COMMAND, "run", stuck, "--out", tmp_path / "out", *QUICK, "--workers", 1], env=prefect_server
    ) as run:
        pipe = wait_for(lambda: writing_end(stuck.with_name("b.edf")))
        family(run)[1].kill()
        os.close(pipe)
        assert run.wait(120) == 1
    nights = stored(tmp_path / "out", "nights")
    assert nights.status.tolist() == ["ok", "failed", "ok"] and "memory runs out" in nights.message[1]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_run_that_is_stopped_midway_is_completed_by_the_next(prefect_server, stuck, tmp_path, how):
    out = tmp_path / "out"
    with started([*COMMAND, "run", stuck, "--out", out, *QUICK, "--workers", 1], env=prefect_server) as run:
        wait_for((out / "provenance/nights/a/1.json").exists)
        own = family(run)
        run.send_signal(how)
        assert "Traceback" not in run.communicate(timeout=60)[0] and run.returncode != 0
    wait_for(lambda: all_gone(own), 20)
    assert stored(out, "nights").subject_id.tolist() == ["a"]
    unstick(stuck)
    assert run_here(stuck, out).tally() == "2 scored, 1 unchanged" and validate(Results(out)) == []


@pytest.mark.slow
def test_two_runs_at_once_then_rerun_and_diff(prefect_server, simulated, tmp_path):
    inputs, out = shutil.copytree(simulated.parent, tmp_path / "in"), tmp_path / "out"
    command = [
        *COMMAND,
        "run",
        inputs / "manifest.csv",
        "--out",
        out,
        *QUICK,
        "--set",
        "run.lock_wait_s=200",
        "--set",
        "run.track_stages=never",
        "--workers",
        2,
    ]
    with started(command, env=prefect_server) as first, started(command, env=prefect_server) as second:
        assert (first.wait(200), second.wait(200)) == (0, 0)
    assert stored(out, "runs").scored.tolist() == [4, 0] and validate(Results(out)) == []
    assert "apneaflow-severity" in {artifact["key"] for artifact in api(prefect_server, "artifacts/filter")}
    moved = inputs.rename(tmp_path / "moved")
    with (moved / "sim001_events.csv").open("a") as file:
        file.write("\n")
    done = cli_process(
        "rerun",
        out,
        "--out",
        tmp_path / "again",
        "--inputs",
        moved,
        "--workers",
        1,
        "--no-report",
        env=prefect_server,
    )
    assert done.returncode == 0 and done.stdout.count("input changed") == 1
    assert cli("diff", out, tmp_path / "again").returncode == 0
    assert (out / "cohort/severity.parquet").read_bytes() == (
        tmp_path / "again/cohort/severity.parquet"
    ).read_bytes()


@pytest.mark.slow
def test_a_scheduled_run_fires_and_the_next_scores_only_what_is_new(prefect_server, tmp_path):
    inbox, out = small_night(tmp_path / "inbox" / "a.edf").parent, tmp_path / "out"
    command = [
        *COMMAND,
        "schedule",
        inbox,
        "--out",
        out,
        "--cron",
        "* * * * * */15",
        "--timezone",
        "Europe/Helsinki",
    ]

    def finished_runs():
        return (
            stored(out, "runs").dropna() if list(out.glob("runs/*.parquet")) else pd.DataFrame({"scored": []})
        )

    with started(command, env=prefect_server | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}) as schedule:
        wait_for(lambda: len(finished_runs()), 200)
        first = (out / "events/a/1.parquet").stat().st_mtime_ns
        small_night(tmp_path / "b.edf").rename(inbox / "b.edf")
        wait_for(lambda: finished_runs().scored.sum() == 2, 200)
        own = family(schedule)
        schedule.send_signal(signal.SIGINT)
        output = schedule.communicate(timeout=60)[0]
    assert "Traceback" not in output and "scored   b: REI" in output
    wait_for(lambda: all_gone(own), 30)
    assert finished_runs().query("scored > 0")[["scored", "unchanged"]].to_numpy().tolist() == [
        [1, 0],
        [1, 1],
    ]
    assert (out / "events/a/1.parquet").stat().st_mtime_ns == first and (out / "report/index.html").exists()


def test_a_dask_cluster_gives_a_local_runs_tables_even_if_a_worker_is_killed(prefect_server, stuck, tmp_path):
    cluster = (
        "--scheduler-file",
        tmp_path / "scheduler.json",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    )
    with ExitStack() as stack:
        stack.enter_context(
            started([sys.executable, "-m", "dask", "scheduler", *cluster, "--port", 0], cwd=tmp_path)
        )
        worker = [sys.executable, "-m", "dask", "worker", *cluster, "--nthreads", 1, "--no-nanny"]
        workers = [stack.enter_context(started(worker, cwd=tmp_path, env=prefect_server)) for _ in range(2)]
        address = wait_for(lambda: _address(tmp_path / "scheduler.json"))
        run = stack.enter_context(
            started(
                [*COMMAND, "run", stuck, "--out", tmp_path / "dask", *QUICK, "--dask", address],
                env=prefect_server,
            )
        )
        pipe = wait_for(lambda: writing_end(stuck.with_name("b.edf")))
        reading = wait_for(
            lambda: [
                w for w in workers if any(_has_open(child, stuck.with_name("b.edf")) for child in family(w))
            ]
        )
        unstick(stuck)
        reading[0].kill()
        assert run.wait(120) == 0, run.stdout.read()
        os.close(pipe)
    run_here(stuck, tmp_path / "local")
    assert stored(tmp_path / "dask", "nights").status.tolist() == ["ok"] * 3
    assert list(differences(Results(tmp_path / "local"), Results(tmp_path / "dask"))) == []


def _address(path):
    with suppress(OSError, ValueError):
        return json.loads(path.read_text())["address"]


def _has_open(process, path):
    with suppress(OSError):
        return path in [link.readlink() for link in Path(f"/proc/{process.pid}/fd").iterdir()]


@pytest.mark.slow
def test_dask_local(prefect_server, tmp_path):
    done = cli_process(
        "run",
        small_night(tmp_path / "in" / "a.edf").parent,
        "--out",
        tmp_path / "out",
        *QUICK,
        "--dask",
        "local",
        env=prefect_server,
    )
    assert (done.returncode, done.stderr, stored(tmp_path / "out", "nights").status.tolist()) == (
        0,
        "",
        ["ok"],
    )


def test_tune_writes_a_config_that_does_better_on_held_out_subjects(cli_flow, simulated, tmp_path):
    done = cli_flow(
        "tune",
        simulated,
        "--out",
        tmp_path / "lab.yaml",
        "--detector",
        "envelope",
        "--channel",
        "thorax",
    )
    rows = [line for line in done.stdout.splitlines() if line.startswith(("default", "tuned, held-out"))]
    default, held_out = (float(line.split()[-1]) for line in rows)
    assert "by envelope.threshold (rows) and baseline_s (columns)" in done.stdout
    assert list(yaml.safe_load((tmp_path / "lab.yaml").read_text())) == ["envelope"]
    assert held_out > default and load_config(tmp_path / "lab.yaml").envelope.threshold > 0.5


def test_the_work_pool_deployment_names_the_flows_real_parameters():
    from flows.nightly import nightly

    (deployment,) = yaml.safe_load((ROOT / "prefect.yaml").read_text())["deployments"]
    assert deployment["entrypoint"] == "flows/nightly.py:nightly"
    assert (
        set(nightly.parameters.required)
        <= set(deployment["parameters"])
        <= set(nightly.parameters.properties)
    )
