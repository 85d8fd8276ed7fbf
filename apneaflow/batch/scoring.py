"""Score a run's jobs without Prefect: in this process, or in worker processes."""

import time
import traceback
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace

from apneaflow.batch.failures import explained
from apneaflow.batch.job import Job, StagedNight, stage_unscored
from apneaflow.batch.memory import worker_count
from apneaflow.batch.workers import WorkerLostError, WorkerPool
from apneaflow.io.discovery.file_types import file_kind
from apneaflow.store.states import InputFile
from apneaflow.system.errors import InputError, MissingExtraError, StorageError

JobResult = StagedNight | BaseException | None  # None if a file changed while it was read
JobResults = Generator[tuple[Job, JobResult], None, None]


def _score_and_write(job: Job) -> StagedNight:
    # Imported late: the coordinator imports this module too, and has no use for SciPy.
    from apneaflow.batch.write import score_and_write

    return score_and_write(job)


def _with_kinds(files: tuple[InputFile, ...], job: Job) -> tuple[InputFile, ...]:
    """So that the next run need not open them. A file may have grown into another kind since its pairing."""
    if not (job.source and job.source.is_dir()):
        return files
    columns = ("recording", "scoring", "hypnogram")
    paired_as = {getattr(row, column): column for row in job.spec.rows for column in columns}
    kinds = {file.path: file_kind(file.path, job.config) for file in files if file.path in paired_as}
    confirmed = {path: kind for path, kind in kinds.items() if kind == paired_as[path]}
    return tuple(replace(file, kind=confirmed.get(file.path)) for file in files)


def run_job(job: Job, stages: Callable[[Job], StagedNight] = _score_and_write) -> StagedNight | None:
    """Run the stages, and turn bad input into a failed night. None if a file changed while it was read.

    An OSError may be temporary, so it is raised and the night is tried again.
    """
    spec = job.spec
    if spec.exclude:
        return stage_unscored(job, "excluded", spec.exclude, ())
    if spec.problem:
        return stage_unscored(job, "failed", spec.problem, ())
    before = [InputFile.as_it_is(path) for path in spec.files]
    with ThreadPoolExecutor(1) as hasher:  # hashing releases the GIL, so it overlaps the scoring
        hashing = hasher.submit(lambda: tuple(file.hashed() for file in before))
        try:
            staged = stages(job).made_from(_with_kinds(hashing.result(), job))
        except InputError as error:
            is_readable = all(file.sha256 or file.size is None for file in hashing.result())
            is_lasting = is_readable and not isinstance(error, MissingExtraError)
            staged = stage_unscored(job, "failed", str(error), hashing.result() if is_lasting else None)
        except (OSError, StorageError):
            raise
        except Exception as error:
            failure = explained(error, spec, is_from_scoring=True)
            staged = replace(stage_unscored(job, "failed", str(failure)), trace=traceback.format_exc())
    if before != [InputFile.as_it_is(path) for path in spec.files]:
        staged.change.discard()
        return None
    return staged


def _with_retries(job: Job, score: Callable[[Job], StagedNight | None]) -> JobResult:
    """As Prefect retries the task `score_night`."""
    retries_left = job.config.run.retries
    while True:
        try:
            return score(job)
        except (OSError, WorkerLostError) as error:
            if isinstance(error, WorkerLostError) or not retries_left:
                return error
        retries_left -= 1
        time.sleep(job.config.run.retry_delay_s)


def in_this_process(jobs: Sequence[Job]) -> JobResults:
    for job in jobs:
        yield job, _with_retries(job, run_job)


def in_workers(jobs: Sequence[Job], workers: int | None = None) -> JobResults:
    count = worker_count([job.spec for job in jobs], jobs[0].config, workers)
    pool, threads = WorkerPool(), ThreadPoolExecutor(count)

    def in_worker(job: Job) -> StagedNight | None:
        return pool.call(run_job, job, job.config.run.timeout_s)

    try:
        futures = {threads.submit(_with_retries, job, in_worker): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)
        pool.reopen()  # waits for the killed workers
