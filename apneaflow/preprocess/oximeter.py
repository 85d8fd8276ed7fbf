"""Slow signals, each second: SpO2 and its desaturations, the pulse, and the body position."""

import numpy as np
from scipy import ndimage

from apneaflow.config.schema import Config
from apneaflow.dsp.extrema import remove_small_swings, turning_points
from apneaflow.dsp.filters import fill_gaps, moving_max
from apneaflow.dsp.intervals import Array, cover, means_between, runs, thinned, values_at, widen
from apneaflow.model.findings import Note, finding
from apneaflow.model.types import Desaturations, Signal

_DROPOUT_MARGIN_S = 2  # an oximeter's average is still wrong just beside a dropout
_PULSE_RANGE_BPM = (20, 300)
_SUPINE_WITHIN_DEGREES = 45
_CALIBRATION_TOLERANCE = 0.15  # a reading of 95 may calibrate to 94.951
_SMALLEST_SWING_PERCENT = 1.5  # whole-number oximeters flicker by 1
_LONGEST_FALL_S = 120
_HELD_S = 9  # a reading flickers from breath to breath, so a level is only believed if it outlasts two
_HELD_WITHIN_S = 60  # those seconds may be spread over this time, as when events follow each other closely
_SHORTEST_DIP_S = 5  # blood cannot lose its oxygen and regain it within a breath
_LEVELS_FROM_SAMPLES = 5000
_ON_LEVELS_SHARE = 0.98
# About half of a whole-percent oximeter's changes end on a whole percent, but only a tenth of a finer one's.
_WHOLE_SHARE = 0.25


def each_second(values: Array, usable: Array, rate_hz: float, seconds: int) -> Array:
    """Means of each second; NaN where a sample is unusable, so no dropout leaks into a mean."""
    starts = np.floor(np.arange(seconds) * rate_hz + 1e-6)
    stops = np.floor(np.arange(1, seconds + 1) * rate_hz + 1e-6)
    means = means_between(np.where(usable, values, 0), starts, stops)
    bad = (means_between(~usable, starts, stops) > 0) | (starts >= len(values))
    return np.where(widen(bad, _DROPOUT_MARGIN_S), np.nan, means)


def pulse_bpm(signal: Signal, seconds: int) -> Array:
    usable = (signal.samples >= _PULSE_RANGE_BPM[0]) & (signal.samples <= _PULSE_RANGE_BPM[1])
    return each_second(signal.samples, usable, signal.rate_hz, seconds)


def supine(signal: Signal, seconds: int, config: Config) -> Array | None:
    """1 or 0 each second, or None where nothing says what the values mean."""
    values = values_at(signal.samples, (np.arange(seconds) + 0.5) * signal.rate_hz)
    if config.input.supine_codes:
        is_supine = np.isin(np.rint(values), config.input.supine_codes)
    elif "angle" in signal.label.lower():
        is_supine = np.abs(values) <= _SUPINE_WITHIN_DEGREES
    else:
        return None
    return np.where(np.isnan(values), np.nan, is_supine)


def _frozen(percent: Array, frozen_s: float) -> Array:
    """A stuck oximeter repeats its last reading, and would show every event as harmless."""
    known = ~np.isnan(percent)
    starts, stops = runs(np.diff(percent[known]) == 0)
    is_long = stops - starts >= frozen_s
    frozen = np.zeros(len(percent), dtype=bool)
    frozen[known] = cover(starts[is_long], stops[is_long] + 1, int(known.sum()))
    return frozen


def _whole_percents(values: Array) -> Array:
    """Readings of an oximeter that counts in whole percents, as they were before the file stored them.

    Stored in 8 bits, 96 and 92 become 96.094 and 92.188, and a fall of 4 falls short. Such a file has one
    level for each whole percent, where a finer oximeter has many.
    """
    whole = np.rint(values)
    levels, counts = np.unique(thinned(values, _LEVELS_FROM_SAMPLES), return_counts=True)
    commonest = np.zeros(101)
    is_reading = (levels >= 50) & (levels < 100.5)
    np.maximum.at(commonest, np.rint(levels[is_reading]).astype(int), counts[is_reading])
    if commonest.sum() >= _ON_LEVELS_SHARE * counts[is_reading].sum():
        return np.asarray(whole)
    return np.where(np.abs(values - whole) <= _CALIBRATION_TOLERANCE, whole, values)


def read_spo2(signal: Signal, seconds: int, config: Config) -> tuple[Array, Array, list[Note]]:
    """SpO2 each second, NaN in dropouts and where frozen; the frozen seconds; and what was repaired."""
    values, notes = signal.samples, []
    positive = values[values > 0]
    if len(positive) and 0.5 <= np.median(thinned(positive, 10_000)) <= 1:
        values = values * 100
        notes.append(finding("spo2_rescaled", label=signal.label))
    values = _whole_percents(values)
    low, high = config.quality.spo2_range_percent
    usable = (values >= low) & (values <= high)
    if dropouts := np.count_nonzero(~usable & ~np.isnan(values)):
        notes.append(finding("spo2_dropouts", seconds=dropouts / signal.rate_hz, label=signal.label))
    percent = np.round(each_second(values, usable, signal.rate_hz, seconds), 3)
    frozen = _frozen(percent, config.quality.frozen_spo2_s)
    if frozen.any():
        notes.append(
            finding("spo2_frozen", label=signal.label, minutes=frozen.sum() / 60, share=frozen.mean())
        )
    return np.where(frozen, np.nan, percent), frozen, notes


def lowest_each_second(spo2_percent: Array) -> Array:
    """A second in which a whole-percent reading changes gets the lower of the two.

    Its mean depends on where the second began, and would decide whether a fall reaches 3%.
    """
    new_values = spo2_percent[1:][np.diff(spo2_percent) != 0]
    is_whole = np.count_nonzero(new_values == np.rint(new_values)) > _WHOLE_SHARE * len(new_values)
    return np.floor(spo2_percent) if is_whole else spo2_percent


def find_desaturations(spo2_percent: Array) -> Desaturations:
    """Falls from the level that SpO2 held before them."""
    values = lowest_each_second(fill_gaps(spo2_percent))
    # The window also looks ahead, so that the first seconds of a new level count as held.
    width = _HELD_WITHIN_S + _HELD_S
    held = ndimage.rank_filter(values, -_HELD_S, width, origin=width // 2 - _HELD_S + 1)
    found = falls_from_peaks(np.minimum(values, held))
    is_long = found.duration_s - 1 >= _SHORTEST_DIP_S  # its first second is still at the level
    return Desaturations(*(column[is_long] for column in vars(found).values()))


def falls_from_peaks(spo2_percent: Array) -> Desaturations:
    """Falls from a peak to the next nadir, within two minutes."""
    values = fill_gaps(spo2_percent)
    points = turning_points(values)
    points = remove_small_swings(values, points, np.full(len(points), _SMALLEST_SWING_PERCENT))
    is_fall = np.diff(values[points]) <= -_SMALLEST_SWING_PERCENT
    peaks, nadirs = points[:-1][is_fall], points[1:][is_fall]
    changes = np.flatnonzero(np.diff(values, prepend=np.nan))
    reached = changes[np.searchsorted(changes, nadirs, side="right") - 1]  # where the nadir's plateau began
    recent_high = values_at(moving_max(values, _LONGEST_FALL_S), reached - _LONGEST_FALL_S // 2)
    tops = np.minimum(values[peaks], recent_high)
    # A fall begins where SpO2 was last at its top, and ends when it is back within 1% or rises no further.
    next_peaks = np.append(points, len(values) - 1)[np.searchsorted(points, nadirs, side="right")]
    before = values_at(values, reached[:, None] - np.arange(_LONGEST_FALL_S + 1))
    onsets = (reached - np.argmax(before >= tops[:, None], axis=1)).astype(float)
    ends, back_at = np.empty(len(tops)), np.minimum(tops - 1, values[next_peaks])
    for index, (nadir, next_peak) in enumerate(zip(reached.tolist(), next_peaks.tolist(), strict=True)):
        ends[index] = nadir + (values[nadir : next_peak + 1] >= back_at[index]).argmax()
    return Desaturations(onsets, ends - onsets, reached.astype(float), values[nadirs], tops - values[nadirs])
