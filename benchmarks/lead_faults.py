"""What a simulated fault on one lead does to the arousal index of a real excerpt, repeated to make a night.

Run `python -m benchmarks.lead_faults`.
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter, resample_poly

from apneaflow import load_config, score
from apneaflow.io.edf.writer import EdfSignal
from apneaflow.io.recording import open_recording
from apneaflow.simulation.cohort import START
from benchmarks.edf_files import write_edf
from benchmarks.real_nights import DATA

RATE_HZ = 200
FAULTS = ("flat", "railed", "hum", "drift", "wander", "noise", "pink", "pops", "heart", "gaps")
LEADS = {"C4-M1": "C3-A1", "E1-M2": "EOG1-A1", "Chin": "EMG1"}  # as written here, and in the excerpt
_STRETCHES_MIN = ((50, 1), (50, 4), (20, 16), (40, 50))  # onset and length, in two hours
_REPEATS = 4
_ABOUT_LEADS = (  # the flags that a night with a hypnogram can get
    "eeg_extra_missing",
    "eeg_unusable",
    "lead_faulty",
    "arousals_need_eeg",
    "arousals_need_leads",
    "arousals_not_sought",
    "arousal_model_failed",
)


def dreams_night(data: Path, repeats: int) -> dict[str, np.ndarray]:
    sources = {s.label: s for s in open_recording(data / "eeg" / "dreams3.edf", load_config().input).sources}
    return {
        label: resample_poly(np.tile(sources[in_excerpt].read().samples.astype(float), repeats), RATE_HZ, 50)
        for label, in_excerpt in (LEADS | {"Flow": "NAF1"}).items()
    }


def with_fault(samples_uv: np.ndarray, fault: str, onset_s: float, duration_s: float, rate_hz: int = RATE_HZ):
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    rng = np.random.default_rng(0)
    noise, hum = rng.standard_normal(len(times_s)), 100 * np.sin(2 * np.pi * 49.98 * times_s)
    hertz = np.maximum(np.fft.rfftfreq(len(times_s), 1 / rate_hz), 0.1)
    pink = np.fft.irfft(np.fft.rfft(noise) / np.sqrt(hertz), len(times_s))
    steps = rng.normal(0, 150, len(times_s)) * (rng.random(len(times_s)) < 0.3 / rate_hz)
    faulty = samples_uv.copy()
    stretch = faulty[round(onset_s * rate_hz) :][: len(times_s)]
    stretch[:] = {
        "flat": 0 * noise,
        "railed": 800 * np.sign(np.sin(0.7 * times_s)),
        "hum": hum + 2 * noise,
        "drift": 150 * np.sin(2 * np.pi * 0.07 * times_s) + 0.2 * np.cumsum(noise) / np.sqrt(rate_hz) + noise,
        "wander": lfilter([1], [1, -np.exp(-0.3 / rate_hz)], 80 * noise / np.sqrt(rate_hz)),
        "noise": np.median(np.abs(samples_uv)) * 3 * noise,
        "pink": hum + 10 * pink / pink.std(),
        "pops": lfilter([1], [1, -np.exp(-3 / rate_hz)], steps) + 2 * noise,
        "heart": 150 * np.exp(-(((times_s % 0.9 - 0.3) / 0.02) ** 2)) + noise,
        "gaps": stretch * (times_s % 30 >= 10),
    }[fault]
    return faulty


def arousal_index(signals: dict[str, np.ndarray], folder: Path) -> tuple[float, dict[str, str]]:
    """Score the signals with a hypnogram of N2. Return the arousal index, and the flags about the leads."""
    write_edf(folder / "a.edf", [EdfSignal(label, "uV", RATE_HZ, x) for label, x in signals.items()], START)
    (folder / "stages.txt").write_text("N2\n" * (len(signals["Flow"]) // RATE_HZ // 30))
    config = load_config(None, ["sleep.arousals=true", "detectors=aasm"])
    tables = score(folder / "a.edf", hypnogram=folder / "stages.txt", config=config)
    notes = tables["notes"]
    flags = notes[notes.needs_attention & notes.code.isin(_ABOUT_LEADS)]
    return tables["nights"].arousals_per_hour.item(), dict(zip(flags.code, flags.message, strict=True))


def main() -> None:
    night, rows = dreams_night(DATA, _REPEATS), []
    with tempfile.TemporaryDirectory() as scratch:
        intact, flags = arousal_index(night, Path(scratch))
        print(f"Intact: {intact:.1f} an hour, {'; '.join(flags.values()) or 'no flag'}")
        for label, fault, (onset_min, minutes) in product(LEADS, FAULTS, _STRETCHES_MIN):
            faulty = with_fault(night[label], fault, 60 * onset_min + 7, 60 * minutes - 7)
            index, flags = arousal_index(night | {label: faulty}, Path(scratch))
            rows.append((label, fault, minutes, 100 * ((index or np.nan) / intact - 1), bool(flags)))
    table = pd.DataFrame(rows, columns=["lead", "fault", "minutes", "change_percent", "is_flagged"])
    print(table.round(1).to_string(index=False))
    largest = table.change_percent.abs().groupby(table.is_flagged).agg(["size", "max"])
    print(f"\nThe number of nights, and the largest change in %\n{largest.round(1)}")


if __name__ == "__main__":
    main()
