"""Each night as a file that can be handed on: a PDF, or a page that needs nothing beside it."""

from collections.abc import Iterator
from pathlib import Path

from apneaflow.batch.rebuild_report import stored_findings, stored_tables
from apneaflow.io.edf.header import ANONYMOUS_DATE
from apneaflow.report.export import night_start
from apneaflow.report.night_page import night_page
from apneaflow.report.night_pdf import write_night_pdf
from apneaflow.report.rendering import as_one_file
from apneaflow.store.layout import Results
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import read_states


def export_nights(results: Results, target: Path, kind: str, with_dates: bool) -> Iterator[Path]:
    """Signals are read again from the recordings that remain."""
    for state in read_states(results):
        if state.status != "ok" and kind == "html":
            continue
        path, page = target / kind / f"{state.file_stem}.{kind}", results.page(state.file_stem)
        path.parent.mkdir(parents=True, exist_ok=True)
        config, tables = RunRecord.of_night(results, state).config(), stored_tables(results, state)
        has_page = kind == "html" and page.exists()
        findings = (
            None if has_page or state.status != "ok" else stored_findings(results, state, config, tables)
        )
        if kind == "html":
            text = page.read_text(encoding="utf-8") if has_page else night_page(tables, config, findings)
            path.write_text(as_one_file(text, results.report), encoding="utf-8")
        else:
            day = (
                night_start(state, tables["nights"]["start_time"][0].as_py(), config).date()
                if with_dates
                else None
            )
            spo2_percent = findings.night.spo2_percent if findings else None
            write_night_pdf(
                path, tables, spo2_percent, None if day == ANONYMOUS_DATE else day, state.warnings
            )
        yield path
