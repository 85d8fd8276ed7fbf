"""Where a scoring table's header is, and which of its headings are known."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice, product
from pathlib import Path

from apneaflow.config.names import EVENT_TYPES, SLEEP_STAGES
from apneaflow.config.schema import Scoring
from apneaflow.io.clock import ClockTime, parse_clock
from apneaflow.io.scorings.bad_rows import SPREADSHEET_ERROR
from apneaflow.io.scorings.labels import PROGRAM, meaning_of
from apneaflow.io.tabular.table import Table, TableRow, looks_numeric, parse_field
from apneaflow.model.findings import Note
from apneaflow.system.text import fold

_SCALES = {"": 1.0, "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0}
_UNIT = f"(?P<unit>{'|'.join(_SCALES)})"
_STATED_UNIT = re.compile(r"[\W_](ms|min)\W*$", re.IGNORECASE)
_CLOCK_FORMAT = re.compile(r"h+:mm:ss[.,\w]*", re.IGNORECASE)
# The headings of each column that is known, in order of preference.
_HEADINGS = {
    "onset": (
        "(event|elapsed)?(onset|start|begin)(time)?(elapsed)?|heurededebut|debut",
        "(event|elapsed|clock)?time(elapsed)?|heure|timestamp|elapsed",
        "datetime",
    ),
    "duration": ("(event)?(duration|duree|dauer|dur|length)",),
    "end": ("(event|elapsed)?(end|stop|offset)(time)?(elapsed)?|heuredefin|fin",),
    "epoch": ("epoch|epochnumber|epochno|epoche|epoque",),
    "date": ("(start)?date|datum",),
    "scorer": ("scorer",),
    "label": (
        "type|event|evenement|eventtype|label|eventname|trialtype|description|annotation",
        "name|class",
        "stage|sleepstage|stadedesommeil",
        ".*(stage|stadium).*",
        "value|level",
    ),
}
# "AI" means a program only in a heading. As a scorer's name it may be a person's initials.
_PROGRAMS_HEADING = re.compile(rf"(?i){PROGRAM}|(^|[\W_])ai($|[\W_])")
_UNITS_ROW = re.compile(r"[\[(].*[\])]|s|sec|seconds|ms|min|-|")
_HEADER_WITHIN_ROWS = 500
NO_VALUE = ("", "n/a", "na", "nan", "none", "-")


@dataclass
class ScoringColumns:
    """A scoring table's rows, and what is known of its columns."""

    path: Path
    titles: list[TableRow]  # the rows above the data
    header: list[str]
    rows: list[TableRow]
    # The places of the columns of `_HEADINGS`, and of `stage` if the stages are apart from the other labels.
    columns: dict[str, int] = field(default_factory=dict)
    more_events: list[int] = field(default_factory=list)  # further columns of events, beside one of stages
    scales: dict[int, float] = field(default_factory=dict)  # seconds in each column's unit
    are_lengths_guessed: bool = False
    notes: list[Note] = field(default_factory=list)

    def heading(self, column: int) -> str:
        return self.header[column] if column < len(self.header) else ""

    def is_programs(self, column: int) -> bool:
        """Whether a column's heading says that a program filled it."""
        return bool(_PROGRAMS_HEADING.search(self.heading(column)))

    def times(self, column: int | None) -> list[float | ClockTime | None]:
        """Each row's cell in this column as a number or a clock time, or None if it is neither."""
        return [time_in(row.cell(column)) for row in self.rows]

    def cells(self, column: int | None) -> list[str]:
        """The cells of this column that are not empty."""
        return [cell for row in self.rows if (cell := row.cell(column)).lower() not in NO_VALUE]

    @property
    def has_times_and_marks(self) -> bool:
        names = self.columns.keys()
        return bool(names & {"onset", "epoch"} and names & {"duration", "end", "label"})

    @property
    def free_columns(self) -> list[int]:
        """The columns whose content is not known yet."""
        width = max((len(row.cells) for row in self.rows), default=0)
        return [column for column in range(width) if column not in self.columns.values()]


def _name_columns(layout: ScoringColumns, label_column: str | None) -> None:
    """Find the columns whose headings are known. A person's column is preferred to a program's."""
    names = [fold(_CLOCK_FORMAT.sub("", cell)) for cell in layout.header]
    persons_first = sorted(range(len(names)), key=layout.is_programs)
    for name, patterns in _HEADINGS.items():
        for pattern, column in product(patterns, persons_first):
            if match := re.fullmatch(f"(?:{pattern}){_UNIT}", names[column]):
                layout.columns[name], layout.scales[column] = column, _SCALES[match["unit"]]
                break
    if label_column and fold(label_column) in names:  # if not, it may be meant for the night's other file
        layout.columns["label"] = names.index(fold(label_column))


def without_unit(cell: str, is_length: bool) -> str:
    """Turn `25.5 s` into `25.5`, and a length `0:25.5` into `0:00:25.5`. As an onset that is ambiguous."""
    if is_length and (short := re.fullmatch(r"(\d\d?):(\d\d(?:[.,]\d+)?)", cell)):
        return f"0:{short[1]:0>2}:{short[2]}"
    return re.sub(r"(?i)(?<=\d)\s*s(e[ck]\w*)?\.?$", "", cell)


def time_in(cell: str, is_length: bool = False) -> float | ClockTime | None:
    cell = without_unit(cell, is_length)
    return parse_clock(cell) or (parse_field(cell) if looks_numeric(cell) else None)


def _is_data(row: TableRow, header: list[str]) -> bool:
    is_comment = row.cells[0].startswith(("#", "```")) and not SPREADSHEET_ERROR.fullmatch(row.cells[0])
    return row.cells != header and not is_comment and not all(map(_UNITS_ROW.fullmatch, row.cells))


def _first_data_row(head: list[TableRow], labels: Mapping[str, str]) -> int | None:
    """The first row with a time and a known label, or the first of the rows with times that lead up to it."""
    for index, row in enumerate(head):
        timed = [column for column, cell in enumerate(row.cells) if time_in(cell) is not None]
        if not timed or not _is_data(row, []):
            continue
        meanings = (meaning_of(cell, labels) for column, cell in enumerate(row.cells) if column != timed[0])
        if any(meaning in (*EVENT_TYPES, "wake", *SLEEP_STAGES) for meaning in meanings):
            while index and any(time_in(head[index - 1].cell(column)) is not None for column in timed):
                index -= 1
            return index
    return None


def split_table(table: Table, settings: Scoring) -> ScoringColumns | None:
    """Split a table into titles, header and rows, and find the columns whose headings are known."""
    head = list(islice(table.rows(), _HEADER_WITHIN_ROWS))
    for index, row in enumerate(head):
        layout = ScoringColumns(table.path, head[:index], row.cells, [])
        _name_columns(layout, settings.label_column)
        if layout.has_times_and_marks:
            first = index + 1
            break
    else:
        if (first_row := _first_data_row(head, settings.labels)) is None:
            return None
        first, above = first_row, [row for row in head[:first_row] if _is_data(row, [])]
        has_header = bool(above) and len(above[-1].cells) >= len(head[first].cells)
        layout = ScoringColumns(table.path, head[:first], above[-1].cells if has_header else [], [])
        _name_columns(layout, settings.label_column)
    layout.rows = [row for row in islice(table.rows(), first, None) if _is_data(row, layout.header)]
    for column, heading in enumerate(layout.header):
        if unit := _STATED_UNIT.search(heading):
            layout.scales[column] = _SCALES[unit[1].lower()]
    return layout
