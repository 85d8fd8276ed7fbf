"""The flow that a lab schedules: score whatever is new in an inbox."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from prefect import flow
from prefect.client.schemas.objects import State
from prefect.schedules import Cron, Schedule

from apneaflow.config.loading import load_config
from apneaflow.system.errors import UsageError, harmless
from apneaflow.system.progress import following_lines
from flows.cohort import final_state, run_steps
from flows.runtime.runners import named_after
from flows.runtime.server import next_due
from tasks.plan import discover


def to_journal(line: str) -> None:
    """Print a line with its time, for the log of the service."""
    print(f"{datetime.now().astimezone().isoformat(timespec='seconds')} {harmless(line)}", flush=True)


def cron_schedule(cron: str, timezone: str) -> Schedule:
    if timezone not in available_timezones():
        raise UsageError(f"--timezone {timezone}: not a time zone such as Europe/Helsinki.")
    if not next_due(cron, timezone, datetime.now(UTC)):
        raise UsageError(f"--cron '{cron}': not a cron expression such as '0 7 * * *', or never due.")
    return Cron(cron, timezone=timezone)


@flow(name="apneaflow-nightly", flow_run_name=named_after("nightly", "inbox"), persist_result=False)
def nightly(
    inbox: str,
    out: str,
    config: str | None = None,
    overrides: list[str] | None = None,
    workers: int | None = None,
    dask: str | None = None,
    cron: str | None = None,
    timezone: str = "UTC",
) -> State[Any]:
    """Score the new and changed nights of an inbox, as `apneaflow schedule` does each night.

    It differs from `cohort` in waiting for an EDF whose copy has stalled, and in printing each night.

    Parameters
    ----------
    inbox
        A folder of recordings, or a manifest.
    out
        The folder for the results.
    config, overrides
        A YAML file or preset, which is read anew on each run, and settings as `KEY=VALUE`.
    workers
        The number of nights scored at once. Default: one for each core, as far as memory allows.
    dask
        A Dask scheduler's address, or `local`.
    cron, timezone
        The schedule that starts this flow, so that the report can say when it is out of date.

    Returns
    -------
    RunSummary
        As `cohort` does.

    Examples
    --------
    >>> summary = nightly("simulated", "nightly", config="paper")  # doctest: +ELLIPSIS
    20... scored ...
    20... Nights: 4 scored.
    """
    settings = load_config(config, overrides)
    due = next_due(cron, timezone, datetime.now(UTC)) if cron else None
    with following_lines(to_journal):
        request = discover(Path(inbox), Path(out), settings, "schedule", next_due=due)
        summary = run_steps(request, workers, dask)
    for line in summary.warnings():
        to_journal(f"warning: {line}")
    for line in summary.unfinished():
        to_journal(line)
    to_journal(f"Nights: {summary.tally()}.")
    return final_state(summary)
