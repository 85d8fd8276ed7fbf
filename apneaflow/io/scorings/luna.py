"""Luna `.annot`: class, instance, channel, start, stop and meta, or a shorter form of these."""

import re
from dataclasses import replace
from itertools import pairwise

from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.io.clock import ClockTime, parse_clock, seconds_between
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.tabular.numbers import parse_field
from apneaflow.io.tabular.table import Table

_START_COLUMN = {3: 1, 4: 2, 5: 3, 6: 3}


def _time(text: str, epoch_s: float) -> float | ClockTime | None:
    if epoch := re.fullmatch(r"e:(\d{1,9})", text):
        return (int(epoch[1]) - 1) * epoch_s
    if text.startswith("0+"):
        return elapsed.time_of_day_s if (elapsed := parse_clock(text[2:])) else None
    return parse_clock(text) or parse_field(text)


def _mark(cells: list[str], epoch_s: float) -> Mark | None:
    if (column := _START_COLUMN.get(len(cells))) is None or (onset := _time(cells[column], epoch_s)) is None:
        return None
    stop = cells[column + 1]
    if stop == "...":
        return Mark(cells[0], onset)
    if stop == ".":
        return Mark(cells[0], onset, epoch_s if cells[column].startswith("e:") else 0.0)
    if stop.startswith("+"):
        return None if (duration_s := parse_field(stop)) is None else Mark(cells[0], onset, duration_s)
    end = _time(stop, epoch_s)
    if (duration_s := seconds_between(onset, end)) is None or duration_s < 0:
        return None
    return Mark(cells[0], onset, duration_s + (epoch_s if stop.startswith("e:") else 0))


def read(table: Table, config: Config) -> ScoringFile | None:
    rows = [
        (number, [cell.strip() for cell in line.strip().split("\t" if "\t" in line else None)])
        for number, line in enumerate(table.text.split("\n", 100_000), 1)
        if line.strip() and not line.startswith("#")
    ]
    has_header = bool(rows) and rows[0][1][0].lower() == "class" and "stop" in rows[0][1]
    epoch_s = float(config.scoring.epoch_s)
    if not has_header:
        first = _mark(rows[0][1], epoch_s) if rows and table.delimiter in "\t " else None
        if first is None or not first.label[:1].isalpha():
            return None
    marks = []
    for number, cells in rows[has_header:]:
        if (mark := _mark(cells, epoch_s)) is None:
            raise InputError(table.path, f"line {number} has no readable start and stop", "Correct that line")
        marks.append(mark)
    for index, (mark, following) in enumerate(pairwise(marks)):  # `...` lasts until the next row
        if mark.duration_s is None:
            marks[index] = replace(mark, duration_s=max(seconds_between(mark.onset, following.onset) or 0, 0))
    return ScoringFile(table.path, "Luna annot", marks)
