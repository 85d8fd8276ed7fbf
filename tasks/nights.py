"""The task that scores one night."""

from typing import Any

from prefect import Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun

from apneaflow.pipeline.job import Job, Staged, run_job
from apneaflow.pipeline.workers import POOL


class Sealed:
    """Hides a job from Prefect, which would search every setting in it for futures, several times."""

    def __init__(self, job: Job) -> None:
        self.job = job


class NightFailedError(Exception):
    """Shows a night as failed in Prefect, and carries its `failed` row to the flow."""

    def __init__(self, staged: Staged) -> None:
        super().__init__(staged)
        self.staged = staged

    def __str__(self) -> str:
        return self.staged.headline


def _is_transient(task: Task[..., Any], task_run: TaskRun, state: State[Any]) -> bool:
    return isinstance(state.data, OSError)


@task(name="score-night", cache_policy=NO_CACHE, persist_result=False, retry_condition_fn=_is_transient)
def score_night(sealed: Sealed) -> Staged | None:
    staged = POOL.call(run_job, sealed.job, sealed.job.config.run.timeout_s)
    if staged and staged.state.status == "failed":
        raise NightFailedError(staged)
    return staged


def task_for(job: Job) -> Task[[Sealed], Staged | None]:
    return score_night.with_options(
        task_run_name=job.spec.name.replace("{", "{{").replace("}", "}}"),  # Prefect treats it as a template
        retries=job.config.run.retries,
        retry_delay_seconds=job.config.run.retry_delay_s,
    )
