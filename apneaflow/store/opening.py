"""Open a results folder: take its lock, finish a crashed run's changes, and migrate it.

pandas, DuckDB and Polars take a table's columns from one of its files. So before a night with new columns
is added to an older release's folder, every stored file gets them too, as nulls unless the
night's other tables or the record of its run give their value. No stored value changes.
"""

import errno
import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO

from apneaflow.store.contracts import ContractError, table_names
from apneaflow.store.final_result import with_values
from apneaflow.store.layout import Results, marker_text
from apneaflow.store.reading import LostTableError, read_table
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import read_states
from apneaflow.store.writing import Change, recover, unfinished_changes
from apneaflow.system.errors import StorageError, UsageError
from apneaflow.system.output import storage_errors, write_whole

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)
_POLL_S = 0.05


def _upgrade(results: Results, scope: str, file_stem: str = "", odi_baseline: str | None = None) -> None:
    change = Change(results)
    for name in table_names(scope):
        # A missing or damaged file is left as it is, for `validate` to name.
        with suppress(LostTableError, ContractError, KeyError):
            table = read_table(results, name, file_stem)
            if name == "nights" and table["odi_baseline"].null_count and not table["spo2_hours"].null_count:
                table = with_values(table, {"odi_baseline": odi_baseline})
            change.put_table(name, table, file_stem)
    change.commit()


def _migrate(results: Results) -> None:
    """Give an older release's tables today's columns.

    The folder is marked first, so that if this is killed, older releases refuse it and ours resume.
    """
    if results.has_current_columns():
        return
    if results.marker.exists():
        write_whole(results.marker, marker_text(is_migrating=True))
        odi_baseline_of = cache(lambda run_id: RunRecord(results, run_id).odi_baseline())
        for state in read_states(results):
            _upgrade(results, "night", state.file_stem, odi_baseline_of(state.run_id))
        for path in results.table_files("runs"):
            _upgrade(results, "run", path.stem)
        _upgrade(results, "cohort")
    write_whole(results.marker, marker_text())


def _lock(file: IO[str], root: Path, wait_s: float) -> None:
    """Lock a file until it is closed. The system also frees this kind of lock when a run is killed."""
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
def _holding(root: Path, wait_s: float) -> Iterator[Results]:
    """Hold the folder's lock. Changes that were left half done are finished before and afterwards."""
    results = Results(root.absolute())
    with ExitStack() as stack:
        with storage_errors(results.root):
            results.root.mkdir(parents=True, exist_ok=True)
            _lock(stack.enter_context((results.root / ".lock").open("a")), root, wait_s)
        try:
            with storage_errors(results.root):
                recover(results)
            yield results
        finally:
            with suppress(OSError):
                recover(results)


@contextmanager
def writing_to(root: Path, wait_s: float) -> Iterator[Results]:
    """Hold a results folder, creating it if need be."""
    if root.exists() and not root.is_dir():
        raise UsageError(f"{root}: this is a file. Give a folder for the results.")
    if (stored := Results(root.absolute())).marker.exists():
        stored.check_version()
    with _holding(root, wait_s) as results:
        _migrate(results)
        yield results


def open_results(root: Path) -> Results:
    """Open a results folder for reading. What a killed command left half done is completed first."""
    results = Results.existing(root)
    if results.is_migrating() or unfinished_changes(results):
        # A folder that another command holds, or that is read-only, is read as it is.
        with suppress(UsageError, StorageError), _holding(root, 0):
            if results.is_migrating():
                _migrate(results)
    return results
