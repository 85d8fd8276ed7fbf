"""A batch on this machine's cores, without Prefect."""

from concurrent.futures import ThreadPoolExecutor, as_completed

from apneaflow.batch.batch import open_batch
from apneaflow.batch.job import run_job
from apneaflow.batch.outcomes import RunSummary
from apneaflow.batch.planning import Request
from apneaflow.batch.workers import WorkerLostError, WorkerPool, available_cores


def run_without_prefect(request: Request, workers: int | None) -> RunSummary:
    pool, threads = WorkerPool(), ThreadPoolExecutor(workers or available_cores())
    with open_batch(request) as batch:
        try:
            jobs = {
                threads.submit(pool.call, run_job, job, request.config.run.timeout_s): job
                for job in batch.jobs
            }
            for future in as_completed(jobs):
                try:
                    batch.accept(jobs[future], future.result())
                except (OSError, WorkerLostError) as error:
                    batch.accept_error(jobs[future], error)
        finally:
            pool.close()
            threads.shutdown(cancel_futures=True)
            pool.reopen()  # waits for the killed workers
        return batch.finish()
