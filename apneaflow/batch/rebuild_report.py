"""Rebuild a results folder's report from what is stored, and the recordings that remain."""

from collections.abc import Iterator

from apneaflow.batch.stages import analyse_night
from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.report.cohort_page import write_cohort_page
from apneaflow.report.night_page import night_page
from apneaflow.store.cohort import build_cohort
from apneaflow.store.contracts import table_names
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_nights
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState, code_hash, read_states
from apneaflow.store.writing import Change


def _page(results: Results, state: NightState, config: Config) -> tuple[str, bool]:
    """The page, and whether it has signals: only those that gave the stored events may be drawn."""
    tables = {name: read_nights(results, name, [state.file_stem]) for name in table_names("night")}
    if all(file.matching(file.path) for file in state.inputs):
        try:
            _, findings = analyse_night(state.spec, config, results.eeg_memory(state.file_stem))
            event_count = sum(len(detection.events) for detection in findings.detections)
            event_count += len(findings.on_therapy.primary.events) if findings.on_therapy else 0
            if state.code_hash == code_hash() or event_count == len(tables["events"]):
                return night_page(tables, config, findings), True
        except (InputError, OSError):
            pass
    return night_page(tables, config, None), False


def rebuild_report(results: Results, force: bool) -> Iterator[str]:
    """Yields a line a page. A night's page is removed when it changes, so those that exist are current."""
    record = RunRecord.latest(results)
    config = record.config()
    cohort = build_cohort(results, list(read_states(results)), config)
    for state in cohort.states:
        path = results.page(state.file_stem)
        if state.status != "ok" or (path.exists() and not force):
            continue
        page, has_signals = _page(results, state, config)
        if has_signals or not path.exists():
            change = Change(results)
            change.put(path, page)
            change.commit()
            yield f"rendered {state.spec.name}" + (
                "" if has_signals else ", without signals: its files are gone or changed"
            )
    change = Change(results)
    write_cohort_page(change, cohort, record, [])
    change.commit()
