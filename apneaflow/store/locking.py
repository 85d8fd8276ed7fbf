"""Open a results folder for writing: one writer at a time, after any crash and migration are dealt with."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from apneaflow.errors import UsageError
from apneaflow.store.layout import Results
from apneaflow.store.migration import migrate
from apneaflow.store.writing import recover, storage_errors


@contextmanager
def writing_to(root: Path, wait_s: float) -> Iterator[Results]:
    """Hold a results folder, creating it if need be. The system frees the lock of a run that died."""
    results = Results(root.absolute())
    if root.exists() and not root.is_dir():
        raise UsageError(f"{root}: this is a file. Give a folder for the results.")
    if results.marker.exists():
        results.check_version()
    lock = filelock.FileLock(results.root / ".lock", timeout=wait_s)
    with storage_errors(results):
        results.root.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise UsageError(
                f"{root}: another run holds the lock on this folder. Wait for it to end."
            ) from None
    try:
        with storage_errors(results):
            recover(results)
        migrate(results)
        yield results
    finally:
        with suppress(OSError):
            recover(results)
        lock.release()
