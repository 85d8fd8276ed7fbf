"""Where the header and the samples are in a sensor table."""

import re
from itertools import islice
from typing import NamedTuple

from apneaflow.io.clock import parse_clock
from apneaflow.io.tabular.table import Table, TableRow, looks_numeric

SNIFFED_ROWS = 300
# `Patient,<name>` above a table without a header must not become a channel's label.
_TITLE_KEY = re.compile(r"(patient|subject|participant|name|born|birth|dob).*|.*:", re.IGNORECASE)


class SensorLayout(NamedTuple):
    header: list[str]  # empty if the table has none
    first_samples: list[TableRow]


def _is_data(row: TableRow) -> bool:
    cells = [cell for cell in row.cells if cell]
    starts_well = looks_numeric(cells[0]) or cells[0].lower() == "nan" or bool(parse_clock(cells[0]))
    return starts_well and any(map(looks_numeric, cells))


def _has_values(cells: list[str]) -> bool:
    """Whether the cells are numbers that do more than count the channels, as in the header `time,1,2,3`."""
    numberings = [[str(first + place) for place in range(len(cells))] for first in (0, 1)]
    return cells not in numberings and all(map(looks_numeric, cells))


def _header_end(head: list[TableRow], first: int, width: int) -> int:
    """The row after the header. A first sample with an unreadable time is not mistaken for the header."""
    end = first
    while end and _has_values(head[end - 1].cells[1:width]):
        end -= 1
    names = head[end - 1].cells if end else []
    return end if len(names) >= width and all(names[:width]) else first


def find_layout(table: Table) -> SensorLayout | None:
    """Find the header and the first samples under any titles. None if the file is no table of samples."""
    head = list(islice(table.rows(), SNIFFED_ROWS))
    is_data = [_is_data(row) for row in head]
    first = next((index for index in range(len(head) - 1) if all(is_data[index : index + 3])), None)
    if first is None:
        return None
    data = [row for row, chosen in zip(head[first:], is_data[first:], strict=True) if chosen]
    width = sorted(len(row.cells) for row in data)[len(data) // 2]
    end = _header_end(head, first, width)
    above = [row.cells for row in head[max(0, end - 2) : end] if len(row.cells) >= width]
    above = [cells for cells in above if not _TITLE_KEY.fullmatch(cells[0])]
    if len(above) == 2 and above[1][0].strip("[]()").lower() in ("s", "sec", "ms"):  # a row of units
        above = [[f"{name} [{unit.strip('[]()')}]" for name, unit in zip(*above, strict=False)]]
    return SensorLayout(above[-1] if above else [], data)
