"""Hand one night to the place where it is scored."""

from collections.abc import Callable
from functools import partial

from prefect import get_run_logger
from prefect.client.schemas.objects import State
from prefect.states import Failed

from apneaflow.batch.job import Job, PendingNight
from apneaflow.batch.scoring import Place, with_retries
from tasks.step import step


@step("score-night", "{night.spec.name}", of_night=False)
def score_night(
    night: Job, place: Place, attempt: Callable[[Place, Job], PendingNight | None]
) -> PendingNight | State[PendingNight] | None:
    """Score a night. If it fails, the task fails too, but still hands the night's row to the flow."""
    warn = get_run_logger().warning
    pending = with_retries(partial(attempt, place, night), night.spec.name, night.config.run, warn)
    if pending and pending.state.status == "failed":
        return Failed(message=pending.headline, data=pending)
    return pending
