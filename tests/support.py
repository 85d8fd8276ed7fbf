"""Signals and files with known content, and ways to run the product on them."""

import io
import resource
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from datetime import datetime
from pathlib import Path
from unittest.mock import patch

import httpx
import numpy as np
import pandas as pd
import pypdf
import pytest

from apneaflow import load_config
from apneaflow.batch.request import request_for
from apneaflow.batch.run import run_batch
from apneaflow.batch.scoring import in_this_process
from apneaflow.cli import main
from apneaflow.io.discovery.manifest import FileRow, NightSpec
from apneaflow.io.edf.writer import EdfSignal
from apneaflow.io.scorings.anchoring import anchor
from apneaflow.io.scorings.times import onsets_s
from apneaflow.model.types import Events
from apneaflow.pipeline.night import analyse_night
from apneaflow.store.night_tables import night_tables
from apneaflow.store.writing import Change
from benchmarks.edf_files import write_edf

ROOT = Path(__file__).parent.parent
START = datetime(2020, 3, 4, 22, 30)
RATE_HZ = 20
CONFIG = load_config()
COMMAND = [sys.executable, "-m", "apneaflow"]


def breathing(seconds, dips=(), period_s=4.0, rate_hz=RATE_HZ, noise=0.01, seed=0):
    """A sine of amplitude 1, scaled within each (onset_s, duration_s, share)."""
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    gain = np.ones(len(times_s))
    for onset_s, duration_s, share in dips:
        gain[(times_s >= onset_s) & (times_s < onset_s + duration_s)] = share
    return gain * np.sin(2 * np.pi * times_s / period_s) + noise * np.random.default_rng(
        seed
    ).standard_normal(len(gain))


def regular_apneas(seconds, every_s=120):
    return [(onset_s, 20, 0.02) for onset_s in range(200, seconds - 60, every_s)]


def spo2(seconds, falls=()):
    """96% at 1 Hz, with each (nadir_s, percent)."""
    values = np.full(seconds, 96.0)
    for nadir_s, percent in falls:
        values -= np.interp(
            np.arange(seconds),
            [nadir_s - 15, nadir_s - 1, nadir_s + 1, nadir_s + 10],
            [0, percent, percent, 0],
        )
    return np.round(values)


def edf(path, signals, start=START, annotations=(), rate_hz=RATE_HZ, unit=""):
    """`signals` maps labels to samples; SpO2, Pulse and Position run at 1 Hz."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [
        EdfSignal(label, unit, 1 if label in ("SpO2", "Pulse", "Position") else rate_hz, x)
        for label, x in signals.items()
    ]
    write_edf(path, rows, start, annotations)
    return path


def small_night(path, seed=0):
    return edf(path, {"Flow": breathing(2000, regular_apneas(2000), seed=seed)})


def text_file(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def spans(*pairs):
    onset_s, duration_s = np.array(pairs, dtype=float).reshape(-1, 2).T
    return Events(onset_s, duration_s, np.full(len(onset_s), "apnea", dtype=object))


def as_events(frame):
    return spans(*frame[["onset_s", "duration_s"]].to_numpy())


def pick(frame, detector=None, channel=None):
    """The primary rows, or those of one detector."""
    if detector is None:
        return frame[frame.is_primary]
    return frame[(frame.detector == detector) & ((frame.channel == channel) if channel else True)]


def marks_of(scoring, start, duration_s, config=CONFIG):
    return anchor(scoring, onsets_s(scoring, start, duration_s, "UTC", []), duration_s, config.scoring)[0]


def tables_of(spec, config):
    return {
        name: table.to_pandas() for name, table in night_tables(spec, analyse_night(spec, config)[0]).items()
    }


def score_rows(*rows, overrides=(), **more):
    """The tables of a night of several manifest rows."""
    spec = NightSpec("s", "1", tuple(FileRow(*row) for row in rows), **more)
    return tables_of(spec, load_config(None, overrides))


def run_here(source, out, *overrides, command="run", report=False, preset=None, **options):
    """`run` without Prefect, for tests of what is stored."""
    config = load_config(preset, ["run.settle_s=0", *overrides])
    return run_batch(request_for(source, out, config, command, report=report, **options), in_this_process)


@contextmanager
def stopped_after(commits):
    """Ctrl-C, in the place of the next change to a results folder."""
    commit, budget = Change.commit, iter(range(commits))

    def commit_or_stop(change):
        if next(budget, None) is None:
            raise KeyboardInterrupt
        commit(change)

    with patch.object(Change, "commit", commit_or_stop), pytest.raises(KeyboardInterrupt):
        yield


def verdicts(summary):
    return {outcome.name: outcome.verdict for outcome in summary.outcomes}


def stored(out, name):
    return pd.read_parquet(out / name)


def cli(*arguments, check=False):
    """The command line within this process, which saves the seconds that a new one spends on imports."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        patch.object(sys, "argv", ["apneaflow", *map(str, arguments)]),
        patch("apneaflow.cli.gc"),
        patch.dict("os.environ"),
        patch.object(warnings, "formatwarning"),
        warnings.catch_warnings(action="default", category=UserWarning),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        warnings.showwarning = lambda *warning: err.write(warnings.formatwarning(*warning))
        try:
            main()
        except SystemExit as ending:
            code = ending.code or 0
    assert "Traceback" not in out.getvalue() + err.getvalue() and not (check and code), err.getvalue()
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def cli_process(*arguments, **options):
    """For a command that runs a flow, or whose process is the subject."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert "Traceback" not in done.stdout + done.stderr, done.stderr
    return done


def files_of_at_most(size):
    """For `preexec_fn`. As on a full disk, a write fails part of the way."""
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def api(environment, path, **body):
    """Like Prefect's own client, it asks again if the server says that its database is busy."""
    for _ in range(5):
        reply = httpx.post(f"{environment['PREFECT_API_URL']}/{path}", json=body, trust_env=False)
        if reply.status_code != httpx.codes.SERVICE_UNAVAILABLE:
            break
        time.sleep(1)
    return reply.raise_for_status().json()


def last_flow_run(environment):
    flows = {"name": {"any_": ["apneaflow-cohort"]}}
    return api(environment, "flow_runs/filter", flows=flows, sort="START_TIME_DESC", limit=1)[0]


def stage_states(environment, parent, night_name):
    """The state of each task run in one night's subflow, by name."""
    night = {"parent_flow_run_id": {"any_": [parent["id"]]}, "name": {"any_": [night_name]}}
    return {run["name"]: run["state_type"] for run in api(environment, "task_runs/filter", flow_runs=night)}


def wait_for(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


def pdf_pages(path):
    reader = pypdf.PdfReader(path)
    assert {(round(page.mediabox.width), round(page.mediabox.height)) for page in reader.pages} == {
        (595, 842)
    }
    return [" ".join(page.extract_text().split()) for page in reader.pages]


def review_file(path, onsets_s, kind="obstructive_apnea", reviewer="Reviewer A"):
    rows = "".join(f"{onset_s},20,{kind},{reviewer}\n" for onset_s in onsets_s)
    return text_file(path, f"onset_s,duration_s,type,reviewer\n{rows}")


def codes(notes, flagged=None):
    """Of a table `notes`, in its order. `flagged` takes only the flags, or only the plain notes."""
    return notes.code[(notes.needs_attention == flagged) | (flagged is None)].tolist()
