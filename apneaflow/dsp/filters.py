"""Filters shared by sensors and detectors. All are zero-phase, so events keep their times."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, signal

from apneaflow.dsp.intervals import Array

_TAPS_PER_STEP = 12
_BLOCK = 8192  # samples at a time, which stay in the processor's cache
_PASSBAND_SHARE = 0.4  # of the new sampling rate


@lru_cache(maxsize=256)
def _butterworth(order: int, edges: float | tuple[float, float], kind: str) -> Array:
    return np.asarray(signal.butter(order, edges, kind, output="sos"))


def _both_ways(sections: Array, samples: Array, settling: float) -> Array:
    padding = min(samples.shape[-1] - 1, int(settling))
    return np.asarray(signal.sosfiltfilt(sections, samples, padlen=padding, padtype="even"))


def low_pass(samples: Array, rate_hz: float, cutoff_hz: float, order: int = 2) -> Array:
    if cutoff_hz >= rate_hz / 2:
        return samples
    sections = _butterworth(order, round(2 * cutoff_hz / rate_hz, 4), "lowpass")
    return _both_ways(sections, samples, 3 * rate_hz / cutoff_hz)


def high_pass(samples: Array, rate_hz: float, cutoff_hz: float, order: int = 2) -> Array:
    sections = _butterworth(order, min(2 * cutoff_hz / rate_hz, 0.95), "highpass")
    return _both_ways(sections, samples, 3 * rate_hz / cutoff_hz)


def band_pass(samples: Array, rate_hz: float, band_hz: tuple[float, float], order: int = 2) -> Array:
    low_hz, high_hz = band_hz
    if high_hz >= rate_hz / 2:
        return high_pass(samples, rate_hz, low_hz, order)
    sections = _butterworth(order, (2 * low_hz / rate_hz, 2 * high_hz / rate_hz), "bandpass")
    return _both_ways(sections, samples, 3 * rate_hz / low_hz)


def _cosine_frequencies_hz(count: int, rate_hz: float) -> Array:
    """The frequencies of the cosine transform, which mirrors a signal so that its ends do not jump."""
    return np.arange(count) * rate_hz / (2 * count)


def butterworth_once(
    samples: Array, rate_hz: float, edges_hz: float | tuple[float, float], order: int
) -> Array:
    """A low-pass or band-pass with the gain of one pass, 0.71 at its edges, and no delay.

    The filters above run forwards and backwards, which squares their gain. A paper's filter runs once.
    """
    kind = "bandpass" if isinstance(edges_hz, tuple) else "lowpass"
    design = signal.butter(order, edges_hz, kind, analog=True, output="zpk")
    gain = np.abs(signal.freqs_zpk(*design, _cosine_frequencies_hz(len(samples), rate_hz))[1])
    return np.asarray(fft.idct(gain * fft.dct(samples.astype(float))))


def integrated_twice(samples: Array, rate_hz: float) -> Array:
    """Integrate a band-passed signal twice. This is exact, where running sums overstate fast waves."""
    radians_s = 2 * np.pi * _cosine_frequencies_hz(len(samples), rate_hz)
    return np.asarray(fft.idct(np.append(0, -fft.dct(samples)[1:] / radians_s[1:] ** 2)))


def moving_mean(values: Array, width: float) -> Array:
    return np.asarray(ndimage.uniform_filter1d(values, max(1, round(width)), mode="reflect"))


def _moving_extreme(extreme: np.ufunc, values: Array, width: float) -> Array:
    """Each pass doubles the centred window. SciPy's filters give the same, and take ten times as long."""
    reach = int(width) // 2
    extremes, covered = np.pad(values, reach, mode="edge"), 1
    while step := min(covered, 2 * reach + 1 - covered):
        extremes, covered = extreme(extremes[:-step], extremes[step:]), covered + step
    return extremes


def moving_max(values: Array, width: float) -> Array:
    return _moving_extreme(np.maximum, values, width)


def moving_min(values: Array, width: float) -> Array:
    return _moving_extreme(np.minimum, values, width)


def moving_range(values: Array, width: float) -> Array:
    """The highest minus the lowest value in a centred window of about `width` samples."""
    return np.asarray(moving_max(values, width) - moving_min(values, width))


def block_means(values: Array, width: int) -> Array:
    """Means of consecutive blocks along the last axis; an incomplete last block is dropped."""
    count = values.shape[-1] // width
    blocks = values[..., : count * width].reshape(*values.shape[:-1], count, width)
    return np.asarray(blocks @ np.full(width, 1 / width, dtype=np.result_type(values.dtype, np.float32)))


def extremes_each_block(values: Array, width: int) -> tuple[Array, Array]:
    """The lowest and the highest of each consecutive block."""
    by_block = np.ascontiguousarray(values.reshape(-1, width).T)
    return by_block.min(axis=0), by_block.max(axis=0)


def fill_gaps(samples: Array) -> Array:
    """Bridge NaN with straight lines, so that a gap does not spread through a filter."""
    missing = np.isnan(samples)
    if not missing.any():
        return samples
    if missing.all():
        return np.zeros_like(samples)
    changes = np.flatnonzero(missing[1:] != missing[:-1])
    banks = changes + missing[changes]
    filled = samples.copy()
    filled[missing] = np.interp(np.flatnonzero(missing), banks, samples[banks])
    return filled


@lru_cache(maxsize=64)
def _anti_alias_phases(step: int, cutoff_share: float) -> Array:
    taps = signal.firwin(_TAPS_PER_STEP * step - 1, 2 * cutoff_share, window=("kaiser", 5.0))
    return np.append(0, taps).reshape(_TAPS_PER_STEP, step).astype(np.float32)


def _decimate(samples: Array, step: int, cutoff_share: float) -> Array:
    """Anti-alias filter and keep every `step`th sample, as one matrix product over blocks.

    The cut-off is a share of the input's sampling rate.
    """
    reach = _TAPS_PER_STEP // 2
    phases = _anti_alias_phases(step, cutoff_share)
    count = math.ceil(len(samples) / step)
    offset = samples[0]  # single precision is enough once a large offset is out of the way
    total = np.empty(count)
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        start, stop = (first - reach) * step, (first + size + reach) * step
        block = (samples[max(0, start) : stop] - offset).astype(np.float32, copy=False)
        if len(block) < stop - start:
            block = np.pad(block, (max(0, -start), max(0, stop - len(samples))), mode="edge")
        products = phases @ block.reshape(-1, step).T
        for tap in range(1, _TAPS_PER_STEP):
            products[0, :size] += products[tap, tap : tap + size]
        np.add(products[0, :size], offset, out=total[first : first + size], dtype=float)
    return total


def resample(samples: Array, rate_hz: float, new_rate_hz: float, length: int) -> Array:
    """Give `length` samples at a new rate, free of aliases and gaps."""
    samples = fill_gaps(samples)
    ratio = rate_hz / new_rate_hz
    # Interpolating needs a finer grid than its result, or the amplitude would ripple.
    step = int(ratio) if ratio.is_integer() else max(1, int(ratio / 2))
    if ratio > 1:
        samples = _decimate(samples, step, _PASSBAND_SHARE / ratio)
    if ratio == step and len(samples) >= length:
        return samples[:length].astype(float, copy=False)
    result = np.empty(length)
    for first in range(0, length, _BLOCK):
        places = np.minimum(np.arange(first, min(first + _BLOCK, length)) * (ratio / step), len(samples) - 1)
        before = places.astype(np.intp)
        left, right = samples[before], np.take(samples, before + 1, mode="clip")
        result[first : first + _BLOCK] = left + (places - before) * (right - left)
    return result


def moving_percentile(values: Array, width: int, percent: float) -> Array:
    """Centred percentile of the nearest `width` numbers. NaN is skipped, and bridged in the result."""
    is_known = ~np.isnan(values)
    levels = np.full(len(values), np.nan)
    if not is_known.any():
        return levels
    known = values[is_known].astype(np.float32)
    odd_width = min(width // 2, (len(known) - 1) // 2) * 2 + 1
    levels[is_known] = ndimage.percentile_filter(known, percent, odd_width, mode="reflect")
    return fill_gaps(levels)
