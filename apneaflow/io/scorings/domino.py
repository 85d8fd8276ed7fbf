"""SOMNOmedics Domino: `key: value` lines, then events or stages between semicolons."""

import re
from dataclasses import replace

from apneaflow.config.schema import Config
from apneaflow.io.clock import parse_clock, seconds_between
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.bad_rows import BadRowError, read_rows
from apneaflow.io.tabular.table import Table, TableRow

_SIGNATURE = re.compile(r"^\W*signal (id|type)\s*:", re.IGNORECASE | re.MULTILINE)
_RATE = re.compile(r"^\W*rate\s*:\s*(\d+)\s*s", re.IGNORECASE | re.MULTILINE)
_START = re.compile(r"^\W*start time\s*:\s*([^;\"\n]+)", re.IGNORECASE | re.MULTILINE)
_SPAN = re.compile(r"(.*\d:\d\d:\d\d(?:[.,]\d+)?)\s*-\s*(.*\d:\d\d:\d\d.*)")


def read(table: Table, config: Config) -> ScoringFile | None:
    head = table.text[:2000]
    if not _SIGNATURE.search(head):
        return None
    epoch_s = float(rate[1]) if (rate := _RATE.search(head)) else config.scoring.epoch_s

    def marks_of(row: TableRow) -> list[Mark]:
        cells = row.cells
        span = _SPAN.fullmatch(cells[0]) if "-" in cells[0] else None
        onset, end = parse_clock(span[1] if span else cells[0]), parse_clock(span[2]) if span else None
        if onset and end and len(cells) > 2:  # the duration column is rounded; the two times are not
            return [Mark(cells[2], onset, seconds_between(onset, end))]
        if onset and not span and len(cells) > 1:
            return [Mark(cells[1], onset, epoch_s)]
        raise BadRowError("it is no Domino event or stage")

    rows: list[TableRow] = []
    for number, line in enumerate(table.lines, 1):
        cells = [cell.strip(' "') for cell in line.strip().replace("\t", ";").split(";")]
        if cells[0][:1].isdigit() or (rows and any(cells[1:])):  # a later row without a time has lost it
            rows.append(TableRow(number, cells))
    start = parse_clock(stated[1]) if (stated := _START.search(head)) else None
    return replace(read_rows(table.path, "Domino", rows, marks_of), stated_start=start)
