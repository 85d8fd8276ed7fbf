"""How much of this machine a process may use. A container, a service or a Slurm job may have only a part."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Imports make millions of lasting objects, and scanning them for garbage slows a process's start by seconds.
ALLOCATIONS_BETWEEN_SWEEPS = 500_000
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# The files of Linux's control groups, in their version 2 and then in version 1.
_CPU_QUOTA_AND_PERIOD = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
_MEMORY_LIMIT_AND_COUNTER = (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss"))


def _control_groups(controller: str) -> Iterator[tuple[Path, bool]]:
    """The folder of this process's group and of each one above it, with whether it is of version 1."""
    if not _OWN_GROUPS.exists():
        return
    for line in _OWN_GROUPS.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                yield _GROUPS / controllers / folder, bool(controllers)


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder, is_version_1 in _control_groups("cpu"):
        with suppress(OSError, ValueError):  # a group without a quota has `max`, or -1
            texts = [(folder / name).read_text() for name in _CPU_QUOTA_AND_PERIOD[is_version_1]]
            quota_us, period_us = map(int, " ".join(texts).split())
            if quota_us > 0:
                cores = min(cores, math.ceil(quota_us / period_us))
    return cores


def available_threads() -> int:
    """The threads that one night may use. A worker gets one, since the other cores score other nights."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(available_cores(), max(1, int(limit))) if limit.isdecimal() else available_cores()


def free_memory_bytes() -> int:
    import psutil

    free_bytes = int(psutil.virtual_memory().available)
    for folder, is_version_1 in _control_groups("memory"):
        limit_file, counter = _MEMORY_LIMIT_AND_COUNTER[is_version_1]
        with suppress(OSError, ValueError, KeyError):  # a group without a limit has `max`
            counters = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
            free_bytes = min(free_bytes, int((folder / limit_file).read_text()) - int(counters[counter]))
    return free_bytes
