"""Simulated hypopneas of known length, shared by `accuracy.py` and the tests."""

from pathlib import Path

import numpy as np

from apneaflow import score
from apneaflow.dsp.intervals import Array, cover
from apneaflow.io.edf.writer import EdfSignal, write_edf
from apneaflow.simulation.cohort import START

_RATE_HZ = 16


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
