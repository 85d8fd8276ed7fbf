"""Slow signals, each second: SpO2 and its desaturations, the pulse, and the body position."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from apneaflow.config.names import CONFIRMING_FALL_PERCENT
from apneaflow.config.schema import Config
from apneaflow.dsp.filters import fill_gaps
from apneaflow.dsp.intervals import Array, cover, means_between, runs, thinned, values_at, widen
from apneaflow.model.findings import Note, finding
from apneaflow.model.types import Desaturations, Signal

_DROPOUT_MARGIN_S = 2  # an oximeter's average is still wrong just beside a dropout
_PULSE_RANGE_BPM = (20, 300)
_SUPINE_WITHIN_DEGREES = 45
_SMALLEST_SWING_PERCENT = 1.5  # whole-number oximeters flicker by 1
_LONGEST_FALL_S = 120
_HELD_S = 9  # a reading flickers from breath to breath, so a level is only believed if it outlasts two
_HELD_WITHIN_S = 60  # those seconds may be spread over this time, as when events follow each other closely
_SHORTEST_DIP_S = 5  # blood cannot lose its oxygen and regain it within a breath
# How far a reading can be moved by storing it in so few bits.
_EIGHT_BITS_PERCENT, _TWELVE_BITS_PERCENT = 0.25, 0.02
_WHOLE_STEPS_SHARE = 0.6  # other steps are of 2% or more; a finer oximeter seldom moves by just 1% a second


def each_second(values: Array, usable: Array, rate_hz: float, seconds: int) -> Array:
    """The mean of each second, or NaN near an unusable sample, so that no dropout leaks into a mean."""
    starts = np.floor(np.arange(seconds) * rate_hz + 1e-6)
    stops = np.floor(np.arange(1, seconds + 1) * rate_hz + 1e-6)
    means = means_between(np.where(usable, values, 0), starts, stops)
    bad = (means_between(~usable, starts, stops) > 0) | (starts >= len(values))
    return np.where(widen(bad, _DROPOUT_MARGIN_S), np.nan, means)


def pulse_bpm(signal: Signal, seconds: int) -> Array:
    usable = (signal.samples >= _PULSE_RANGE_BPM[0]) & (signal.samples <= _PULSE_RANGE_BPM[1])
    return each_second(signal.samples, usable, signal.rate_hz, seconds)


def supine(signal: Signal, seconds: int, config: Config) -> Array | None:
    """Whether the sleeper is supine each second, as 1 or 0. None if nothing says what the values mean."""
    values = values_at(signal.samples, (np.arange(seconds) + 0.5) * signal.rate_hz)
    if config.input.supine_codes:
        is_supine = np.isin(np.rint(values), config.input.supine_codes)
    elif "angle" in signal.label.lower():
        is_supine = np.abs(values) <= _SUPINE_WITHIN_DEGREES
    else:
        return None
    return np.where(np.isnan(values), np.nan, is_supine)


def _frozen(percent: Array, frozen_s: float) -> Array:
    """Find where the oximeter is stuck at one reading, which would show every event as harmless."""
    known = ~np.isnan(percent)
    starts, stops = runs(np.diff(percent[known]) == 0)
    is_long = stops - starts >= frozen_s
    frozen = np.zeros(len(percent), dtype=bool)
    frozen[known] = cover(starts[is_long], stops[is_long] + 1, int(known.sum()))
    return frozen


def _counts_whole_percents(readings: Array) -> bool:
    """Tell from readings a second apart whether an oximeter steps by 1%, where a finer one creeps.

    A file of 8 bits can hold no finer one. It has a few odd levels: 96 and 92 become 96.094 and 92.188.
    """
    steps, levels = np.abs(np.diff(readings))[np.diff(np.rint(readings)) != 0], np.unique(readings)
    whole_steps = np.count_nonzero(np.abs(steps - 1) <= _EIGHT_BITS_PERCENT)
    are_odd = np.any(np.abs(levels - np.round(levels, 1)) > _TWELVE_BITS_PERCENT)
    is_coarse = are_odd and np.all(np.diff(levels) > _EIGHT_BITS_PERCENT)
    return bool(whole_steps > _WHOLE_STEPS_SHARE * len(steps) or is_coarse)


def read_spo2(signal: Signal, seconds: int, config: Config) -> tuple[Array, Array, bool, list[Note]]:
    """SpO2 each second; where it is frozen; whether it counts whole percents; and what was repaired.

    It is NaN in dropouts and where it is frozen.
    """
    values, notes = signal.samples.astype(float), []
    positive = values[values > 0]
    if len(positive) and 0.5 <= np.median(thinned(positive, 10_000)) <= 1:
        values = values * 100
        notes.append(finding("spo2_rescaled", label=signal.label))
    low, high = config.quality.spo2_range_percent
    readings = values[:: max(1, round(signal.rate_hz))]
    readings = readings[(readings >= low) & (readings <= high)]
    is_whole = _counts_whole_percents(readings)
    if is_whole and np.median(np.abs(readings - np.rint(readings))) > _TWELVE_BITS_PERCENT:
        notes.append(finding("spo2_rounded", label=signal.label))
    # This undoes the file's own rounding, by which a fall of 4% may be stored as 3.9%.
    values = np.round(values, 0 if is_whole else 1)
    usable = (values >= low) & (values <= high)
    if dropouts := np.count_nonzero(~usable & ~np.isnan(values)):
        notes.append(finding("spo2_dropouts", seconds=dropouts / signal.rate_hz, label=signal.label))
    percent = np.round(each_second(values, usable, signal.rate_hz, seconds), 3)
    frozen = _frozen(percent, config.quality.frozen_spo2_s)
    if frozen.any():
        notes.append(
            finding("spo2_frozen", label=signal.label, minutes=frozen.sum() / 60, share=frozen.mean())
        )
    return np.where(frozen, np.nan, percent), frozen, is_whole, notes


def find_desaturations(spo2_percent: Array, is_whole: bool) -> Desaturations:
    """Find the falls from the level that SpO2 held before them.

    A second in which a whole-percent reading changes gets the lower of the two. Its mean depends on where the
    second began, and would decide whether a fall reaches 3%.
    """
    values = np.floor(fill_gaps(spo2_percent)) if is_whole else fill_gaps(spo2_percent)
    # The window also looks ahead, so that the first seconds of a new level count as held.
    width = _HELD_WITHIN_S + _HELD_S
    held = ndimage.rank_filter(values, -_HELD_S, width, origin=width // 2 - _HELD_S + 1)
    falls = falls_from_peaks(np.minimum(values, held))
    is_long = falls.duration_s - 1 >= _SHORTEST_DIP_S  # its first second is still at the level
    return Desaturations(*(column[is_long] for column in vars(falls).values()))


@dataclass
class _Fall:
    evident_s: int
    nadir_s: int = 0
    last_low_s: int = 0
    top: float = 0
    depth: float = 0


def _falls(values: Array) -> list[_Fall]:
    """Find the falls in order of time, so that nothing that comes later can undo one.

    A fall is over when SpO2 rises again, or has gone no lower for a minute.
    """
    recent_highs = ndimage.maximum_filter1d(values, _LONGEST_FALL_S + 1, origin=_LONGEST_FALL_S // 2)
    readings, highs = values.tolist(), recent_highs.tolist()  # lists are faster to read one by one
    falls, fall, peak, lowest_s = list[_Fall](), None, 0.0, 0
    for second in [0, *(np.flatnonzero(np.diff(values)) + 1).tolist()]:
        value, lowest = readings[second], readings[lowest_s]
        if fall and (value - lowest >= _SMALLEST_SWING_PERCENT or second - lowest_s > _HELD_WITHIN_S):
            fall, peak = None, max(readings[lowest_s:second])
        if not fall or value < lowest:
            lowest_s = second
        peak = max(peak, value)
        top = min(peak, highs[second])
        if (depth := round(top - value, 3)) < _SMALLEST_SWING_PERCENT:
            continue
        if not fall:
            falls.append(fall := _Fall(second))
        if depth > fall.depth:
            fall.evident_s = second if fall.depth < CONFIRMING_FALL_PERCENT else fall.evident_s
            fall.nadir_s, fall.top, fall.depth = second, top, depth
        if depth == fall.depth:
            fall.last_low_s = second
    return falls


def falls_from_peaks(spo2_percent: Array) -> Desaturations:
    """Find the falls from the highest SpO2 of the two minutes before, and since the last fall."""
    values = fill_gaps(spo2_percent)
    rows = [tuple(vars(fall).values()) for fall in _falls(values)]
    evident_s, nadirs_s, last_lows_s, tops, depths = np.array(rows).reshape(-1, 5).T
    nadirs = nadirs_s.astype(int)
    # A fall begins where SpO2 was last at its top, and ends when it is back within 1% or rises no further.
    before = values_at(values, nadirs[:, None] - np.arange(_LONGEST_FALL_S + 1))
    onsets_s = nadirs_s - np.argmax(before >= tops[:, None], axis=1)
    ends_s = np.append(onsets_s, len(values) - 1)[1:]
    for index, low in enumerate(np.minimum(last_lows_s, ends_s).astype(int).tolist()):
        after = values[low : int(ends_s[index]) + 1]
        if after.max() - after[0] >= _SMALLEST_SWING_PERCENT:
            ends_s[index] = low + np.argmax(after >= min(tops[index] - 1, after.max()))
        else:
            ends_s[index] = min(ends_s[index], nadirs[index] + _HELD_WITHIN_S)
    # A fall that begins slowly is evident as soon as a straight line from its top to its low reaches 3%.
    on_line_s = onsets_s + np.minimum(CONFIRMING_FALL_PERCENT / depths, 1) * (last_lows_s - onsets_s)
    evident_s = np.minimum(evident_s, on_line_s)
    return Desaturations(
        onsets_s, ends_s - onsets_s, nadirs_s, values[nadirs], depths, evident_s, last_lows_s
    )
