"""How many workers a run starts."""

import numpy as np
import pytest

from apneaflow import load_config
from apneaflow.batch import memory
from apneaflow.batch.job import Work
from apneaflow.io.discovery.manifest import FileRow, NightSpec
from apneaflow.system import machine
from apneaflow.system.progress import following
from tests.support import CONFIG, edf, text_file

GB = 10**9


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(memory, "available_cores", lambda: 8)
    monkeypatch.setattr(memory, "night_bytes", lambda spec, config: spec * GB)


@pytest.mark.usefixtures("eight_cores")
@pytest.mark.parametrize(
    ("nights_gb", "free_gb", "asked_for", "count", "is_said"),
    [
        ([1] * 20, 100, None, 8, False),
        ([1] * 3, 100, None, 3, False),
        ([1] * 20, 3.5, None, 3, True),
        ([1, 1, 4, 1, 3, 1], 8, None, 3, True),
        ([5, 5], 1, None, 1, True),
        ([5] * 20, 1, 12, 12, False),
    ],
)
def test_the_largest_nights_must_fit_together(monkeypatch, nights_gb, free_gb, asked_for, count, is_said):
    monkeypatch.setattr(memory, "free_memory_bytes", lambda: free_gb * GB)
    said = []
    with following(said.append):
        assert memory.worker_count([Work(size, CONFIG) for size in nights_gb], asked_for) == count
    assert bool(said) == is_said


def test_only_a_night_that_may_be_staged_needs_room_for_the_models(tmp_path):
    def needed(rate_hz, hypnogram=None, *settings):
        path = edf(tmp_path / "a.edf", {"X": np.zeros(60 * rate_hz)}, rate_hz=rate_hz)
        spec = NightSpec("a", "1", (FileRow(path, hypnogram=hypnogram),))
        return memory.night_bytes(spec, load_config(None, settings))

    without = [needed(25), needed(256, tmp_path / "h.csv"), needed(256, None, "sleep.staging=false")]
    with_models = [needed(256), needed(256, tmp_path / "h.csv", "sleep.arousals=true")]
    assert min(with_models) - max(without) > 0.2 * GB


def test_a_missing_or_broken_recording_is_left_for_its_night_to_report(tmp_path):
    paths = (tmp_path / "gone.edf", text_file(tmp_path / "cut.edf", "0       X"), tmp_path)
    assert memory.night_bytes(NightSpec("a", "1", tuple(map(FileRow, paths))), CONFIG) < GB


@pytest.mark.parametrize(
    ("line", "folder", "limit_file", "counter", "no_limit"),
    [
        ("0::/slurm/job", "", "memory.max", "anon", "max"),
        ("4:memory:/slurm/job", "memory", "memory.limit_in_bytes", "total_rss", "9223372036854771712"),
    ],
)
def test_a_jobs_own_limit_counts(tmp_path, monkeypatch, line, folder, limit_file, counter, no_limit):
    monkeypatch.setattr(machine, "_OWN_GROUPS", text_file(tmp_path / "own", f"2:cpu:/\n{line}\n"))
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    for group, limit in (("slurm", "5000"), ("slurm/job", no_limit)):
        (tmp_path / folder / group).mkdir(parents=True)
        text_file(tmp_path / folder / group / limit_file, f"{limit}\n")
        text_file(tmp_path / folder / group / "memory.stat", f"file 3000\n{counter} 1200\n")
    assert machine.free_memory_bytes() == 3800


@pytest.mark.parametrize(
    ("line", "files", "cores"),
    [
        ("0::/pod/lab", {"pod/cpu.max": "250000 100000", "pod/lab/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "3200000 100000"}, 16),
        # In a container of version 1, the group's own name is not there, and its files lie at the top.
        ("3:cpu,cpuacct:/docker/a1", {"cpu,cpuacct/cpu.cfs_quota_us": "400000"}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1"}, 16),
    ],
)
def test_a_containers_cpu_quota_counts(tmp_path, monkeypatch, line, files, cores):
    monkeypatch.setattr(machine, "_OWN_GROUPS", text_file(tmp_path / "own", f"4:cpuset:/\n{line}\n"))
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: set(range(16)))
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        text_file(tmp_path / name, f"{text}\n")
        text_file((tmp_path / name).with_name("cpu.cfs_period_us"), "100000\n")
    assert machine.available_cores() == cores
