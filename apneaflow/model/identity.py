"""What a recording is known by, without the patient or the date."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_SAME_TIME_S = 1  # an EDF's header has whole seconds


@dataclass(frozen=True)
class Start:
    """When a recording began, without its date."""

    time_of_day_s: float
    day_checks: tuple[int, ...] = ()  # a check number for each date that it may be; many dates share one
    length_s: float | None = None  # kept for a start on the hour, which an anonymiser may give every night

    def is_same(self, other: "Start") -> bool | None:
        """Whether two recordings began at the same moment.

        None if the starts do not tell: a recorder may be set to start at the same minute each night.
        """
        if abs(self.time_of_day_s - other.time_of_day_s) >= _SAME_TIME_S:
            return False
        if not (self.day_checks and other.day_checks):
            return True if self.time_of_day_s % 60 else None
        if set(self.day_checks).isdisjoint(other.day_checks):
            return False
        return True if self.length_s == other.length_s else None


@dataclass(frozen=True)
class Identity:
    recording_id: str  # the id by which a review names its recording
    start: Start | None


def any_same_start(earlier: Sequence[Start | None], later: Iterable[Start | None]) -> bool | None:
    """Whether a recording of one night began with one of another night. None if their starts do not tell."""
    verdicts = {start.is_same(other) for start in filter(None, later) for other in filter(None, earlier)}
    return any(verdicts) if verdicts - {None} else None
