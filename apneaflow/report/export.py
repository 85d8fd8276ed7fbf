"""A whole results folder for other programs: CSV, xlsx and figures."""

import codecs
import re
from collections.abc import Iterator
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from apneaflow.io.tabular.spreadsheet import csv_text
from apneaflow.store.catalog import Catalog
from apneaflow.store.cohort import build_cohort
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_upgraded, whole_files
from apneaflow.store.runs import RunRecord
from apneaflow.system.output import whole_file, write_whole

_SHEET_ROWS = 1_048_575  # Excel allows this many rows under the header.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _rows(results: Results, name: str) -> Iterator[list[Any]]:
    """Yield the header and then every row, with one file in memory at a time."""
    contract, paths = contracts()[name], whole_files(results, name)
    names = read_upgraded(results, name, paths[0]).column_names if paths else list(contract.columns)
    yield names
    for path in paths:
        rows = read_upgraded(results, name, path).to_pylist()
        yield from ([row.get(column) for column in names] for row in rows)


def _write_csv(results: Results, name: str, file: BinaryIO) -> None:
    file.write(codecs.BOM_UTF8)  # Excel needs this mark to see UTF-8.
    rows = _rows(results, name)
    while batch := list(islice(rows, 10_000)):
        file.write(csv_text(batch[0], batch[1:]).encode())  # It writes a header as it does any other row.


def _write_workbook(results: Results, file: BinaryIO) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    def cell(sheet: Any, value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub(" ", value))
        text.data_type = "s"  # Text must never run as a formula.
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
    workbook.save(buffer := BytesIO())  # A zip file that fails halfway prints a traceback as it is freed.
    file.write(buffer.getvalue())


def export_results(results: Results, target: Path, kind: str) -> list[Path]:
    """Write the tables as `csv` or `xlsx`, or the figures as `png` or `svg`, and return the paths."""
    paths = []
    if kind == "xlsx":
        paths.append(target / "tables.xlsx")
        with whole_file(paths[-1]) as file:
            _write_workbook(results, file)
    elif kind == "csv":
        for name in contracts():
            paths.append(target / f"{name}.csv")
            with whole_file(paths[-1]) as file:
                _write_csv(results, name, file)
    else:
        from apneaflow.report.print_figures import figure_bytes, figures  # matplotlib is slow to import.

        cohort = build_cohort(Catalog(results), RunRecord.latest(results).config())
        for name, figure in figures(results, cohort):
            paths.append(target / f"{name}.{kind}")
            write_whole(paths[-1], figure_bytes(figure, kind, dpi=300))
    return paths
