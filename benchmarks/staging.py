"""Automatic stages and arousals against the people who scored the two EEG excerpts."""

from pathlib import Path

import numpy as np
import pandas as pd

from apneaflow import load_config, score
from apneaflow.evaluation.matching import count_matches
from apneaflow.io.edf.writer import EdfSignal
from apneaflow.io.recording import open_recording
from apneaflow.model.types import Events
from apneaflow.simulation.cohort import START
from benchmarks.edf_files import write_edf
from benchmarks.real_nights import DREAMS_CHANNELS


def dynamo_eeg(data: Path) -> np.ndarray:
    return open_recording(data / "eeg" / "dynamo.edf", load_config().input).sources[0].read().samples


def _each_second(stages: pd.DataFrame) -> np.ndarray:
    return np.repeat(stages.stage.to_numpy(), stages.duration_s.astype(int))


def _events(table: pd.DataFrame) -> Events:
    return Events(
        table.onset_s.to_numpy(float), table.duration_s.to_numpy(float), np.full(len(table), "arousal")
    )


def agreement(data: Path, scratch: Path) -> pd.DataFrame:
    eeg = dynamo_eeg(data)
    belt = np.sin(np.arange(len(eeg) // 10) * np.pi / 20)  # simulated: the excerpt has no breathing
    write_edf(
        scratch / "dynamo.edf", [EdfSignal("EEG", "uV", 100, eeg), EdfSignal("Thorax", "", 10, belt)], START
    )
    config = load_config(None, [*DREAMS_CHANNELS, "sleep.arousals=true"])
    nights = {
        "dynamo": score(scratch / "dynamo.edf"),
        "dreams3": score(data / "eeg" / "dreams3.edf", config=config),
    }
    rows = {}
    for name, tables in nights.items():
        ours, theirs = (
            _each_second(tables["stages"]),
            _each_second(pd.read_csv(data / "eeg" / f"{name}_stages.csv")),
        )
        ours, theirs = ours[: len(theirs)], theirs[: len(ours)]
        rows[name] = {
            "stage": np.mean(ours == theirs),
            "sleep or wake": np.mean((ours == "wake") == (theirs == "wake")),
        }
    marks = pd.read_csv(data / "eeg" / "reference" / "dreams3_arousals.csv")
    counts = count_matches(_events(marks), _events(nights["dreams3"]["arousals"]), config.matching)
    rows["dreams3"]["arousal F1"] = counts.concordance
    return pd.DataFrame(rows).T
