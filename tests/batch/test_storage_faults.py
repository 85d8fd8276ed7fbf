"""Shares that drop, mounts without locks, and folders that cannot be read."""

import errno
import fcntl
import os
import shutil
import signal
from functools import partial

import pytest

from apneaflow import score_cohort
from apneaflow.batch.request import find_nights, request_for
from apneaflow.batch.run import run_batch
from apneaflow.batch.scoring import in_this_process
from apneaflow.batch.workers import WorkerPool
from apneaflow.io.recording import open_recording
from apneaflow.system.errors import StorageError
from apneaflow.system.progress import following_lines
from tests.support import CONFIG, run_here, small_night, text_file


def test_a_file_that_shrinks_under_the_reader_is_a_read_error(tmp_path):
    recording = open_recording(small_night(tmp_path / "a.edf"), CONFIG.input)
    os.truncate(tmp_path / "a.edf", 1000)
    with pytest.raises(OSError, match="shrank"):
        recording.sources[0].read()


def test_a_worker_that_dies_of_a_bus_error_gives_a_read_error_which_is_retried():
    pool = WorkerPool()
    with pytest.raises(OSError, match="storage went away"):
        pool.call(partial(signal.raise_signal, signal.SIGBUS), timeout_s=60)
    pool.close()


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_mount_without_locks_is_named_as_such(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(StorageError, match="does not support locks"):
        run_here(small_night(tmp_path / "in" / "a.edf").parent, tmp_path / "out")


def test_linked_folders_are_searched_and_unreadable_ones_are_named(tmp_path, monkeypatch):
    inbox = small_night(tmp_path / "in" / "locked" / "a.edf").parents[1]
    (inbox / "data").symlink_to(small_night(tmp_path / "elsewhere" / "b.edf").parent)
    (inbox / "loop").symlink_to(inbox)
    scandir = os.scandir

    def guarded(path):  # permissions do not bind root, which may run the tests
        if str(path).endswith("locked"):
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    specs, left_over = find_nights(inbox, CONFIG)
    assert [spec.name for spec in specs] == ["b"]
    assert "loop: a link" in left_over[0] and "locked: this folder cannot be read" in left_over[1]


def test_a_name_in_another_code_page_is_named_and_stops_no_run(tmp_path):
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    shutil.copy(inbox / "a.edf", inbox / os.fsdecode("Järvi.edf".encode("cp1252")))
    summary = run_here(inbox, tmp_path / "out", report=True)
    assert summary.tally() == "1 scored" and "rvi.edf: its path is not UTF-8" in summary.remarks[0]
    assert "rvi.edf" in (tmp_path / "out/report/index.html").read_text()


@pytest.mark.parametrize(
    ("cell", "is_excluded"),
    [
        *((cell, False) for cell in ("0.0", "0", "nan", "N/A", "FALSE", "-", "")),
        *((cell, True) for cell in ("✓", "x", "1.0", "*")),
    ],
)
def test_what_excludes_a_night(tmp_path, cell, is_excluded):
    (spec,) = find_nights(
        text_file(tmp_path / "m.csv", f"subject_id,recording,exclude\na,a.edf,{cell}\n"), CONFIG
    )[0]
    assert bool(spec.exclude) == is_excluded


@pytest.mark.slow
@pytest.mark.parametrize(("retries", "status"), [(1, "failed"), (2, "ok")])
def test_score_cohort_retries_a_read_error(tmp_path, monkeypatch, retries, status):
    hook = (
        "import errno, os, sys\n"
        "def fail_twice(event, arguments):\n"
        f"    if event == 'mmap.__new__' and len(tries := os.listdir({str(tmp_path / 'tries')!r})) < 2:\n"
        f"        os.mkdir({str(tmp_path / 'tries')!r} + f'/{{len(tries)}}')\n"
        "        raise OSError(errno.EIO, 'Input/output error')\n"
        "sys.addaudithook(fail_twice)\n"
    )
    (tmp_path / "tries").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(text_file(tmp_path / "sitecustomize.py", hook).parent))
    config = {"run": {"retries": retries, "retry_delay_s": 0, "settle_s": 0}}
    inbox = small_night(tmp_path / "in" / "a.edf").parent
    assert (
        score_cohort(inbox, tmp_path / "out", config=config, report=False)["nights"].status.item() == status
    )


def test_a_night_whose_files_did_not_arrive_from_its_worker_is_not_reported(tmp_path):
    def on_another_disk(jobs):
        for job, result in in_this_process(jobs):
            shutil.rmtree(job.results.pending)
            yield job, result

    request, lines = request_for(small_night(tmp_path / "in" / "a.edf").parent, tmp_path / "out", CONFIG), []
    with following_lines(lines.append), pytest.raises(StorageError, match="Mount this folder"):
        run_batch(request, on_another_disk)
    assert lines == []


@pytest.mark.parametrize(
    "error",
    [MemoryError(), OSError(errno.ENOMEM, "Cannot allocate memory"), RuntimeError("Failed: std::bad_alloc")],
)
def test_memory_that_runs_out_is_named_and_the_night_is_tried_again(tmp_path, monkeypatch, error):
    def fail(*_):
        raise error

    inbox, out = small_night(tmp_path / "in" / "a.edf").parent, tmp_path / "out"
    with monkeypatch.context() as patch:
        patch.setattr("apneaflow.pipeline.night.find_events", fail)
        (outcome,) = run_here(inbox, out, "run.retries=0").outcomes
    assert "a.edf: memory ran out" in outcome.text and "--workers" in outcome.text
    assert run_here(inbox, out, "run.retries=0").tally() == "1 scored"
