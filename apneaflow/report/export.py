"""Results for other programs: EDF+ annotations, CSV, xlsx and figures."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from apneaflow.config.schema import Config
from apneaflow.errors import InputError, UsageError
from apneaflow.io.clock import ClockTime, parse_clock
from apneaflow.io.edf.header import ANONYMOUS_DATE
from apneaflow.io.recording import open_recording
from apneaflow.io.tabular.spreadsheet import csv_text
from apneaflow.names import SIMULATOR_MARK
from apneaflow.store.cohort import build_cohort
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_file, read_nights
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState, read_states

_SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


def night_start(state: NightState, start_time: str | None, config: Config) -> datetime:
    """The date is not stored, so it comes from the recording, or else is EDF's date for "unknown"."""
    clock = parse_clock(start_time or "") or ClockTime(0)
    for path in filter(None, (row.recording for row in state.spec.rows)):
        with suppress(InputError, OSError):
            if (start := open_recording(path, config.input).start) and len(start.dates) == 1:
                seconds = start.time_of_day_s + clock.seconds_after(start)
                return datetime.combine(start.dates[0], time()) + timedelta(seconds=round(seconds, 3))
    return datetime.combine(ANONYMOUS_DATE, time()) + timedelta(seconds=clock.time_of_day_s)


def _annotations(results: Results, target: Path, detector: str | None, channel: str | None) -> Iterator[Path]:
    from apneaflow.io.edf.writer import write_edf

    def is_chosen(row: dict[str, Any]) -> bool:
        if not detector and not channel:
            return bool(row["is_primary"])
        return detector in (None, row["detector"]) and channel in (None, row["channel"])

    config = RunRecord.latest(results).config()
    for state in read_states(results):
        nights, indices, events = (
            read_nights(results, name, [state.file_stem]).to_pylist()
            for name in ("nights", "indices", "events")
        )
        if not (chosen := list(filter(is_chosen, indices))):
            continue
        start = night_start(state, nights[0]["start_time"], config)
        rows = []
        for event in filter(is_chosen, events):
            text = event["type"].replace("_", " ").capitalize() + (
                f" ({event['channel']})" if chosen[1:] else ""
            )
            # The header holds whole seconds, and EDF+ counts onsets from the header's time.
            rows.append((event["onset_s"] + start.microsecond / 1e6, event["duration_s"], text))
        path = target / "annotations" / f"{state.file_stem}.edf"
        path.parent.mkdir(parents=True, exist_ok=True)
        equipment = SIMULATOR_MARK if nights[0]["simulated"] else "apneaflow"
        # A file without any annotation has no data record, and no viewer opens it.
        write_edf(
            path, [], start.replace(microsecond=0), sorted(rows) or [(0, 0, "Recording starts")], equipment
        )
        yield path


def _rows(results: Results, name: str) -> Iterator[list[Any]]:
    """The header, then every row, one file in memory at a time."""
    contract, paths = contracts()[name], results.table_files(name)
    names = contract.upgraded(read_file(paths[0])).column_names if paths else list(contract.columns)
    yield names
    for path in paths:
        rows = contract.upgraded(read_file(path)).to_pylist()
        yield from ([row.get(column) for column in names] for row in rows)


def _csv_tables(results: Results, target: Path) -> Iterator[Path]:
    for name in contracts():
        rows, path = _rows(results, name), target / f"{name}.csv"
        with path.open("w", encoding="utf-8-sig", newline="") as file:  # Excel needs the mark to see UTF-8
            while batch := list(islice(rows, 10_000)):
                file.write(csv_text(batch[0], batch[1:]))
        yield path


def _workbook(results: Results, target: Path) -> Iterator[Path]:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    def cell(sheet: Any, value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub(" ", value))
        text.data_type = "s"  # never a formula
        return text

    workbook = openpyxl.Workbook(write_only=True)
    for name in sorted(contracts().keys() - {"breaths", "traces"}, key=lambda name: (name != "nights", name)):
        rows = _rows(results, name)
        names, page = next(rows), 1
        while (batch := list(islice(rows, _SHEET_ROWS))) or page == 1:
            sheet = workbook.create_sheet(name if page == 1 else f"{name} {page}")
            for row in (names, *batch):
                sheet.append([cell(sheet, value) for value in row])
            page += 1
    workbook.save(target / "tables.xlsx")
    yield target / "tables.xlsx"


def _figures(results: Results, target: Path, suffix: str) -> Iterator[Path]:
    from apneaflow.report.print_figures import figures

    cohort = build_cohort(results, list(read_states(results)), RunRecord.latest(results).config())
    for name, figure in figures(results, cohort):
        figure.savefig(target / f"{name}.{suffix}", dpi=200)
        yield target / f"{name}.{suffix}"


def export_results(
    results: Results, target: Path, kind: str, detector: str | None, channel: str | None
) -> list[Path]:
    target.mkdir(parents=True, exist_ok=True)
    if kind == "edf":
        written = list(_annotations(results, target, detector, channel))
        if not written and (detector or channel):
            raise UsageError("no night has that detector and channel. See: select * from indices.")
        return written
    if kind in ("png", "svg"):
        return list(_figures(results, target, kind))
    return list((_csv_tables if kind == "csv" else _workbook)(results, target))
