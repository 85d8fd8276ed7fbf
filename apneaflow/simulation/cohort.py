"""Write a simulated cohort as a lab would export it: EDF files, scorings, hypnograms and a manifest."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from apneaflow.config.names import SIMULATOR_MARK
from apneaflow.io.edf.writer import EdfSignal, edf_bytes
from apneaflow.io.tabular.spreadsheet import csv_text
from apneaflow.simulation.instruments import DEVICES, psg
from apneaflow.simulation.sleeper import EPOCH_S, Sleeper, simulate_sleeper
from apneaflow.system.errors import UsageError
from apneaflow.system.output import write_together, write_whole

START = datetime(2020, 1, 1, 22, 30)
_INDEX_RANGES_PER_HOUR = ((1, 3), (8, 13), (18, 27), (35, 60))  # normal to severe
_MANIFEST_COLUMNS = ("subject_id", "recording", "sensor", "scoring", "hypnogram", "age_years", "source")


def _on_own_clock(signal: EdfSignal, late_s: int, error_s: float, drift: float) -> EdfSignal:
    """Started `late_s` after the PSG as its header says, by a clock that is off and runs fast."""
    count = len(signal.samples) - (late_s + 10) * signal.rate_hz
    places = np.arange(count) * (1 - drift) + (late_s - error_s) * signal.rate_hz
    return replace(signal, samples=np.interp(places, np.arange(len(signal.samples)), signal.samples))


def _scoring_files(subject_id: str, sleeper: Sleeper) -> dict[str, bytes | str]:
    rows: list[tuple[float, float | None, str]] = [(e.onset_s, e.duration_s, e.type) for e in sleeper.events]
    rows += [(round(onset_s, 1), 3.0, "arousal") for onset_s in sleeper.arousals_s]
    rows += [(round(onset_s, 1), None, name) for onset_s, name in sleeper.postures]
    rows.sort(key=lambda row: row[0])
    stages = ((index * EPOCH_S, EPOCH_S, stage) for index, stage in enumerate(sleeper.stages))
    return {
        f"{subject_id}_events.csv": csv_text(("onset_s", "duration_s", "type"), rows),
        f"{subject_id}_hypnogram.csv": csv_text(("onset_s", "duration_s", "stage"), stages),
    }


def _write_night(
    folder: Path, subject_id: str, rng: np.random.Generator, sleeper: Sleeper, sensors: Sequence[str]
) -> list[tuple[str, str, str, str]]:
    """Returns its rows of the manifest."""
    files = _scoring_files(subject_id, sleeper)
    files[f"{subject_id}.edf"] = edf_bytes(psg(rng, sleeper), START, equipment=SIMULATOR_MARK)
    rows = [(f"{subject_id}.edf", "", f"{subject_id}_events.csv", f"{subject_id}_hypnogram.csv")]
    for sensor in sensors:
        signals, start = DEVICES[sensor](rng, sleeper), START
        if sensor == "mattress":
            late_s, error_s, drift = int(rng.integers(10, 40)), rng.uniform(-8, 8), rng.uniform(-1e-4, 1e-4)
            signals = [_on_own_clock(signal, late_s, error_s, drift) for signal in signals]
            start += timedelta(seconds=late_s)
        files[f"{subject_id}_{sensor}.edf"] = edf_bytes(signals, start, equipment=SIMULATOR_MARK)
        rows.append((f"{subject_id}_{sensor}.edf", sensor, "", ""))
    write_together({folder / name: content for name, content in files.items()})
    return rows


def write_cohort(
    folder: Path,
    subjects: int,
    hours: float,
    seed: int,
    sensors: Sequence[str] = ("mattress",),
    is_infant: bool = False,
) -> Path:
    """Subjects cycle through the four severities. Returns the manifest."""
    manifest = folder / "manifest.csv"
    if manifest.exists() and b",simulated" not in manifest.read_bytes():
        raise UsageError(f"{manifest}: this is not the simulator's own manifest. Give another folder.")
    rows = []
    for index in range(subjects):
        subject_id, rng = f"sim{index + 1:03}", np.random.default_rng([seed, index])
        sleeper = simulate_sleeper(rng, hours, rng.uniform(*_INDEX_RANGES_PER_HOUR[index % 4]), is_infant)
        for files in _write_night(folder, subject_id, rng, sleeper, sensors):
            rows.append((subject_id, *files, 0.1 if is_infant else 55, "simulated"))
    write_whole(manifest, csv_text(_MANIFEST_COLUMNS, rows))
    return manifest
