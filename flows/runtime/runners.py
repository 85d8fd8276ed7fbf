"""What a flow's run is called, and where its tasks run: in threads that each drive a worker, or on Dask."""

import logging
import queue
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from prefect import Task
from prefect.futures import PrefectFuture
from prefect.runtime import flow_run
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from apneaflow.batch.workers import POOL
from apneaflow.errors import UsageError

Item = TypeVar("Item")
_CONNECT_TIMEOUT_S = 30
_WORKER_WAIT_S = 300


@dataclass(frozen=True)
class Runner:
    tasks: TaskRunner[Any]
    capacity: Callable[[], int]

    def submit(self, task: Task[..., Any], **parameters: object) -> PrefectFuture[Any]:
        # `quote` stops Prefect from searching every setting for futures. Dask would make it a plain tuple.
        if isinstance(self.tasks, ThreadPoolTaskRunner):
            parameters = {name: quote(value) for name, value in parameters.items()}
        future: PrefectFuture[Any] = self.tasks.submit(task, parameters)
        return future

    def each(
        self, items: Iterable[Item], submit: Callable[[Item], PrefectFuture[Any]]
    ) -> Iterator[tuple[Item, Any]]:
        """Each item with its result or exception, as they finish. Few are in flight, so memory stays flat."""
        finished: queue.SimpleQueue[tuple[Item, PrefectFuture[Any]]] = queue.SimpleQueue()
        waiting, in_flight = iter(items), 0
        while True:
            for item in islice(waiting, max(0, self.capacity() - in_flight)):
                submit(item).add_done_callback(lambda future, item=item: finished.put((item, future)))  # type: ignore[misc]
                in_flight += 1
            if not in_flight:
                return
            item, future = finished.get()
            in_flight -= 1
            try:
                result = future.result(raise_on_failure=False)
            except Exception as error:  # Dask gave up on it
                result = error
            yield item, result


def _dask_runner(address: str, workers: int, stack: ExitStack) -> Runner:
    try:
        from distributed import LocalCluster
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise UsageError("--dask needs an extra package. Install it with: pip install prefect-dask") from None
    if address == "local":
        cluster = LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=1,  # its threads only wait for our own worker processes
            threads_per_worker=workers,
            processes=False,
            host="127.0.0.1",
            protocol="tcp",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        address = stack.enter_context(cluster).scheduler_address
    runner = stack.enter_context(
        DaskTaskRunner(address=address, client_kwargs={"timeout": _CONNECT_TIMEOUT_S})
    )
    try:
        client = runner.client
        client.wait_for_workers(1, timeout=_WORKER_WAIT_S)
    except (OSError, ValueError):
        raise UsageError(f"{address}: no Dask scheduler with workers answers. Check the address.") from None
    return Runner(runner, lambda: 2 * max(1, sum(client.nthreads().values())))


@contextmanager
def open_runner(workers: int, dask: str | None) -> Iterator[Runner]:
    with ExitStack() as stack:
        stack.callback(POOL.reopen)
        if dask:
            runner = _dask_runner(dask, workers, stack)
        else:
            runner = Runner(
                stack.enter_context(ThreadPoolTaskRunner(max_workers=workers)), lambda: 2 * workers
            )
        stack.callback(POOL.close)  # first, so that after Ctrl-C no thread waits for its night
        yield runner


def named_after(verb: str, parameter: str) -> Callable[[], str]:
    """Gives names such as `score inbox 2026-01-31 07:00`, from a parameter that is a path."""

    def name() -> str:
        path = Path(flow_run.parameters[parameter]).absolute()
        shown = f"{path.parent.name} {path.name}" if path.suffix else path.name
        return f"{verb} {shown} {datetime.now():%Y-%m-%d %H:%M}"

    return name
