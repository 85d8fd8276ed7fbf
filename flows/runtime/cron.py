"""When a cron schedule is due."""

from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError


def due_time(cron: str, timezone: str, now: datetime, backwards: bool = False) -> datetime | None:
    """The next time, or the last one."""
    fields = cron.split()
    expression = " ".join([*fields[5:], *fields[:5]])  # Prefect has the seconds last, and cronsim first
    with suppress(CronSimError, StopIteration):
        return next(CronSim(expression, now.astimezone(ZoneInfo(timezone)), reverse=backwards))
    return None
