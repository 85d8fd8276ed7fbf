"""Rows of a scoring that cannot be read. A few are left out and flagged; many refuse the file."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from apneaflow.errors import InputError
from apneaflow.io.parsed import Mark, repair
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.tabular.table import TableRow
from apneaflow.model import Note

SPREADSHEET_ERROR = re.compile(r"#[^\sa-z]+[!?]|#N[/.]?[ADV]|#{3,}|Err:\d+")
_MOST_BAD_ROWS = 5  # so many lost events change a night's index by under one an hour
_GOOD_ROWS_FOR_A_BAD_ONE = 2
_WORD = re.compile(r"[^\W\d_]{4}")
_LONGEST_TEXT = 120


class BadRowError(Exception):
    """Its text says what is wrong with the row."""


def shown(cell: str) -> str:
    """Unknown words are left out, since a stray row may name the patient."""
    is_plain = not _WORD.search(cell) or SPREADSHEET_ERROR.fullmatch(cell)
    is_short_label = len(cell.split()) <= 2 and meaning_of(cell, {})
    return cell if is_plain or is_short_label else "…"


def _text(cells: Sequence[str]) -> str:
    return ", ".join(map(shown, cells))[:_LONGEST_TEXT]


def read_rows(
    path: Path, rows: Iterable[TableRow], read: Callable[[TableRow], Iterable[Mark]], place: str = "line"
) -> tuple[list[Mark], list[Note]]:
    """The marks of the rows that `read` takes, and a note for each on which it raises `BadRowError`."""
    marks, faults, good_rows = [], [], 0
    for row in rows:
        try:
            marks += list(read(row))
            good_rows += 1
        except BadRowError as error:
            faults.append(f"{place} {row.line}: {error} ({_text(row.cells)})")
    if len(faults) > _MOST_BAD_ROWS or good_rows < _GOOD_ROWS_FOR_A_BAD_ONE * len(faults):
        more = f", and {len(faults) - 1} more are unreadable" if faults[1:] else ""
        raise InputError(path, faults[0] + more, "Correct or remove what is named")
    return marks, [repair(path, f"{fault}; it was left out", True) for fault in faults]
