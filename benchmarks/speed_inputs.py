"""The simulated recordings and inboxes that `speed.py` times."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from apneaflow.io.edf.header import read_header
from apneaflow.io.edf.writer import EdfSignal
from apneaflow.io.tabular.spreadsheet import csv_text
from apneaflow.simulation import instruments
from apneaflow.simulation.cohort import START, write_cohort
from apneaflow.simulation.sleeper import simulate_sleeper
from benchmarks.edf_files import write_edf
from benchmarks.real_nights import DATA, PSG_NIGHTS, side_files
from benchmarks.staging import dynamo_eeg

USED_CHANNELS = 5  # with a hypnogram: the breathing and the SpO2, which come first in the file
_ENDINGS = (".edf", "_events.csv", "_hypnogram.csv")


def simulated_breathing(hours: float) -> list[EdfSignal]:
    rng = np.random.default_rng(0)
    return instruments.psg(rng, simulate_sleeper(rng, hours, events_per_hour=30))


def write_psg(path: Path, hours: int, rate_hz: int, channels: int) -> Path:
    """Simulated breathing, a real EEG excerpt repeated on three leads, and channels that are not used."""
    *breathing, spo2 = simulated_breathing(hours)
    eeg = signal.resample_poly(np.resize(dynamo_eeg(DATA), hours * 3600 * 100), rate_hz, 100).astype(float)
    signals = [
        *(
            EdfSignal(own.label, own.unit, rate_hz, signal.resample_poly(own.samples, rate_hz, own.rate_hz))
            for own in breathing
        ),
        spo2,
        *(
            EdfSignal(label, "uV", rate_hz, np.roll(eeg, 10 * rate_hz * index))
            for index, label in enumerate(("C4-M1", "E1-M2", "Chin"))
        ),
    ]
    unused = [EdfSignal(f"Leg {index}", "uV", rate_hz, eeg) for index in range(channels - len(signals))]
    write_edf(path, [*signals, *unused], START)
    return path


def write_hypnogram(path: Path, hours: int) -> Path:
    rows = ([30 * epoch, 30, "N2"] for epoch in range(hours * 120))
    path.write_text(csv_text(("onset_s", "duration_s", "stage"), rows))
    return path


def _simulated_mattress(hours: float, events_per_hour: float, seed: int) -> list[EdfSignal]:
    rng = np.random.default_rng(seed)
    return instruments.mattress(rng, simulate_sleeper(rng, hours, events_per_hour))


def write_mattress(folder: Path, hours: int, rate_hz: int) -> tuple[Path, Path]:
    """One night of eight channels, as CSV and as EDF."""
    signals = [
        EdfSignal(one.label, one.unit, rate_hz, signal.resample_poly(one.samples, rate_hz, one.rate_hz))
        for one in _simulated_mattress(hours, 30, seed=0)
    ]
    table = pd.DataFrame({one.label: one.samples for one in signals}).round(3)
    table.insert(0, "time_s", table.index / rate_hz)
    table.to_csv(folder / "bed.csv", index=False)
    write_edf(folder / "bed.edf", signals, START)
    return folder / "bed.csv", folder / "bed.edf"


def write_months(inbox: Path, subjects: int, nights: int, hours: float) -> None:
    """Mattress nights in a folder for each date. Their first samples differ, so that none is a duplicate."""
    beds = [_simulated_mattress(hours, per_hour, seed) for seed, per_hour in enumerate((2, 10, 20, 40))]
    for subject in range(subjects):
        bed = beds[subject % len(beds)]
        for day in range(nights):
            bed[0].samples[:2] = subject / subjects, day / nights
            start = START + timedelta(days=day)
            write_edf(inbox / f"{start:%Y-%m-%d}" / f"s{subject:03}.edf", bed, start)


def real_manifest(path: Path, count: int) -> Path:
    """The three real nights, repeated."""
    nights = [(DATA / "psg" / f"{name}.edf", *side_files(DATA, name).values()) for name in PSG_NIGHTS]
    rows = ([f"n{index:04}", *(file.absolute() for file in nights[index % 3])] for index in range(count))
    path.write_text(csv_text(("subject_id", "recording", "scoring", "hypnogram"), rows))
    return path


def short_nights(folder: Path) -> list[list[Path]]:
    """Four scored nights of 42 minutes, one of each severity."""
    write_cohort(folder, subjects=4, hours=0.7, seed=0, sensors=())
    return [[folder / f"sim00{number}{ending}" for ending in _ENDINGS] for number in range(1, 5)]


def add_nights(inbox: Path, nights: Sequence[Sequence[Path]], numbers: Sequence[int]) -> None:
    """Copies that differ in their first sample, so that none is flagged as another's duplicate."""
    inbox.mkdir(exist_ok=True)
    for number in numbers:
        for source, ending in zip(nights[number % len(nights)], _ENDINGS, strict=True):
            content = bytearray(source.read_bytes())
            if ending == ".edf":
                first = read_header(source).header_bytes
                content[first : first + 2] = number.to_bytes(2, "little")
            (inbox / f"n{number:05}{ending}").write_bytes(content)
