"""Experiments on real recordings, shared by `accuracy.py` and the tests."""

import os
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, signal, stats

from apneaflow import load_config, score
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.matching import count_matches, match_events
from apneaflow.io.edf.reader import read_edf
from apneaflow.io.edf.writer import EdfSignal
from apneaflow.model.types import Events
from apneaflow.simulation.instruments import mattress_channels
from benchmarks.edf_files import write_edf

DATA = Path(os.environ.get("APNEAFLOW_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
PSG_NIGHTS = ("AP01", "AP03", "AP05")
DREAMS_CHANNELS = ("channels.flow=NAF1", "channels.thorax=VTH", "channels.abdomen=VAB")
RATES_HZ = (10, 25, 100, 512)
Tables = dict[str, pd.DataFrame]


def side_files(data: Path, name: str) -> dict[str, Path]:
    return {
        "scoring": data / "psg" / f"{name} Flow Events.txt",
        "hypnogram": data / "psg" / f"{name} Sleep profile.txt",
    }


def read_night(data: Path, name: str) -> tuple[list[EdfSignal], datetime]:
    """Flow, effort and SpO2, and when they start."""
    recording = read_edf(data / "psg" / f"{name}.edf")
    assert recording.start
    start = datetime.combine(recording.start.dates[0], time()) + timedelta(
        seconds=recording.start.time_of_day_s
    )
    return [
        EdfSignal(s.label, s.unit, round(s.rate_hz), s.read().samples.astype(float))
        for s in recording.sources
    ], start


def _score_as(data: Path, name: str, signals: list[EdfSignal], start: datetime, scratch: Path) -> Tables:
    write_edf(scratch / f"{name}.edf", signals, start)
    files = side_files(data, name)
    return score(scratch / f"{name}.edf", scoring=files["scoring"], hypnogram=files["hypnogram"])


def _as_events(table: pd.DataFrame) -> Events:
    return Events(*table[["onset_s", "duration_s"]].to_numpy(float).T, np.zeros(len(table)))


def f1_between(reference: pd.DataFrame, detected: pd.DataFrame) -> float:
    return (
        count_matches(_as_events(reference), _as_events(detected), load_config().matching).concordance or 0.0
    )


def _primary(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.is_primary]


def invariance(data: Path, name: str, scratch: Path) -> dict[str, float]:
    """F1 of the primary events against the original's, after each change to the breathing channels."""
    (*breathing, spo2), start = read_night(data, name)
    changes = {
        "gain and unit": [EdfSignal(s.label, "mV", s.rate_hz, s.samples * 0.01) for s in breathing],
        "polarity": [EdfSignal(s.label, s.unit, s.rate_hz, -s.samples) for s in breathing],
    }
    for rate_hz in RATES_HZ:
        changes[f"{rate_hz} Hz"] = [
            EdfSignal(s.label, s.unit, rate_hz, signal.resample_poly(s.samples, rate_hz, s.rate_hz))
            for s in breathing
        ]
    original = _primary(
        score(data / "psg" / f"{name}.edf", hypnogram=side_files(data, name)["hypnogram"])["events"]
    )
    return {
        change: f1_between(
            original, _primary(_score_as(data, name, [*signals, spo2], start, scratch)["events"])
        )
        for change, signals in changes.items()
    }


def later_start_f1(data: Path, name: str, with_hypnogram: bool = True) -> float:
    """The lowest F1 of the primary events against the original's, with 0.25 to 3 s cut from the start."""
    signals, _ = read_night(data, name)
    stages = score(data / "psg" / f"{name}.edf", hypnogram=side_files(data, name)["hypnogram"])["stages"]

    def events_from(cut_s: float) -> pd.DataFrame:
        arrays = {s.label: (s.samples[round(cut_s * s.rate_hz) :], s.rate_hz) for s in signals}
        shifted = stages[["onset_s", "duration_s", "stage"]].assign(onset_s=stages.onset_s - cut_s)
        hypnogram = shifted[shifted.onset_s >= 0] if with_hypnogram else None
        events = _primary(score(arrays, hypnogram=hypnogram, config={"detectors": "adaptive"})["events"])
        return events.assign(onset_s=events.onset_s + cut_s)

    original = events_from(0)
    return min(f1_between(original, events_from(cut_s)) for cut_s in (0.25, 0.5, 1, 1.75, 3))


def sensors_off_change(data: Path, name: str, scratch: Path, hours: int = 2) -> float:
    """Relative change of the index when the last hours are noise and no SpO2, against cutting them off."""
    signals, start = read_night(data, name)
    rng, cut, off = np.random.default_rng(0), [], []
    for s in signals:
        lost = hours * 3600 * s.rate_hz
        noise = np.zeros(lost) if s.label == "SpO2" else 0.03 * s.samples.std() * rng.standard_normal(lost)
        cut.append(EdfSignal(s.label, s.unit, s.rate_hz, s.samples[:-lost]))
        off.append(EdfSignal(s.label, s.unit, s.rate_hz, np.append(s.samples[:-lost], noise)))
    first, second = (
        _primary(_score_as(data, name, own, start, scratch)["indices"]).events_per_hour.iloc[0]
        for own in (cut, off)
    )
    return float(second / first - 1)


def noisy_belt_change(data: Path, name: str, scratch: Path) -> float:
    """Relative change of the index when an abdomen belt of smooth noise is added."""
    signals, start = read_night(data, name)
    belt = signals[1]
    noise = np.random.default_rng(0).standard_normal(len(belt.samples))
    noise = signal.sosfilt(signal.butter(2, (0.05, 0.4), "bandpass", fs=belt.rate_hz, output="sos"), noise)
    first, second = (
        _primary(_score_as(data, name, own, start, scratch)["indices"]).events_per_hour.iloc[0]
        for own in (signals, [*signals, EdfSignal("Abdomen", belt.unit, belt.rate_hz, noise)])
    )
    return float(second / first - 1)


def healthy_nights(data: Path, sensor: str) -> pd.DataFrame:
    """Each night's index, and the share of its time that was counted."""
    rows = {}
    for path in sorted((data / "healthy").glob("*.edf")):
        tables = score(path, sensor=sensor)
        primary = _primary(tables["indices"]).iloc[0]
        rows[path.stem] = primary.events_per_hour, 3600 * primary.hours / tables["nights"].duration_s[0]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["events_per_hour", "counted_share"])


def length_rank_correlation(tables: Tables) -> float:
    """Spearman's, between the lengths of the primary events and of the scored ones that they match."""
    reference, detected = _as_events(tables["reference_events"]), _as_events(_primary(tables["events"]))
    partners = match_events(reference, detected, load_config().matching)
    pairs = detected.duration_s[partners >= 0], reference.duration_s[partners[partners >= 0]]
    return float(stats.spearmanr(*pairs).statistic)


def swapped_share(nights: list[Tables]) -> float:
    """Of the matched primary events, those that one side calls an apnea and the other a hypopnea."""
    events = pd.concat(_primary(tables["events"]) for tables in nights).dropna(subset="matched_type")
    return float(((events.type == "hypopnea") != (events.matched_type == "hypopnea")).mean())


def dreams_night(data: Path) -> Tables:
    return score(
        data / "eeg" / "dreams3.edf",
        scoring=data / "eeg" / "reference" / "dreams3.csv",
        hypnogram=data / "eeg" / "dreams3_stages.csv",
        config=load_config(None, DREAMS_CHANNELS),
    )


def belt_and_mattress_f1(data: Path, name: str, scratch: Path, seed: int = 0) -> tuple[float, float]:
    """The real belt, and a simulated mattress that it drives, with a turn about every 40 minutes."""
    (_, belt, _), start = read_night(data, name)
    rng = np.random.default_rng(seed)
    chest = signal.resample_poly(belt.samples, 50, belt.rate_hz)
    times_s = np.arange(len(chest)) / 50
    turns_s = np.cumsum(rng.uniform(1200, 3600, 30))
    posture = np.searchsorted(turns_s, times_s)
    movement = 4.0 * (np.searchsorted(turns_s, times_s + 4) != np.searchsorted(turns_s, times_s - 4))
    rows = mattress_channels(rng, chest / (3 * np.median(np.abs(chest))), posture, movement, 1.1 * times_s)
    mattress = [EdfSignal(f"Mattress {index}", "mV", 50, row) for index, row in enumerate(rows, 1)]
    first, second = (
        _primary(_score_as(data, name, own, start, scratch)["agreement"]).concordance.iloc[0]
        for own in ([belt], mattress)
    )
    return float(first), float(second)


def impedance_records(data: Path) -> list[Path]:
    return sorted((data / "sensors" / "impedance").glob("bidmc_??.csv"))


def breath_f1(record: Path, peaks_s: Array) -> float:
    """Against the dataset's first annotator, within 1 s."""
    truth_s = pd.read_csv(record.with_suffix(".breaths.csv")).annotator_1_s.dropna().to_numpy()
    close = np.abs(truth_s[:, None] - np.asarray(peaks_s)) <= 1
    return float(2 * close[optimize.linear_sum_assignment(close, maximize=True)].sum() / sum(close.shape))


@dataclass(frozen=True)
class RateCase:
    file: str
    sensor: str
    expected_bpm: float
    tolerance_bpm: float = 1.5
    overrides: tuple[str, ...] = ()

    def measured_bpm(self, data: Path) -> float:
        tables = score(
            data / "sensors" / self.file, sensor=self.sensor, config=load_config(None, self.overrides)
        )
        return float(tables["channels"].breath_rate_bpm[0])


RATE_CASES = (
    RateCase("belt/tens_normal.csv", "belt", 16.1, 0.8),
    RateCase("belt/tens_shallow.csv", "belt", 43.3, 2.2),
    # The median interval between the raw signal's 207 clear peaks. Its rate swings from 60 to 120 a minute;
    # the 74.3 that comes with the data is near the spectral peak of its slower part.
    RateCase("belt/tens_hyper.csv", "belt", 85.7, 4.3),
    *(RateCase(f"imu/pos1_accelerometer_data_{s}sbreathing.txt", "imu", 60 / s) for s in (2, 4, 6)),
    RateCase("bed/fibre_mat.csv", "mattress", 16.3),
    RateCase("bed/force_sensor.txt", "mattress", 14.6, overrides=("input.rate_hz=172",)),
    RateCase("radar/doppler_60ghz.csv", "radar", 16.5, overrides=("radar.carrier_ghz=60",)),
)
