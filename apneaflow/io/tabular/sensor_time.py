"""The time column of a sensor table: seconds, epochs or date-times, evenly spaced or not."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from apneaflow.config.schema import Input
from apneaflow.dsp.intervals import Array, cover
from apneaflow.io.clock import DAY_S, ClockTime, parse_clock
from apneaflow.model.types import Signal
from apneaflow.system.errors import InputError
from apneaflow.system.text import Limit, check_limit, fold

_UNITS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNIT_WORDS = {
    "s": "s|sec|secs|seconds",
    "ms": "ms|msec|millis|milliseconds",
    "us": "us|μs|micros|microseconds",
    "ns": "ns|nanos|nanoseconds",
}
_TIME_NAME = re.compile(
    "(unix|epoch|elapsed|utc|local)?(t|time|timestamp|datetime|epoch|elapsed|zeit|temps|tiempo|)"
    f"(utc|{'|'.join(_UNIT_WORDS.values())})?"
)
_EPOCH_RANGE_S = (1e8, 1e10)  # 1973 to 2286
_JITTER_S = 1.0  # stamps may be this late or early; a longer step is a gap, or a clock that was set back
_REPEATED_STAMPS = 0.1  # if this share of the stamps repeat, they are a buffer's and not a sample's
_BURST_SMOOTHING_S = 2.0


def is_time_name(name: str) -> bool:
    return bool(fold(name) and _TIME_NAME.fullmatch(fold(name)))


def _named_unit(name: str) -> str | None:
    last_word = ["", *re.findall(r"[^\W_]+", name.casefold())][-1]
    return next((unit for unit, words in _UNIT_WORDS.items() if last_word in words.split("|")), None)


def _epoch_unit(stamp: float) -> str | None:
    low, high = _EPOCH_RANGE_S
    return next((unit for unit, scale in _UNITS_PER_SECOND.items() if low < stamp / scale < high), None)


def epoch_start(stamp: float, settings: Input) -> ClockTime | None:
    """The clock time of a Unix time stamp, or None if the number is no such stamp in any unit."""
    if (unit := _epoch_unit(stamp)) is None:
        return None
    return ClockTime.of(datetime.fromtimestamp(stamp / _UNITS_PER_SECOND[unit], ZoneInfo(settings.timezone)))


def numeric_times(path: Path, name: str, values: Array, settings: Input) -> tuple[Array, ClockTime | None]:
    """Seconds from the earliest stamp, and its clock time if the stamps are Unix times."""
    first = float(np.nanmin(values))
    unit = settings.time_unit or _named_unit(name) or _epoch_unit(first)
    if unit is None:
        mean_step = (np.nanmax(values) - first) / len(values)
        if mean_step > 0.5:  # if these were seconds, the rows would be too far apart to show breathing
            if settings.rate_hz:
                return np.arange(len(values)) / settings.rate_hz, None
            cause = f"column '{name}' rises by {mean_step:.3g} a row, which may be milliseconds or a counter"
            raise InputError(path, cause, "Set input.time_unit, or input.rate_hz for a counter")
        unit = "s"
    start = epoch_start(first, settings) if unit == _epoch_unit(first) else None
    return (values - first) / _UNITS_PER_SECOND[unit], start


def clock_times(cells: pd.Series, settings: Input) -> tuple[Array, ClockTime | None]:
    """Seconds from the first readable stamp, NaN for the others, and that stamp's clock time."""
    cells = cells.fillna("").astype(str).str.strip()
    if re.match(r"\d{4}-\d\d-\d\d[T ]", cells.iloc[0]):
        moments = pd.to_datetime(cells.str.replace(",", "."), format="ISO8601", errors="coerce", utc=True)
        if not pd.isna(first := moments.min()):
            is_zoned = re.search(r"(Z|[-+]\d\d:?\d\d)$", cells.iloc[0])
            start = first.tz_convert(settings.timezone) if is_zoned else first
            return (moments - first).dt.total_seconds().to_numpy(), ClockTime.of(start.tz_localize(None))
    clocks = [parse_clock(cell) for cell in cells]
    times_s = np.array([clock.time_of_day_s if clock else np.nan for clock in clocks])
    known = ~np.isnan(times_s)
    if not known.any():
        return times_s, None
    times_s[known] = np.unwrap(times_s[known], period=DAY_S)
    return times_s - np.nanmin(times_s), clocks[int(np.nanargmin(times_s))]


@dataclass(frozen=True)
class Grid:
    """Evenly spaced samples from a table's first time to its last."""

    rate_hz: float
    rows: Array  # the rows that have a time, in its order
    row_times_s: Array | None  # None if the rows already lie on the grid
    is_missing: Array  # for each sample
    gaps_s: tuple[tuple[float, float], ...]  # onset and duration

    def signal(self, label: str, column: Array, unit: str) -> Signal:
        samples = column[self.rows]
        if self.row_times_s is not None:
            samples = np.interp(np.arange(len(self.is_missing)) / self.rate_hz, self.row_times_s, samples)
            samples[self.is_missing] = np.nan
        return Signal(label, samples, self.rate_hz, unit)


def even_grid(path: Path, times_s: Array) -> Grid:
    """The grid at the rows' mean rate. `times_s` has NaN for a row without a time."""
    rows = _time_order(path, times_s)
    times_s = times_s[rows] - times_s[rows[0]]
    check_limit(path, "the duration in seconds", times_s[-1], Limit.DURATION_S)
    steps_s = np.diff(times_s)
    longest_step_s = max(_JITTER_S, 3 * np.median(steps_s[steps_s > 0]))
    gaps = np.flatnonzero(steps_s > longest_step_s)  # the row before each
    gaps_s = tuple(zip(times_s[gaps].tolist(), steps_s[gaps].tolist(), strict=True))
    rate_hz = _mean_rate_hz(steps_s, gaps)
    check_limit(path, "the sampling rate in Hz", rate_hz, Limit.RATE_HZ)
    if np.mean(steps_s == 0) >= _REPEATED_STAMPS:
        times_s = _spread_bursts(times_s, gaps, rate_hz)
    length = round(times_s[-1] * rate_hz) + 1
    check_limit(path, "the number of samples, gaps included,", length, Limit.SAMPLES)
    is_missing = cover(times_s[gaps] * rate_hz + 1, times_s[gaps + 1] * rate_hz, length)
    is_even = np.abs(times_s * rate_hz - np.arange(len(rows))).max() < 1e-6
    return Grid(rate_hz, rows, None if is_even else times_s, is_missing, gaps_s)


def _time_order(path: Path, times_s: Array) -> Array:
    """The rows that have a time, in its order. A clock that was set back cannot be sorted out."""
    rows = np.flatnonzero(np.isfinite(times_s))
    steps_s = np.diff(times_s[rows])
    if not steps_s.any():
        raise InputError(path, "the time column does not advance", "Remove it and set input.rate_hz")
    if steps_s.max() <= 0:  # the newest row is first
        return rows[::-1]
    if steps_s.min() < -_JITTER_S:
        cause = f"time jumps back by {-steps_s.min():g} s at data row {rows[steps_s.argmin() + 1] + 1}"
        raise InputError(path, cause, "Split the file there, or remove the time column and set input.rate_hz")
    return np.asarray(rows[np.argsort(times_s[rows], kind="stable")])


def _mean_rate_hz(steps_s: Array, gaps: Array) -> float:
    """Rows a second outside the gaps, counted from one new stamp to the next, since stamps may repeat."""
    last_rows = np.flatnonzero(steps_s > 0)  # of each burst of rows with one stamp
    burst_rows = np.diff(last_rows, prepend=-1)
    is_counted = ~np.isin(last_rows, gaps)
    if is_counted.sum() > 1:  # the first burst may have begun before the recording
        is_counted[0] = False
    rate_hz = burst_rows[is_counted].sum() / max(steps_s[last_rows[is_counted]].sum(), 1e-9)
    return float(f"{rate_hz:.7g}")


def _spread_bursts(times_s: Array, gaps: Array, rate_hz: float) -> Array:
    """Spread out the samples that a logger stamped with their buffer's arrival. They were taken evenly."""
    parts = []
    for part in np.split(times_s, gaps + 1):
        even_s = np.arange(len(part)) / rate_hz
        width = max(1, round(_BURST_SMOOTHING_S * rate_hz))
        lateness_s = pd.Series(part - even_s).rolling(width, center=True, min_periods=1).mean().to_numpy()
        parts.append(even_s + lateness_s - lateness_s[0] + part[0])
    return np.maximum.accumulate(np.concatenate(parts))
