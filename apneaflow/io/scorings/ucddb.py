"""UCDDB respiratory event lists: rows of fixed width, some of whose cells are blank."""

import re

from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.io.clock import parse_clock
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.tabular.table import Table

_ROW = re.compile(r"\s*(\d\d?:\d\d:\d\d)\s+(\S+)(?:\s+[A-Za-z/]+)*\s+(\d+)")


def read(table: Table, config: Config) -> ScoringFile | None:
    if "respiratory event list" not in table.text[:200].lower() or "," in table.text[:400]:
        return None
    marks = []
    for number, line in enumerate(table.text.split("\n"), 1):
        if (row := _ROW.match(line)) and (onset := parse_clock(row[1])):
            marks.append(Mark(row[2], onset, float(row[3])))
        elif line.strip()[:1].isdigit():
            raise InputError(table.path, f"line {number} lacks a time, type or duration", "Correct that line")
    return ScoringFile(table.path, "UCDDB", marks)
