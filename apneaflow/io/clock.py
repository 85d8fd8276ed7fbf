"""Wall-clock times. Dates are often anonymised or ambiguous, so times are placed by the time of day."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import lru_cache
from typing import Self

from apneaflow.model.identity import Start

DAY_S = 86400
_DAY_CHECKS = 251  # a date is stored only as its remainder by this prime, which does not tell the year
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?:(?P<date>\d{1,4}[-./ ]\w{1,9}[-./ ]\d{1,4}|[a-z]{3,9} \d\d?,? \d{4})\.?[ T,-]+)?"
    r"(?P<before>오전|오후)? ?"
    r"(?P<hour>\d{1,2})(?P<mark>[:.])(?P<minute>[0-5]\d)(?:(?P=mark)(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r" ?(?P<after>[ap]\.?m\.?)? ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?"
    r"(?:,? (?P<late_date>\w{1,9}[-./ ]\w{1,9}[-./, ]+\d{2,4}))?",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class ClockTime:
    """A time of day, with the dates that its text may mean: none, one, or two for 01/02/2024."""

    time_of_day_s: float
    dates: tuple[date, ...] = ()
    utc_offset_s: int | None = None  # if its text states one
    may_lack_half: bool = field(default=False, compare=False)  # from 1:00 to 12:59, without AM or PM

    @classmethod
    def of(cls, moment: datetime) -> Self:
        midnight = moment.replace(hour=0, minute=0, second=0, microsecond=0)
        return cls((moment - midnight).total_seconds(), (moment.date(),))

    def __str__(self) -> str:
        minutes, milliseconds = divmod(round(self.time_of_day_s * 1000) % (DAY_S * 1000), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")

    @property
    def is_anonymised(self) -> bool:
        """Whether it is midnight without a date or on the first of January, as anonymisers write it."""
        return self.time_of_day_s == 0 and all((day.month, day.day) == (1, 1) for day in self.dates)

    def as_start(self, length_s: float | None = None) -> Start | None:
        """What may be stored of a recording's start. Its length helps to tell starts on the hour apart."""
        day_checks = tuple(day.toordinal() % _DAY_CHECKS for day in self.dates)
        start = Start(self.time_of_day_s % DAY_S, day_checks, None if self.time_of_day_s % 3600 else length_s)
        return None if self.is_anonymised else start

    def plus(self, seconds: float) -> Self:
        """A later time on the same date, so the time of day may pass 24 h."""
        return self.__class__(self.time_of_day_s + seconds, self.dates, self.utc_offset_s)

    def seconds_after(self, other: Self) -> float:
        """The difference by the closest reading of both dates, or within half a day if one has no date."""
        difference_s = self.time_of_day_s - other.time_of_day_s
        dated = [difference_s + (mine - theirs).days * DAY_S for mine in self.dates for theirs in other.dates]
        return min(dated, key=abs, default=(difference_s + DAY_S / 2) % DAY_S - DAY_S / 2)


@lru_cache(maxsize=64)
def possible_dates(text: str) -> tuple[date, ...]:
    """The dates that a text may mean, with the reading that puts the day before the month first."""
    parts = re.split("[-./, ]+", text.lower())
    if parts[0][:3] in MONTHS:
        parts[:2] = parts[1], parts[0]
    if is_named := parts[1][:3] in MONTHS:
        parts[1] = str(MONTHS.index(parts[1][:3]) + 1)
    if not all(part.isdecimal() for part in parts):
        return ()
    first, second, third = map(int, parts)
    year = third if third > 99 else third + (1900 if third >= 85 else 2000)
    readings = [(first, second, third)] if first > 31 else [(year, second, first), (year, first, second)]
    dates = []
    for reading in dict.fromkeys(readings[:1] if is_named else readings):
        with suppress(ValueError):
            dates.append(date(*reading))
    return tuple(dates)


def _utc_offset_s(zone: str) -> int:
    digits = zone[1:].replace(":", "") if zone[0] in "+-" else "00"
    return (-1 if zone[0] == "-" else 1) * (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60)


def parse_clock(text: str) -> ClockTime | None:
    """A time such as `23:48:45,119`, `11:48:45 PM` or `2001-03-04T23:48:45`; None for anything else."""
    match = _TIME.fullmatch(" ".join(text.split()))
    if not match:
        return None
    day, before, hours, mark, minutes, seconds, after, zone, late_day = match.groups()
    day = day or late_day
    # Without seconds, "12.30" is a number and a bare "12:30" may be minutes and seconds.
    if not (seconds or (mark == ":" and (day or after))):
        return None
    hour = int(hours)
    if half := after or before:
        hour = hour % 12 + (12 if half.lower().startswith(("p", "오후")) else 0)
    time_s = hour * 3600 + int(minutes) * 60 + (float(seconds.replace(",", ".")) if seconds else 0.0)
    dates, offset_s = possible_dates(day) if day else (), _utc_offset_s(zone) if zone else None
    return ClockTime(time_s, dates, offset_s, 1 <= hour <= 12 and not (half or zone))


def seconds_between(onset: float | ClockTime | None, end: float | ClockTime | None) -> float | None:
    """The length from onset to end, across midnight too. None unless both are seconds or both clock times."""
    if isinstance(onset, ClockTime) and isinstance(end, ClockTime):
        zone_change_s = 0 if end.utc_offset_s is None else end.utc_offset_s - (onset.utc_offset_s or 0)
        turn_s = DAY_S / 2 if onset.may_lack_half and end.may_lack_half else DAY_S  # 12:59 to 1:00
        return round((end.time_of_day_s - onset.time_of_day_s - zone_change_s) % turn_s, 6)
    return end - onset if isinstance(onset, float) and isinstance(end, float) else None
