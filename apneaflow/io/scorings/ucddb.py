"""UCDDB respiratory event lists: rows of fixed width, some of whose cells are blank."""

import re

from apneaflow.config.schema import Config
from apneaflow.io.clock import parse_clock
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.bad_rows import BadRowError, read_rows
from apneaflow.io.tabular.table import Table, TableRow

_EVENT_LINE = re.compile(r"^\s*\d|APNEA-|HYP-")
_ROW = re.compile(r"\s*(\d\d?:\d\d:\d\d)\s+(\S+)(?:\s+[A-Za-z/]+)*\s+(\d+)")


def _marks(row: TableRow) -> list[Mark]:
    if (match := _ROW.match(" ".join(row.cells))) and (onset := parse_clock(match[1])):
        return [Mark(match[2], onset, float(match[3]))]
    raise BadRowError("it lacks a time, type or duration")


def read(table: Table, config: Config) -> ScoringFile | None:
    if "respiratory event list" not in table.text[:200].lower() or "," in table.text[:400]:
        return None
    rows = (
        TableRow(number, line.split())
        for number, line in enumerate(table.lines, 1)
        if _EVENT_LINE.search(line)
    )
    return read_rows(table.path, "UCDDB", rows, _marks)
