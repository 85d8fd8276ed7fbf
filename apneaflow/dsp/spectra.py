"""Rates from a signal's spectrum or its zero crossings."""

import numpy as np
from scipy import fft

from apneaflow.dsp.intervals import Array, runs, thinned

_FRAME_S = 30
_SHORTEST_FRAME_S = 5  # about one breath
_MOST_FRAMES = 60


def frames_at(samples: Array, rate_hz: float, onsets_s: Array, frame_s: int) -> Array:
    """A row of samples for each onset."""
    firsts = (onsets_s * rate_hz).astype(np.intp)
    return np.take(samples, firsts[:, None] + np.arange(round(frame_s * rate_hz)), mode="clip")


def powers(frames: Array, rate_hz: float, band_hz: tuple[float, float]) -> tuple[Array, Array]:
    """Frequencies within a band, and each frame's power at them."""
    width = frames.shape[-1]
    tapered = (frames - frames.mean(axis=-1, keepdims=True)) * np.hanning(width)
    size = fft.next_fast_len(4 * width, real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / rate_hz)
    in_band = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    return frequencies_hz[in_band], np.abs(fft.rfft(tapered, size)[..., in_band]) ** 2


def peak_rate_bpm(samples: Array, rate_hz: int, valid: Array, band_hz: tuple[float, float]) -> float:
    """The highest peak in a band of the 30 s frames' mean spectrum; NaN if too little is valid."""
    starts, stops = runs(valid)
    frame_s = min(_FRAME_S, int((stops - starts).max(initial=0)))
    if frame_s < _SHORTEST_FRAME_S:
        return float("nan")
    each_run_s = [np.arange(a, b - frame_s + 1, frame_s) for a, b in zip(starts, stops, strict=True)]
    onsets_s = thinned(np.concatenate(each_run_s), _MOST_FRAMES)
    frequencies_hz, power = powers(frames_at(samples, rate_hz, onsets_s, frame_s), rate_hz, band_hz)
    # Each frame counts the same, whatever moved in it; the weighting offsets drift.
    shares = power * frequencies_hz**0.5
    spectrum = (shares / (shares.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    return float(60 * frequencies_hz[np.argmax(spectrum)])


def crossing_rate_bpm(samples: Array, rate_hz: int, valid: Array) -> float:
    """Zero crossings / 2 / time (Ricci et al. 2023), timed from crossing to crossing."""
    before = np.flatnonzero((samples[:-1] < 0) != (samples[1:] < 0))
    times_s = (before + samples[before] / (samples[before] - samples[before + 1])) / rate_hz
    usable = valid[np.minimum(times_s.astype(int), len(valid) - 1)]
    halves_s = np.diff(times_s)[usable[1:] & usable[:-1]]
    return float(30 / halves_s.mean()) if len(halves_s) else float("nan")
