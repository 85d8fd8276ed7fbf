"""What a recording is known by, without the patient or the date."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_SAME_TIME_S = 1  # an EDF's header has whole seconds


@dataclass(frozen=True)
class Start:
    time_of_day_s: float
    day_checks: tuple[int, ...] = ()  # a check number for each date that it may be; many dates share one
    length_s: float | None = None  # only of a start on the hour, which an anonymiser may give every night

    def is_same(self, other: "Start") -> bool | None:
        """None if that is not known: a recorder may be set to start at the same minute each night."""
        if abs(self.time_of_day_s - other.time_of_day_s) >= _SAME_TIME_S:
            return False
        if not (self.day_checks and other.day_checks):
            return True if self.time_of_day_s % 60 else None
        if set(self.day_checks).isdisjoint(other.day_checks):
            return False
        return True if self.length_s == other.length_s else None


@dataclass(frozen=True)
class Identity:
    recording_id: str  # as a review names it
    start: Start | None


def any_same_start(earlier: Sequence[Start | None], later: Iterable[Start | None]) -> bool | None:
    """Of two nights' recordings. None if their starts do not tell."""
    verdicts = {start.is_same(other) for start in filter(None, later) for other in filter(None, earlier)}
    return True if True in verdicts else False if False in verdicts else None
