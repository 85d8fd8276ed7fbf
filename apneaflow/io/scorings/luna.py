"""Luna `.annot`: class, instance, channel, start, stop and meta, or a shorter form of these."""

import re
from dataclasses import replace
from itertools import pairwise

from apneaflow.config.schema import Config
from apneaflow.io.clock import ClockTime, parse_clock, seconds_between
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.bad_rows import BadRowError, read_rows
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.tabular.table import Table, TableRow, parse_field

_START_COLUMN = {3: 1, 4: 2}  # by the number of columns; with more it is the fourth
_ABOUT_THE_RECORDING = ("start_hms", "duration_hms", "duration_sec", "epoch_sec")
_VAGUE_MEANINGS = (None, "apnea", "unscored", "sleep")
_EPOCH = re.compile(r"e:(\d{1,9})(?::(\d{1,4}(?:\.\d+)?))?(?::(\d{1,4}(?:\.\d+)?))?")


def _epoch_s(text: str, default_s: float) -> float:
    """The length of an epoch such as `e:2:20`, the second of 20 s. Zero for a time that is no epoch."""
    return float(epoch[2] or default_s) if (epoch := _EPOCH.fullmatch(text)) else 0


def _time(text: str, epoch_s: float) -> float | ClockTime | None:
    if epoch := _EPOCH.fullmatch(text):
        return (int(epoch[1]) - 1) * float(epoch[3] or epoch[2] or epoch_s)
    if text.startswith("0+"):
        return elapsed.time_of_day_s if (elapsed := parse_clock(text[2:])) else None
    return parse_clock(re.sub(r"^d\d+[- ]", "", text)) or parse_field(text)  # the rows' order gives the day


def _label(cells: list[str], column: int, config: Config) -> str:
    """A row's class, with its instance if that holds the type, as in `apnea` and `obstructive`."""
    instance = cells[1] if column > 1 and cells[1] != "." else ""
    readings = (f"{cells[0]} {instance}", cells[0], instance) if instance[:1].isalpha() else (cells[0],)
    by_meaning = {label: meaning_of(label, config.scoring.labels) for label in readings}
    return next((label for label, meaning in by_meaning.items() if meaning not in _VAGUE_MEANINGS), cells[0])


def _mark(cells: list[str], column: int, epoch_s: float, config: Config) -> Mark | None:
    if len(cells) < column + 2 or (onset := _time(cells[column], epoch_s)) is None:
        return None
    label, stop = _label(cells, column, config), cells[column + 1]
    if stop == "...":
        return Mark(label, onset)
    if stop == ".":
        return Mark(label, onset, _epoch_s(cells[column], epoch_s))
    if stop.startswith("+"):
        return None if (duration_s := parse_field(stop)) is None else Mark(label, onset, duration_s)
    if (duration_s := seconds_between(onset, _time(stop, epoch_s))) is None or duration_s < 0:
        return None
    return Mark(label, onset, duration_s + _epoch_s(stop, epoch_s))


def read(table: Table, config: Config) -> ScoringFile | None:
    rows, facts = [], {}
    for number, line in enumerate(table.lines, 1):
        if line.startswith("#") or not line.strip():
            continue
        cells = [cell.strip() for cell in line.strip().split("\t" if "\t" in line else None)]
        if cells[0] not in _ABOUT_THE_RECORDING:
            rows.append(TableRow(number, cells))
        elif cells[1:]:
            facts[cells[0]] = cells[1]
    names = [cell.lower().removesuffix("_hms") for cell in rows[0].cells] if rows else []
    has_header = names[:1] == ["class"] and "stop" in names and "start" in names
    epoch_s = parse_field(facts.get("epoch_sec", "")) or float(config.scoring.epoch_s)

    def marks_of(row: TableRow) -> list[Mark]:
        is_full = has_header and len(row.cells) > names.index("stop")
        column = names.index("start") if is_full else _START_COLUMN.get(len(row.cells), 3)
        if mark := _mark(row.cells, column, epoch_s, config):
            return [mark]
        raise BadRowError("it has no readable start and stop")

    if not has_header:
        first = rows[0].cells if rows and table.delimiter in "\t " else [""]
        if not (first[0][:1].isalpha() and _mark(first, _START_COLUMN.get(len(first), 3), epoch_s, config)):
            return None
    scoring = read_rows(table.path, "Luna annot", rows[1:] if has_header else rows, marks_of)
    marks = scoring.marks
    for index, (mark, following) in enumerate(pairwise(marks)):
        if mark.duration_s is None:  # `...` lasts until the next row
            marks[index] = replace(mark, duration_s=max(seconds_between(mark.onset, following.onset) or 0, 0))
    start, duration_s = parse_clock(facts.get("start_hms", "")), parse_field(facts.get("duration_sec", ""))
    return replace(scoring, stated_start=start, stated_duration_s=duration_s)
