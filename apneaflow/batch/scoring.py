"""Score one night: what is done, and when it is tried again.

Only the `Place` differs between commands: `here`, a `WorkerPool`'s `call`, or a worker of a Dask cluster.
"""

import time
import traceback
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from apneaflow.batch.failures import explained
from apneaflow.batch.job import Job, PendingNight, write_unscored
from apneaflow.batch.memory import worker_count
from apneaflow.batch.workers import WorkerLostError, WorkerPool
from apneaflow.config.schema import RunSettings
from apneaflow.io.discovery.file_types import file_kind
from apneaflow.store.states import InputFile
from apneaflow.system.errors import InputError, MissingExtraError, ServerLostError, StorageError
from apneaflow.system.progress import tell

Result = TypeVar("Result")
Place = Callable[[Callable[[], Any], float], Any]  # does some work, within a time limit in seconds
JobResult = PendingNight | BaseException | None  # None if a file changed while it was read
JobResults = Generator[tuple[Job, JobResult], None, None]


def _score_and_write(job: Job) -> PendingNight:
    # Imported late: the coordinator imports this module too, and has no use for SciPy.
    from apneaflow.batch.write import score_and_write

    return score_and_write(job)


def _with_kinds(files: tuple[InputFile, ...], job: Job) -> tuple[InputFile, ...]:
    """Record each file's kind, so that the next run need not open it.

    The kind is found again, since a file may have grown into another kind after it was paired.
    """
    if not (job.source and job.source.is_dir()):
        return files
    columns = ("recording", "scoring", "hypnogram")
    paired_as = {getattr(row, column): column for row in job.spec.rows for column in columns}
    kinds = {file.path: file_kind(file.path, job.config) for file in files if file.path in paired_as}
    confirmed = {path: kind for path, kind in kinds.items() if kind == paired_as[path]}
    return tuple(replace(file, kind=confirmed.get(file.path)) for file in files)


def run_job(job: Job, steps: Callable[[Job], PendingNight] = _score_and_write) -> PendingNight | None:
    """Run the steps, and turn bad input into a failed night. None if a file changed while it was read.

    An OSError may be temporary, so it is raised and the night is tried again.
    """
    spec = job.spec
    if spec.exclude:
        return write_unscored(job, "excluded", spec.exclude, ())
    if spec.problem:
        return write_unscored(job, "failed", spec.problem, ())
    before = [InputFile.as_it_is(path) for path in spec.files]
    with ThreadPoolExecutor(1) as hasher:  # hashing releases the GIL, so it overlaps the scoring
        hashing = hasher.submit(lambda: tuple(file.hashed() for file in before))
        try:
            pending = steps(job).made_from(_with_kinds(hashing.result(), job))
        except InputError as error:
            is_readable = all(file.sha256 or file.size is None for file in hashing.result())
            is_lasting = is_readable and not isinstance(error, MissingExtraError)
            pending = write_unscored(job, "failed", str(error), hashing.result() if is_lasting else None)
        except (OSError, StorageError, ServerLostError):
            raise
        except Exception as error:
            failure = explained(error, spec, is_from_scoring=True)
            pending = replace(write_unscored(job, "failed", str(failure)), trace=traceback.format_exc())
    if before != [InputFile.as_it_is(path) for path in spec.files]:
        pending.change.discard()
        return None
    return pending


def with_retries(
    attempt: Callable[[], Result], name: str, settings: RunSettings, warn: Callable[[str], None]
) -> Result:
    """The one rule for retries: only a read error may be temporary, as when a share drops for a moment."""
    for retry in range(1, settings.retries + 1):
        try:
            return attempt()
        except OSError as error:
            warn(f"{name}: reading failed: {error.strerror or error}. Retry {retry} of {settings.retries}.")
            time.sleep(settings.retry_delay_s)
    return attempt()


def here(work: Callable[[], Result], timeout_s: float) -> Result:
    """The `Place` that is this process. Work in it cannot be stopped, so it has no time limit."""
    return work()


def run_job_at(place: Place, job: Job) -> PendingNight | None:
    pending: PendingNight | None = place(partial(run_job, job), job.config.run.timeout_s)
    return pending


def _score(job: Job, place: Place) -> tuple[Job, JobResult]:
    try:
        return job, with_retries(partial(run_job_at, place, job), job.spec.name, job.config.run, tell)
    except (OSError, WorkerLostError) as error:
        return job, error


def in_this_process(jobs: Sequence[Job]) -> JobResults:
    """Score the jobs one by one, without workers."""
    return (_score(job, here) for job in jobs)


def in_workers(jobs: Sequence[Job], workers: int | None = None) -> JobResults:
    """Score the jobs side by side in worker processes, for a caller without Prefect."""
    with ThreadPoolExecutor(worker_count(jobs, workers)) as threads, closing(WorkerPool()) as pool:
        for future in as_completed([threads.submit(_score, job, pool.call) for job in jobs]):
            yield future.result()
