"""Compare Prefect's temporary server with ours, to see if ours is needed: python -m benchmarks.servers"""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil

import tasks  # noqa: F401  (analytics off)
from benchmarks.timing import once

TASKS = 300
TRIALS = 3
SCRIPT = """
import contextlib, importlib, sys, time
from flows.runtime.server import connected, quieten
server, task_count, wait_s = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
quieten(False)
load = lambda: importlib.import_module("prefect.flow_engine")
with connected(meanwhile=load) if server == "ours" else contextlib.nullcontext():
    from prefect import flow, task
    @flow
    def work():
        step = task(lambda: None, name="step", cache_policy=None)
        [step() for _ in range(task_count)]
        print(flush=True)
        time.sleep(wait_s)
    work()
"""


def start(server: str, home: Path, task_count: int = 0, wait_s: int = 0) -> psutil.Popen:
    command = [sys.executable, "-c", SCRIPT, server, str(task_count), str(wait_s)]
    environment = os.environ | {"PREFECT_HOME": str(home), "PYTHONDONTWRITEBYTECODE": ""}
    return psutil.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def recorded_tasks(server: str, home: Path) -> int:
    start(server, home, TASKS).wait()
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        return database.execute("select count(*) from task_run where state_type = 'COMPLETED'").fetchone()[0]


def outlives_a_kill(server: str, home: Path) -> bool:
    run = start(server, home, wait_s=60)
    run.stdout.readline()
    children = run.children()
    run.kill()
    time.sleep(10)
    alive = [child for child in children if child.is_running() and child.status() != psutil.STATUS_ZOMBIE]
    for child in alive:
        with suppress(psutil.NoSuchProcess):
            child.kill()
    return bool(alive)


def failed_first_runs(server: str, home: Path) -> int:
    pairs = ([start(server, home / str(trial)) for _ in range(2)] for trial in range(TRIALS))
    return sum(bool(run.wait()) for pair in pairs for run in pair)


if __name__ == "__main__":
    for name in ("Prefect's", "ours"):
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder)
            print(f"{name}: {recorded_tasks(name, scratch)} of {TASKS} quick tasks are recorded as done")
            taken_s = min(once(lambda: start(name, scratch).wait()) for _ in range(TRIALS))  # noqa: B023
            print(f"{name}: an empty flow takes {taken_s:.1f} s")
            print(f"{name}: outlives a killed run: {outlives_a_kill(name, scratch)}")
            print(
                f"{name}: of {2 * TRIALS} first runs, two at a time, {failed_first_runs(name, scratch)} fail"
            )
