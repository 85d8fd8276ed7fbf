"""One run on a results folder. Making a `Run` plans it; its jobs are scored, committed, and summarised."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from apneaflow.batch.failures import explained
from apneaflow.batch.job import Job, PendingNight, stage_unscored
from apneaflow.batch.keeping import (
    ARCHIVED,
    duplicate_warnings,
    replacement_warning,
    with_own_columns,
    without_read_reviews,
)
from apneaflow.batch.outcomes import Outcome, RunSummary
from apneaflow.batch.planning import being_copied, plan_run
from apneaflow.batch.request import Request
from apneaflow.batch.scoring import JobResults
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.report.cohort_page import COHORT_PAGES, write_cohort_pages
from apneaflow.store.cohort import Cohort, build_cohort
from apneaflow.store.layout import FileStems, Results
from apneaflow.store.night_tables import (
    align_extra_columns,
    holds_results,
    renamed_column_warnings,
    stage_new_state,
)
from apneaflow.store.opening import writing_to
from apneaflow.store.reading import lost_table_warning, read_nights
from apneaflow.store.runs import RunLog, save_manifest
from apneaflow.store.standing import settings_hash
from apneaflow.store.states import NightState
from apneaflow.store.writing import Change
from apneaflow.system.errors import ServerLostError, StorageError
from apneaflow.system.output import write_whole
from apneaflow.system.progress import tell


def _copy_files(source: Path, target: Path) -> None:
    for path in filter(Path.is_file, source.rglob("[!.]*")):
        write_whole(target / path.relative_to(source), path.read_bytes())


def _folder_warnings(results: Results, states: Collection[NightState], cohort: Cohort) -> Iterator[str]:
    """What each run says about the results folder as a whole, until it is mended."""
    unrecorded = set(results.file_stems_of("nights")) - {state.file_stem for state in states}
    for path in (*map(results.state, sorted(unrecorded)), *cohort.lost_tables.values()):
        yield lost_table_warning(path, "its night is left out of the cohort")
    if cohort.other_settings:
        yield f"stored nights are left out of the cohort for a change of {', '.join(cohort.other_settings)}"
    yield from renamed_column_warnings(state.spec for state in states)


class Run:
    def __init__(self, request: Request, results: Results) -> None:
        """Record the run, settle the nights that need no scoring, and make a job of each other one."""
        self._request, self._results, config = request, results, request.config
        self.jobs: list[Job] = []
        plan = plan_run(request, results)
        self._log = RunLog(
            results, request.command, config, settings_hash(config), plan.due, request.next_due
        )
        if request.is_whole_inbox:
            save_manifest(results, request.specs)
        self._catalog, self._states, self._may_lose = plan.catalog, plan.states, plan.may_lose
        self._outcomes = plan.outcomes
        self._remove(plan.to_remove)
        self._left_over = without_read_reviews(request.left_over, self._states.values())
        self._remarks = [f"note: {line}" for line in self._left_over]
        self._make_jobs(plan.due)
        if request.staged_in:
            _copy_files(request.staged_in.eeg_caches, results.eeg_caches)
        if request.reviewed_in:
            _copy_files(request.reviewed_in.reviews, results.reviews)

    def _remove(self, states: Sequence[NightState]) -> None:
        for state in states:
            change = Change(self._results)
            for path in self._results.night_files(state.file_stem):
                change.remove(path)
            change.commit()
            del self._states[state.key]
            self._catalog.forget(state.key)
            if state.status == "ok":
                self._outcomes.append(
                    Outcome(state.spec.name, "removed", "its results were deleted by --prune")
                )

    def _make_jobs(self, due: Sequence[NightSpec]) -> None:
        request, run_id = self._request, self._log.record.run_id
        stems = FileStems({key: state.file_stem for key, state in self._states.items()})
        copying = being_copied(due, request)
        for spec in due:
            stem = stems.of(*spec.key)
            job = Job(spec, request.config, stem, self._results, run_id, request.report, request.source)
            if copying.isdisjoint(spec.files):
                self.jobs.append(job)
            else:
                self._commit_night(job, None)

    def commit(self, scored: JobResults) -> None:
        """Store each night as soon as it is scored. This is the one loop of every command."""
        title = f"scoring {len(self.jobs)} night(s)"
        with closing(scored):
            for done, (job, result) in enumerate(scored, 1):
                if isinstance(result, StorageError | ServerLostError):
                    raise result
                if isinstance(result, BaseException):  # not its files' fault, so the next run tries again
                    result = stage_unscored(job, "failed", str(explained(result, job.spec)))
                self._commit_night(job, result)
                tell(title, done / len(self.jobs))

    def _commit_night(self, job: Job, pending: PendingNight | None) -> None:
        """None means that its files are still being copied."""
        stored, lost = self._states.get(job.spec.key), self._may_lose.get(job.spec.key)
        if pending is None:
            outcome = Outcome(job.spec.name, "waiting", "a file is still being copied; the next run takes it")
        elif pending.state.status == "failed" and stored and stored.status == "ok" and not lost:
            pending.change.discard()
            reason = f"{pending.headline} Its earlier results are kept"
            self._states[stored.key] = replace(
                with_own_columns(stored, job.spec, job.source), kept_reason=reason
            )
            outcome = Outcome(job.spec.name, "failed", f"{reason}.", trace=pending.trace)
        elif pending.state.status != "ok" and not stored and holds_results(self._results, job.file_stem):
            pending.change.discard()  # its record is lost, so these tables may be all that is left of it
            outcome = Outcome(job.spec.name, pending.state.status, pending.headline, trace=pending.trace)
        else:
            pending.change.commit()
            self._catalog.read_again(job.file_stem)
            state = self._states[job.spec.key] = pending.state
            verdict, warning = ("scored", state.message) if state.status == "ok" else (state.status, None)
            outcome = Outcome(job.spec.name, verdict, pending.headline, warning, pending.trace)
            if lost:
                names = ", ".join(path.name for path in lost)
                self._remarks.append(
                    f"removed  {job.spec.name}: its results from {names} were deleted by --prune"
                )
            elif stored and (replaced := replacement_warning(stored, state)):
                self._remarks.append(f"warning: {job.spec.name}: {replaced}")
        self._outcomes.append(outcome)
        if self._request.is_whole_inbox:  # the summary says it all of `score`'s one night
            tell(str(outcome))

    def _store_remarks(self) -> None:
        """Write what this run has to say about nights that it did not score, and about duplicates."""
        duplicates, change = duplicate_warnings(self._states.values()), Change(self._results)
        on_disk, changed = self._catalog.states, []
        for key, state in self._states.items():
            warnings = (None if state.kept_reason == ARCHIVED else state.kept_reason, duplicates.get(key))
            self._states[key] = replace(state, warnings=tuple(filter(None, warnings)))
            if self._states[key] != on_disk[key]:
                stage_new_state(change, on_disk[key], self._states[key])
                changed.append(state.file_stem)
            if key in duplicates and duplicates[key] not in on_disk[key].warnings:
                self._remarks.append(f"warning: {state.spec.name}: {duplicates[key]}")
                path = self._results.outbox_file(state.file_stem, "pdf")
                if path.exists() and not self._catalog.lost_tables(key):
                    from apneaflow.report.stored_nights import stored_pdf  # SciPy is slow to import

                    change.put(path, stored_pdf(self._results, self._states[key], self._request.config))
        change.commit()
        for file_stem in changed:
            self._catalog.read_again(file_stem)

    def _write_cohort_tables(self) -> Cohort:
        config, own_columns = self._request.config, align_extra_columns(self._catalog)
        cohort = build_cohort(self._catalog, config)
        if (column := config.cohort.group_by) and not len(cohort.tables["severity_by_group"]):
            self._remarks.append(
                f"warning: cohort.group_by: no night with a scoring has a value for '{column}'"
            )
        warnings = _folder_warnings(self._results, self._states.values(), cohort)
        self._remarks[:0] = [f"warning: {line}" for line in warnings]
        change = Change(self._results)
        self._catalog.save(change, own_columns)
        for name, table in cohort.tables.items():
            change.put_table(name, table)
        for name in () if self._request.report else COHORT_PAGES:
            change.remove(self._results.report / name)  # it would show the cohort as it was
        change.commit()
        return cohort

    def _config_lines(self) -> list[str]:
        """Of the flagged nights that this run scored. A label that may be an apnea comes first."""
        fresh = (state for state in self._states.values() if state.run_id == self._log.record.run_id)
        notes = read_nights(self._results, "notes", [state.file_stem for state in fresh if state.message])
        rows = notes.select(["kind", "config"]).drop_null().to_pylist()
        rows.sort(key=lambda row: row["kind"] == "unmapped_label")
        return list(dict.fromkeys(row["config"] for row in rows))

    def summarise(self) -> RunSummary:
        """Write the cohort's tables and pages, and record the run as finished."""
        self._store_remarks()
        request, cohort = self._request, self._write_cohort_tables()
        if request.report:
            waiting = [f"{own.name}: {own.text}" for own in self._outcomes if own.verdict == "waiting"]
            write_cohort_pages(self._results, cohort, self._log.record, [*waiting, *self._left_over])
        tables, lines = (cohort.listed.tables, cohort.tables), self._config_lines()
        summary = RunSummary(request.out, self._outcomes, self._remarks, *tables, request.report, lines)
        self._log.finish(summary.counts(), self._states.values())
        return summary


def run_batch(request: Request, score: Callable[[Sequence[Job]], JobResults]) -> RunSummary:
    """The steps of `flows/cohort.py`, for a caller without Prefect."""
    with writing_to(request.out, request.config.run.lock_wait_s) as results:
        run = Run(request, results)
        run.commit(score(run.jobs))
        return run.summarise()
