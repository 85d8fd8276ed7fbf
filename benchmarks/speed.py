"""Print the ratios of docs/speed.md, each pair measured in this one run.

python -m benchmarks.speed [night] [large] [staged] [cohort] [release] [scaling] [help]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in a worker, and for the peer too

import itertools
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from scipy import signal

import tasks  # noqa: F401  (analytics off, for the empty flow too)
from apneaflow import load_config
from apneaflow import score as score_night
from apneaflow.batch.batch import Batch
from apneaflow.batch.request import Request
from apneaflow.batch.scoring import run_job
from apneaflow.io.discovery.manifest import FileRow, one_night_spec
from apneaflow.io.edf.header import read_header
from apneaflow.io.edf.writer import EdfSignal, write_edf
from apneaflow.io.tabular.spreadsheet import csv_text
from apneaflow.simulation import instruments
from apneaflow.simulation.cohort import START, write_cohort
from apneaflow.simulation.sleeper import simulate_sleeper
from apneaflow.store.opening import writing_to
from benchmarks import peers
from benchmarks.real_nights import DATA, PSG_NIGHTS, side_files
from benchmarks.staging import dynamo_eeg

APNEAFLOW = [sys.executable, "-m", "apneaflow"]
EMPTY_FLOW = [sys.executable, "-c", "import prefect; prefect.flow(lambda: None, name='empty')()"]
PEER_NIGHTS = 12
TURNS = 3
FIRST_RELEASE = "270fa02"
ROOT = Path(__file__).parents[1]


def once(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median, after one run that warms caches and imports."""
    work()
    return statistics.median(once(work) for _ in range(repeats))


def process(command: Sequence[object]) -> tuple[float, float]:
    """Seconds for a whole process, and its own peak memory in MB."""
    began, peak_bytes = time.perf_counter(), 0
    with psutil.Popen([*map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                peak_bytes = max(peak_bytes, child.memory_info().rss)
                child.wait(0.05)
        if child.wait():
            raise RuntimeError(f"{command} failed")
    return time.perf_counter() - began, peak_bytes / 1e6


def night_seconds(
    out: Path, recording: Path, scoring: Path | None = None, hypnogram: Path | None = None
) -> tuple[float, float]:
    """Hash, read, run all detectors and write; and the peak of allocated MB."""
    spec = one_night_spec([FileRow(recording, None, scoring, hypnogram)])
    with writing_to(out, wait_s=0) as results:
        batch = Batch(Request("score", [spec], out, load_config(), force=True, report=False), results)
        (job,) = batch.jobs
        taken_s = seconds(lambda: batch.accept(job, run_job(job)))
        tracemalloc.start()
        batch.accept(job, run_job(job))
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    assert {outcome.verdict for outcome in batch.outcomes} == {"scored"}
    return taken_s, peak_mb


def night(scratch: Path) -> None:
    """The two take turns, so that a busy spell on the machine slows both."""
    peers.psgscoring_events(DATA, PSG_NIGHTS[0])  # its imports are no part of a warm night
    for name in PSG_NIGHTS:
        times_s = []
        for _ in range(TURNS):
            ours_s, _ = night_seconds(scratch / "out", DATA / "psg" / f"{name}.edf", **side_files(DATA, name))
            times_s.append((ours_s, once(partial(peers.psgscoring_events, DATA, name))))
        ours_s, theirs_s = np.median(times_s, axis=0)
        print(f"{name}: {ours_s:.3f} s, psgscoring {theirs_s:.1f} s: {theirs_s / ours_s:.0f} times as fast")


def _simulated_psg(hours: float) -> list[EdfSignal]:
    rng = np.random.default_rng(0)
    return instruments.psg(rng, simulate_sleeper(rng, hours, events_per_hour=30))


def _bare_read(path: Path, count: int) -> None:
    header = read_header(path)
    records = np.memmap(path, np.uint8, "r", header.header_bytes, (header.record_count, header.record_bytes))
    for own in header.signals[:count]:
        _ = records[:, own.columns].view("<i2").ravel() * own.gain + own.offset


def large(scratch: Path) -> None:
    *breathing, spo2 = _simulated_psg(8)
    used = [
        *(
            EdfSignal(s.label, s.unit, 256, signal.resample_poly(s.samples, 256, s.rate_hz))
            for s in breathing
        ),
        spo2,
    ]
    noise = np.random.default_rng(0).standard_normal(8 * 3600 * 220)
    write_edf(
        scratch / "large.edf", [*used, *(EdfSignal(f"EEG {n}", "uV", 220, noise) for n in range(19))], START
    )
    ours_s, peak_mb = night_seconds(scratch / "out", scratch / "large.edf")
    bare_s = seconds(partial(_bare_read, scratch / "large.edf", len(used)))
    size_mb = (scratch / "large.edf").stat().st_size / 1e6
    print(
        f"{size_mb:.0f} MB: {ours_s:.2f} s, bare read {bare_s:.3f} s: {ours_s / bare_s:.1f} times; "
        f"{peak_mb:.0f} MB allocated"
    )


def staged(scratch: Path) -> None:
    eeg = np.resize(dynamo_eeg(DATA), 8 * 3600 * 100)  # the real excerpt, repeated
    leads = [
        EdfSignal(label, "uV", 256, signal.resample_poly(np.roll(eeg, 1000 * index), 64, 25))
        for index, label in enumerate(("C4-M1", "E1-M2", "Chin"))
    ]
    write_edf(scratch / "eeg.edf", [*_simulated_psg(8), *leads], START)
    score = partial(score_night, scratch / "eeg.edf")
    plain_s, staged_s, with_arousals_s = (
        seconds(partial(score, config=load_config(None, [setting])), repeats=1)
        for setting in ("sleep.staging=false", "sleep.staging=true", "sleep.arousals=true")
    )
    print(
        f"8 h without stages {plain_s:.2f} s, staged {staged_s:.1f} s: {staged_s / plain_s:.0f} times; "
        f"with arousals {with_arousals_s:.1f} s: {with_arousals_s / plain_s:.0f} times"
    )


def _manifest(path: Path, nights: Sequence[Sequence[Path]], count: int) -> Path:
    rows = (
        [f"n{index:04}", *(file.absolute() for file in nights[index % len(nights)])] for index in range(count)
    )
    path.write_text(csv_text(("subject_id", "recording", "scoring", "hypnogram"), rows))
    return path


def _first_run(scratch: Path, nights: Sequence[Sequence[Path]]) -> None:
    """Prefect migrates its database once for each user, which is no part of a nightly run."""
    process([*APNEAFLOW, "run", _manifest(scratch / "one.csv", nights, 1), "--out", scratch / "first"])


def cohort(scratch: Path) -> None:
    nights = [(DATA / "psg" / f"{name}.edf", *side_files(DATA, name).values()) for name in PSG_NIGHTS]
    run = [
        *APNEAFLOW,
        "run",
        _manifest(scratch / "m.csv", nights, 200),
        "--out",
        scratch / "out",
        "--workers",
        2,
    ]
    _first_run(scratch, nights)
    ours_s, _ = process(run)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        work = partial(pool.map, partial(peers.psgscoring_events, DATA), chunksize=1)
        work(PSG_NIGHTS[:2])
        some = [PSG_NIGHTS[index % 3] for index in range(PEER_NIGHTS)]
        theirs_s = once(partial(work, some)) * 200 / PEER_NIGHTS
    print(
        f"200 nights: {ours_s:.0f} s, psgscoring {theirs_s:.0f} s (from {PEER_NIGHTS} nights): "
        f"{theirs_s / ours_s:.1f} times as fast"
    )
    again_s, empty_s = seconds(partial(process, run), 3), seconds(partial(process, EMPTY_FLOW), 3)
    print(f"Nothing changed: {again_s:.1f} s, an empty flow {empty_s:.1f} s: {again_s / empty_s:.2f} times")


def _release(scratch: Path) -> list[object]:
    """The command of the first release, from this clone's history."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", FIRST_RELEASE], capture_output=True, check=True)
    (scratch / "release").mkdir()
    subprocess.run(["tar", "-x", "-C", scratch / "release"], input=archive.stdout, check=True)
    return ["env", f"PYTHONPATH={scratch / 'release'}", sys.executable, "-P", "-m", "apneaflow"]


def release(scratch: Path) -> None:
    """Whole processes, as a user waits for them, taking turns with the first release."""
    nights = [(DATA / "psg" / f"{name}.edf", *side_files(DATA, name).values()) for name in PSG_NIGHTS]
    commands, runs = (APNEAFLOW, _release(scratch)), itertools.count()
    _first_run(scratch, nights)
    jobs = {
        "score on one night": (
            ["score", nights[0][0], "--scoring", nights[0][1], "--hypnogram", nights[0][2]],
            5,
        ),
        "run on three": (["run", _manifest(scratch / "3.csv", nights, 3)], TURNS),
        "run on 200": (["run", _manifest(scratch / "200.csv", nights, 200)], TURNS),
    }
    for title, (arguments, repeats) in jobs.items():
        times_s = [
            [process([*command, *arguments, "--out", scratch / str(next(runs))])[0] for command in commands]
            for _ in range(repeats)
        ]
        ours_s, theirs_s = np.median(times_s, axis=0)
        print(f"{title}: {ours_s:.1f} s, {FIRST_RELEASE} {theirs_s:.1f} s: {ours_s / theirs_s:.2f} times")


def scaling(scratch: Path) -> None:
    folder = write_cohort(scratch / "in", subjects=4, hours=0.7, seed=0, sensors=()).parent
    nights = [
        [folder / f"sim00{n}{ending}" for ending in (".edf", "_events.csv", "_hypnogram.csv")]
        for n in range(1, 5)
    ]
    _first_run(scratch, nights)
    (few_s, few_mb), (many_s, many_mb) = (
        process(
            [
                *APNEAFLOW,
                "run",
                _manifest(scratch / f"{count}.csv", nights, count),
                "--out",
                scratch / f"out{count}",
            ]
        )
        for count in (200, 2000)
    )
    print(f"2000 nights: {many_s:.0f} s against {few_s:.0f} s for 200: {many_s / few_s:.1f} times")
    print(f"The coordinator's memory: {many_mb:.0f} MB against {few_mb:.0f} MB")
    times_s = []
    for hours in (8, 80):
        write_edf(scratch / f"{hours}.edf", _simulated_psg(hours), START)
        times_s.append(night_seconds(scratch / "long", scratch / f"{hours}.edf")[0])
    print(f"80 h: {times_s[1]:.2f} s against {times_s[0]:.2f} s for 8 h: {times_s[1] / times_s[0]:.1f} times")


def help_text(scratch: Path) -> None:
    commands = ([*APNEAFLOW, "--help"], [sys.executable, "-c", "import prefect"])
    ours_s, prefect_s = (
        seconds(partial(subprocess.run, command, capture_output=True, check=True), 9) for command in commands
    )
    print(f"--help: {ours_s:.3f} s, import prefect {prefect_s:.3f} s: {ours_s / prefect_s:.2f} times")


if __name__ == "__main__":
    parts = {
        "night": night,
        "large": large,
        "staged": staged,
        "cohort": cohort,
        "release": release,
        "scaling": scaling,
        "help": help_text,
    }
    with tempfile.TemporaryDirectory() as home:
        os.environ["PREFECT_HOME"] = home
        for chosen in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as folder:
                parts[chosen](Path(folder))
            sys.stdout.flush()
