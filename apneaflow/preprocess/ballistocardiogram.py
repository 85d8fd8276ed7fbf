"""Heart rate from the recoil of the body on a bed sensor."""

from collections.abc import Sequence

import numpy as np

from apneaflow.dsp.filters import band_pass, fill_gaps, moving_mean
from apneaflow.dsp.intervals import Array
from apneaflow.dsp.spectra import frames_at, powers
from apneaflow.model import Signal
from apneaflow.preprocess.heart_rate import FRAME_S, median_bpm, trusted

_BURST_BAND_HZ = (3.0, 10.0)
_SLOWEST_RATE_HZ = 10
_CLEAR_PEAK = 5  # times the band's median power


def _clear_rate_hz(frames: Array, rate_hz: float, band_hz: tuple[float, float]) -> Array:
    """Each frame's, or NaN if it has no clear peak."""
    frequencies_hz, power = powers(frames, rate_hz, band_hz)
    if len(frequencies_hz) < 10:
        return np.full(len(frames), np.nan)
    power = moving_mean(power, 9)
    is_clear = power.max(axis=1) > _CLEAR_PEAK * np.median(power, axis=1)
    # A train of beats has strong harmonics; the lowest of the strong peaks is the rate.
    lowest_hz = frequencies_hz[np.argmax(power >= 0.6 * power.max(axis=1, keepdims=True), axis=1)]
    rates_hz = frequencies_hz[np.argmax(power * (np.abs(frequencies_hz - lowest_hz[:, None]) < 0.2), axis=1)]
    return trusted(np.where(is_clear, rates_hz, np.nan))


def heart_rates_bpm(
    signals: Sequence[Signal],
    weights: Array,
    onsets_s: Array,
    band_hz: tuple[float, float],
    breath_period_s: float,
) -> Array:
    """Of the frames at `onsets_s`. `weights` say, each second, which signals lie under the chest."""
    rate_hz, unknown = signals[0].rate_hz, np.full(len(onsets_s), np.nan)
    if (
        not len(onsets_s)
        or rate_hz < _SLOWEST_RATE_HZ
        or any(signal.rate_hz != rate_hz for signal in signals)
    ):
        return unknown
    bursts_sum, beats_sum = np.zeros((2, len(onsets_s), round(FRAME_S * rate_hz)))
    for signal, shares in zip(signals, weights[onsets_s + FRAME_S // 2].T[..., None], strict=True):
        frames = frames_at(fill_gaps(signal.samples), rate_hz, onsets_s, FRAME_S).astype(float)
        bursts = band_pass(frames, rate_hz, _BURST_BAND_HZ) ** 2
        power = bursts.mean(axis=-1, keepdims=True) + 1e-300
        bursts_sum += bursts * (shares**2 / power)
        beats_sum += frames * (shares / np.sqrt(power))
    beat_hz = _clear_rate_hz(bursts_sum, rate_hz, band_hz)
    if np.isnan(beat_hz).all():  # a soft mattress smooths the bursts away and leaves the beat itself
        beat_hz = _clear_rate_hz(beats_sum, rate_hz, band_hz)
        usual_hz = median_bpm(60 * beat_hz) / 60
        harmonic = usual_hz * breath_period_s
        if abs(harmonic - np.rint(harmonic)) < 0.15 or usual_hz < band_hz[0] + 0.05:
            return unknown
    return 60 * beat_hz
