"""Seeded simulated nights that a law can cut up, shift and write in any shape."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd
import pyedflib
from pyedflib.highlevel import make_header, make_signal_header

from apneaflow.io.edf.writer import write_records
from apneaflow.simulation import instruments
from apneaflow.simulation.sleeper import EPOCH_S, simulate_sleeper
from tests.support import START

SEEDS = range(4)
SECONDS = 5400


@dataclass(frozen=True)
class SimulatedNight:
    signals: list
    marks: pd.DataFrame  # events, arousals, desaturations and positions
    stages: pd.DataFrame

    def recording(self, path, first_s=0, stop_s=SECONDS):
        """Every part has the whole night's scale, so its samples are exactly those of the whole."""
        part = [replace(s, samples=s.samples[first_s * s.rate_hz : stop_s * s.rate_hz]) for s in self.signals]
        limits = [int(np.abs(signal.samples).max()) + 1 for signal in self.signals]
        headers = [
            make_signal_header(signal.label, signal.unit, signal.rate_hz, -limit, limit)
            for signal, limit in zip(self.signals, limits, strict=True)
        ]
        with pyedflib.EdfWriter(str(path), len(headers), pyedflib.FILETYPE_EDF) as writer:
            writer.setHeader(make_header(startdate=START + timedelta(seconds=first_s)))
            writer.setSignalHeaders(headers)
            write_records(writer, part)
        return path

    def scoring(self, path, first_s=0, stop_s=SECONDS):
        return _table(path, self.marks, first_s, stop_s)

    def hypnogram(self, path, first_s=0, stop_s=SECONDS):
        return _table(path, self.stages, first_s, stop_s)


def _table(path, rows, first_s, stop_s):
    rows = rows[(rows.onset_s >= first_s) & (rows.onset_s < stop_s)]
    rows.assign(onset_s=rows.onset_s - first_s).to_csv(path, index=False)
    return path


@cache
def simulated_night(seed):
    """Of any severity, and with a spell that was not staged. The marks of one third of it are left out."""
    rng = np.random.default_rng(seed)
    sleeper = simulate_sleeper(rng, SECONDS / 3600, events_per_hour=rng.uniform(8, 50))
    rows = [(event.onset_s, event.duration_s, event.type) for event in sleeper.events]
    rows += [(event.onset_s + event.duration_s, 15, "desaturation") for event in sleeper.events[::2]]
    rows += [(onset_s, 3, "arousal") for onset_s in range(45, SECONDS, 250)]
    rows += [(round(onset_s, 1), 3, "arousal") for onset_s in sleeper.arousals_s]
    quiet_third = rng.integers(3)
    rows = [row for row in rows if row[0] // (SECONDS / 3) != quiet_third]
    rows += [(onset_s, None, rng.choice(["Supine", "Left"])) for onset_s in range(0, SECONDS, 700)]
    stages, unscored = list(sleeper.stages), rng.integers(len(sleeper.stages) - 20)
    stages[unscored : unscored + 20] = ["?"] * 20
    return SimulatedNight(
        instruments.psg(rng, sleeper),
        pd.DataFrame(rows, columns=["onset_s", "duration_s", "type"]).sort_values("onset_s"),
        pd.DataFrame({"onset_s": range(0, SECONDS, EPOCH_S), "duration_s": EPOCH_S, "stage": stages}),
    )


def assert_same_rows(first, second, name=""):
    first, second = (frame.reset_index(drop=True).astype(object) for frame in (first, second))
    pd.testing.assert_frame_equal(first.where(first.notna()), second.where(second.notna()), obj=name)
