"""Rows of a scoring that cannot be read. A few are left out and flagged; many refuse the file."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.tabular.table import TableRow
from apneaflow.model.findings import finding
from apneaflow.system.errors import InputError

SPREADSHEET_ERROR = re.compile(r"#[^\sa-z]+[!?]|#N[/.]?[ADV]|#{3,}|Err:\d+")
_MOST_BAD_ROWS = 5  # so many lost events change a night's index by under one an hour
_GOOD_ROWS_FOR_A_BAD_ONE = 2
_WORD = re.compile(r"[^\W\d_]{2}")
_LONGEST_TEXT = 120


class BadRowError(Exception):
    """A row cannot be read. `what` says why, and `{}` in it stands for the cell at fault."""

    def __init__(self, what: str, cell: str = "") -> None:
        super().__init__(what.format(""))
        self.what, self.cell = what, cell


def _fault(row: TableRow, error: BadRowError) -> str:
    """Describe a bad row. Only numbers, known labels and error codes are quoted: it may name the patient.

    Even numbers are left out of a row without a known label, which may be a footer with a date of birth.
    """
    labels = [cell for cell in row.cells if len(cell.split()) <= 2 and meaning_of(cell, {})]

    def shown(cell: str) -> str:
        is_safe = cell in labels or SPREADSHEET_ERROR.fullmatch(cell) or (labels and not _WORD.search(cell))
        return cell if is_safe else "…"

    what = error.what.format(f" '{shown(error.cell)}'")
    return f"{what} ({', '.join(map(shown, row.cells))[:_LONGEST_TEXT]})"


def read_rows(
    path: Path,
    layout: str,
    rows: Iterable[TableRow],
    read: Callable[[TableRow], list[Mark]],
    place: str = "line",
) -> ScoringFile:
    """The marks of the rows that `read` takes, and a note for each on which it raises `BadRowError`."""
    marks, faults, good_rows = [], [], 0
    for row in rows:
        try:
            marks += read(row)
            good_rows += 1
        except BadRowError as error:
            faults.append(f"{place} {row.line}: {_fault(row, error)}")
    if len(faults) > _MOST_BAD_ROWS or good_rows < _GOOD_ROWS_FOR_A_BAD_ONE * len(faults):
        more = f", and {len(faults) - 1} more are unreadable" if faults[1:] else ""
        raise InputError(path, faults[0] + more, "Correct or remove what is named")
    notes = tuple(finding("scoring_row_unreadable", file=path, fault=fault) for fault in faults)
    return ScoringFile(path, layout, marks, notes=notes)
