"""What a flow's run is called, and where its nights run: in worker processes here, or on Dask."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar, cast

from prefect import Task
from prefect.exceptions import TerminationSignal
from prefect.futures import PrefectFuture
from prefect.runtime import flow_run
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from apneaflow.batch.job import Job, Work
from apneaflow.batch.memory import worker_count
from apneaflow.batch.workers import WorkerPool
from apneaflow.research.trials import Trial, TrialResult
from apneaflow.system.progress import long_step, tell
from flows.runtime.cluster import Cluster, on_dask_worker
from flows.runtime.watch import exit_if_server_is_lost
from tasks.research import try_settings

Night = TypeVar("Night", bound=Work)
Future = PrefectFuture[Any]


def _as_they_finish(submitted: Iterator[tuple[Night, Future]]) -> Iterator[tuple[Night, Future]]:
    """Yield finished nights even while later ones are submitted, which on Dask takes 100 s for 2,000."""
    finished: SimpleQueue[tuple[Night, Future]] = SimpleQueue()
    running = 0
    for night, future in submitted:
        future.add_done_callback(lambda done, night=night: finished.put((night, done)))  # type: ignore[misc]
        running += 1
        while not finished.empty():
            running -= 1
            yield finished.get()
    yield from (finished.get() for _ in range(running))


def map_nights(
    task: Task[..., Any],
    nights: Sequence[Night],
    workers: int | None,
    dask: str | None = None,
    **same: object,
) -> Generator[tuple[Night, Any], None, None]:
    """Run `task` on each night, with the arguments `same`. Yield each with its result or exception.

    `@flow` cannot declare the task runner: the number of workers follows from the nights that are due.
    """
    with ExitStack() as stack:
        if cluster := dask and Cluster(dask, cast(Sequence[Job], nights), workers, stack):
            runner, same["place"] = cluster.runner, on_dask_worker
        else:  # the pool closes first, so that after Ctrl-C no thread waits for its night
            runner = stack.enter_context(ThreadPoolTaskRunner(worker_count(nights, workers)))
            same["place"] = stack.enter_context(closing(WorkerPool())).call
        # `quote` stops Prefect from searching every setting for futures. Dask would make it a plain tuple.
        futures = (runner.submit(task, same | {"night": job if cluster else quote(job)}) for job in nights)
        try:
            for night, future in _as_they_finish(zip(nights, futures, strict=True)):
                if cluster:
                    cluster.check_new_workers()
                try:
                    result = future.result(raise_on_failure=False)
                except Exception as error:  # Dask gave up on it
                    result = error
                yield night, result
        except (TerminationSignal, KeyboardInterrupt):
            exit_if_server_is_lost(patience_s=0)  # Prefect would try for minutes to report the signal
            raise


def run_trials(trials: Sequence[Trial], workers: int | None) -> list[TrialResult]:
    """Run each trial. The results are quoted, so that Prefect does not search their rows for futures."""
    results = []
    with long_step(f"trying {len(trials)} night(s)") as tell_share_done:
        for trial, result in map_nights(try_settings, trials, workers):
            has_failed = isinstance(result, BaseException)
            results.append(TrialResult.of_error(trial.spec, result) if has_failed else result)
            tell(f"[{len(results)}/{len(trials)}] {trial.spec.name}")
            tell_share_done(len(results) / len(trials))
    return cast(list[TrialResult], quote(results))


def named_after(verb: str, parameter: str) -> Callable[[], str]:
    """Name a flow's runs after a parameter that is a path, as in `score inbox 2026-01-31 07:00`."""

    def name() -> str:
        path = Path(flow_run.parameters[parameter]).absolute()
        shown = f"{path.parent.name} {path.name}" if path.suffix else path.name
        return f"{verb} {shown} {datetime.now():%Y-%m-%d %H:%M}"

    return name
