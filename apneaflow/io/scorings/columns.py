"""Scorings whose columns have names: RemLogic, Noxturnal, BIDS, and plain CSV or xlsx."""

import re
from dataclasses import dataclass

from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.io.clock import ClockTime, parse_clock, seconds_between
from apneaflow.io.parsed import Mark, ScoringFile, repair
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.tabular.table import Table, TableRow, decimal_mark, looks_numeric, parse_number
from apneaflow.names import EVENT_TYPES
from apneaflow.text import fold

_SCALES = {"": 1.0, "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0}
_UNIT = f"(?P<unit>{'|'.join(_SCALES)})"
_CLOCK_FORMAT = re.compile(r"h+:mm:ss[.,\w]*", re.IGNORECASE)
# In order of preference.
_NAMES = {
    "onset": (
        "(event|elapsed)?(onset|start|begin)(time)?(elapsed)?|heurededebut|debut",
        "(event|elapsed|clock)?time(elapsed)?|heure|timestamp|elapsed",
    ),
    "duration": ("(event)?(duration|duree|dauer|dur|length)",),
    "end": ("(event|elapsed)?(end|stop|offset)(time)?(elapsed)?|heuredefin|fin",),
    "epoch": ("epoch|epochnumber",),
    "scorer": ("scorer",),
    "label": (
        "type|event|evenement|eventtype|label|eventname|trialtype|description|annotation",
        "name|class",
        "stage|sleepstage|stadedesommeil",
        "stage.+",
        "value",
    ),
}
_FIRST_SERIAL_DAY = 30_000  # 1982
_HEADER_WITHIN_ROWS = 500


@dataclass(frozen=True)
class _Layout:
    columns: dict[str, int]
    scales: dict[str, float]
    is_elapsed: bool = False  # 0:03:20 is 200 s, not a time of day


def _named_layout(header: TableRow, label_column: str | None) -> _Layout | None:
    names = [fold(_CLOCK_FORMAT.sub("", cell)) for cell in header.cells]
    wanted = _NAMES | ({"label": (re.escape(fold(label_column)),)} if label_column else {})
    columns, scales = {}, {}
    for field, patterns in wanted.items():
        matches = (
            (i, re.fullmatch(f"(?:{p}){_UNIT}", name)) for p in patterns for i, name in enumerate(names)
        )
        if found := next(((index, match) for index, match in matches if match), None):
            columns[field], scales[field] = found[0], _SCALES[found[1]["unit"]]
    if label_column and "label" not in columns:
        return _named_layout(header, None)  # the setting may be meant for the night's other file
    has_time = "onset" in columns or "epoch" in columns
    is_elapsed = "onset" in columns and "elapsed" in names[columns["onset"]]
    has_marks = has_time and columns.keys() & {"duration", "end", "label"}
    return _Layout(columns, scales, is_elapsed) if has_marks else None


def _is_time(cell: str) -> bool:
    return looks_numeric(cell) or parse_clock(cell) is not None


def _unnamed_layout(table: Table, rows: list[TableRow], config: Config) -> _Layout | None:
    """Without a header: onset, then a duration or an end, then a label that is known."""
    label = len(rows[0].cells) - 1
    if label not in (1, 2) or not any(
        meaning_of(row.cell(label), config.scoring.labels) for row in rows[:200]
    ):
        return None
    if label == 1:
        counts_epochs = [row.cell(0) for row in rows[:3]] in (["0", "1", "2"], ["1", "2", "3"])
        return _Layout({"epoch" if counts_epochs else "onset": 0, "label": 1}, {})
    decimal = decimal_mark(table, (cell for row in rows for cell in row.cells[:2]))
    pairs = [(parse_number(row.cell(0), decimal), parse_number(row.cell(1), decimal)) for row in rows]
    is_end = all(start is not None and end is not None and end > start for start, end in pairs)
    if is_end and (pairs[-1][1] or 0) <= 120:
        raise InputError(table.path, "the second column may be a duration or an end", "Add a header row")
    is_end = is_end or parse_clock(rows[0].cell(1)) is not None
    return _Layout({"onset": 0, "end" if is_end else "duration": 1, "label": 2}, {})


def _find_layout(table: Table, config: Config) -> tuple[_Layout, list[TableRow]] | None:
    rows = []
    remaining = table.rows()
    for row in remaining:
        if layout := _named_layout(row, config.scoring.label_column):
            units = re.compile(r"[\[(].*[\])]|s|sec|seconds|-|")
            body = (r for r in remaining if r.cells != row.cells and not r.cells[0].startswith("#"))
            return layout, [r for r in body if not all(map(units.fullmatch, r.cells))]
        rows.append(row)
        if len(rows) == _HEADER_WITHIN_ROWS:
            break
    first = next((index for index, row in enumerate(rows) if _is_time(row.cells[0])), None)
    if first is None or not _unnamed_layout(table, rows[first:], config):
        return None
    rows = [*rows[first:], *remaining]
    return (layout, rows) if (layout := _unnamed_layout(table, rows, config)) else None


class _RowReader:
    def __init__(self, table: Table, layout: _Layout, rows: list[TableRow], epoch_s: float) -> None:
        self.table, self.layout, self.epoch_s = table, layout, epoch_s
        fields = ("onset", "duration", "end")
        self.decimal = decimal_mark(table, (self.cell(row, field) for row in rows for field in fields))
        self.first_epoch = 0 if any(self.cell(row, "epoch") == "0" for row in rows) else 1

    def cell(self, row: TableRow, field: str) -> str:
        return row.cell(self.layout.columns.get(field))

    def fail(self, row: TableRow, what: str) -> InputError:
        return InputError(self.table.path, f"line {row.line}: {what}", "Correct or remove that line")

    def time(self, row: TableRow, field: str) -> float | ClockTime | None:
        cell = self.cell(row, field).removesuffix("s").rstrip()
        if field in ("duration", "end") and cell.lower() in ("", "n/a", "na", "nan", "-"):
            return None
        if clock := parse_clock(cell):
            return clock.time_of_day_s if self.layout.is_elapsed else clock
        if (value := parse_number(cell, self.decimal)) is None:
            shown = f" '{cell}'" if any(map(str.isdigit, cell)) and len(cell) < 30 else ""
            raise self.fail(row, f"the {field}{shown} is neither a number nor a time such as 23:59:30")
        return value * self.layout.scales.get(field, 1.0)

    def mark(self, row: TableRow) -> Mark:
        by_epoch = "onset" not in self.layout.columns
        onset = self.time(row, "epoch" if by_epoch else "onset")
        duration = self.time(row, "duration")
        if by_epoch and isinstance(onset, float):
            onset, duration = (onset - self.first_epoch) * self.epoch_s, duration or self.epoch_s
        if isinstance(duration, ClockTime):
            duration = duration.time_of_day_s
        elif duration is None:
            duration = seconds_between(onset, self.time(row, "end"))
        if onset is None or (duration or 0) < 0:
            raise self.fail(row, "the event ends before it starts")
        label = self.cell(row, "label") if "label" in self.layout.columns else "apnea"
        return Mark(re.sub(r"^(\d+)\.0+$", r"\1", label), onset, duration, self.cell(row, "scorer"))


def _format_name(table: Table) -> str:
    head = table.text[:4000].lower()
    if "remlogic" in head or "[hh:mm:ss]" in head:
        return "RemLogic"
    if re.search(r"^\[\].\[\]", head, re.MULTILINE):
        return "Noxturnal"
    return "BIDS events" if head.startswith("onset\tduration") else "table"


def read(table: Table, config: Config) -> ScoringFile | None:
    if (found := _find_layout(table, config)) is None:
        return None
    layout, rows = found
    reader = _RowReader(table, layout, rows, float(config.scoring.epoch_s))
    notes = []
    if "label" not in layout.columns:
        notes.append(repair(table.path, "no column of labels was found; every row counts as an apnea", True))
    if reader.decimal == "," and any("," in reader.cell(row, "duration") for row in rows):
        notes.append(repair(table.path, "decimal commas were read as points"))
    marks = [reader.mark(row) for row in rows]
    if "onset" not in layout.columns and any(
        meaning_of(m.label, config.scoring.labels) in EVENT_TYPES for m in marks
    ):
        notes.append(
            repair(table.path, "no column of times was found; events are placed by their epoch", True)
        )
    days = [mark.onset for mark in marks if isinstance(mark.onset, float)]
    if len(days) > 1 and min(days) > _FIRST_SERIAL_DAY and max(days) - min(days) < 1:
        cause = "its times are spreadsheet serial dates"
        raise InputError(table.path, cause, "Format them as times, or save as xlsx")
    has_times = "onset" in layout.columns or "duration" in layout.columns
    return ScoringFile(
        table.path, _format_name(table), marks, notes=tuple(notes), counts_epochs=not has_times
    )
