"""Heart rate from the recoil of the body on a bed sensor."""

from collections.abc import Sequence

import numpy as np

from apneaflow.dsp.filters import band_pass, fill_gaps, moving_mean
from apneaflow.dsp.intervals import Array
from apneaflow.dsp.spectra import frame_onsets_s, frames_at, powers
from apneaflow.model import Signal

_BURST_BAND_HZ = (3.0, 10.0)
_SLOWEST_RATE_HZ = 10
_CLEAR_PEAK = 5  # times the band's median power
_LEAST_CLEAR_SHARE = 0.3


def _clear_rate_hz(frames: Array, rate_hz: float, band_hz: tuple[float, float]) -> float:
    """The median over frames with a clear peak. NaN if too few have one, as noise would give a rate too."""
    frequencies_hz, power = powers(frames, rate_hz, band_hz)
    if len(frequencies_hz) < 10:
        return float("nan")
    power = moving_mean(power, 9)
    is_clear = power.max(axis=1) > _CLEAR_PEAK * np.median(power, axis=1)
    # A train of beats has strong harmonics; the lowest of the strong peaks is the rate.
    lowest_hz = frequencies_hz[np.argmax(power >= 0.6 * power.max(axis=1, keepdims=True), axis=1)]
    rates_hz = frequencies_hz[np.argmax(power * (np.abs(frequencies_hz - lowest_hz[:, None]) < 0.2), axis=1)]
    return float(np.median(rates_hz[is_clear])) if is_clear.mean() >= _LEAST_CLEAR_SHARE else float("nan")


def heart_rate_bpm(
    signals: Sequence[Signal],
    weights: Array,
    still: Array,
    band_hz: tuple[float, float],
    breath_period_s: float,
) -> float:
    """`weights` say, each second, which of the signals lie under the chest."""
    rate_hz = signals[0].rate_hz
    onsets_s, frame_s = frame_onsets_s(still)
    if (
        not len(onsets_s)
        or rate_hz < _SLOWEST_RATE_HZ
        or any(signal.rate_hz != rate_hz for signal in signals)
    ):
        return float("nan")
    frames = np.array(
        [frames_at(fill_gaps(s.samples), rate_hz, onsets_s, frame_s) for s in signals], dtype=float
    )
    bursts = band_pass(frames, rate_hz, _BURST_BAND_HZ) ** 2
    power = bursts.mean(axis=-1, keepdims=True) + 1e-300
    shares = weights[onsets_s + frame_s // 2].T[..., None]
    beat_hz = _clear_rate_hz(np.sum(bursts / power * shares**2, axis=0), rate_hz, band_hz)
    if np.isnan(beat_hz):  # a soft mattress smooths the bursts away and leaves the beat itself
        beat_hz = _clear_rate_hz(np.sum(frames / np.sqrt(power) * shares, axis=0), rate_hz, band_hz)
        harmonic = beat_hz * breath_period_s
        if abs(harmonic - np.rint(harmonic)) < 0.15 or beat_hz < band_hz[0] + 0.05:
            return float("nan")
    return 60 * beat_hz
