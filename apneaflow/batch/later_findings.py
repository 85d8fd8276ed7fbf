"""Write what a run has found about stored nights into their tables, pages and PDFs, so that all agree."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from apneaflow.config.schema import Config
from apneaflow.model.findings import Note
from apneaflow.store.catalog import Catalog, Key
from apneaflow.store.later_findings import later_notes, with_later_notes
from apneaflow.store.reading import LostTableError, read_table
from apneaflow.store.states import NightState
from apneaflow.store.writing import Change


def _renew(change: Change, state: NightState, notes: Sequence[Note], config: Config | None) -> None:
    """With a `config`, its page and PDF too."""
    results, stem = change.results, state.file_stem
    with suppress(LostTableError):  # the cohort names it
        stored = {name: read_table(results, name, stem) for name in ("nights", "notes")}
        for name, table in with_later_notes(stored, state, notes).items():
            change.put_table(name, table, stem)
        if config and (results.page(stem).exists() or results.outbox_file(stem, "pdf").exists()):
            from apneaflow.report.stored_nights import renew_outputs  # SciPy is slow to import

            renew_outputs(change, state, notes, config)


def store_later_findings(
    catalog: Catalog, states: dict[Key, NightState], renamed: Collection[Key], config: Config
) -> dict[Key, list[Note]]:
    """`states` are as the run leaves them. Returns the findings to tell: the new, and why a night is kept."""
    on_disk, to_tell = catalog.states, {}
    for key, notes in later_notes(states.values()).items():
        stored = on_disk[key]
        state = states[key] = replace(states[key], warnings=tuple(note.message for note in notes))
        told = [note for note in notes if note == state.kept_note or note.message not in stored.warnings]
        to_tell[key] = [note for note in told if note.code != "fails_now"]  # the failure itself is told
        is_outdated = state.warnings != stored.warnings or (key in renamed and not state.is_repeatable)
        is_outdated |= bool(config.report.columns) and state.spec.extras != stored.spec.extras  # on its PDF
        if state == stored and not is_outdated:
            continue
        change = Change(catalog.results)
        change.put(catalog.results.state(state.file_stem), state.to_json())
        if is_outdated or state.kept_reason != stored.kept_reason:
            _renew(change, state, notes, config if is_outdated and state.status == "ok" else None)
        change.commit()
        catalog.read_again(state.file_stem)
    return to_tell
