"""The flow that a lab schedules: score whatever is new in an inbox."""

from pathlib import Path
from typing import Any

from prefect import flow, serve
from prefect.client.schemas.objects import State
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from apneaflow.batch.outcomes import following_progress
from apneaflow.batch.planning import Request
from apneaflow.config.loading import load_config
from apneaflow.errors import UsageError
from flows.batch import run_batch
from flows.runtime.naming import named_after
from tasks.discover import discover


def _to_journal(line: str) -> None:
    print(line, flush=True)


@flow(name="apneaflow-nightly", flow_run_name=named_after("nightly", "inbox"), persist_result=False)
def nightly(
    inbox: str,
    out: str,
    config: str | None = None,
    overrides: list[str] | None = None,
    workers: int | None = None,
    dask: str | None = None,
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
        The number of nights scored at once. Default: one for each core.
    dask
        A Dask scheduler's address, or `local`.

    Returns
    -------
    RunSummary
        As `cohort` does.

    Examples
    --------
    >>> summary = nightly("simulated", "nightly", config="paper")  # doctest: +ELLIPSIS
    scored ...
    Nights: 4 scored.
    """
    settings = load_config(config, overrides or ())
    specs, left_over = discover(Path(inbox), settings)
    with following_progress(_to_journal):
        state = run_batch(Request("schedule", specs, Path(out), settings, left_over), workers, dask)
    _to_journal(f"Nights: {state.message}.")
    return state


def cron_schedule(cron: str, timezone: str) -> Schedule:
    from zoneinfo import available_timezones

    if timezone not in available_timezones():
        raise UsageError(f"--timezone {timezone}: not a time zone such as Europe/Helsinki.")
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise UsageError(f"--cron '{cron}': not a cron expression such as '0 7 * * *'.") from None


def serve_nightly(name: str, schedule: Schedule, parameters: dict[str, Any]) -> None:
    """Serve the deployment until stopped, one run at a time."""
    deployment = nightly.to_deployment(
        name, schedule=schedule, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    serve(deployment, limit=1, print_starting_message=False)  # type: ignore[arg-type]
