"""Whether a signal holds breathing at all, and how fast. Independent of unit, gain and polarity."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from apneaflow.dsp.extrema import remove_small_swings, turning_points
from apneaflow.dsp.filters import moving_range
from apneaflow.dsp.intervals import Array
from apneaflow.model import WORK_RATE_HZ

ANY_BREATHING_HZ = (0.06, 1.55)  # about 4 to 90 breaths a minute
FRAME_S = 64
HOP_S = 32
_SLOWEST_BREATH_S = 16
_CLEAR_SWING = 0.3  # of the range over a few breaths
_FRAMES_AVERAGED = 9
_BACKGROUND_HZ = (0.045, 2.0)


@dataclass(frozen=True)
class Rhythm:
    height_db: Array  # of the breathing peak over the background, each second
    peak_hz: Array  # each second, steadied over some minutes
    typical_hz: float
    fastest_hz: float  # of the frames with a rhythm, the 90th percentile


def _frame_powers(samples: Array) -> tuple[Array, Array]:
    """Power spectra of frames centred every HOP_S."""
    width = min(FRAME_S * WORK_RATE_HZ, len(samples))
    starts = np.arange(0, len(samples), HOP_S * WORK_RATE_HZ) - width // 2
    scaled = samples.astype(np.float32)
    scaled /= np.ptp(scaled) or 1
    frames = np.lib.stride_tricks.sliding_window_view(scaled, width)[np.clip(starts, 0, len(samples) - width)]
    tapered = (frames - frames.mean(axis=1, keepdims=True)) * np.hanning(width).astype(np.float32)
    size = FRAME_S * WORK_RATE_HZ
    frequencies_hz = fft.rfftfreq(size, 1 / WORK_RATE_HZ)
    kept = (frequencies_hz >= _BACKGROUND_HZ[0]) & (frequencies_hz <= _BACKGROUND_HZ[1])
    return frequencies_hz[kept], np.abs(fft.rfft(tapered, size)[:, kept]) ** 2


def _over_background_db(frequencies_hz: Array, power_db: Array) -> Array:
    """Electronic noise and drift follow a power law, a line on log axes; breathing stands above it."""
    design = np.stack([np.ones(len(frequencies_hz)), np.log(frequencies_hz)], axis=1)
    weights = frequencies_hz**-0.5  # each octave counts the same
    slopes = (power_db * weights) @ np.linalg.pinv(design * weights[:, None]).T
    return np.asarray(power_db - slopes @ design.T)


def measure_rhythm(samples: Array, band_hz: tuple[float, float], min_height_db: float) -> Rhythm:
    """Of samples at the working rate, without a large offset."""
    frequencies_hz, power = _frame_powers(samples)
    power = ndimage.uniform_filter1d(power, 3, axis=1)
    # The floor keeps a filter's stop band from tilting the fitted line. Averaging in decibels keeps one
    # frame with a movement from dominating its neighbours.
    power_db = 10 * np.log10(np.maximum(power, 1e-5 * power.max(axis=1, keepdims=True) + 1e-30))
    in_band = (frequencies_hz >= band_hz[0]) & (frequencies_hz <= band_hz[1])
    in_band[np.argmin(np.abs(frequencies_hz - band_hz[0]))] = True
    over_db = _over_background_db(frequencies_hz, power_db)[:, in_band]
    heights_db = ndimage.uniform_filter1d(over_db, _FRAMES_AVERAGED, axis=0).max(axis=1)
    # Weighting by frequency offsets drift without favouring a breath's harmonics much.
    peaks_hz = frequencies_hz[in_band][np.argmax((power * frequencies_hz**0.5)[:, in_band], axis=1)]
    rhythmic = heights_db >= min(min_height_db, heights_db.max())
    typical_hz, fastest_hz = np.percentile(peaks_hz[rhythmic], [50, 90])
    seconds = np.arange(len(samples) // WORK_RATE_HZ)
    height_db = np.interp(seconds, np.arange(len(heights_db)) * HOP_S, heights_db)
    steady_hz = ndimage.median_filter(peaks_hz, _FRAMES_AVERAGED)[seconds // HOP_S]
    return Rhythm(height_db, steady_hz, float(typical_hz), float(fastest_hz))


def breath_period_s(smooth: Array, rhythm: Rhythm, is_rhythmic: Array) -> float:
    """The median time between clear peaks. The spectrum would mistake a slow, lopsided breath's harmonic."""
    points = turning_points(smooth)
    swings = moving_range(smooth[:: WORK_RATE_HZ // 4], 4 * min(3 / rhythm.typical_hz, _SLOWEST_BREATH_S))
    points = remove_small_swings(smooth, points, _CLEAR_SWING * swings[points // (WORK_RATE_HZ // 4)])[1:-1]
    cycles = (points[2:] - points[:-2])[is_rhythmic[points[2:] // WORK_RATE_HZ]]
    if len(cycles) < 3:
        return 1 / rhythm.typical_hz
    low, high = np.percentile(cycles, [25, 75])  # the mean between them is steadier than a median of integers
    return float(min(np.clip(cycles, low, high).mean() / WORK_RATE_HZ, _SLOWEST_BREATH_S))
