"""A CSV, TSV or xlsx file as rows of text, and its numbers as people type them."""

import csv
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from apneaflow.config.schema import Input
from apneaflow.io.parsed import encoding_notes
from apneaflow.model.findings import Note
from apneaflow.system.errors import InputError
from apneaflow.system.text import Limit, check_limit, first_bytes, read_text

DELIMITERS = "\t;,|"  # in order of preference; a comma comes late, since it may be a decimal mark
_PACKED_MAGIC = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd")
_SNIFFED_LINES = 300
_ENOUGH_VOTES = 0.6  # a preferred delimiter wins with this share of the best one's lines
_MAX_SHEET_ROWS = 1_048_576
_NUMBERS_APART = re.compile(r"[-+.,\deE]+( +[-+.,\deE]+)+")
_TIDY = str.maketrans({"\u2212": "-", "\uff0e": "."} | dict.fromkeys(" \xa0\u202f\u2009'\u2019"))
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


class TableRow(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """A text file or a workbook's sheet, decoded. It need not turn out to have rows and columns."""

    path: Path
    text: str
    delimiter: str
    decimal: str | None  # the decimal mark, if the config states it
    guessed_encoding: str | None = None
    is_own: bool = False  # apneaflow wrote it, so it has no stray quotes

    @property
    def notes(self) -> tuple[Note, ...]:
        return encoding_notes(self.path, [self.guessed_encoding])

    @cached_property
    def lines(self) -> list[str]:
        return self.text.removesuffix("\n").split("\n")

    def rows(self) -> Iterator[TableRow]:
        """Rows that are not blank, their cells trimmed, without empty cells at the end."""
        dialect: dict[str, Any] = {"delimiter": self.delimiter, "skipinitialspace": True}
        reader, last = csv.reader((line + "\n" for line in self.lines), **dialect), 0
        try:
            for raw in reader:
                if "".join(self.lines[last + 1 : reader.line_num]).strip():  # a quoted cell has several lines
                    next(csv.reader(self.lines[last : reader.line_num], strict=True, **dialect))
                    within = (line for cell in raw for line in cell.split("\n")[1:])
                    if not self.is_own and any(self._is_row(line, raw) for line in within):
                        raise csv.Error
                cells = [unicodedata.normalize("NFC", cell).strip().strip("\u200b") for cell in raw]
                while cells and not cells[-1]:
                    cells.pop()
                last = reader.line_num
                if cells:
                    yield TableRow(last, cells)
        except csv.Error:
            cause = f"line {last + 1} opens a quote that it does not close, or is no table row"
            raise InputError(self.path, cause, "Close or remove the quote") from None

    def named_rows(self) -> list[dict[str, str]]:
        """Each row's cells by their headings, for a table whose first row is its header."""
        header, *rows = [row.cells for row in self.rows()] or [[]]
        return [dict(zip(header, cells, strict=False)) for cells in rows]

    def _is_row(self, line: str, cells: list[str]) -> bool:
        """Whether a line within a quoted cell looks like a row of its own that two stray quotes enclose."""
        numbered = [column for column, cell in enumerate(cells) if cell[:1].isdigit() and "\n" not in cell]
        inner = TableRow(0, [cell.strip() for cell in line.split(self.delimiter)])
        if numbered:
            return len(inner.cells) > 1 and all(inner.cell(column)[:1].isdigit() for column in numbered[:2])
        return len(inner.cells) >= max(2, len(cells) - 1) and ", " not in line


def is_packed(path: Path) -> bool:
    """Whether a file is compressed, and is no workbook. It is never unpacked: it may outgrow the limits."""
    magic = first_bytes(path)
    if magic.startswith(b"PK\x03\x04"):
        with suppress(Exception), zipfile.ZipFile(path) as archive:  # a damaged one is reported as a workbook
            return not any(name.startswith("xl/") for name in archive.namelist())
    return magic.startswith(_PACKED_MAGIC)


def open_table(
    path: Path, settings: Input, max_bytes: int = Limit.TEXT_BYTES, head_bytes: int | None = None
) -> Table:
    """Read a text file or a workbook. With `head_bytes`, only its first lines are read."""
    magic = first_bytes(path)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(path, "this is an old or protected Excel file", "Save it as xlsx or CSV")
    if is_packed(path):
        raise InputError(path, "this is a compressed file", "Please unpack it first, as with gunzip or unzip")
    if magic.startswith(b"PK\x03\x04"):
        text = _sheet_as_text(path, _SNIFFED_LINES if head_bytes else _MAX_SHEET_ROWS)
        return Table(path, text, "\t", settings.decimal)
    text, guessed_encoding = read_text(path, max_bytes, settings.encoding, head_bytes)
    return Table(path, text, _find_delimiter(text), settings.decimal, guessed_encoding)


def _find_delimiter(text: str) -> str:
    """The delimiter that splits the most lines into the same number of cells."""
    head = "\n".join(text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES])
    lines = [line.strip(" ") for line in re.sub(r'"[^"\n]*"', "", head).split("\n")]
    lines = [line for line in lines if line.strip() and not line.startswith("# ")]
    widths = {mark: Counter([line.count(mark) for line in lines if mark in line]) for mark in DELIMITERS}
    votes = {mark: max(counts.values(), default=0) for mark, counts in widths.items()}
    if sum(bool(_NUMBERS_APART.fullmatch(line)) and ", " not in line for line in lines) > len(lines) / 2:
        return " "
    most = max(votes.values())
    return next(delimiter for delimiter in DELIMITERS if votes[delimiter] >= _ENOUGH_VOTES * most)


def _sheet_as_text(path: Path, max_rows: int) -> str:
    import openpyxl

    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_limit(path, "the unpacked size in bytes", unpacked, Limit.UNPACKED_XLSX_BYTES)
        # openpyxl warns about styles, which say nothing about the values.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # other programs declare them wrongly
                for row in islice(sheet.iter_rows(values_only=True), max_rows):
                    writer.writerow(c.total_seconds() if isinstance(c, timedelta) else c for c in row)
                if text.getvalue().strip():
                    break
    except (InputError, TimeoutError, MemoryError):
        raise
    except Exception:  # a damaged workbook raises whatever its XML or zip layer does
        raise InputError(path, "this is not a readable xlsx workbook", "Save it again, or as CSV") from None
    return text.getvalue()


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_TIDY)))


def decimal_mark(table: Table, cells: Iterable[str]) -> str:
    """The decimal mark of these cells, from any of them that can be read in only one way."""
    if table.decimal:
        return table.decimal
    undecided: dict[str, str] = {}
    for cell in filter(looks_numeric, cells):
        tidy = cell.translate(_TIDY)
        if marks := re.findall("[.,]", tidy):
            if not _GROUPED[marks[-1]].fullmatch(tidy):
                return str(marks[-1])
            if len(marks) > 1:
                return _OTHER[marks[-1]]
            undecided[marks[-1]] = cell
    usual = "," if table.delimiter == ";" else "."
    if _OTHER[usual] in undecided:
        cause = f"'{undecided[_OTHER[usual]]}' may hold a decimal mark or a thousands separator"
        raise InputError(table.path, cause, "Set input.decimal to '.' or ','")
    return usual


def parse_number(cell: str, decimal: str) -> float | None:
    """The cell's value, or None if it is no finite number written with this decimal mark."""
    if not looks_numeric(cell):
        return None
    whole, _, fraction = cell.translate(_TIDY).partition(decimal)
    if _GROUPED[_OTHER[decimal]].fullmatch(whole):
        whole = whole.replace(_OTHER[decimal], "")
    elif not fraction:  # the other mark, where it cannot be a thousands separator
        return parse_field(whole)
    return parse_field(f"{whole}.{fraction}")


def parse_field(text: str) -> float | None:
    """Parse a machine-written number, where a comma can only be a decimal mark. None if it is no number."""
    with suppress(ValueError):
        return value if math.isfinite(value := float(text.replace(",", "."))) else None
    return None
