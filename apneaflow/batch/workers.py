"""Worker processes, so that a night that hangs or crashes fails alone.

A worker can be killed without failing the others, exits when its parent is killed, and can start inside a
daemon process such as a Dask worker. Neither Pebble's pool nor loky's does all three.
"""

import errno
import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar, cast

from apneaflow.system.progress import Progress, following, tell

Result = TypeVar("Result")
MEMORY_REMEDY = "Use fewer --workers, or a machine with more memory, and run again"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Otherwise glibc returns each large array to the system, and the next one is paged in afresh.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(256 << 20)}
_PRELOADED = ("apneaflow.batch.write", "pandas")  # pyarrow imports pandas for its first array


class WorkerLostError(Exception):
    """A worker hung or died. The arguments are the cause and the remedy."""


class WorkerPool:
    """A pool that grows to the number of threads that call it at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_closed = False
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: list[subprocess.Popen[bytes]] = []

    def _take(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._is_closed:
                raise WorkerLostError("the run was stopped", "Run again")
            while self._idle:
                if (worker := self._idle.pop()).poll() is None:
                    return worker
            worker = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD | _KEEP_MEMORY,
                start_new_session=True,  # Ctrl-C is for the parent to handle
            )
            self._all.append(worker)
            return worker

    def call(self, work: Callable[[], Result], timeout_s: float) -> Result:
        """Do some work in a worker, which is killed if it takes longer than the time limit."""
        worker, deadline = self._take(), time.monotonic() + timeout_s
        assert worker.stdin and worker.stdout
        timer = threading.Timer(timeout_s, worker.kill)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(work, worker.stdin)
            worker.stdin.flush()
            while isinstance(reply := pickle.load(worker.stdout), Progress):
                tell(*reply)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            _stop(worker)
            raise _cause_of_loss(worker.returncode, timeout_s, time.monotonic() >= deadline) from None
        finally:
            timer.cancel()
        self._idle.append(worker)
        if isinstance(reply, Exception):
            raise reply
        return cast(Result, reply)

    def close(self) -> None:
        """Stop every worker, also in the middle of a night, and refuse further calls."""
        with self._lock:
            self._is_closed = True
        for worker in self._all:
            _stop(worker)


def _stop(worker: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), worker:  # leaving this block closes its pipes and waits for it
        worker.kill()


def _cause_of_loss(exit_status: int, timeout_s: float, is_overdue: bool) -> Exception:
    if is_overdue:
        remedy = "Check the file and its storage, or raise run.timeout_s"
        return WorkerLostError(f"scoring timed out after {timeout_s:g} s", remedy)
    if exit_status == -signal.SIGBUS:  # a mapped file shrank, or its share dropped
        return OSError(errno.EIO, "the file shrank or its storage went away while it was read")
    cause = f"its worker process died (exit status {exit_status})"
    if exit_status == -signal.SIGKILL:
        return WorkerLostError(f"{cause}, as happens when memory runs out", MEMORY_REMEDY)
    return WorkerLostError(cause, "Run again, and report it if it happens again")


def _serve() -> None:
    """A worker's whole life: do each piece of work from standard input, and reply on standard output."""
    # A private copy of standard output keeps stray prints out of the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    gc.disable()  # the garbage collector need not scan the libraries' objects, now or later
    for module in _PRELOADED:
        import_module(module)
    with suppress(EOFError):
        requests.put(pickle.load(sys.stdin.buffer))  # the first request may import Prefect
    gc.freeze()
    gc.enable()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the parent is gone, even if by kill -9

    def send(reply: object) -> None:
        with suppress(BrokenPipeError):
            pickle.dump(reply, replies)
            replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    with following(send):
        while True:
            try:
                send(requests.get()())
            except Exception as error:
                send(error)


if __name__ == "__main__":
    _serve()
