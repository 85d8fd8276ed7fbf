"""SOMNOmedics Domino: `key: value` lines, then events or stages between semicolons."""

import re

from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.io.clock import parse_clock, seconds_between
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.tabular.table import Table

_SIGNATURE = re.compile(r"^\W*signal (id|type)\s*:", re.IGNORECASE | re.MULTILINE)
_RATE = re.compile(r"^\W*rate\s*:\s*(\d+)\s*s", re.IGNORECASE | re.MULTILINE)
_START = re.compile(r"^\W*start time\s*:\s*([^;\"\n]+)", re.IGNORECASE | re.MULTILINE)
_SPAN = re.compile(r"(.*\d:\d\d:\d\d(?:[.,]\d+)?)\s*-\s*(.*\d:\d\d:\d\d.*)")


def read(table: Table, config: Config) -> ScoringFile | None:
    head = table.text[:2000]
    if not _SIGNATURE.search(head):
        return None
    epoch_s = float(rate[1]) if (rate := _RATE.search(head)) else config.scoring.epoch_s
    marks = []
    for number, line in enumerate(table.text.split("\n"), 1):
        cells = [cell.strip(' "') for cell in line.strip().replace("\t", ";").split(";")]
        if not cells[0][:1].isdigit():
            continue
        span = _SPAN.fullmatch(cells[0]) if "-" in cells[0] else None
        onset, end = parse_clock(span[1] if span else cells[0]), parse_clock(span[2]) if span else None
        if onset and end and len(cells) > 2:  # the duration column is rounded; the two times are not
            marks.append(Mark(cells[2], onset, seconds_between(onset, end)))
        elif onset and not span and len(cells) > 1:
            marks.append(Mark(cells[1], onset, epoch_s))
        else:
            raise InputError(table.path, f"line {number} is not a Domino event or stage", "Export it again")
    start = _START.search(head)
    return ScoringFile(table.path, "Domino", marks, stated_start=parse_clock(start[1]) if start else None)
