"""Hand one night to the place where it is scored."""

from collections.abc import Callable
from functools import partial

from prefect import get_run_logger

from apneaflow.batch.job import Job, PendingNight
from apneaflow.batch.scoring import Place, with_retries
from tasks.step import step


class NightFailedError(Exception):
    """Shows a night as failed in Prefect, and carries its `failed` row to the flow."""

    def __init__(self, pending: PendingNight) -> None:
        super().__init__(pending)
        self.pending = pending

    def __str__(self) -> str:
        return self.pending.headline


@step("score-night", "{night.spec.name}", of_night=False)
def score_night(
    night: Job, place: Place, attempt: Callable[[Place, Job], PendingNight | None]
) -> PendingNight | None:
    warn = get_run_logger().warning
    pending = with_retries(partial(attempt, place, night), night.spec.name, night.config.run, warn)
    if pending and pending.state.status == "failed":
        raise NightFailedError(pending)
    return pending
