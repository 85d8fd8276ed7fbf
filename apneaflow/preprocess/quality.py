"""Masks of the time in which a breathing signal is unusable. It gives no events, and no hours."""

import numpy as np

from apneaflow.config.sensors import Quality
from apneaflow.dsp.filters import extremes_each_block, moving_max, moving_min, moving_percentile
from apneaflow.dsp.intervals import Array, cover, long_runs, runs, widen
from apneaflow.model import WORK_RATE_HZ, Signal
from apneaflow.preprocess.rhythm import FRAME_S

_CONSTANT_SHARE = 1e-4  # of the usual amplitude
_RAIL_SHARE = 0.002  # of the whole range; resampling overshoots a little
_PLATEAU_SHARE = 0.015  # of the range
_PLATEAU_BREATHS = 0.14  # a sine stays that close to its peak for about half as long
_SHORTEST_ISLAND_S = 60
_SETTLING_S = 2
_LIVELY_RATIO = 2.5
_LIVELY_ALLOWANCE_DB = 2


def _constant(lows: Array, highs: Array, tolerance: float, length_s: float) -> Array:
    is_still = moving_max(highs, 3) - moving_min(lows, 3) <= tolerance
    return long_runs(widen(is_still, 1), length_s)


def _silent(amplitude: Array, threshold: float, longest_apnea_s: float) -> Array:
    """Silences that are too long to be apneas, or that reach an end of the recording."""
    quiet = long_runs(amplitude < threshold, 5)
    starts, stops = runs(quiet)
    chosen = (stops - starts > longest_apnea_s) | (stops == len(quiet)) | (starts == 0)
    return cover(starts[chosen], stops[chosen], len(quiet))


def _noise_only(amplitude: Array, rhythm_db: Array, min_rhythm_db: float) -> Array:
    """Noise keeps a steady size. Irregular breathing has a weak rhythm too, but it waxes and wanes."""
    if rhythm_db.min() >= min_rhythm_db:
        return np.zeros(len(amplitude), dtype=bool)
    small, large = (moving_percentile(amplitude, 4 * FRAME_S, percent) for percent in (20, 80))
    allowance_db = np.where(large > _LIVELY_RATIO * small, _LIVELY_ALLOWANCE_DB, 0)
    return widen(rhythm_db < min_rhythm_db - allowance_db, FRAME_S / 2)


def _with_small_islands(bad: Array) -> Array:
    """A short stretch between bad ones has no baseline to be judged by."""
    starts, stops = runs(~bad)
    lengths = stops - starts
    small = (lengths < _SHORTEST_ISLAND_S) & (lengths < lengths.max(initial=0) / 2)
    return np.asarray(bad | cover(starts[small], stops[small], len(bad)))


def _third_highest(values: Array) -> float:
    rank = max(0, len(values) - 3)
    return float(np.partition(values, rank)[rank])


def find_masks(
    samples: Array, amplitude: Array, rhythm_db: Array, known: dict[str, Array], settings: Quality
) -> dict[str, Array]:
    """Masks by reason, each second, that do not overlap. `amplitude` has one value a second."""
    lows, highs = extremes_each_block(samples, WORK_RATE_HZ)
    no_rhythm = _noise_only(amplitude, rhythm_db, settings.min_rhythm_db)
    breathing = ~no_rhythm & ~np.any(list(known.values()), axis=0)
    usual = float(np.percentile(amplitude[breathing] if breathing.any() else amplitude, 75))
    tolerance = _CONSTANT_SHARE * usual
    margin = _RAIL_SHARE * (highs.max() - lows.min())
    # A DC-coupled sensor also rests at its lowest value after each breath, so clipping must be constant too.
    at_rail = (lows >= _third_highest(lows) - margin) | (highs <= -_third_highest(-highs) + margin)
    found = {
        "clipped": long_runs(at_rail & _constant(lows, highs, tolerance, 1), settings.clipped_s - 2)
        & (usual > 0),
        "flat": _constant(lows, highs, tolerance, min(settings.flat_s, len(lows))),
        "sensor_off": _silent(amplitude, settings.silent_share * usual, settings.longest_apnea_s) | no_rhythm,
    }
    taken = np.zeros(len(lows), dtype=bool)
    masks: dict[str, Array] = {}
    for reason, mask in (*known.items(), *found.items()):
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
    low, high = np.percentile(samples[:: -(-len(samples) // 20_000) | 1], [1, 99])
    plateaus = 0
    for limit in (low, high):
        starts, stops = runs(np.abs(samples - limit) < _PLATEAU_SHARE * (high - low))
        is_plateau = (stops - starts >= max(3, _PLATEAU_BREATHS * breath)) & (stops - starts < breath)
        plateaus = max(plateaus, int(is_plateau.sum()))
    return float(min(1, plateaus * breath / len(samples)))
