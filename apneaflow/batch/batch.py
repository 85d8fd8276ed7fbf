"""One run on a results folder: commit each night as it arrives, then sum up the cohort.

`run_batch` is the loop of every command. Only where the nights are scored is left to its caller.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from apneaflow.batch.failures import explained
from apneaflow.batch.folder_warnings import folder_warnings
from apneaflow.batch.job import Job, StagedNight, stage_unscored
from apneaflow.batch.keeping import (
    ARCHIVED,
    duplicate_warnings,
    replacement_warning,
    with_own_columns,
    without_read_reviews,
)
from apneaflow.batch.outcomes import ENDED_NIGHTS, NIGHTS_TO_SCORE, Outcome, RunSummary
from apneaflow.batch.planning import Plan, being_copied, plan_run
from apneaflow.batch.request import Request
from apneaflow.batch.scoring import JobResult, JobResults
from apneaflow.report.cohort_page import COHORT_PAGES, write_cohort_page
from apneaflow.store.cohort import Cohort, build_cohort
from apneaflow.store.layout import FileStems, Results
from apneaflow.store.night_tables import (
    align_extra_columns,
    holds_results,
    stage_new_state,
)
from apneaflow.store.opening import writing_to
from apneaflow.store.reading import read_nights
from apneaflow.store.runs import RunLog, save_manifest
from apneaflow.store.writing import Change
from apneaflow.system.errors import StorageError
from apneaflow.system.output import write_whole


def _as_failure(job: Job, error: BaseException) -> StagedNight:
    """Fail a night for a reason that is not in its files, so that the next run tries it again."""
    if isinstance(error, StorageError):
        raise error
    return stage_unscored(job, "failed", str(explained(error, job.spec)))


def _copy_files(source: Path, target: Path) -> None:
    for path in filter(Path.is_file, source.rglob("[!.]*")):
        write_whole(target / path.relative_to(source), path.read_bytes())


class Batch:
    def __init__(self, request: Request, results: Results) -> None:
        self.request, self.results = request, results
        self.jobs: list[Job] = []
        self.outcomes: list[Outcome] = []
        plan = plan_run(request)
        self._log = RunLog(results, request.command, request.config, plan.due, request.next_due)
        if request.is_whole_inbox:
            save_manifest(results, request.specs)
        self._left_over = without_read_reviews(request.left_over, (state for state, _ in plan.kept))
        self.remarks = [f"note: {line}" for line in self._left_over]
        self._catalog, self._states, self._may_lose = plan.catalog, plan.catalog.states, plan.may_lose
        self._settle_stored_nights(plan)
        NIGHTS_TO_SCORE.tell(len(plan.due))
        self._make_jobs(plan)
        if request.staged_in:
            _copy_files(request.staged_in.eeg_caches, results.eeg_caches)
        if request.reviewed_in:
            _copy_files(request.reviewed_in.reviews, results.reviews)

    def _settle_stored_nights(self, plan: Plan) -> None:
        for state in plan.unchanged:
            self._states[state.key] = state.updated(kept_reason=None)
            if state.status == "ok":
                self.outcomes.append(Outcome(state.spec.name, "unchanged"))
            else:
                self.outcomes.append(Outcome(state.spec.name, state.status, state.message or ""))
        for state, reason in plan.kept:
            self._states[state.key] = state.updated(kept_reason=reason)
            warning = None if reason == ARCHIVED else reason
            self.outcomes.append(Outcome(state.spec.name, "archived", warning=warning))
        self.outcomes += [Outcome(spec.name, "failed", reason) for spec, reason in plan.refused]
        for state in plan.to_remove:
            change = Change(self.results)
            for path in self.results.night_files(state.file_stem):
                change.remove(path)
            change.commit()
            del self._states[state.key]
            self._catalog.forget(state.key)
            if state.status == "ok":
                self.outcomes.append(
                    Outcome(state.spec.name, "removed", "its results were deleted by --prune")
                )

    def _store_remarks(self) -> None:
        """Write what this run has to say about nights that it did not score, and about duplicates."""
        duplicates, change = duplicate_warnings(self._states.values()), Change(self.results)
        on_disk, changed = self._catalog.states, []
        for key, state in self._states.items():
            warnings = (None if state.kept_reason == ARCHIVED else state.kept_reason, duplicates.get(key))
            self._states[key] = state.updated(warnings=tuple(filter(None, warnings)))
            if self._states[key] != on_disk[key]:
                stage_new_state(change, on_disk[key], self._states[key])
                changed.append(state.file_stem)
            if key in duplicates and duplicates[key] not in on_disk[key].warnings:
                self.remarks.append(f"warning: {state.spec.name}: {duplicates[key]}")
                path = self.results.outbox_file(state.file_stem, "pdf")
                if path.exists() and not self._catalog.lost_tables(key):
                    from apneaflow.report.stored_nights import stored_pdf  # SciPy is slow to import

                    change.put(path, stored_pdf(self.results, self._states[key], self.request.config))
        change.commit()
        for file_stem in changed:
            self._catalog.read_again(file_stem)

    def _make_jobs(self, plan: Plan) -> None:
        request, run_id = self.request, self._log.record.run_id
        stems = FileStems({key: state.file_stem for key, state in self._states.items()})
        copying = [False] * len(plan.due)
        if request.is_whole_inbox:
            copying = being_copied(plan.due, request.config, is_scheduled=request.command == "schedule")
        for spec, is_copying in zip(plan.due, copying, strict=True):
            stem = stems.of(*spec.key)
            job = Job(spec, stem, request.config, self.results, run_id, request.report, request.source)
            if is_copying:
                self.accept(job, None)
            else:
                self.jobs.append(job)

    def accept(self, job: Job, result: JobResult) -> None:
        """Commit a night. None means that its files are still being copied."""
        staged = _as_failure(job, result) if isinstance(result, BaseException) else result
        stored, lost = self._states.get(job.spec.key), self._may_lose.get(job.spec.key)
        if staged is None:
            outcome = Outcome(job.spec.name, "waiting", "a file is still being copied; the next run takes it")
        elif staged.state.status == "failed" and stored and stored.status == "ok" and not lost:
            staged.change.discard()
            reason = f"{staged.headline} Its earlier results are kept"
            self._states[stored.key] = replace(
                with_own_columns(stored, job.spec, job.source), kept_reason=reason
            )
            outcome = Outcome(job.spec.name, "failed", f"{reason}.", trace=staged.trace)
        elif staged.state.status != "ok" and not stored and holds_results(self.results, job.file_stem):
            staged.change.discard()  # its record is lost, so these tables may be all that is left of it
            outcome = Outcome(job.spec.name, staged.state.status, staged.headline, trace=staged.trace)
        else:
            staged.change.commit()
            self._catalog.read_again(job.file_stem)
            state = self._states[job.spec.key] = staged.state
            verdict, warning = ("scored", state.message) if state.status == "ok" else (state.status, None)
            outcome = Outcome(job.spec.name, verdict, staged.headline, warning, staged.trace)
            if lost:
                names = ", ".join(path.name for path in lost)
                self.remarks.append(
                    f"removed  {job.spec.name}: its results from {names} were deleted by --prune"
                )
            elif stored and (replaced := replacement_warning(stored, state)):
                self.remarks.append(f"warning: {job.spec.name}: {replaced}")
        self.outcomes.append(outcome)
        ENDED_NIGHTS.tell(str(outcome))

    def write_cohort_tables(self) -> Cohort:
        self._store_remarks()
        states, own_columns = list(self._states.values()), align_extra_columns(self._catalog)
        cohort = build_cohort(self._catalog, self.request.config)
        if (column := self.request.config.cohort.group_by) and not len(cohort.tables["severity_by_group"]):
            self.remarks.append(
                f"warning: cohort.group_by: no night with a scoring has a value for '{column}'"
            )
        self.remarks[:0] = [f"warning: {line}" for line in folder_warnings(self.results, states, cohort)]
        change = Change(self.results)
        self._catalog.save(change, own_columns)
        for name, table in cohort.tables.items():
            change.put_table(name, table)
        for name in () if self.request.report else COHORT_PAGES:
            change.remove(self.results.report / name)  # it would show the cohort as it was
        change.commit()
        return cohort

    def write_report(self, cohort: Cohort) -> None:
        waiting = [f"{night.name}: {night.text}" for night in self.outcomes if night.verdict == "waiting"]
        change = Change(self.results)
        write_cohort_page(change, cohort, self._log.record, [*waiting, *self._left_over])
        change.commit()

    def _config_lines(self) -> list[str]:
        """Of the flagged nights that this run scored. A label that may be an apnea comes first."""
        fresh = (state for state in self._states.values() if state.run_id == self._log.record.run_id)
        notes = read_nights(self.results, "notes", [state.file_stem for state in fresh if state.message])
        rows = notes.select(["kind", "config"]).drop_null().to_pylist()
        rows.sort(key=lambda row: row["kind"] == "unmapped_label")
        return list(dict.fromkeys(row["config"] for row in rows))

    def close(self, cohort: Cohort) -> RunSummary:
        """Record the run as finished."""
        request, lines = self.request, self._config_lines()
        summary = RunSummary(
            request.out,
            self.outcomes,
            self.remarks,
            cohort.listed.tables,
            cohort.tables,
            request.report,
            lines,
        )
        self._log.finish(summary.counts(), self._states.values())
        return summary


def run_batch(
    request: Request,
    score: Callable[[Sequence[Job]], JobResults],
    write_cohort_tables: Callable[[Batch], Cohort] = Batch.write_cohort_tables,
    write_report: Callable[[Batch, Cohort], None] = Batch.write_report,
) -> RunSummary:
    """`score` gives each job's result as it ends. A flow also gives the last two steps, as its tasks."""
    with writing_to(request.out, request.config.run.lock_wait_s) as results:
        batch = Batch(request, results)
        if batch.jobs:
            with closing(score(batch.jobs)) as finished:
                for job, result in finished:
                    batch.accept(job, result)
        cohort = write_cohort_tables(batch)
        if request.report:
            write_report(batch, cohort)
        return batch.close(cohort)
