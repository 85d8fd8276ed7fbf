"""How much of this machine a process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# By the controller's name, which is empty in version 2: the limit's file, and the counter of memory in use.
_GROUP_FILES = {"": ("memory.max", "anon"), "memory": ("memory.limit_in_bytes", "total_rss")}


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_threads() -> int:
    """A worker is told to keep to one, since the other cores have nights of their own."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(available_cores(), max(1, int(limit))) if limit.isdecimal() else available_cores()


def _room_in_control_groups() -> Iterator[int]:
    """A container, a systemd service or a Slurm job may have less memory than its machine."""
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else ():
        _, controller, name = line.split(":", 2)
        if controller not in _GROUP_FILES:
            continue
        (limit_file, counter), group = _GROUP_FILES[controller], Path(name.lstrip("/"))
        for folder in (_GROUPS / controller / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError, KeyError):  # a group without a limit has `max`
                counters = dict(row.split() for row in (folder / "memory.stat").read_text().splitlines())
                yield int((folder / limit_file).read_text()) - int(counters[counter])


def free_memory_bytes() -> int:
    import psutil

    return min([int(psutil.virtual_memory().available), *_room_in_control_groups()])
