"""Worker processes, so that a night that hangs or crashes fails alone.

These can be killed singly, exit when their parent does, and also start inside Dask workers. The pools that
exist do not do all three. In trials of Pebble 5.2 and loky 3.7, the busy workers of both were still running
5 s after their parent got `kill -9`. One killed loky worker also failed the other worker's task. Pebble
could not start in a daemon process, which is what a Dask worker is by default.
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
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar

from apneaflow.system.progress import STEPS, Step

Result = TypeVar("Result")
MEMORY_REMEDY = "Use fewer --workers, or a machine with more memory, and run again"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Otherwise glibc returns each large array to the system, and the next one is paged in afresh.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(256 << 20)}
_PRELOADED = ("apneaflow.batch.write", "pandas")  # pyarrow imports pandas for its first array


class WorkerLostError(Exception):
    """The arguments are the cause and the remedy."""


class WorkerPool:
    """Grows to the number of threads that call it at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_closed = False
        self._all: set[subprocess.Popen[bytes]] = set()
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()

    def __reduce__(self) -> str:
        return "POOL"  # a task sent to a Dask worker uses that process's own pool

    def _spawn(self) -> subprocess.Popen[bytes]:
        worker = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | _KEEP_MEMORY,
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self._all.add(worker)
        return worker

    def warm_up(self, count: int) -> None:
        for _ in range(count - len(self._all)):
            self._idle.put(self._spawn())

    def _take(self) -> subprocess.Popen[bytes]:
        with suppress(queue.Empty):
            while (worker := self._idle.get_nowait()).poll() is not None:
                self._stop(worker)
            return worker
        return self._spawn()

    def call(self, function: Callable[[Any], Result], argument: object, timeout_s: float) -> Result:
        with self._lock:
            if self._is_closed:
                raise WorkerLostError("the run was stopped", "Run again")
            worker, expired = self._take(), threading.Event()
        assert worker.stdin and worker.stdout

        def expire() -> None:
            expired.set()
            worker.kill()

        timer = threading.Timer(timeout_s, expire)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump((function, argument), worker.stdin)
            worker.stdin.flush()
            while isinstance(reply := pickle.load(worker.stdout), Step):
                STEPS.tell(reply)
            succeeded, value = reply
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._stop(worker)
            if expired.is_set():
                cause = f"scoring timed out after {timeout_s:g} s"
                raise WorkerLostError(
                    cause, "Check the file and its storage, or raise run.timeout_s"
                ) from None
            if worker.returncode == -signal.SIGBUS:  # a mapped file shrank, or its share dropped
                raise OSError(
                    errno.EIO, "the file shrank or its storage went away while it was read"
                ) from None
            cause = f"its worker process died (exit status {worker.returncode})"
            if worker.returncode == -signal.SIGKILL:
                cause += ", as happens when memory runs out"
                raise WorkerLostError(cause, MEMORY_REMEDY) from None
            raise WorkerLostError(cause, "Run again, and report it if it happens again") from None
        finally:
            timer.cancel()
        self._idle.put(worker)
        if not succeeded:
            raise value
        result: Result = value
        return result

    def _stop(self, worker: subprocess.Popen[bytes]) -> None:
        self._all.discard(worker)
        worker.kill()
        worker.wait()
        for pipe in filter(None, (worker.stdin, worker.stdout)):
            with suppress(OSError):
                pipe.close()

    def close(self) -> None:
        """Stop every worker, and refuse calls until `reopen`."""
        with self._lock:
            self._is_closed = True
        for worker in list(self._all):
            worker.kill()

    def reopen(self) -> None:
        """Once no thread is calling any more."""
        for worker in list(self._all):
            self._stop(worker)
        self._is_closed = False


POOL = WorkerPool()


def _serve() -> None:
    # A private copy of standard output keeps stray prints out of the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    gc.disable()  # the garbage collector need not scan the libraries' objects, now or later
    for module in _PRELOADED:
        import_module(module)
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
    while True:
        function, argument = requests.get()
        try:
            with STEPS.following(send):
                reply = (True, function(argument))
        except Exception as error:
            reply = (False, error)
        send(reply)


if __name__ == "__main__":
    _serve()
