"""A command that is killed, or that runs out of space, leaves each earlier output whole."""

import os
import shutil
import signal
import stat

import pandas as pd
import pyedflib
import pytest

from apneaflow.system.errors import StorageError
from tests.support import cli, cli_process, files_of_at_most, run_here, small_night, text_file

_KILL_AT_A_WRITE = """
import os, signal
from apneaflow.io.tabular import spreadsheet
csv_text = spreadsheet.csv_text
def until_the_second_batch(first, rows):
    if first[0] != "subject_id" and len(rows) > 100:
        os.kill(os.getpid(), signal.SIGKILL)
    return csv_text(first, rows)
spreadsheet.csv_text = until_the_second_batch
"""


@pytest.fixture(scope="module")
def results(simulated, tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    run_here(simulated, out)
    return out


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_an_export_that_is_killed_leaves_the_earlier_one_whole(results, tmp_path):
    cli("export", results, "--out", tmp_path / "csv", "--format", "csv", check=True)
    before = contents(tmp_path / "csv")
    hook = text_file(tmp_path / "sitecustomize.py", _KILL_AT_A_WRITE)
    environment = os.environ | {"PYTHONPATH": f"{hook.parent}:{os.environ.get('PYTHONPATH', '')}"}
    done = cli_process("export", results, "--out", tmp_path / "csv", "--format", "csv", env=environment)
    assert done.returncode == -signal.SIGKILL and all(path.read_bytes() == before[path] for path in before)
    cli("export", results, "--out", tmp_path / "csv", "--format", "csv", check=True)
    assert contents(tmp_path / "csv") == before


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["csv", "xlsx", "png", "pdf", "html", "edf"])
def test_an_export_without_space_keeps_the_earlier_files_and_names_the_path(results, tmp_path, kind):
    chosen = ("--subject", "sim004") if kind in ("pdf", "html", "edf") else ()
    command = ("export", results, "--out", tmp_path, "--format", kind, *chosen)
    cli(*command, check=True)
    before = contents(tmp_path)
    done = cli_process(
        *command, preexec_fn=files_of_at_most(1000), env=os.environ | {"TMPDIR": str(tmp_path)}
    )
    assert done.returncode == 1 and f"error: {tmp_path}/" in done.stderr and contents(tmp_path) == before


@pytest.mark.slow
def test_a_sweep_without_space_keeps_the_earlier_table_and_figure(
    results, prefect_server, cli_flow, tmp_path
):
    command = ("sweep", results, "--out", tmp_path, "--workers", 1, "--vary")
    cli_flow(*command, "envelope.threshold=0.4", check=True)
    before = contents(tmp_path)
    size = len(before[tmp_path / "sweep.parquet"]) // 2
    done = cli_process(
        *command, "envelope.threshold=0.6", env=prefect_server, preexec_fn=files_of_at_most(size)
    )
    assert done.returncode == 1 and f"{tmp_path}/sweep." in done.stderr and contents(tmp_path) == before


@pytest.mark.slow
def test_a_simulation_without_space_keeps_the_earlier_files(simulated, tmp_path):
    before = contents(shutil.copytree(simulated.parent, tmp_path / "in"))
    done = cli_process("simulate", "--out", tmp_path / "in", "--seed", 3, preexec_fn=files_of_at_most(10**5))
    assert done.returncode == 1 and contents(tmp_path / "in") == before


def test_a_private_file_stays_private_and_a_link_stays_a_link(results, tmp_path):
    private = text_file(tmp_path / "private.csv", "")
    private.chmod(0o600)
    (tmp_path / "nights.csv").symlink_to(private)
    cli("export", results, "--out", tmp_path, "--format", "csv", check=True)
    assert "sim004" in private.read_text() and stat.S_IMODE(private.stat().st_mode) == 0o600


def test_of_two_programs_that_write_one_file_the_first_is_told(tmp_path):
    from apneaflow.system.output import whole_file, write_whole

    with pytest.raises(StorageError, match="another program"), whole_file(tmp_path / "a") as file:
        file.write(b"first")
        write_whole(tmp_path / "a", "second")
    assert contents(tmp_path) == {tmp_path / "a": b"second"}


def test_an_event_that_begins_before_the_recording_is_exported_from_its_start(tmp_path):
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    text_file(inbox / "a_events.csv", "onset_s,duration_s,type\n-2,20,apnea\n200,20,apnea\n")
    run_here(inbox, tmp_path / "out", "report.outbox=[edf]")
    with pyedflib.EdfReader(str(tmp_path / "out/outbox/a night 1.edf")) as reader:
        assert [list(column) for column in reader.readAnnotations()[:2]] == [[0, 200], [18, 20]]


def test_a_workbook_opens_whatever_a_manifest_holds(tmp_path):
    small_night(tmp_path / "a.edf")
    manifest = text_file(tmp_path / "m.csv", "subject_id,recording,site\na,a.edf,x\ufffey\uffff\n")
    run_here(manifest, tmp_path / "out")
    cli("export", tmp_path / "out", "--format", "xlsx", "--out", tmp_path, check=True)
    assert pd.read_excel(tmp_path / "tables.xlsx").site.item() == "x y "
