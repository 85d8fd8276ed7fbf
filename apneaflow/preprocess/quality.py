"""Whether a signal holds breathing, how fast that is, and masks of the time in which it is unusable.

Nothing here depends on unit, gain or polarity. Masked time gives no events, and no hours.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from apneaflow.config.sensors import Quality
from apneaflow.dsp.extrema import remove_small_swings, turning_points
from apneaflow.dsp.filters import extremes_each_block, moving_max, moving_min, moving_percentile, moving_range
from apneaflow.dsp.intervals import Array, cover, long_runs, runs, widen
from apneaflow.model.types import WORK_RATE_HZ, Signal

ANY_BREATHING_HZ = (0.06, 1.55)  # about 4 to 90 breaths a minute
_FRAME_S = 64
_HOP_S = 32
_SLOWEST_BREATH_S = 16
_CLEAR_SWING = 0.3  # of the range over a few breaths
_FRAMES_AVERAGED = 9
_BACKGROUND_HZ = (0.045, 2.0)
_CONSTANT_SHARE = 1e-4  # of the usual amplitude
_RAIL_SHARE = 0.002  # of the whole range; resampling overshoots a little
_PLATEAU_SHARE = 0.015  # of the range
_PLATEAU_BREATHS = 0.14  # a sine stays that close to its peak for about half as long
_SHORTEST_ISLAND_S = 60
_SETTLING_S = 2
_LIVELY_RATIO = 2.5
_LIVELY_ALLOWANCE_DB = 2


@dataclass(frozen=True)
class Rhythm:
    """How clear and how fast the breathing in a signal is."""

    height_db: Array  # how far the breathing peak stands over the background, each second
    peak_hz: Array  # that peak's frequency each second, steadied over some minutes
    typical_hz: float
    fastest_hz: float  # the 90th percentile of the frames with a rhythm


def _frame_powers(samples: Array) -> tuple[Array, Array]:
    """Power spectra of frames centred every _HOP_S."""
    width = min(_FRAME_S * WORK_RATE_HZ, len(samples))
    starts = np.arange(0, len(samples), _HOP_S * WORK_RATE_HZ) - width // 2
    scaled = samples.astype(np.float32)
    scaled /= np.ptp(scaled) or 1
    frames = np.lib.stride_tricks.sliding_window_view(scaled, width)[np.clip(starts, 0, len(samples) - width)]
    tapered = (frames - frames.mean(axis=1, keepdims=True)) * np.hanning(width).astype(np.float32)
    size = _FRAME_S * WORK_RATE_HZ
    frequencies_hz = fft.rfftfreq(size, 1 / WORK_RATE_HZ)
    kept = (frequencies_hz >= _BACKGROUND_HZ[0]) & (frequencies_hz <= _BACKGROUND_HZ[1])
    return frequencies_hz[kept], np.abs(fft.rfft(tapered, size)[:, kept]) ** 2


def _over_background_db(frequencies_hz: Array, power_db: Array) -> Array:
    """Subtract the background. Noise and drift follow a power law, which is a line on log axes."""
    design = np.stack([np.ones(len(frequencies_hz)), np.log(frequencies_hz)], axis=1)
    weights = frequencies_hz**-0.5  # each octave counts the same
    slopes = (power_db * weights) @ np.linalg.pinv(design * weights[:, None]).T
    return np.asarray(power_db - slopes @ design.T)


def measure_rhythm(samples: Array, band_hz: tuple[float, float], min_height_db: float) -> Rhythm:
    """Measure the rhythm of samples at the working rate, which must have no large offset."""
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
    height_db = np.interp(seconds, np.arange(len(heights_db)) * _HOP_S, heights_db)
    steady_hz = ndimage.median_filter(peaks_hz, _FRAMES_AVERAGED)[seconds // _HOP_S]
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


def _silent(amplitude: Array, threshold: float, longest_apnea_s: float) -> Array:
    """Silences that are too long to be apneas, or that reach an end of the recording."""
    quiet = long_runs(amplitude < threshold, 5)
    starts, stops = runs(quiet)
    chosen = (stops - starts > longest_apnea_s) | (stops == len(quiet)) | (starts == 0)
    return cover(starts[chosen], stops[chosen], len(quiet))


def _noise_only(amplitude: Array, rhythm_db: Array, min_rhythm_db: float) -> Array:
    """Find the seconds that hold only noise, which has a weak rhythm and a steady size.

    Irregular breathing has a weak rhythm too, but it waxes and wanes.
    """
    if rhythm_db.min() >= min_rhythm_db:
        return np.zeros(len(amplitude), dtype=bool)
    small, large = (moving_percentile(amplitude, 4 * _FRAME_S, percent) for percent in (20, 80))
    allowance_db = np.where(large > _LIVELY_RATIO * small, _LIVELY_ALLOWANCE_DB, 0)
    return widen(rhythm_db < min_rhythm_db - allowance_db, _FRAME_S / 2)


def _with_small_islands(bad: Array) -> Array:
    """Add the short stretches between bad ones, which have no baseline to be judged by."""
    starts, stops = runs(~bad)
    lengths = stops - starts
    small = (lengths < _SHORTEST_ISLAND_S) & (lengths < lengths.max(initial=0) / 2)
    return np.asarray(bad | cover(starts[small], stops[small], len(bad)))


def _third_highest(values: Array) -> float:
    rank = max(0, len(values) - 3)
    return float(np.partition(values, rank)[rank])


def find_masks(
    samples: Array, amplitude: Array, rhythm_db: Array, known_masks: dict[str, Array], settings: Quality
) -> dict[str, Array]:
    """Find the unusable seconds by reason, so that none has two. `amplitude` has one value a second."""
    lows, highs = extremes_each_block(samples, WORK_RATE_HZ)
    no_rhythm = _noise_only(amplitude, rhythm_db, settings.min_rhythm_db)
    breathing = ~no_rhythm & ~np.any(list(known_masks.values()), axis=0)
    usual = float(np.percentile(amplitude[breathing] if breathing.any() else amplitude, 75))
    is_constant = widen(moving_max(highs, 3) - moving_min(lows, 3) <= _CONSTANT_SHARE * usual, 1)
    margin = _RAIL_SHARE * (highs.max() - lows.min())
    # A DC-coupled sensor also rests at its lowest value after each breath, so clipping must be constant too.
    at_rail = (lows >= _third_highest(lows) - margin) | (highs <= -_third_highest(-highs) + margin)
    faults = {
        "clipped": long_runs(at_rail & is_constant, settings.clipped_s - 2) & (usual > 0),
        "flat": long_runs(is_constant, min(settings.flat_s, len(lows))),
        "sensor_off": _silent(amplitude, settings.silent_share * usual, settings.longest_apnea_s) | no_rhythm,
    }
    taken = np.zeros(len(lows), dtype=bool)
    masks: dict[str, Array] = {}
    for reason, mask in (*known_masks.items(), *faults.items()):
        masks[reason] = mask & ~taken | masks.get(reason, False)
        taken |= mask
    masks["unsettled"] = _with_small_islands(widen(taken, _SETTLING_S)) & ~taken
    return masks


def clipped_share(signal: Signal, period_s: float) -> float:
    """Share of the breaths whose peak or trough is cut flat at the signal's limit."""
    step = max(1, int(signal.rate_hz / WORK_RATE_HZ))
    samples = signal.samples[::step]
    samples = samples[~np.isnan(samples)]
    breath = period_s * signal.rate_hz / step
    if len(samples) < breath:
        return 0.0
    odd_step = math.ceil(len(samples) / 20_000) | 1  # an even one could meet every breath at one phase
    low, high = np.percentile(samples[::odd_step], [1, 99])
    plateaus = 0
    for limit in (low, high):
        starts, stops = runs(np.abs(samples - limit) < _PLATEAU_SHARE * (high - low))
        is_plateau = (stops - starts >= max(3, _PLATEAU_BREATHS * breath)) & (stops - starts < breath)
        plateaus = max(plateaus, int(is_plateau.sum()))
    return float(min(1, plateaus * breath / len(samples)))
