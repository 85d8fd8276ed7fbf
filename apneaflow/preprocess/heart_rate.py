"""The heart rate over time from a radar or a bed sensor, by the spectra of 30 s frames."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.dsp.filters import band_pass, fill_gaps, moving_mean
from apneaflow.dsp.intervals import Array, means_between, median_of_known
from apneaflow.dsp.spectra import frames_at, powers
from apneaflow.model.types import WORK_RATE_HZ, Channel, Signal
from apneaflow.preprocess.quality import ANY_BREATHING_HZ

_FRAME_S = 30
_EVERY_S = 60
_HARMONIC_WIDTH_HZ = (0.07, 0.03)  # around the breathing rate, and this much more for each harmonic
_CLEAR_PEAK = 8  # times the median power between the harmonics
_LEAST_CLEAR_SHARE = 0.3
_LEAST_AGREEING_SHARE = 0.6
_AGREEING_WITHIN = 0.15
_BURST_BAND_HZ = (3.0, 10.0)  # each heartbeat shakes the bed at these frequencies
_SLOWEST_RATE_HZ = 10
_CLEAR_BEAT = 5  # times the band's median power
_FEWEST_FREQUENCIES = 10  # a narrower band has no background for a peak to stand above


def quiet_frames_s(is_still: Array) -> Array:
    """The onsets of one frame a minute, where the sleeper lies still."""
    onsets_s = np.arange(0, len(is_still) - _FRAME_S + 1, _EVERY_S)
    return np.asarray(onsets_s[means_between(is_still, onsets_s, onsets_s + _FRAME_S) == 1])


def between_breath_harmonics_bpm(samples: Array, onsets_s: Array, band_hz: tuple[float, float]) -> Array:
    """Each frame's heart rate: a clear peak that is no multiple of the breathing rate, or else NaN."""
    if not len(onsets_s):
        return np.empty(0)
    frames = frames_at(samples, WORK_RATE_HZ, onsets_s, _FRAME_S)
    slow_hz, slow = powers(frames, WORK_RATE_HZ, (0.1, ANY_BREATHING_HZ[1]))
    breath_hz = slow_hz[np.argmax(slow, axis=1)][:, None]
    frequencies_hz, power = powers(frames, WORK_RATE_HZ, band_hz)
    if len(frequencies_hz) < _FEWEST_FREQUENCIES:
        return np.full(len(onsets_s), np.nan)
    power = moving_mean(power, 5)
    order = np.maximum(np.rint(frequencies_hz / breath_hz), 1)
    width_hz = np.minimum(_HARMONIC_WIDTH_HZ[0] + _HARMONIC_WIDTH_HZ[1] * (order - 1), breath_hz / 4)
    is_between = (np.abs(frequencies_hz - order * breath_hz) > width_hz) & (frequencies_hz > breath_hz)
    is_peak = (power > np.roll(power, 1, axis=1)) & (power >= np.roll(power, -1, axis=1))
    is_peak[:, [0, -1]] = False
    heights = np.where(is_between & is_peak, power, 0)
    is_clear = heights.max(axis=1) > _CLEAR_PEAK * np.median(power, axis=1)
    return np.where(is_clear, 60 * frequencies_hz[np.argmax(heights, axis=1)], np.nan)


def trusted(rates_bpm: Array) -> Array:
    """Keep the frames' rates only if many are clear and they agree, since noise gives a peak too."""
    clear = rates_bpm[~np.isnan(rates_bpm)]
    if len(clear) and len(clear) >= _LEAST_CLEAR_SHARE * len(rates_bpm):
        steps = np.abs(np.diff(clear, prepend=clear[0]) / clear)
        if np.mean(steps < _AGREEING_WITHIN) >= _LEAST_AGREEING_SHARE:
            return rates_bpm
    return np.full(len(rates_bpm), np.nan)


def _clear_rate_hz(frames: Array, rate_hz: float, band_hz: tuple[float, float]) -> Array:
    """Each frame's rate of beats, or NaN if it has no clear peak."""
    frequencies_hz, power = powers(frames, rate_hz, band_hz)
    if len(frequencies_hz) < _FEWEST_FREQUENCIES:
        return np.full(len(frames), np.nan)
    power = moving_mean(power, 9)
    is_clear = power.max(axis=1) > _CLEAR_BEAT * np.median(power, axis=1)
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
    """A bed's heart rate in the frames at `onsets_s`. `weights` say which signals lie under the chest."""
    rate_hz, unknown = signals[0].rate_hz, np.full(len(onsets_s), np.nan)
    has_one_rate = all(signal.rate_hz == rate_hz for signal in signals)
    if not len(onsets_s) or rate_hz < _SLOWEST_RATE_HZ or not has_one_rate:
        return unknown
    bursts_sum, beats = np.zeros((len(onsets_s), round(_FRAME_S * rate_hz))), []
    for signal, shares in zip(signals, weights[onsets_s + _FRAME_S // 2].T[..., None], strict=True):
        frames = frames_at(fill_gaps(signal.samples), rate_hz, onsets_s, _FRAME_S)
        bursts = band_pass(frames.astype(float), rate_hz, _BURST_BAND_HZ) ** 2
        power = bursts.mean(axis=-1, keepdims=True) + 1e-300
        bursts_sum += bursts * (shares**2 / power)
        beats.append((frames, shares / np.sqrt(power)))
    beat_hz = _clear_rate_hz(bursts_sum, rate_hz, band_hz)
    if np.isnan(beat_hz).all():  # a soft mattress smooths the bursts away and leaves the beat itself
        beats_sum = np.asarray(sum(frames * scale for frames, scale in beats))
        beat_hz = _clear_rate_hz(beats_sum, rate_hz, band_hz)
        # A harmonic of the breathing, or a slope at the band's lower edge, would pass for such a beat.
        usual_hz = median_of_known(beat_hz)
        harmonic = usual_hz * breath_period_s
        if abs(harmonic - np.rint(harmonic)) < 0.15 or usual_hz < band_hz[0] + 0.05:
            return unknown
    return 60 * beat_hz


def with_heart_rate(channel: Channel, onsets_s: Array, rates_bpm: Array) -> Channel:
    """Add the frames' heart rates to the channel as a trace, and their median as a measure."""
    measures = {**channel.measures, "heart_rate_bpm": median_of_known(rates_bpm)}
    return replace(
        channel, measures=measures, traces={"heart_rate_bpm": (onsets_s + _FRAME_S / 2, rates_bpm)}
    )
