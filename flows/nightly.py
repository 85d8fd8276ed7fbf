"""The flow that a lab schedules: score whatever is new in an inbox."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import State

from apneaflow.batch.outcomes import following_progress
from apneaflow.config.loading import load_config
from flows.batch import run_as_flow
from flows.runtime.runners import named_after
from flows.runtime.service import due_time, to_journal
from tasks.discover import discover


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
    settings = load_config(config, overrides or ())
    next_due = due_time(cron, timezone, datetime.now(UTC)) if cron else None
    request = discover(Path(inbox), Path(out), settings, "schedule", next_due=next_due)
    with following_progress(to_journal):
        state = run_as_flow(request, workers, dask)
    to_journal(f"Nights: {state.message}.")
    return state
