"""What the user is told of a night that failed for a reason that is not in its files."""

import errno
import re

from apneaflow.batch.workers import MEMORY_REMEDY, WorkerLostError
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.system.errors import InputError

_FAILED_ALLOCATION = re.compile("bad_alloc|allocat(e|ing) memory|out of memory", re.IGNORECASE)


def _is_out_of_memory(error: BaseException) -> bool:
    """Compiled libraries, such as the models' runtimes, report a lack of memory only in their text."""
    if isinstance(error, OSError) and error.errno:
        return error.errno == errno.ENOMEM
    return isinstance(error, MemoryError) or bool(_FAILED_ALLOCATION.search(str(error)))


def explained(error: BaseException, spec: NightSpec, is_from_scoring: bool = False) -> InputError:
    """An error as a night's failure, with a file, a cause and a remedy.

    `is_from_scoring` says that our own code raised it, and not what carries the night to its worker.
    """
    if isinstance(error, InputError):
        return error
    if isinstance(error, WorkerLostError):
        cause, remedy = error.args
    elif _is_out_of_memory(error):
        cause, remedy = "memory ran out while it was scored", MEMORY_REMEDY
    elif isinstance(error, OSError):
        cause, remedy = f"reading failed: {error.strerror or error}", "Check the storage and run again"
    elif is_from_scoring:
        cause = f"apneaflow itself failed on it ({type(error).__name__})"
        remedy = "Run with --verbose, and report the traceback"
    else:
        cause = f"its task was lost ({type(error).__name__})"
        remedy = "Check the workers and the Prefect server, and run again"
    return InputError(getattr(error, "filename", None) or next(iter(spec.files), spec.name), cause, remedy)
