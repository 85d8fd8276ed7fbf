"""Pages and PDFs of stored nights, from their tables and from the recordings that remain."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.io.edf.header import ANONYMOUS_DATE
from apneaflow.model import NightFindings
from apneaflow.pipeline import analyse_night
from apneaflow.report.cohort_page import write_cohort_page
from apneaflow.report.export import night_start
from apneaflow.report.night_page import night_page
from apneaflow.report.rendering import as_one_file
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
) -> list[NightFindings]:
    """A night's signals, read again. Only those that gave the stored events may be drawn; else none."""
    if not all(file.matching(file.path) for file in state.inputs):
        return []
    try:
        _, _, findings = analyse_night(state.spec, config, results.eeg_cache(state.file_stem))
    except (InputError, OSError):
        return []
    detections = [*findings[0].detections, *(part.primary for part in findings[1:])]
    event_count = sum(len(detection.events) for detection in detections)
    return findings if state.code_hash == code_hash() or event_count == len(tables["events"]) else []


def rebuild_report(results: Results, force: bool) -> Iterator[str]:
    """Yields a line a page. A night's page is removed when it changes, so those that exist are current."""
    record = RunRecord.latest(results)
    config = record.config()
    cohort = build_cohort(results, list(read_states(results)), config)
    for state in cohort.listed.states:
        path = results.page(state.file_stem)
        if state.status != "ok" or (path.exists() and not force):
            continue
        tables = stored_tables(results, state)
        findings = stored_findings(results, state, config, tables)
        if findings or not path.exists():
            change = Change(results)
            change.put(path, night_page(tables, config, findings))
            change.commit()
            remark = "" if findings else ", without signals: its files are gone or changed"
            yield f"rendered {state.spec.name}{remark}"
    change = Change(results)
    write_cohort_page(change, cohort, record, [])
    change.commit()


def export_nights(results: Results, target: Path, kind: str, with_dates: bool) -> Iterator[Path]:
    """Signals are read again from the recordings that remain."""
    for state in read_states(results):
        if state.status != "ok" and kind == "html":
            continue
        path, page = target / kind / f"{state.file_stem}.{kind}", results.page(state.file_stem)
        path.parent.mkdir(parents=True, exist_ok=True)
        config, tables = RunRecord.of_night(results, state).config(), stored_tables(results, state)
        has_page = kind == "html" and page.exists()
        findings = [] if has_page or state.status != "ok" else stored_findings(results, state, config, tables)
        if kind == "html":
            text = page.read_text(encoding="utf-8") if has_page else night_page(tables, config, findings)
            path.write_text(as_one_file(text, results.report), encoding="utf-8")
        else:
            from apneaflow.report.night_pdf import write_night_pdf  # ReportLab is slow to import

            start_time = tables["nights"]["start_time"][0].as_py()
            day = night_start(state, start_time, config).date() if with_dates else None
            spo2 = findings[0].night.spo2 if findings else None
            shown_day = None if day == ANONYMOUS_DATE else day
            write_night_pdf(path, tables, spo2.percent if spo2 else None, shown_day, state.warnings)
        yield path
