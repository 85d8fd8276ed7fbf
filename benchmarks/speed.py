"""Print the figures of docs/speed.md, each pair measured in this one run.

python -m benchmarks.speed [night] [csv] [large] [staged] [memory] [cohort] [months] [nightly] [archive]
                           [demo] [help]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in a worker, and for the peer too
os.environ["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode

import itertools
import multiprocessing
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

import tasks  # noqa: F401  (analytics off, for the empty flow too)
from apneaflow import load_config
from apneaflow.batch.memory import night_bytes
from apneaflow.batch.request import find_nights
from apneaflow.io.edf.header import read_header
from apneaflow.simulation.cohort import START
from apneaflow.store.states import InputFile
from benchmarks import peers
from benchmarks import speed_inputs as inputs
from benchmarks.edf_files import write_edf
from benchmarks.real_nights import DATA, PSG_NIGHTS, side_files
from benchmarks.timing import (
    APNEAFLOW,
    RELEASE,
    ROOT,
    TURNS,
    Cost,
    both_commands,
    in_turns,
    once,
    process,
    released_python,
    seconds,
)

EMPTY_FLOW = [sys.executable, "-c", "import prefect; prefect.flow(lambda: None, name='empty')()"]
PEER_NIGHTS = 12
NO_WAIT = ["--set", "run.settle_s=0"]
# The command, many times in one process, so that both versions are timed through what they have in common.
WARM_SCORE = """
import contextlib, io, statistics, sys, time
from apneaflow.cli import app
def once():
    began = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        assert not app(["score", *sys.argv[1:], "--no-report"], standalone_mode=False)
    return time.perf_counter() - began
print(statistics.median([once() for _ in range(8)][1:]))
"""
_FOLDER_NUMBERS = itertools.count()


def _fresh(command: Sequence[object], scratch: Path, with_children: bool = False) -> Cost:
    """Into a new folder, which has no stages to use again."""
    return process([*command, "--out", scratch / f"out{next(_FOLDER_NUMBERS)}"], with_children)


def _warm_score_s(python: Sequence[object], scratch: Path, *arguments: object) -> float:
    """Hash, read, run all detectors, write, and sum up."""
    command = [*python, "-c", WARM_SCORE, *arguments, "--out", scratch / f"out{next(_FOLDER_NUMBERS)}"]
    return float(subprocess.run([*map(str, command)], capture_output=True, check=True).stdout)


def _compare(title: str, ours: Cost, theirs: Cost, other: str = RELEASE) -> None:
    print(
        f"{title}: {ours.seconds:.1f} s and {ours.peak_mb:.0f} MB, {other} {theirs.seconds:.1f} s and "
        f"{theirs.peak_mb:.0f} MB: {ours.seconds / theirs.seconds:.2f} of the time, "
        f"{ours.peak_mb / theirs.peak_mb:.2f} of the memory"
    )


def _first_run(scratch: Path) -> None:
    """Prefect migrates its database once for each user, which is no part of a nightly run."""
    for command in both_commands(scratch).values():
        _fresh([*command, "run", inputs.real_manifest(scratch / "one.csv", 1)], scratch)


def night(scratch: Path) -> None:
    peers.psgscoring_events(DATA, PSG_NIGHTS[0])  # its imports are no part of a warm night
    pythons = ([sys.executable], released_python(scratch))
    for name in PSG_NIGHTS:
        files = [f"--{option}={path}" for option, path in side_files(DATA, name).items()]
        times_s = [
            [
                *(_warm_score_s(python, scratch, DATA / "psg" / f"{name}.edf", *files) for python in pythons),
                once(partial(peers.psgscoring_events, DATA, name)),
            ]
            for _ in range(TURNS)
        ]
        ours_s, release_s, peer_s = np.median(times_s, axis=0)
        print(
            f"{name}: {ours_s:.2f} s, {RELEASE} {release_s:.2f} s, psgscoring {peer_s:.1f} s: "
            f"{peer_s / ours_s:.0f} and {peer_s / release_s:.0f} times as fast"
        )


def csv(scratch: Path) -> None:
    table, edf = inputs.write_mattress(scratch, hours=8, rate_hz=50)
    today, release = [sys.executable], released_python(scratch)
    times_s = [
        [
            _warm_score_s(today, scratch, table, "--sensor=mattress"),
            _warm_score_s(release, scratch, table, "--sensor=mattress"),
            _warm_score_s(today, scratch, edf, "--sensor=mattress"),
            seconds(partial(pyarrow.csv.read_csv, table)),
        ]
        for _ in range(TURNS)
    ]
    ours_s, release_s, edf_s, bare_s = np.median(times_s, axis=0)
    print(f"{table.stat().st_size / 1e6:.0f} MB of CSV: {ours_s:.2f} s, {RELEASE} {release_s:.2f} s")
    print(
        f"As EDF {edf_s:.2f} s, a bare read {bare_s:.2f} s: {(ours_s - edf_s) / bare_s:.1f} bare reads more"
    )


def _bare_read(path: Path) -> None:
    header = read_header(path)
    records = np.memmap(path, np.uint8, "r", header.header_bytes, (header.record_count, header.record_bytes))
    for own in header.signals[: inputs.USED_CHANNELS]:
        _ = records[:, own.columns].view("<i2").ravel() * own.scale.gain + own.scale.offset


def large(scratch: Path) -> None:
    psg, hypnogram = (
        inputs.write_psg(scratch / "psg.edf", 8, 256, 21),
        inputs.write_hypnogram(scratch / "h.csv", 8),
    )
    pythons = ([sys.executable], released_python(scratch))
    times_s = [
        [
            *(_warm_score_s(python, scratch, psg, "--hypnogram", hypnogram) for python in pythons),
            seconds(partial(_bare_read, psg)),
            seconds(InputFile.as_it_is(psg).hashed),
        ]
        for _ in range(TURNS)
    ]
    ours_s, theirs_s, bare_s, hash_s = np.median(times_s, axis=0)
    size_mb = psg.stat().st_size / 1e6
    print(f"{size_mb:.0f} MB with a hypnogram: {ours_s:.2f} s, {RELEASE} {theirs_s:.2f} s")
    print(f"A bare read: {bare_s:.3f} s, so {ours_s / bare_s:.1f} and {theirs_s / bare_s:.1f} times")
    print(f"Its hash alone: {hash_s:.2f} s")
    short_s, long_s = (
        _warm_score_s([sys.executable], scratch, _breathing_file(scratch, hours)) for hours in (8, 80)
    )
    print(f"80 h: {long_s:.2f} s against {short_s:.2f} s for 8 h: {long_s / short_s:.1f} times")


def _breathing_file(scratch: Path, hours: int) -> Path:
    write_edf(scratch / f"{hours}h.edf", inputs.simulated_breathing(hours), START)
    return scratch / f"{hours}h.edf"


def staged(scratch: Path) -> None:
    psg, (today, release) = inputs.write_psg(scratch / "psg.edf", 8, 256, 21), both_commands(scratch).values()
    for name, command in {"today": today, RELEASE: release}.items():  # the first call compiles
        process([*command, "score", psg, "--out", scratch / name])
    arousals, one_thread = ["--set", "sleep.arousals=true"], ["env", "OMP_NUM_THREADS=1"]
    ours, theirs, by_yasa, ours_both, theirs_both, in_a_worker = in_turns(
        *(partial(_fresh, [*command, "score", psg], scratch) for command in (today, release)),
        partial(process, [sys.executable, "-c", peers.YASA_SCRIPT, psg, scratch / "yasa.csv"]),
        *(
            partial(_fresh, [*command, "score", psg, *arousals], scratch)
            for command in (today, release, [*one_thread, *today])
        ),
    )
    _compare("8 h, staged", ours, theirs)
    _compare("The same", ours, by_yasa, "MNE and YASA")
    stages = pd.read_parquet(scratch / "today" / "stages")
    epochs = np.repeat(stages.stage.to_numpy(), stages.duration_s.astype(int) // 30)
    print(f"Epochs with YASA's stage: {np.mean(epochs == pd.read_csv(scratch / 'yasa.csv').stage):.1%}")
    _compare("With arousals", ours_both, theirs_both)
    theirs_s = theirs_both.seconds - theirs.seconds
    for title, cost in {"Arousals alone": ours_both, "On one thread": in_a_worker}.items():
        ours_s = cost.seconds - ours.seconds
        print(f"{title}: {ours_s:.1f} s, {RELEASE} {theirs_s:.1f} s: {ours_s / theirs_s:.2f} times")


def memory(scratch: Path) -> None:
    """A worker's peak, against the estimate by which `run` chooses the number of workers."""
    _first_run(scratch)
    psg, largest = (
        inputs.write_psg(scratch / f"{size[2]}.edf", *size) for size in ((8, 256, 21), (10, 512, 60))
    )
    costs = (_fresh([*command, "score", largest], scratch) for command in both_commands(scratch).values())
    _compare("60 channels at 512 Hz for 10 h, staged", *costs)
    nights = {
        "A real night of three channels": (DATA / "psg" / f"{PSG_NIGHTS[0]}.edf", []),
        "80 h of five channels": (_breathing_file(scratch, 80), []),
        "21 channels, not staged": (psg, ["sleep.staging=false"]),
        "21 channels, staged": (psg, []),
        "21 channels, with arousals": (psg, ["sleep.arousals=true"]),
        "60 channels, staged": (largest, []),
        "60 channels, with arousals": (largest, ["sleep.arousals=true"]),
    }
    for title, (recording, settings) in nights.items():
        (scratch / "m.csv").write_text(f"subject_id,recording\na,{recording.absolute()}\n")
        config = load_config(None, settings)
        estimate_mb = night_bytes(find_nights(scratch / "m.csv", config)[0][0], config) / 1e6
        run = [*APNEAFLOW, "run", scratch / "m.csv", *NO_WAIT, *(f"--set={each}" for each in settings)]
        peak_mb = _fresh(run, scratch, with_children=True).largest_child_mb
        print(f"{title}: a worker has {peak_mb:.0f} MB, estimated at {estimate_mb:.0f} MB")


def cohort(scratch: Path) -> None:
    _first_run(scratch)
    commands = both_commands(scratch).values()
    demos = (partial(_fresh, [*command, "demo"], scratch) for command in commands)
    _compare("demo", *in_turns(*demos))
    for count in (3, 200):
        manifest = inputs.real_manifest(scratch / "m.csv", count)
        ours, theirs = in_turns(
            *(partial(_fresh, [*command, "run", manifest], scratch) for command in commands)
        )
        _compare(f"run on {count} nights", ours, theirs)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        work = partial(pool.map, partial(peers.psgscoring_events, DATA), chunksize=1)
        work(PSG_NIGHTS[:2])
        peer_s = (
            once(partial(work, [PSG_NIGHTS[index % 3] for index in range(PEER_NIGHTS)])) * 200 / PEER_NIGHTS
        )
    print(f"psgscoring, from {PEER_NIGHTS} nights: {peer_s:.0f} s: {peer_s / ours.seconds:.0f} times as long")
    print(f"An empty flow: {seconds(partial(process, EMPTY_FLOW), 1):.1f} s")


def _folder_mb(folder: Path) -> float:
    """The space that it takes on the disk, where even a small file fills a block."""
    return sum(path.stat().st_blocks for path in folder.rglob("*")) * 512 / 1e6


def months(scratch: Path) -> None:
    """Subjects with 30 short mattress nights each. The release runs only the smaller study."""
    _first_run(scratch)
    commands = both_commands(scratch)
    for subjects, names in ((10, commands), (100, ["today"])):
        inbox = scratch / f"in{subjects}"
        inputs.write_months(inbox, subjects, nights=30, hours=1)
        for name in names:
            out = scratch / f"{name}{subjects}"
            run = [*commands[name], "run", inbox, "--config", "mattress", "--out", out, *NO_WAIT]
            first, again = process(run), process(run)
            print(
                f"{name}, {subjects} subjects: {first.seconds:.0f} s and {first.peak_mb:.0f} MB, "
                f"{_folder_mb(out):.0f} MB of results, {_folder_mb(out / 'report'):.0f} MB of them pages; "
                f"with nothing new {again.seconds:.1f} s",
                flush=True,
            )


class _Lab:
    """An inbox, and the results of a first run on it."""

    def __init__(self, command: Sequence[object], home: Path, nights: list[list[Path]], count: int) -> None:
        self._inbox, self._out, self._nights, self._count = home / "in", home / "out", nights, count
        self._command = [*command, "run", self._inbox, "--out", self._out, *NO_WAIT]
        home.mkdir()
        inputs.add_nights(self._inbox, nights, range(count))
        self.first_run = process(self._command)

    def one_more_night(self) -> Cost:
        inputs.add_nights(self._inbox, self._nights, [self._count])
        self._count += 1
        return process(self._command)

    def archive(self) -> None:
        shutil.rmtree(self._inbox)
        self.one_more_night()  # which marks the others as archived

    def _record_bytes(self) -> int:
        paths = (path for name in ("provenance", "runs") for path in (self._out / name).rglob("*"))
        return sum(path.stat().st_size for path in paths if path.is_file())

    def idle_run(self) -> str:
        before = self._record_bytes()
        taken_s = process(self._command).seconds
        return f"{taken_s:.1f} s, and {(self._record_bytes() - before) / 1e3:.0f} kB of provenance"


def _one_more_night(title: str, few: _Lab, many: _Lab) -> None:
    small, big = in_turns(few.one_more_night, many.one_more_night, turns=5)
    print(
        f"{title}: one new night {big.seconds:.1f} s and {big.peak_mb:.0f} MB, against {small.seconds:.1f} s "
        f"beside 5: {big.seconds / small.seconds:.2f} times",
        flush=True,
    )


def _labs(scratch: Path, name: str, command: Sequence[object], count: int) -> tuple[_Lab, _Lab]:
    nights = inputs.short_nights(scratch / "simulated")
    few, many = (_Lab(command, scratch / f"{name}{size}", nights, size) for size in (5, count))
    print(f"{name}, {count} short nights: {many.first_run.seconds:.0f} s, {many.first_run.peak_mb:.0f} MB")
    _one_more_night(f"{name}, {count} in the inbox", few, many)
    print(f"{name}, {count} unchanged: {many.idle_run()}")
    return few, many


def nightly(scratch: Path) -> None:
    for name, command in both_commands(scratch).items():
        _labs(scratch, name, command, 1000)


def archive(scratch: Path) -> None:
    few, many = _labs(scratch, "today", APNEAFLOW, 10_000)
    few.archive()
    many.archive()
    _one_more_night("today, 10000 archived", few, many)


def demo(scratch: Path) -> None:
    """`make demo` in a fresh clone, with nothing downloaded yet."""
    no_cache = ["env", "PIP_NO_CACHE_DIR=1", "UV_NO_CACHE=1"]
    taken_s = {}
    for commit in ("HEAD", RELEASE):
        subprocess.run(["git", "clone", "--quiet", ROOT, scratch / commit], check=True)
        subprocess.run(["git", "-C", scratch / commit, "checkout", "--quiet", commit], check=True)
        home = f"PREFECT_HOME={scratch / f'home{commit}'}"
        taken_s[commit] = process([*no_cache, home, "make", "-C", scratch / commit, "demo"]).seconds
    ours_s, release_s = taken_s.values()
    print(f"make demo: {ours_s:.0f} s, {RELEASE} {release_s:.0f} s: {ours_s / release_s:.2f} of the time")


def help_text(scratch: Path) -> None:
    commands = ([*APNEAFLOW, "--help"], [sys.executable, "-c", "import prefect"])
    ours_s, prefect_s = (
        seconds(partial(subprocess.run, command, capture_output=True, check=True), 9) for command in commands
    )
    print(f"--help: {ours_s:.3f} s, import prefect {prefect_s:.3f} s: {ours_s / prefect_s:.2f} times")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (night, csv, large, staged, memory, cohort, months, nightly, archive, demo)
    }
    parts["help"] = help_text
    with tempfile.TemporaryDirectory() as home:
        os.environ["PREFECT_HOME"] = home
        for chosen in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as folder:
                parts[chosen](Path(folder))
            sys.stdout.flush()
