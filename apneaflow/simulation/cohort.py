"""Write a simulated cohort as a lab would export it: EDF files, scorings, hypnograms and a manifest."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from apneaflow.config.names import EPOCH_S, SIMULATOR_MARK
from apneaflow.io.edf.writer import EdfSignal, edf_bytes
from apneaflow.io.tabular.spreadsheet import csv_text
from apneaflow.simulation.instruments import DEVICES, mattress, psg
from apneaflow.simulation.sleeper import Sleeper, simulate_sleeper
from apneaflow.system.errors import UsageError
from apneaflow.system.output import write_together, write_whole

START = datetime(2020, 1, 1, 22, 30)
_INDEX_RANGES_PER_HOUR = ((1, 3), (8, 13), (18, 27), (35, 60))  # normal to severe
_SLEEP_SHARES = (0.4, 0.95)
_LEAST_SLEEP_H = 0.75  # so that a short night still has an index
# The share of an obstructed effort that a mattress feels. Each subject's is drawn from its bed's range.
_EFFORT_SHARES = {"firm": (0.05, 0.3), "soft": (0.25, 0.55)}
_MANIFEST_COLUMNS = (
    *("subject_id", "recording", "sensor", "scoring", "hypnogram", "age_years", "source"),
    *("night", "bed", "other_device"),
)


def _on_own_clock(signal: EdfSignal, late_s: int, error_s: float, drift: float) -> EdfSignal:
    """The signal from `late_s` after the PSG's start, on a clock that is off by `error_s` and drifts."""
    count = len(signal.samples) - (late_s + 10) * signal.rate_hz
    places = np.arange(count) * (1 - drift) + (late_s - error_s) * signal.rate_hz
    return replace(signal, samples=np.interp(places, np.arange(len(signal.samples)), signal.samples))


def _scoring_files(name: str, sleeper: Sleeper) -> dict[str, bytes | str]:
    rows: list[tuple[float, float | None, str]] = [(e.onset_s, e.duration_s, e.type) for e in sleeper.events]
    rows += [(round(onset_s, 1), 3.0, "arousal") for onset_s in sleeper.arousals_s]
    rows += [(round(onset_s, 1), None, posture) for onset_s, posture in sleeper.postures]
    rows.sort(key=lambda row: row[0])
    stages = ((index * EPOCH_S, EPOCH_S, stage) for index, stage in enumerate(sleeper.stages))
    return {
        f"{name}_events.csv": csv_text(("onset_s", "duration_s", "type"), rows),
        f"{name}_hypnogram.csv": csv_text(("onset_s", "duration_s", "stage"), stages),
    }


def _write_night(
    folder: Path,
    name: str,
    rng: np.random.Generator,
    sleeper: Sleeper,
    start: datetime,
    sensors: Sequence[str],
    effort_share: float,
    is_at_home: bool,
) -> list[tuple[str, str, str, str]]:
    """Write a night's files, whose paths in `folder` begin with `name`. Return its rows of the manifest."""
    devices = DEVICES | {"mattress": partial(mattress, effort_share=effort_share)}
    files = _scoring_files(name, sleeper)
    files[f"{name}.edf"] = edf_bytes(psg(rng, sleeper), start, equipment=SIMULATOR_MARK)
    rows = [(f"{name}.edf", "", f"{name}_events.csv", f"{name}_hypnogram.csv")]
    if is_at_home:  # the PSG is still simulated, so that a seed gives the same sensor files as in the lab
        files, rows = {}, []
    for sensor in sensors:
        signals, sensor_start = devices[sensor](rng, sleeper), start
        if sensor == "mattress":
            late_s, error_s, drift = int(rng.integers(10, 40)), rng.uniform(-8, 8), rng.uniform(-1e-4, 1e-4)
            signals = [_on_own_clock(signal, late_s, error_s, drift) for signal in signals]
            sensor_start += timedelta(seconds=late_s)
        files[f"{name}_{sensor}.edf"] = edf_bytes(signals, sensor_start, equipment=SIMULATOR_MARK)
        rows.append((f"{name}_{sensor}.edf", sensor, "", ""))
    write_together({folder / file: content for file, content in files.items()})
    return rows


def _subjects_nights(
    rng: np.random.Generator, hours: float, events_per_hour: float, is_infant: bool
) -> Iterator[Sleeper]:
    """Yield a subject's nights without end. After the first, the index and the share of sleep vary."""
    usual_share = sleep_share = rng.uniform(*_SLEEP_SHARES)
    tonight_per_hour = events_per_hour
    while True:
        sleep_share = max(sleep_share, _LEAST_SLEEP_H / hours)
        yield simulate_sleeper(rng, hours, tonight_per_hour, is_infant, sleep_share)
        tonight_per_hour = events_per_hour * rng.lognormal(0, 0.25)
        sleep_share = float(np.clip(rng.normal(usual_share, 0.08), *_SLEEP_SHARES))


def write_cohort(
    folder: Path,
    subjects: int,
    hours: float,
    seed: int,
    sensors: Sequence[str] = ("mattress",),
    is_infant: bool = False,
    nights: int = 1,
    is_at_home: bool = False,
) -> Path:
    """Write the cohort, whose subjects cycle through the four severities, and return its manifest."""
    manifest = folder / "manifest.csv"
    if manifest.exists() and b",simulated" not in manifest.read_bytes():
        raise UsageError(f"{manifest}: this is not the simulator's own manifest. Give another folder.")
    rows = []
    for index in range(subjects):
        subject_id, rng = f"sim{index + 1:03}", np.random.default_rng([seed, index])
        sleepers = _subjects_nights(rng, hours, rng.uniform(*_INDEX_RANGES_PER_HOUR[index % 4]), is_infant)
        bed = str(rng.choice(list(_EFFORT_SHARES)))
        effort_share = rng.uniform(*_EFFORT_SHARES[bed])
        for day, sleeper in enumerate(islice(sleepers, nights)):
            start = START + timedelta(days=day)
            night = f"{start:%Y-%m-%d}" if nights > 1 else ""  # the date also names the night's folder
            monitored_h = len(sleeper.stages) * EPOCH_S / 3600
            other_rei = round(len(sleeper.events) / monitored_h * rng.lognormal(0, 0.2), 1)
            about = (0.1 if is_infant else 55, "simulated", night, bed, other_rei)
            name = Path(night, subject_id).as_posix()
            for files in _write_night(folder, name, rng, sleeper, start, sensors, effort_share, is_at_home):
                rows.append((subject_id, *files, *about))
    write_whole(manifest, csv_text(_MANIFEST_COLUMNS, rows))
    return manifest
