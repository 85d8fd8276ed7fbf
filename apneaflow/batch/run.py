"""One run on a results folder. Making a `Run` plans it; its jobs are scored, committed, and summarised."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path

from apneaflow.batch.committing import commit_night, waiting
from apneaflow.batch.failures import explained
from apneaflow.batch.job import Job, PendingNight, write_unscored
from apneaflow.batch.keeping import without_read_reviews
from apneaflow.batch.later_findings import store_later_findings
from apneaflow.batch.outcomes import RunSummary
from apneaflow.batch.planning import being_copied, plan_run
from apneaflow.batch.request import Request
from apneaflow.batch.scoring import JobResults
from apneaflow.config.schema import Config
from apneaflow.config.snippets import config_line
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.model.findings import Note
from apneaflow.model.types import Row
from apneaflow.report.cohort_page import COHORT_PAGES, write_cohort_pages
from apneaflow.store.catalog import Key
from apneaflow.store.cohort import Cohort, build_cohort
from apneaflow.store.cohort_sums import device_index, manifest_cell, scorer_pairs
from apneaflow.store.later_findings import ARCHIVED
from apneaflow.store.layout import FileStems, Results
from apneaflow.store.night_tables import align_extra_columns, renamed_column_warnings
from apneaflow.store.opening import writing_to
from apneaflow.store.reading import lost_table_warning
from apneaflow.store.renaming import rename_nights
from apneaflow.store.reviews import DAMAGED_COPY, StoredReviews, has_its_copy, is_withdrawn
from apneaflow.store.runs import RunLog, RunRecord, save_manifest
from apneaflow.store.standing import settings_hash
from apneaflow.store.states import NightState
from apneaflow.store.writing import Change
from apneaflow.system.errors import ServerLostError, StorageError, UsageError
from apneaflow.system.output import write_whole
from apneaflow.system.progress import tell
from apneaflow.system.text import caseless


def _copy_files(source: Path, target: Path) -> None:
    for path in filter(Path.is_file, source.rglob("[!.]*")):
        write_whole(target / path.relative_to(source), path.read_bytes())


def _folder_warnings(
    results: Results, states: Collection[NightState], cohort: Cohort, config: Config
) -> Iterator[str]:
    """What each run says about the results folder as a whole, until it is mended."""
    unrecorded = set(results.file_stems_of("nights")) - {state.file_stem for state in states}
    for path in (*map(results.state, sorted(unrecorded)), *(path for _, path in cohort.lost_tables)):
        yield lost_table_warning(path, "its night is left out of the cohort")
    for state in states:
        if state.kept_reason != ARCHIVED or not state.review_copy:
            continue
        if is_withdrawn(results, state.file_stem):
            yield f"{state.spec.name}: its review is withdrawn. To unsign it, put its recording back"
        elif not has_its_copy(results, state):
            yield f"{results.reviews / state.file_stem / state.review_copy[0]}: {DAMAGED_COPY}"
    if cohort.other_settings:
        yield f"stored nights are left out of the cohort for a change of {', '.join(cohort.other_settings)}"
    pairs = scorer_pairs(cohort.pooled.tables)
    for first, second in [pair for pair in pairs if pair[::-1] in pairs][:1]:
        order = config_line({"scoring": {"scorers": [first, second]}})
        yield f"{first} is the reference in some nights, and {second} in others. Name their order: {order}"
    known = {caseless(name) for state in states for name in (*state.spec.extras, "age_years")}
    for name in (name for name in config.report.columns if known and caseless(name) not in known):
        yield f"report.columns names '{name}', but no night's manifest has that column"
    if roles := {role for state in states if state.contents for role in state.contents.roles}:
        for role in (role for role in config.home.sensors if role not in roles):
            present = ", ".join(sorted(roles))
            yield f"home.sensors: no night has a signal with the role {role}. They have: {present}"
    for column in config.cohort.other_devices:
        cells = {
            state.spec.name: text for state in cohort.pooled.states if (text := manifest_cell(state, column))
        }
        if not cells:
            yield f"cohort.other_devices: no night in the cohort has a value for '{column}'"
        if unread := [name for name, text in cells.items() if device_index(text) is None]:
            yield (
                f"cohort.other_devices: '{column}' is not an index in {len(unread)} night(s), such as "
                f"'{cells[unread[0]]}' of {unread[0]}. They count as that device's failures"
            )
    if config.calibration and not config.calibration.is_better_than_none:
        yield "this calibration was not shown to be better than none; see the page that calibrate wrote"
    yield from renamed_column_warnings(state.spec for state in states)


def _was_calibrated(results: Results) -> bool:
    with suppress(UsageError):  # there is no earlier run, or its config is lost
        return "calibration.subjects" in RunRecord.latest(results).settings
    return False


class Run:
    def __init__(self, request: Request, results: Results) -> None:
        """Record the run, settle the nights that need no scoring, and make a job of each other one."""
        self._request, self._results, config = request, results, request.config
        self.jobs: list[Job] = []
        plan = plan_run(request, results)
        loses_calibration = bool(plan.due) and not config.calibration and _was_calibrated(results)
        self._log = RunLog(
            results, request.command, config, settings_hash(config), plan.due, request.next_due
        )
        if request.is_whole_inbox:
            save_manifest(results, plan.specs)
        self._catalog, self._states, self._may_lose = plan.catalog, plan.states, plan.may_lose
        self._outcomes = plan.outcomes
        self._renamed = {new.key for _, new in plan.renamed}
        self._rename(plan.renamed)
        self._remove(plan.to_remove)
        self._left_over = without_read_reviews(request.left_over, self._states.values())
        self._remarks = [f"note: {line}" for line in self._left_over] + plan.remarks
        if loses_calibration:
            self._remarks.append(
                "warning: the last run had a calibration, and this one has none. See --config"
            )
        if request.eeg_caches_from:
            _copy_files(request.eeg_caches_from.eeg_caches, results.eeg_caches)
        if request.reviewed_in:
            _copy_files(request.reviewed_in.reviews, results.reviews)
        if plan.due:
            self._make_jobs(plan.due)

    def _rename(self, pairs: Sequence[tuple[NightState, NightState]]) -> None:
        rename_nights(self._results, pairs)
        for old, _ in pairs:
            self._catalog.forget(old.key)
        for _, new in pairs:
            self._catalog.read_again(new.file_stem)

    def _remove(self, states: Sequence[NightState]) -> None:
        for state in states:
            change = Change(self._results)
            for path in self._results.night_files(state.file_stem):
                change.remove(path)
            change.commit()
            del self._states[state.key]
            self._catalog.forget(state.key)

    def _make_jobs(self, due: Sequence[NightSpec]) -> None:
        request, run_id = self._request, self._log.record.run_id
        stems = FileStems({key: state.file_stem for key, state in self._states.items()})
        copying = being_copied(due, request)
        reviews = StoredReviews(self._results, self._states.values())
        for spec in due:
            stem = stems.of(*spec.key)
            earlier = reviews.earlier(spec, stem, spec.key in self._may_lose, request.reviewed_in is not None)
            job = Job(
                spec, request.config, stem, self._results, run_id, request.report, request.source, earlier
            )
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
                    result = write_unscored(job, "failed", str(explained(result, job.spec)))
                self._commit_night(job, result)
                tell(title, done / len(self.jobs))

    def _commit_night(self, job: Job, pending: PendingNight | None) -> None:
        """None means that its files are still being copied."""
        key = job.spec.key
        done = (
            commit_night(job, pending, self._states, self._may_lose.get(key, ())) if pending else waiting(job)
        )
        if done.state:
            self._states[key] = done.state
            self._catalog.read_again(job.file_stem)
        self._outcomes.append(done.outcome)
        if done.remark:
            self._remarks.append(done.remark)
        if self._request.is_whole_inbox:  # the summary says it all of `score`'s one night
            tell(done.outcome.progress)

    def _write_cohort_tables(self) -> Cohort:
        config, own_columns = self._request.config, align_extra_columns(self._catalog)
        cohort = build_cohort(self._catalog, config)
        if (column := config.cohort.group_by) and not len(cohort.tables["severity_by_group"]):
            self._remarks.append(
                f"warning: cohort.group_by: no night with a scoring has a value for '{column}'"
            )
        warnings = _folder_warnings(self._results, self._states.values(), cohort, self._request.config)
        self._remarks[:0] = [f"warning: {line}" for line in warnings]
        change = Change(self._results)
        self._catalog.save(change, own_columns)
        for name, table in cohort.tables.items():
            change.put_table(name, table)
        for name in () if self._request.report else COHORT_PAGES:
            change.remove(self._results.report / name)  # it would show the cohort as it was
        change.commit()
        return cohort

    def _flags(self, cohort: Cohort, later: Mapping[Key, Sequence[Note]]) -> list[Row]:
        """The rows of `notes` that this run found. Unknown labels come last, as there may be many."""
        rows = [
            {"name": self._states[key].spec.name, **n.as_row()} for key, notes in later.items() for n in notes
        ]
        for row in cohort.listed.tables["notes"].to_pylist():
            state = self._states[row["subject_id"], row["night"]]
            if state.run_id == self._log.record.run_id:
                rows.append(row | {"name": state.spec.name})
        return sorted(rows, key=lambda row: row["kind"] == "unmapped_label")

    def summarise(self) -> RunSummary:
        """Write the cohort's tables and pages, and record the run as finished."""
        later = store_later_findings(self._catalog, self._states, self._renamed, self._request.config)
        request, cohort = self._request, self._write_cohort_tables()
        if request.is_whole_inbox:
            copying = [f"{own.name}: {own.text}" for own in self._outcomes if own.verdict == "waiting"]
            write_whole(self._results.not_scored, json.dumps([*copying, *self._left_over]).encode())
        if request.report:
            write_cohort_pages(self._results, cohort, self._log.record, request.config.report.lab_name)
        tables, flags = (cohort.listed.tables, cohort.tables), self._flags(cohort, later)
        summary = RunSummary(request.out, self._outcomes, self._remarks, *tables, request.report, flags)
        self._log.finish(summary.counts(), self._states.values())
        return summary


def run_batch(request: Request, score: Callable[[Sequence[Job]], JobResults]) -> RunSummary:
    """The steps of `flows/cohort.py`, for a caller without Prefect."""
    with writing_to(request.out, request.config.run.lock_wait_s) as results:
        run = Run(request, results)
        run.commit(score(run.jobs))
        return run.summarise()
