"""Rates from a signal's spectrum or its zero crossings."""

import numpy as np
from scipy import fft

from apneaflow.filters import band_pass, moving_mean
from apneaflow.intervals import Array, runs

_FRAME_S = 30
_MOST_FRAMES = 120


def _valid_frames(samples: Array, rate_hz: int, valid: Array) -> Array:
    """Up to _MOST_FRAMES rows of samples, spread over the valid seconds."""
    starts, stops = runs(valid)
    frame_s = min(_FRAME_S, int((stops - starts).max(initial=0)))
    if frame_s < 5:
        return np.empty((0, 0))
    onsets = np.concatenate(
        [np.arange(a, b - frame_s + 1, frame_s) for a, b in zip(starts, stops, strict=True)]
    )
    onsets = onsets[:: -(-len(onsets) // _MOST_FRAMES)]
    return np.asarray(samples[..., onsets[:, None] * rate_hz + np.arange(frame_s * rate_hz)])


def _powers(frames: Array, rate_hz: int) -> tuple[Array, Array]:
    width = frames.shape[-1]
    tapered = (frames - frames.mean(axis=-1, keepdims=True)) * np.hanning(width)
    return fft.rfftfreq(4 * width, 1 / rate_hz), np.abs(fft.rfft(tapered, 4 * width)) ** 2


def peak_rate_bpm(samples: Array, rate_hz: int, valid: Array, band_hz: tuple[float, float]) -> float:
    """The highest peak in a band of the 30 s frames' mean spectrum; NaN if too little is valid."""
    frames = _valid_frames(samples, rate_hz, valid)
    if not frames.size:
        return float("nan")
    frequencies_hz, power = _powers(frames, rate_hz)
    in_band = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    # Each frame counts the same, whatever moved in it; the weighting offsets drift.
    shares = (power * frequencies_hz**0.5)[:, in_band]
    spectrum = (shares / (shares.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    return float(60 * frequencies_hz[in_band][np.argmax(spectrum)])


def heart_rate_bpm(signals: Array, rate_hz: int, valid: Array, band_hz: tuple[float, float]) -> float:
    """From the ballistocardiogram in rows of `signals`: each beat is a burst of 3 to 10 Hz.

    NaN unless most frames agree, as noise would give a rate too.
    """
    frames = _valid_frames(signals, rate_hz, valid)
    if not frames.size:
        return float("nan")
    bursts = band_pass(frames, rate_hz, (3.0, 10.0)) ** 2
    bursts /= bursts.mean(axis=-1, keepdims=True) + 1e-30
    frequencies_hz, power = _powers(bursts.sum(axis=0), rate_hz)
    in_band = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    smooth = moving_mean(power, 9)[:, in_band]
    clear = smooth.max(axis=1) > 6 * np.median(smooth, axis=1)
    # A train of bursts has strong harmonics; the lowest of the strong peaks is the beat.
    strong = smooth >= 0.6 * smooth.max(axis=1, keepdims=True)
    lowest_hz = frequencies_hz[in_band][np.argmax(strong, axis=1)]
    near = np.abs(frequencies_hz[in_band] - lowest_hz[:, None]) < 0.2
    rates_hz = frequencies_hz[in_band][np.argmax(smooth * near, axis=1)]
    return float(60 * np.median(rates_hz[clear])) if clear.mean() >= 0.3 else float("nan")


def crossing_rate_bpm(samples: Array, rate_hz: int, valid: Array) -> float:
    """Zero crossings / 2 / time (Ricci et al. 2023), timed from crossing to crossing."""
    before = np.flatnonzero((samples[:-1] < 0) != (samples[1:] < 0))
    times_s = (before + samples[before] / (samples[before] - samples[before + 1])) / rate_hz
    usable = valid[np.minimum(times_s.astype(int), len(valid) - 1)]
    halves_s = np.diff(times_s)[usable[1:] & usable[:-1]]
    return float(30 / halves_s.mean()) if len(halves_s) else float("nan")
