"""A scoring's times as seconds from its recording's start, across midnight, zones and daylight saving."""

from dataclasses import replace
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.io.clock import DAY_S, ClockTime
from apneaflow.io.parsed import ScoringFile
from apneaflow.model.findings import Note, finding
from apneaflow.model.night_time import HOUR_S
from apneaflow.system.errors import InputError

_EARLY_S = 60  # a mark may lie this far before the recording's start, or before the row above it


def elapsed_s(clock: ClockTime) -> float | None:
    """The seconds that a time in January 1970 stands for, as MNE writes them if it does not know the date."""
    for day in clock.dates:
        if day.year == 1970 and day.month == 1:
            return (day.day - 1) * DAY_S + clock.time_of_day_s
    return None


def _by_time_of_day(times_of_day_s: Array, start: ClockTime, duration_s: float) -> Array:
    """Seconds after the start, on the day that fits the recording best. A time just before it is negative."""
    lead_s = max((DAY_S - duration_s) / 2, HOUR_S)
    onsets_s = (times_of_day_s - start.time_of_day_s + lead_s) % DAY_S - lead_s
    if duration_s + lead_s > DAY_S:  # a time of day comes round again, so the rows' order decides
        onsets_s += DAY_S * np.cumsum(np.diff(onsets_s, prepend=onsets_s[0]) < -HOUR_S)
    return np.asarray(onsets_s)


def _on_stated_days(onsets_s: Array, clocks: list[ClockTime], start: ClockTime, duration_s: float) -> Array:
    """Move onsets that were placed by their time of day by whole days, to the dates that the rows state.

    One date on all rows of one night says nothing, since some programs do not advance it at midnight.
    """
    dates = {clock.dates for clock in clocks}
    if not all(dates) or (len(dates) == 1 and duration_s <= DAY_S):
        return onsets_s
    dated_s = np.array([clock.seconds_after(start) for clock in clocks])
    if not start.dates or not np.any((dated_s >= 0) & (dated_s < duration_s)):  # one date was anonymised
        dated_s = onsets_s[0] + np.array([clock.seconds_after(clocks[0]) for clock in clocks])
    return np.asarray(onsets_s + DAY_S * np.round((dated_s - onsets_s) / DAY_S))


def _utc_offset_s(local: datetime, zone: ZoneInfo, fold: int = 0) -> float:
    return (local.replace(tzinfo=zone, fold=fold).utcoffset() or timedelta()).total_seconds()


def _start_moment(clocks: list[ClockTime], start: ClockTime) -> datetime | None:
    """The recording's local start. The scoring's date is trusted first, since a header's may be replaced."""
    first = clocks[0]
    if len(first.dates) == 1:
        since_start_s = ClockTime(first.time_of_day_s).seconds_after(ClockTime(start.time_of_day_s))
        midnight = datetime.combine(first.dates[0], time())
        return midnight + timedelta(seconds=first.time_of_day_s - since_start_s)
    if len(start.dates) == 1:
        return datetime.combine(start.dates[0], time()) + timedelta(seconds=start.time_of_day_s)
    return None


def _zoned_onsets_s(clocks: list[ClockTime], start: ClockTime, duration_s: float, zone: ZoneInfo) -> Array:
    """Place times that state their offset from UTC, by the recording's offset that fits best."""
    utc_s = np.array([clock.time_of_day_s - (clock.utc_offset_s or 0) for clock in clocks])
    offsets_s = [_utc_offset_s(moment, zone)] if (moment := _start_moment(clocks, start)) else []
    if zone.key == "UTC" or not offsets_s:  # no zone was set, so the scoring's own is likelier
        offsets_s.insert(0, clocks[0].utc_offset_s or 0)
    readings = [_by_time_of_day(utc_s + offset_s, start, duration_s) for offset_s in offsets_s]
    return max(
        readings, key=lambda onsets_s: round(np.mean((onsets_s > -_EARLY_S) & (onsets_s < duration_s)), 1)
    )


def _over_clock_change(
    onsets_s: Array, moment: datetime | None, duration_s: float, zone: ZoneInfo
) -> tuple[Array, str | None]:
    """Correct the onsets of a night on which the clocks change. Also return the code of any doubt.

    Most programs let their clock run on, so the change is undone only where the rows show it.
    """
    steps_s = np.diff(onsets_s)
    setbacks = np.flatnonzero((steps_s < -_EARLY_S) & (steps_s > -HOUR_S))
    is_set_back = len(setbacks) == 1 and np.count_nonzero(steps_s < -_EARLY_S) == 1
    end = moment and moment + timedelta(seconds=duration_s + HOUR_S)
    change_s = _utc_offset_s(end, zone) - _utc_offset_s(moment, zone) if moment and end else 0
    if not moment or not change_s:
        is_about_an_hour = is_set_back and steps_s[setbacks[0]] < -0.8 * HOUR_S
        return onsets_s, "clock_steps_back" if is_about_an_hour else None
    moments = [moment + timedelta(seconds=onset_s) for onset_s in onsets_s]
    offsets_s = np.array([[_utc_offset_s(local, zone, fold) for local in moments] for fold in (0, 1)])
    early, late = offsets_s - _utc_offset_s(moment, zone)
    if change_s > 0:  # a row in the hour that was skipped shows that the clock ran on
        return onsets_s if np.any(early != late) else onsets_s - early, None
    if is_set_back:
        return onsets_s - np.where(np.arange(len(onsets_s)) > setbacks[0], late, early), None
    is_doubtful = early.any() and onsets_s.max() < duration_s + change_s
    return onsets_s, "clocks_went_back" if is_doubtful else None


def _clock_onsets_s(
    scoring: ScoringFile, clocks: list[ClockTime], start: ClockTime, duration_s: float, zone: ZoneInfo
) -> tuple[Array, str | None]:
    """Clock times as seconds from the start, and the code of any doubt about them."""
    if all(clock.utc_offset_s is not None for clock in clocks):
        onsets_s = _zoned_onsets_s(clocks, start, duration_s, zone)
        onsets_s = _on_stated_days(onsets_s, clocks, start, duration_s)
        is_off = zone.key == "UTC" and (onsets_s.min() < -_EARLY_S or onsets_s.max() > duration_s)
        return onsets_s, "times_have_zone" if is_off else None
    onsets_s = _by_time_of_day(np.array([clock.time_of_day_s for clock in clocks]), start, duration_s)
    onsets_s = _on_stated_days(onsets_s, clocks, start, duration_s)
    # In a plain table, times such as 0:03:20 that all fit the recording's length may count from its start.
    is_bare = scoring.format == "table" and start.time_of_day_s and not any(c.dates for c in clocks)
    if is_bare and max(clock.time_of_day_s for clock in clocks) < duration_s:
        return onsets_s, "times_may_be_elapsed"
    return _over_clock_change(onsets_s, _start_moment(clocks, start), duration_s, zone)


def _with_halves(clocks: list[ClockTime], start: ClockTime, duration_s: float) -> list[ClockTime]:
    """Put each time without AM or PM in the half of the day that the recording shows, if all then fit."""
    if duration_s > DAY_S / 2 or not all(clock.may_lack_half for clock in clocks):
        return clocks
    written_s = np.array([clock.time_of_day_s for clock in clocks])
    may_be_elapsed = written_s.max() < duration_s and not clocks[0].dates
    from_middle_s = np.abs(_by_time_of_day(written_s, start, duration_s) - duration_s / 2)
    is_other = from_middle_s > DAY_S / 4
    if may_be_elapsed or np.any(DAY_S / 2 - from_middle_s[is_other] > duration_s / 2 + HOUR_S):
        return clocks
    times_s = (written_s + is_other * DAY_S / 2) % DAY_S
    return [replace(clock, time_of_day_s=time_s) for clock, time_s in zip(clocks, times_s, strict=True)]


def clock_times(scoring: ScoringFile) -> list[ClockTime]:
    """The onsets that are times of day, and not seconds from a start."""
    onsets = [mark.onset for mark in scoring.marks]
    return [onset for onset in onsets if isinstance(onset, ClockTime) and elapsed_s(onset) is None]


def onsets_s(
    scoring: ScoringFile, start: ClockTime | None, duration_s: float, timezone: str, notes: list[Note]
) -> Array:
    """Every mark's onset in seconds after the recording's `start`, in the file's order."""
    onsets, clocks = [mark.onset for mark in scoring.marks], clock_times(scoring)
    times_s = np.array([elapsed_s(time) if isinstance(time, ClockTime) else time for time in onsets], float)
    if start is None:
        if clocks:
            cause = "it has clock times, but the recording has no start time"
            raise InputError(scoring.path, cause, "Give the events in seconds, or the recording date-times")
        return times_s
    first, doubts = None, []
    if scoring.start and not (scoring.start.is_anonymised or start.is_anonymised):
        first = scoring.start
        by_time_s = _by_time_of_day(np.array([first.time_of_day_s]), start, min(duration_s, DAY_S / 2))
        times_s += _on_stated_days(by_time_s, [first], start, duration_s)[0]
    if clocks:  # their places in `times_s` hold NaN so far
        placed, zone = _with_halves(clocks, start, duration_s), ZoneInfo(timezone)
        times_s[np.isnan(times_s)], doubt = _clock_onsets_s(scoring, placed, start, duration_s, zone)
        first, doubts = placed[0], [doubt, "twelve_hour_clock" if placed != clocks else None]
    if first and abs(first.seconds_after(start)) > max(duration_s, DAY_S * 0.75):
        doubts.append("scoring_of_other_date")
    notes += [finding(doubt, file=scoring.path) for doubt in doubts if doubt]
    return times_s
