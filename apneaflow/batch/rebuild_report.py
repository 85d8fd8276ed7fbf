"""Rebuild a results folder's report from what is stored, and the recordings that remain."""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from apneaflow.batch.stages import analyse_night
from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.model import NightFindings
from apneaflow.report.cohort_page import write_cohort_page
from apneaflow.report.night_page import night_page
from apneaflow.store.cohort import build_cohort
from apneaflow.store.contracts import table_names
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_nights
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState, code_hash, read_states
from apneaflow.store.writing import Change


def stored_tables(results: Results, state: NightState) -> dict[str, pa.Table]:
    return {name: read_nights(results, name, [state.file_stem]) for name in table_names("night")}


def stored_findings(
    results: Results, state: NightState, config: Config, tables: Mapping[str, pa.Table]
) -> NightFindings | None:
    """A night's signals, read again. Only those that gave the stored events may be drawn."""
    if not all(file.matching(file.path) for file in state.inputs):
        return None
    try:
        _, findings = analyse_night(state.spec, config, results.eeg_memory(state.file_stem))
    except (InputError, OSError):
        return None
    detections = [*findings.detections, *([findings.on_therapy.primary] if findings.on_therapy else [])]
    event_count = sum(len(detection.events) for detection in detections)
    return findings if state.code_hash == code_hash() or event_count == len(tables["events"]) else None


def rebuild_report(results: Results, force: bool) -> Iterator[str]:
    """Yields a line a page. A night's page is removed when it changes, so those that exist are current."""
    record = RunRecord.latest(results)
    config = record.config()
    cohort = build_cohort(results, list(read_states(results)), config)
    for state in cohort.states:
        path = results.page(state.file_stem)
        if state.status != "ok" or (path.exists() and not force):
            continue
        tables = stored_tables(results, state)
        findings = stored_findings(results, state, config, tables)
        page, has_signals = night_page(tables, config, findings), findings is not None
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
