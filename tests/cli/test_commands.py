import json
import subprocess
import sys

import pytest

from apneaflow import score
from apneaflow.simulation.cohort import write_cohort
from tests.support import cli, small_night, stored, text_file


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        (["--help"], "numpy"),
        (["score", "a.edf", "--out", "out"], "prefect"),
        (["inspect", "a.edf"], "prefect"),
    ],
)
def test_quick_commands_import_nothing_heavy(tmp_path, arguments, heavy):
    small_night(tmp_path / "a.edf")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "apneaflow", *arguments],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "typer" in imported and heavy not in imported


def test_the_coordinator_starts_without_the_detectors():
    """Most nightly runs have little or nothing to score, and only the workers need them."""
    script = "import sys, apneaflow.batch.run; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "apneaflow.batch.planning" in imported and "apneaflow.pipeline.night" not in imported


def test_score_writes_what_the_python_api_returns_and_query_reads_it(tmp_path):
    recording, out = small_night(tmp_path / "=[red]7.edf"), tmp_path / "out"
    done = cli("score", recording, "--out", out)
    assert done.returncode == 0 and "=[red]7" in done.stdout
    assert all(frame.equals(stored(out, name)) for name, frame in score(recording).items() if len(frame))
    sql = "select subject_id, event_count from indices where is_primary"
    assert cli("query", out, sql, "--format", "csv").stdout == "subject_id,event_count\n'=[red]7,15\n"
    assert json.loads(cli("query", out, sql, "--format", "json").stdout) == [
        {"subject_id": "=[red]7", "event_count": 15}
    ]
    assert cli("query", out, "select * from nothing").returncode == 2


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["run", "in", "--out", "out", "--set", "envelope.treshold=1"], 2, "envelope.threshold"),
        (["run", "in", "--out", "out", "--config", "nothing"], 2, "Presets:"),
        (["run", "gone.csv", "--out", "out"], 2, "gone.csv: no such file"),
        (["run", "empty", "--out", "out"], 2, "no recording in it"),
        (["run", "in/a.edf", "--out", "out"], 2, "apneaflow score"),
        (["schedule", "in", "--out", "out", "--cron", "daily"], 2, "cron expression"),
        (["query", "in", "select 1"], 2, "not a results folder"),
        (["inspect", "gone.edf"], 1, "gone.edf: no such file"),
    ],
)
def test_wrong_usage_is_refused_before_any_work(tmp_path, monkeypatch, arguments, code, message):
    small_night(tmp_path / "in" / "a.edf")
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("flows.runtime.server.connected", None)  # no server may start
    done = cli(*arguments)
    assert done.returncode == code and message in done.stderr and not (tmp_path / "out").exists()


def test_a_dry_run_shows_the_pairing_and_its_problems(tmp_path):
    small_night(tmp_path / "a.edf")
    text_file(tmp_path / "a_events.csv", "onset,duration,type\n200,20,apnea\n300,10,Odd\n")
    text_file(tmp_path / "b.edf", "broken")
    done = cli("run", tmp_path, "--out", tmp_path / "out", "--dry-run")
    assert done.returncode == 1 and not (tmp_path / "out").exists()
    assert all(
        text in done.stdout for text in ("a_events.csv", "'Odd' (1x)", "2 night(s), of which 1 would fail")
    )


def test_the_simulator_is_seeded(tmp_path):
    first, again, other = (
        write_cohort(tmp_path / name, 1, 0.2, seed).with_name("sim001.edf").read_bytes()
        for name, seed in zip("abc", (1, 1, 2), strict=True)
    )
    assert first == again != other
