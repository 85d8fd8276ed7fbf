"""One run on a results folder: commit each night as it arrives, then sum up the cohort.

Who does the scoring is left to the caller: a Prefect flow, or `score` in its own process.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from apneaflow.batch.arrivals import being_copied
from apneaflow.batch.job import Job, StagedNight, stage_unscored
from apneaflow.batch.outcomes import Outcome, RunSummary, log_progress
from apneaflow.batch.planning import Plan, Request, plan_run
from apneaflow.batch.workers import WorkerLostError
from apneaflow.errors import InputError
from apneaflow.report.cohort_page import write_cohort_page
from apneaflow.store.cohort import Cohort, build_cohort
from apneaflow.store.layout import FileStems, Results
from apneaflow.store.locking import writing_to
from apneaflow.store.night_tables import align_extra_columns
from apneaflow.store.runs import RunLog
from apneaflow.store.writing import Change


class Batch:
    def __init__(self, request: Request, results: Results) -> None:
        self.request, self.results = request, results
        self.jobs: list[Job] = []
        self.outcomes: list[Outcome] = []
        self._log = RunLog(results, request.command, request.config, request.specs)
        plan = plan_run(request)
        self._states = dict(plan.stored)
        self._settle_stored_nights(plan)
        self._make_jobs(plan)

    def _settle_stored_nights(self, plan: Plan) -> None:
        for state in plan.unchanged:
            if state != plan.stored[state.key]:
                change = Change(self.results)
                change.put(self.results.state(state.file_stem), state.to_json())
                change.commit()
                self._states[state.key] = state
            if state.status == "ok":
                self.outcomes.append(Outcome(state.spec.name, "unchanged"))
            else:
                self.outcomes.append(Outcome(state.spec.name, state.status, state.message or ""))
        self.outcomes += [Outcome(state.spec.name, "archived") for state in plan.archived]
        for state in plan.to_remove:
            change = Change(self.results)
            for path in self.results.night_files(state.file_stem):
                change.remove(path)
            change.commit()
            del self._states[state.key]

    def _make_jobs(self, plan: Plan) -> None:
        request, run_id = self.request, self._log.record.run_id
        stems = FileStems({key: state.file_stem for key, state in plan.stored.items()})
        copying = [False] * len(plan.due)
        if request.is_whole_inbox:
            copying = being_copied(plan.due, request.config, is_scheduled=request.command == "schedule")
        for spec, is_copying in zip(plan.due, copying, strict=True):
            job = Job(spec, stems.of(*spec.key), request.config, self.results, run_id, request.report)
            if is_copying:
                self.accept(job, None)
            else:
                self.jobs.append(job)

    def accept(self, job: Job, staged: StagedNight | None) -> None:
        """Commit a night. None means that its files are still being copied."""
        if staged is None:
            outcome = Outcome(job.spec.name, "waiting", "a file is still being copied; the next run takes it")
        else:
            staged.change.commit()
            state = self._states[staged.state.key] = staged.state
            verdict, warning = ("scored", state.message) if state.status == "ok" else (state.status, None)
            outcome = Outcome(job.spec.name, verdict, staged.headline, warning, staged.trace)
        self.outcomes.append(outcome)
        log_progress(outcome)

    def accept_error(self, job: Job, error: BaseException) -> None:
        """Fail a night for a reason that is not in its files, so that the next run tries it again."""
        if isinstance(error, WorkerLostError):
            cause, remedy = error.args
        elif isinstance(error, OSError):
            cause, remedy = f"reading failed: {error.strerror or error}", "Check the storage and run again"
        else:
            cause, remedy = f"its task was lost ({type(error).__name__})", "Check the workers and run again"
        file = getattr(error, "filename", None) or next(iter(job.spec.files), job.spec.name)
        self.accept(job, stage_unscored(job, "failed", str(InputError(file, cause, remedy))))

    def write_cohort_tables(self) -> Cohort:
        states = list(self._states.values())
        cohort = build_cohort(self.results, states, self.request.config)
        align_extra_columns(self.results, states)
        change = Change(self.results)
        for name, table in cohort.tables.items():
            change.put_table(name, table)
        if not self.request.report:
            change.remove(self.results.report / "index.html")  # it would show the cohort as it was
        change.commit()
        return cohort

    def write_report(self, cohort: Cohort) -> None:
        waiting = [f"{own.name}: {own.text}" for own in self.outcomes if own.verdict == "waiting"]
        change = Change(self.results)
        write_cohort_page(change, cohort, self._log.record, [*waiting, *self.request.left_over])
        change.commit()

    def close(self, cohort: Cohort) -> RunSummary:
        """Record the run as finished."""
        request = self.request
        summary = RunSummary(
            request.out, self.outcomes, [*request.left_over], cohort.summaries, cohort.tables, request.report
        )
        self._log.finish(summary.counts(), self._states.values())
        return summary

    def finish(self) -> RunSummary:
        """The three steps above, for a caller that is no flow."""
        cohort = self.write_cohort_tables()
        if self.request.report:
            self.write_report(cohort)
        return self.close(cohort)


@contextmanager
def open_batch(request: Request) -> Iterator[Batch]:
    with writing_to(request.out, request.config.run.lock_wait_s) as results:
        yield Batch(request, results)
