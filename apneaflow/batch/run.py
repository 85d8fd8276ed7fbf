"""One run on a results folder. Making a `Run` plans it; its jobs are scored, committed, and summarised."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path

from apneaflow.batch.committing import commit_night
from apneaflow.batch.failures import explained
from apneaflow.batch.job import Job, PendingNight, write_unscored
from apneaflow.batch.outcomes import RunSummary
from apneaflow.batch.planning import being_copied, plan_run
from apneaflow.batch.request import Request
from apneaflow.batch.scoring import JobResults
from apneaflow.batch.summarising import summarise
from apneaflow.io.discovery.manifest import manifest_text
from apneaflow.store.layout import FileStems, Results
from apneaflow.store.opening import writing_to
from apneaflow.store.renaming import rename_nights
from apneaflow.store.reviews import StoredReviews
from apneaflow.store.runs import RunLog, RunRecord
from apneaflow.store.standing import settings_hash
from apneaflow.store.writing import Change
from apneaflow.system.errors import ServerLostError, StorageError, UsageError
from apneaflow.system.output import write_whole
from apneaflow.system.progress import tell


def _copy_files(source: Path, target: Path) -> None:
    for path in filter(Path.is_file, source.rglob("[!.]*")):
        write_whole(target / path.relative_to(source), path.read_bytes())


def _was_calibrated(results: Results) -> bool:
    with suppress(UsageError):  # there is no earlier run, or its config is lost
        return "calibration.subjects" in RunRecord.latest(results).chosen_keys
    return False


class Run:
    """A run on a results folder whose lock the caller holds."""

    def __init__(self, request: Request, results: Results) -> None:
        """Record the run, settle the nights that need no scoring, and make a job of each other one."""
        plan, config = plan_run(request, results), request.config
        if plan.due and not config.calibration and _was_calibrated(results):
            plan.remarks.append(
                "warning: the last run had a calibration, and this one has none. See --config"
            )
        self._plan = plan
        self._log = RunLog(
            results, request.command, config, settings_hash(config), plan.due, request.next_due
        )
        if request.is_whole_inbox:
            write_whole(results.manifest, manifest_text(plan.specs))
        rename_nights(plan.catalog, plan.renamed)
        self._remove_nights()
        if request.eeg_caches_from:
            _copy_files(request.eeg_caches_from.eeg_caches, results.eeg_caches)
        if request.reviewed_in:
            _copy_files(request.reviewed_in.reviews, results.reviews)
        self.jobs = self._make_jobs() if plan.due else []

    def _remove_nights(self) -> None:
        for state in self._plan.to_remove:
            change = Change(self._plan.results)
            for path in self._plan.results.night_files(state.file_stem):
                change.remove(path)
            change.commit()
            self._plan.catalog.forget(state.key)

    def _make_jobs(self) -> list[Job]:
        plan, request, run_id = self._plan, self._plan.request, self._log.record.run_id
        stems = FileStems({key: state.file_stem for key, state in plan.states.items()})
        copying, jobs = being_copied(plan.due, request), []
        reviews = StoredReviews(plan.results, plan.states.values(), is_rerun=bool(request.reviewed_in))
        for spec in plan.due:
            stem = stems.of(*spec.key)
            earlier = reviews.earlier(spec, stem, may_lose_files=spec.key in plan.may_lose)
            job = Job(
                spec, request.config, stem, plan.results, run_id, request.report, request.source, earlier
            )
            if copying.isdisjoint(spec.files):
                jobs.append(job)
            else:
                self._commit_night(job, None)
        return jobs

    def commit(self, scored: JobResults) -> None:
        """Store each night as soon as it is scored. This is the one loop of every command."""
        title = f"scoring {len(self.jobs)} night(s)"
        with closing(scored):
            for done, (job, result) in enumerate(scored, 1):
                if isinstance(result, StorageError | ServerLostError):
                    raise result
                if isinstance(result, BaseException):  # the next run tries again, as no file is at fault
                    result = write_unscored(job, "failed", str(explained(result, job.spec)))
                self._commit_night(job, result)
                tell(title, done / len(self.jobs))

    def _commit_night(self, job: Job, pending: PendingNight | None) -> None:
        outcome = commit_night(self._plan, job, pending)
        self._plan.outcomes.append(outcome)
        if self._plan.request.is_whole_inbox:  # `score` has one night, of which its summary tells all
            tell(outcome.progress)

    def summarise(self) -> RunSummary:
        """Write the cohort's tables and pages, and record the run as finished."""
        summary = summarise(self._plan, self._log.record)
        self._log.finish(summary.counts(), self._plan.states.values())
        return summary


def run_batch(request: Request, score: Callable[[Sequence[Job]], JobResults]) -> RunSummary:
    """The steps of `flows/cohort.py`, for a caller without Prefect."""
    with writing_to(request.out, request.config.run.lock_wait_s) as results:
        run = Run(request, results)
        run.commit(score(run.jobs))
        return run.summarise()
