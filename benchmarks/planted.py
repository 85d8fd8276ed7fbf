"""Simulated events of known time, length and type, shared by the benchmarks and the tests."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from apneaflow import score
from apneaflow.dsp.filters import band_pass, low_pass, moving_mean
from apneaflow.dsp.intervals import Array, cover
from apneaflow.io.edf.writer import EdfSignal
from apneaflow.simulation.cohort import START
from benchmarks.edf_files import write_edf

_RATE_HZ = 16
_EVERY_S = 300
# The shares of the airflow and of the chest's movement that are left.
_SHARES = {"hypopnea": (0.55, 0.55), "obstructive_apnea": (0.05, 0.45), "central_apnea": (0.05, 0.05)}

Arrays = dict[str, tuple[Array, float]]


def planned_events(seconds: int, rng: np.random.Generator) -> pd.DataFrame:
    """Twelve an hour, of 12 to 40 s, whatever the sleeper is doing at the time."""
    onsets_s = np.arange(_EVERY_S, seconds - _EVERY_S, _EVERY_S)
    return pd.DataFrame(
        {
            "onset_s": onsets_s + rng.uniform(-60, 60, len(onsets_s)),
            "duration_s": rng.uniform(12, 40, len(onsets_s)),
            "type": rng.choice(list(_SHARES), len(onsets_s), p=[0.5, 0.25, 0.25]),
        }
    )


def home_test(strap: Array, rate_hz: float, events: pd.DataFrame, rng: np.random.Generator) -> Arrays:
    """A real chest strap with these events, and the nasal pressure and SpO2 that could have gone with it."""
    level = low_pass(strap, rate_hz, 0.05)
    flow, chest = np.gradient(band_pass(strap, rate_hz, (0.08, 1))), strap - level
    seconds = int(len(strap) / rate_hz)
    spo2 = 96.5 + signal.lfilter([0.15], [1, -0.95], rng.standard_normal(seconds))
    gains = np.ones((2, len(strap)))
    for onset_s, duration_s, kind in events.itertuples(index=False):
        end_s = onset_s + duration_s
        gains[:, round(onset_s * rate_hz) : round(end_s * rate_hz)] = np.reshape(_SHARES[kind], (2, 1))
        spo2 -= np.interp(np.arange(seconds), [onset_s + 15, end_s + 17, end_s + 30], [0, 4.5, 0])
    flow_gain, chest_gain = moving_mean(gains, rate_hz)
    return {
        "nasal_pressure": (flow * np.abs(flow) * flow_gain**2, rate_hz),
        "thorax": (level + chest * chest_gain, rate_hz),
        "spo2": (np.rint(spo2), 1),
    }


def length_errors_s(scratch: Path, label: str, period_s: float) -> tuple[Array, int]:
    """Found minus planted length of 30 drops of 55% and 12 to 95 s (NaN unless found once), and the count."""
    rng = np.random.default_rng(0)
    lengths_s = rng.permutation(np.linspace(12, 95, 30))
    ends_s = 100 + np.cumsum(lengths_s + rng.uniform(40, 120, len(lengths_s)))
    onsets_s = ends_s - lengths_s
    times_s = np.arange(round(ends_s[-1] + 200) * _RATE_HZ) / _RATE_HZ
    depths = 1 + 0.04 * rng.standard_normal(int(times_s[-1] / period_s) + 1)
    sizes = depths[(times_s / period_s).astype(int)]
    sizes[cover(onsets_s * _RATE_HZ, ends_s * _RATE_HZ, len(sizes))] *= 0.45
    samples = sizes * np.sin(2 * np.pi * times_s / period_s) + 0.02 * rng.standard_normal(len(sizes))
    write_edf(scratch / "planted.edf", [EdfSignal(label, "", _RATE_HZ, samples)], START)
    events = score(scratch / "planted.edf")["events"].query("is_primary")
    errors_s = []
    for onset_s, end_s in zip(onsets_s, ends_s, strict=True):
        own = events[(events.onset_s < end_s) & (events.onset_s + events.duration_s > onset_s)]
        errors_s.append(own.duration_s.item() - (end_s - onset_s) if len(own) == 1 else np.nan)
    return np.array(errors_s), len(events)
