"""Open a results folder for writing: one writer at a time, after any crash and migration are dealt with."""

import errno
import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from apneaflow.errors import StorageError, UsageError
from apneaflow.store.layout import Results
from apneaflow.store.migration import migrate
from apneaflow.store.writing import recover, storage_errors

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)
_POLL_S = 0.05


def _lock(file: IO[str], root: Path, wait_s: float) -> None:
    """Held until the file is closed. A lock file would not do: it would outlive a killed run."""
    deadline = time.monotonic() + wait_s
    while True:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            if time.monotonic() >= deadline:
                raise UsageError(
                    f"{root}: another run holds the lock on this folder. Wait for it to end."
                ) from None
            time.sleep(_POLL_S)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            raise StorageError(
                f"{root}: this file system does not support locks, which keep two runs apart. "
                "Mount it with locking on, or put the results on a local disk."
            ) from None


@contextmanager
def writing_to(root: Path, wait_s: float) -> Iterator[Results]:
    """Hold a results folder, creating it if need be. The system frees the lock of a run that died."""
    results = Results(root.absolute())
    if root.exists() and not root.is_dir():
        raise UsageError(f"{root}: this is a file. Give a folder for the results.")
    if results.marker.exists():
        results.check_version()
    with ExitStack() as stack:
        with storage_errors(results):
            results.root.mkdir(parents=True, exist_ok=True)
            _lock(stack.enter_context((results.root / ".lock").open("a")), root, wait_s)
        try:
            with storage_errors(results):
                recover(results)
            migrate(results)
            yield results
        finally:
            with suppress(OSError):
                recover(results)
