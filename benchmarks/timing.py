"""Seconds and memory of a function or a whole process."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

APNEAFLOW = [sys.executable, "-m", "apneaflow"]
RELEASE = "ef9154f"
TURNS = 3
ROOT = Path(__file__).parents[1]


class Cost(NamedTuple):
    seconds: float
    peak_mb: float
    largest_child_mb: float


def once(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median, after one run that warms caches and imports."""
    work()
    return statistics.median(once(work) for _ in range(repeats))


def process(command: Sequence[object], with_children: bool = False) -> Cost:
    """Memory is the resident size, as `top` shows it. Looking for the children takes time of its own."""
    began, peak_bytes, child_bytes = time.perf_counter(), 0, 0
    with psutil.Popen([*map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                peak_bytes = max(peak_bytes, child.memory_info().rss)
                for other in child.children() if with_children else ():
                    child_bytes = max(child_bytes, other.memory_info().rss)
                child.wait(0.02)
        if child.wait():
            raise RuntimeError(f"{command} failed")
    return Cost(time.perf_counter() - began, peak_bytes / 1e6, child_bytes / 1e6)


def in_turns(*works: Callable[[], Cost], turns: int = TURNS) -> list[Cost]:
    """The median of each. They take turns, so that a busy spell on the machine slows all."""
    return [Cost(*row) for row in np.median([[work() for work in works] for _ in range(turns)], axis=0)]


def released_python(scratch: Path) -> list[object]:
    """A Python that imports the last release, from this clone's history."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True)
    (scratch / "release").mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", scratch / "release"], input=archive.stdout, check=True)
    return ["env", f"PYTHONPATH={scratch / 'release'}", sys.executable, "-P"]


def both_commands(scratch: Path) -> dict[str, list[object]]:
    return {"today": list(APNEAFLOW), RELEASE: [*released_python(scratch), "-m", "apneaflow"]}
