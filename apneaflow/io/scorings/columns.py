"""Scorings in columns: RemLogic, Noxturnal, BIDS, and plain CSV or xlsx."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import pairwise

from apneaflow.config.names import EVENT_TYPES, STAGES, USUAL_EVENT_S
from apneaflow.config.schema import Config, Scoring
from apneaflow.io.clock import ClockTime, parse_clock, seconds_between
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.bad_rows import BadRowError, read_rows
from apneaflow.io.scorings.column_cells import find_columns
from apneaflow.io.scorings.column_headings import NO_VALUE, ScoringColumns, without_unit
from apneaflow.io.scorings.labels import NO_LABEL, PROGRAM, labels_in_cell, meaning_of
from apneaflow.io.tabular.table import Table, TableRow, decimal_mark, parse_number
from apneaflow.model.findings import finding
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold

_FIRST_SERIAL_DAY = 30_000  # a day in 1982, as spreadsheets count them
_LONGEST_EPOCH_S = 60
_SAYS_AUTOMATIC = re.compile(  # it is held against `heading=cell`
    rf"(?i)(?!.*(pap|gain|^mode=)).*={PROGRAM}|(is)?{PROGRAM}=(true|yes|[yx1])"
    "|(is)?manual=(false|no|0)|method=a"
)
_STATED_START = re.compile(
    r"(?i)\W*(?:(?:recording|study|acquisition)[\W_]*start(?:ed)?|start|orig)"
    r"(?:[\W_]*(?:of recording|date|time|at))*[\s:=]+(?P<clock>.+)"
)


class _RowReader:
    """Turns rows into marks. `epoch_s` is set if each row is an epoch, and None if each is a mark."""

    def __init__(self, table: Table, layout: ScoringColumns, settings: Scoring) -> None:
        self.layout, self.settings, self.others = layout, settings, layout.free_columns
        rows, fields = layout.rows, ("onset", "duration", "end")
        self.decimal = decimal_mark(table, (self.cell(row, field) for row in rows for field in fields))
        self.first_epoch = 0 if any(self.cell(row, "epoch") in ("0", "0.0") for row in rows) else 1
        self.has_times = "onset" in layout.columns
        # Under the heading `elapsed`, 0:03:20 is 200 s, and no time of day.
        self.is_elapsed = self.has_times and "elapsed" in fold(layout.heading(layout.columns["onset"]))
        self.epoch_s = self._step_s() if self.has_times else float(settings.epoch_s)
        labels = {self.cell(row, "label") for row in rows}
        self.has_stages = any(meaning_of(label, settings.labels) in STAGES for label in labels)

    def _step_s(self) -> float | None:
        """The epoch's length, if the table has one row an epoch, and a column of events beside the stages."""
        rows = self.layout.rows
        if "stage" not in self.layout.columns:
            return None
        onsets = (self.value(self.cell(row, "onset"), "onset") for row in rows)
        steps_s = [seconds_between(*pair) or 0 for pair in pairwise(o for o in onsets if o is not None)]
        step_s = round(min(steps_s, default=0), 3)
        is_regular = 0 < step_s <= _LONGEST_EPOCH_S and all(round(s, 3) % step_s == 0 for s in steps_s)
        return step_s if is_regular and step_s == sorted(steps_s)[len(steps_s) // 2] else None

    def cell(self, row: TableRow, field: str) -> str:
        return row.cell(self.layout.columns.get(field))

    def value(self, cell: str, field: str) -> float | ClockTime | None:
        cell = without_unit(cell, is_length=field == "duration")
        if clock := parse_clock(cell):
            return clock.time_of_day_s if self.is_elapsed or field == "duration" else clock
        value = parse_number(cell, self.decimal)
        return None if value is None else value * self.layout.scales.get(self.layout.columns[field], 1.0)

    def time(self, row: TableRow, field: str) -> float | ClockTime | None:
        """A row's onset, duration or end. An onset gets the date from the row's column of dates."""
        cell = self.cell(row, field)
        if field in ("duration", "end") and cell.lower() in NO_VALUE:
            return None
        if (value := self.value(cell, field)) is None:
            raise BadRowError(f"the {field}{{}} is neither a number nor a time such as 23:59:30", cell)
        day = self.cell(row, "date").removesuffix(" 00:00:00")
        if day and field == "onset" and isinstance(value, ClockTime) and not value.dates:
            return parse_clock(f"{day} {cell}") or value
        return value

    def epoch_start_s(self, row: TableRow) -> float | None:
        epoch = parse_number(self.cell(row, "epoch"), ".")
        return None if epoch is None else (epoch - self.first_epoch) * self.settings.epoch_s

    def is_automatic(self, row: TableRow) -> bool:
        pairs = (f"{fold(self.layout.heading(column))}={row.cell(column)}" for column in self.others)
        return any(map(_SAYS_AUTOMATIC.fullmatch, pairs))

    def marks(self, row: TableRow) -> list[Mark]:
        epoch_start_s = self.epoch_start_s(row)
        onset = self.time(row, "onset") if self.has_times else epoch_start_s
        if onset is None:
            raise BadRowError("the epoch{} is no number", self.cell(row, "epoch"))
        duration_s = self.time(row, "duration")
        if not isinstance(duration_s, float):
            duration_s = seconds_between(onset, self.time(row, "end"))
        if (duration_s or 0) < 0:
            raise BadRowError("the event ends before it starts")
        # A spreadsheet may have written the code 2 as 2.0.
        label, stage = (re.sub(r"^(\d+)\.0+$", r"\1", self.cell(row, name)) for name in ("label", "stage"))
        if "stage" in self.layout.columns:
            cells = [label, *map(row.cell, self.layout.more_events)]
            label = ", ".join(cell for cell in cells if cell.lower() not in NO_VALUE)
        scorer, is_automatic = self.cell(row, "scorer"), self.is_automatic(row)
        mark = partial(Mark, scorer=scorer, epoch_start_s=epoch_start_s, is_automatic=is_automatic)
        if not self.epoch_s:
            if stage and (not label or (duration_s or 0) > USUAL_EVENT_S[1]):
                return [mark(stage, onset, duration_s)]
            return [mark(label or ("" if self.has_stages else NO_LABEL), onset, duration_s)]
        marks, labels = [], labels_in_cell(label, self.settings.labels)
        if "stage" in self.layout.columns:  # that column decides the stage, whatever the other says
            marks = [mark(stage, onset, self.epoch_s)]
            labels = [other for other in labels if meaning_of(other, self.settings.labels) not in STAGES]
        elif self.has_stages and not labels:
            labels = [""]
        return marks + [mark(other, onset, duration_s or self.epoch_s) for other in labels]


def _side_by_side(marks: list[Mark], epoch_s: float, settings: Scoring) -> list[Mark]:
    """Divide an epoch among its respiratory events, so that they do not count as one."""
    by_epoch, placed = defaultdict(list), list(marks)
    for index, mark in enumerate(marks):
        if meaning_of(mark.label, settings.labels) in EVENT_TYPES:
            by_epoch[mark.onset, mark.scorer].append(index)
    for (start, _), indices in by_epoch.items():
        share_s = epoch_s / len(indices)
        for order, index in enumerate(indices if len(indices) > 1 else ()):
            onset = start.plus(order * share_s) if isinstance(start, ClockTime) else start + order * share_s
            placed[index] = replace(marks[index], onset=onset, duration_s=share_s)
    return placed


def _stated_start(titles: list[TableRow]) -> ClockTime | None:
    """The recording's start, from a title such as `Recording start: 22:55:00`."""
    matches = (_STATED_START.fullmatch(" ".join(filter(None, row.cells))) for row in titles)
    return next((clock for match in matches if match and (clock := parse_clock(match["clock"]))), None)


def _format_name(table: Table) -> str:
    head = table.text[:4000].lower()
    if "remlogic" in head or "[hh:mm:ss]" in head:
        return "RemLogic"
    if re.search(r"^\[\].\[\]", head, re.MULTILINE):
        return "Noxturnal"
    return "BIDS events" if head.startswith("onset\tduration") else "table"


def read(table: Table, config: Config) -> ScoringFile | None:
    if (layout := find_columns(table, config.scoring)) is None:
        return None
    reader = _RowReader(table, layout, config.scoring)
    scoring = read_rows(table.path, _format_name(table), layout.rows, reader.marks)
    marks, notes = scoring.marks, [*layout.notes, *scoring.notes]
    if reader.decimal == "," and any("," in reader.cell(row, "duration") for row in layout.rows):
        notes.append(finding("decimal_commas", file=table.path, where="its numbers"))
    onsets_s = [mark.onset for mark in marks if isinstance(mark.onset, float)]
    if len(onsets_s) > 1 and min(onsets_s) > _FIRST_SERIAL_DAY and max(onsets_s) - min(onsets_s) < 1:
        cause = "its times are spreadsheet serial dates"
        raise InputError(table.path, cause, "Format them as times, or save as xlsx")
    return replace(
        scoring,
        marks=_side_by_side(marks, reader.epoch_s, config.scoring) if reader.epoch_s else marks,
        notes=tuple(notes),
        counts_epochs=not layout.columns.keys() & {"onset", "duration"},
        events_by_epoch=reader.epoch_s is not None,
        stated_start=_stated_start(layout.titles) if onsets_s else None,
        are_lengths_guessed=layout.are_lengths_guessed,
    )
