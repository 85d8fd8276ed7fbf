"""A run's last step: flag stored nights for what it has found, and write the cohort's tables and pages."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from apneaflow.batch.outcomes import RunSummary
from apneaflow.batch.planning import Plan
from apneaflow.config.schema import Config
from apneaflow.config.snippets import config_line
from apneaflow.model.findings import Note
from apneaflow.model.types import Row
from apneaflow.report.cohort_page import COHORT_PAGES, write_cohort_pages
from apneaflow.store.cohort import Cohort, build_cohort
from apneaflow.store.cohort_sums import device_index, manifest_cell, scorer_pairs
from apneaflow.store.later_findings import ARCHIVED, later_notes, with_later_notes
from apneaflow.store.layout import stems_in
from apneaflow.store.night_tables import align_extra_columns, renamed_column_warnings
from apneaflow.store.reading import LostTableError, lost_table_warning, read_table
from apneaflow.store.reviews import DAMAGED_COPY, has_its_copy, is_withdrawn
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState
from apneaflow.store.writing import Change
from apneaflow.system.output import write_whole
from apneaflow.system.text import caseless


def _renew(change: Change, state: NightState, notes: Sequence[Note], config: Config | None) -> None:
    """Write later findings into a night's tables, and with a `config` into its page and PDF too."""
    results, stem = change.results, state.file_stem
    with suppress(LostTableError):  # the run warns of it later
        stored = {name: read_table(results, name, stem) for name in ("nights", "notes")}
        for name, table in with_later_notes(stored, state, notes).items():
            change.put_table(name, table, stem)
        if config and (results.page(stem).exists() or results.outbox_file(stem, "pdf").exists()):
            from apneaflow.report.stored_nights import renew_outputs  # SciPy is slow to import

            renew_outputs(change, state, notes, config)


def _store_later_findings(plan: Plan) -> list[Row]:
    """Write each record that has changed. Returns the flags to tell: new ones, and why a night is kept."""
    config, on_disk = plan.request.config, plan.catalog.states
    flags: list[Row] = []
    renamed = {new.key for _, new in plan.renamed}
    for key, notes in later_notes(plan.states.values()).items():
        stored = on_disk[key]
        state = plan.states[key] = replace(plan.states[key], warnings=tuple(note.message for note in notes))
        for note in notes:
            is_news = note == state.kept_note or note.message not in stored.warnings
            if is_news and note.code != "fails_now":  # the failure itself is told
                flags.append({"name": state.spec.name, **note.as_row()})
        is_outdated = state.warnings != stored.warnings or (key in renamed and not state.is_repeatable)
        is_outdated |= bool(config.report.columns) and state.spec.extras != stored.spec.extras  # on its PDF
        if state == stored and not is_outdated:
            continue
        change = Change(plan.results)
        change.put(plan.results.state(state.file_stem), state.to_json())
        if is_outdated or state.kept_reason != stored.kept_reason:
            _renew(change, state, notes, config if is_outdated and state.status == "ok" else None)
        change.commit()
        plan.catalog.read_again(state.file_stem)
    return flags


def _write_cohort_tables(plan: Plan) -> Cohort:
    extra_columns = align_extra_columns(plan.catalog)
    cohort, change = build_cohort(plan.catalog, plan.request.config), Change(plan.results)
    plan.catalog.save(change, extra_columns)
    for name, table in cohort.tables.items():
        change.put_table(name, table)
    for name in () if plan.request.report else COHORT_PAGES:
        change.remove(plan.results.report / name)  # it would show the cohort as it was
    change.commit()
    return cohort


def _folder_warnings(plan: Plan, cohort: Cohort) -> Iterator[str]:
    """What each run says about the results folder and its config, until that is mended."""
    results, states, config = plan.results, plan.states.values(), plan.request.config
    unrecorded = set(stems_in(results.root / "nights", ".parquet")) - {state.file_stem for state in states}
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
    if swapped := [pair for pair in pairs if pair[::-1] in pairs]:
        first, second = swapped[0]
        order = config_line({"scoring": {"scorers": [first, second]}})
        yield f"{first} is the reference in some nights, and {second} in others. Name their order: {order}"
    known = {caseless(name) for state in states for name in (*state.spec.extras, "age_years")}
    for name in config.report.columns:
        if known and caseless(name) not in known:
            yield f"report.columns names '{name}', but no night's manifest has that column"
    roles = sorted({role for state in states if state.contents for role in state.contents.roles})
    for role in config.home.sensors:
        if roles and role not in roles:
            yield f"home.sensors: no night has a signal with the role {role}. They have: {', '.join(roles)}"
    for column in config.cohort.other_devices:
        cells = {state.spec.name: manifest_cell(state, column) for state in cohort.pooled.states}
        if not any(cells.values()):
            yield f"cohort.other_devices: no night in the cohort has a value for '{column}'"
        if unread := [name for name, text in cells.items() if text and device_index(text) is None]:
            yield (
                f"cohort.other_devices: '{column}' is not an index in {len(unread)} night(s), such as "
                f"'{cells[unread[0]]}' of {unread[0]}. They count as that device's failures"
            )
    if config.cohort.group_by and not len(cohort.tables["severity_by_group"]):
        yield f"cohort.group_by: no night with a scoring has a value for '{config.cohort.group_by}'"
    if config.calibration and not config.calibration.is_better_than_none:
        yield "this calibration was not shown to be better than none; see the page that calibrate wrote"
    yield from renamed_column_warnings(state.spec for state in states)


def summarise(plan: Plan, record: RunRecord) -> RunSummary:
    """Finish the run that `record` is of, once all nights of its plan are committed."""
    request, flags = plan.request, _store_later_findings(plan)
    cohort = _write_cohort_tables(plan)
    if request.is_whole_inbox:
        copying = [f"{night.name}: {night.text}" for night in plan.outcomes if night.verdict == "waiting"]
        write_whole(plan.results.not_scored, json.dumps([*copying, *plan.left_over]))
    if request.report:
        write_cohort_pages(plan.results, cohort, record, request.config.report.lab_name)
    for row in cohort.listed.tables["notes"].to_pylist():
        state = plan.states[row["subject_id"], row["night"]]
        if state.run_id == record.run_id:
            flags.append(row | {"name": state.spec.name})
    flags.sort(key=lambda row: row["kind"] == "unmapped_label")  # these come last, as there may be many
    remarks = [f"warning: {line}" for line in _folder_warnings(plan, cohort)]
    remarks += [f"note: {line}" for line in plan.left_over] + plan.remarks
    night_tables = cohort.listed.tables
    return RunSummary(request.out, plan.outcomes, remarks, night_tables, cohort.tables, request.report, flags)
