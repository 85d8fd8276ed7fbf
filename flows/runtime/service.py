"""What the nightly service needs without Prefect: when its schedule is due, and its log lines."""

from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from apneaflow.system.errors import harmless


def due_time(cron: str, timezone: str, now: datetime, backwards: bool = False) -> datetime | None:
    """The next time, or the last one."""
    fields = cron.split()
    expression = " ".join([*fields[5:], *fields[:5]])  # Prefect has the seconds last, and cronsim first
    with suppress(CronSimError, StopIteration):
        return next(CronSim(expression, now.astimezone(ZoneInfo(timezone)), reverse=backwards))
    return None


def to_journal(line: str) -> None:
    print(f"{datetime.now().astimezone().isoformat(timespec='seconds')} {harmless(line)}", flush=True)
