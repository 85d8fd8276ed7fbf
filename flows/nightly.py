"""The flow that a lab schedules: score whatever is new in an inbox."""

from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger, serve
from prefect.client.schemas.objects import State
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from apneaflow.config.loading import load_config
from apneaflow.errors import UsageError
from apneaflow.pipeline.batch import Outcome, Request, open_batch
from apneaflow.pipeline.planning import find_nights
from apneaflow.pipeline.workers import available_cores
from flows.cohort import score_batch


@flow(name="apneaflow-nightly", persist_result=False)
def nightly(
    inbox: str,
    out: str,
    config: str | None = None,
    overrides: list[str] | None = None,
    workers: int | None = None,
    dask: str | None = None,
) -> State[Any]:
    """Score the new and changed nights of a folder or manifest. The config is read anew on each run."""
    logger = get_run_logger()

    def log(outcome: Outcome) -> None:
        logger.info("%s", outcome)
        print(outcome, flush=True)  # for the service's journal

    settings = load_config(config, overrides or ())
    specs, left_over = find_nights(Path(inbox), settings)
    with open_batch(Request("schedule", specs, Path(out), settings, left_over)) as batch:
        batch.on_outcome = log
        state = score_batch(batch, workers or available_cores(), dask)
    print(f"Nights: {state.message}.", flush=True)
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
