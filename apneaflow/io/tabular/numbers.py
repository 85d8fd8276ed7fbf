"""Numbers as people type them: decimal commas, grouped thousands, typographic signs."""

import math
import re
from collections.abc import Iterable

from apneaflow.errors import InputError
from apneaflow.io.tabular.table import Table

_TIDY = str.maketrans({"\u2212": "-"} | dict.fromkeys(" \xa0\u202f\u2009'\u2019"))
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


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
        raise InputError(
            table.path,
            f"'{undecided[_OTHER[usual]]}' may hold a decimal mark or a thousands separator",
            "Set input.decimal to '.' or ','",
        )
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
    """A machine-written number, where a comma can only be a decimal mark."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None
