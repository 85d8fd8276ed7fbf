"""Connects to Dask, and checks that each of its workers sees what this process sees."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from prefect.context import SettingsContext, get_settings_context
from prefect.runtime import flow_run
from prefect.task_runners import TaskRunner

from apneaflow import __version__
from apneaflow.batch.job import Job
from apneaflow.batch.memory import worker_count
from apneaflow.batch.workers import WorkerPool
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import InputFile, code_hash
from apneaflow.system.errors import ServerLostError, UsageError
from flows.runtime.watch import server_address, server_error

_CONNECT_TIMEOUT_S = 30
_WORKER_WAIT_S = 300
_CHECK_TIMEOUT_S = 120


class _WorkerView(NamedTuple):
    version: str
    sees_results: bool
    input_sizes: list[int | None]
    reaches_server: bool


def _version() -> str:
    return f"{__version__} (source {code_hash()})"


def _workers_view(
    run_folder: Path, inputs: list[Path], flow_run_id: str, settings: dict[str, Any]
) -> _WorkerView:
    """Run on a worker, to learn what it sees. Only the true results folder holds this run's record."""
    with SettingsContext(**settings):
        reaches_server = not server_error(flow_run_id)
    sees_results = os.access(run_folder, os.F_OK) and os.access(run_folder.parents[2], os.W_OK)
    return _WorkerView(
        _version(), sees_results, [InputFile.as_it_is(path).size for path in inputs], reaches_server
    )


def on_dask_worker(work: Callable[[], Any], timeout_s: float) -> Any:
    """Do the work in this Dask worker's own pool, so that a night that hangs or crashes fails alone."""
    from distributed import get_worker

    pool = get_worker().extensions.setdefault("apneaflow", WorkerPool())  # Dask closes its extensions
    return pool.call(work, timeout_s)


class Cluster:
    """A connection to a Dask scheduler, or to a new one if `address` is `local`. `stack` closes it."""

    def __init__(self, address: str, jobs: Sequence[Job], workers: int | None, stack: ExitStack) -> None:
        try:
            from prefect_dask.task_runners import DaskTaskRunner
        except ImportError:
            remedy = "Install it with: pip install prefect-dask"
            raise UsageError(f"--dask needs an extra package. {remedy}") from None
        self._address = _local_cluster(worker_count(jobs, workers), stack) if address == "local" else address
        runner = DaskTaskRunner(address=self._address, client_kwargs={"timeout": _CONNECT_TIMEOUT_S})
        self.runner: TaskRunner[Any] = stack.enter_context(runner)
        try:
            self._client: Any = runner.client
            self._client.wait_for_workers(1, timeout=_WORKER_WAIT_S)
        except (OSError, ValueError):
            cause = "no Dask scheduler with workers answers"
            raise UsageError(f"{address}: {cause}. Check the address.") from None
        self._record = RunRecord(jobs[0].results, jobs[0].run_id)
        files = (path for job in jobs if not job.spec.exclude for path in job.spec.files)
        self._inputs = list(dict.fromkeys(files))
        self._checked: set[str] = set()
        self.check_new_workers()

    def check_new_workers(self) -> None:
        """Check the workers that have joined since the last call. Call it before each night is stored."""
        try:
            workers = sorted(self._client.nthreads().keys() - self._checked)
        except OSError:
            raise ServerLostError(self._address, "Dask scheduler") from None
        if not workers:
            return
        before = [InputFile.as_it_is(path) for path in self._inputs]
        arguments = self._record.folder, self._inputs, flow_run.id, get_settings_context().serialize()
        try:
            views = self._client.run(
                _workers_view,
                *arguments,
                workers=workers,
                on_error="return",
                callback_timeout=_CHECK_TIMEOUT_S,
            )
        except TimeoutError:
            raise UsageError(f"{', '.join(workers)}: a worker does not answer. Check its mounts.") from None
        faults = []
        for worker, view in views.items():
            if not isinstance(view, OSError):  # a worker that has just left is not at fault
                faults += [f"worker {worker} {fault}." for fault in self._faults(view, before)]
                self._checked.add(worker)
        if faults:
            raise UsageError("\n".join([f"{self._address}: the cluster cannot be used.", *faults]))

    def _faults(self, view: _WorkerView | BaseException, inputs: list[InputFile]) -> Iterator[str]:
        if isinstance(view, BaseException) or view.version != _version():
            state = f"fails with {view!r}" if isinstance(view, BaseException) else f"has {view.version}"
            yield f"lacks this version of apneaflow, {_version()}: it {state}. Install the same one there"
            return
        if not view.sees_results:
            root = self._record.results.root
            yield f"does not see the results folder {root}, or cannot write to it. Mount it at that path"
        differing = (file for file, size in zip(inputs, view.input_sizes, strict=True) if size != file.size)
        # A file that is missing here too, or is still growing, is dealt with when its night is scored.
        if unseen := [f.path for f in differing if f.size is not None and InputFile.as_it_is(f.path) == f]:
            yield f"does not see {len(unseen)} of the inputs, such as {unseen[0]}. Mount them at that path"
        if not view.reaches_server:
            remedy = "Set PREFECT_API_URL to a server that every worker can reach"
            yield f"does not reach the Prefect server at {server_address()}. {remedy}"


def _local_cluster(workers: int, stack: ExitStack) -> str:
    from distributed import LocalCluster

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
    return str(stack.enter_context(cluster).scheduler_address)
