"""Find the columns of labels, times and lengths from their cells, where the headings do not say."""

import re
from collections.abc import Mapping
from itertools import pairwise, permutations
from statistics import median

import numpy as np

from apneaflow.config.names import EVENT_TYPES, STAGES, USUAL_EVENT_S
from apneaflow.config.schema import Scoring
from apneaflow.io.clock import ClockTime, seconds_between
from apneaflow.io.scorings.column_headings import ScoringColumns, split_table, time_in
from apneaflow.io.scorings.labels import labels_in_cell, meaning_of, stages_in_context
from apneaflow.io.tabular.table import Table, TableRow, looks_numeric
from apneaflow.model.findings import finding
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold

_STAGE_HEADING = re.compile("stag|stad|scor|rater|expert", re.IGNORECASE)
_REMARKS = re.compile(r"[ck]omment|remar[kq]|bemerk|^notes?$", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}[-./]\w{1,9}[-./]\d{2,4}( 00:00:00)?")
_REMEDY = "Give every column a heading, and that one {}"
_MOSTLY = 0.7  # a share of a column's cells that leaves room for bad rows and for a table sorted by type
_LEAST_ENDS_AFTER_ONSETS = 0.9  # a column of ends has a few bad rows at most
_NEARLY_ALL = 0.95  # of the steps between a sensor's samples, only its few gaps are long
_NOT_RESPIRATORY = ("arousal", "desaturation", "ignore")
_SHORTEST_USUAL_S = 8  # a child's events last about this; under it lie most falls of SpO2
_LONGEST_SAMPLE_STEP_S = 10  # rows that follow each other more closely are a sensor's samples
_CLOSEST_MARKS_S = 4  # on average; numbers that lie closer are a reading or a confidence, and no onsets
_PERCENT_OR_PULSE = (60, 100)  # a column that stays in this range is SpO2 or a pulse, and no length
_LONGEST_STATED_AS_TIME_S = 600  # a column of times that stay under this holds lengths, such as 0:00:25


def _rows_with(
    layout: ScoringColumns, column: int, meanings: tuple[str, ...], labels: Mapping[str, str]
) -> set[int]:
    """The lines whose cell in this column has one of these meanings."""
    cells = set(layout.cells(column))
    known, wanted = {**stages_in_context(cells), **labels}, set()
    for cell in cells:
        is_text = cell in known or not looks_numeric(cell)
        if is_text and any(meaning_of(label, known) in meanings for label in labels_in_cell(cell, known)):
            wanted.add(cell)
    return {row.line for row in layout.rows if row.cell(column) in wanted}


def _find_labels(layout: ScoringColumns, settings: Scoring) -> None:
    """Find the column of events, and that of the stages if they have one of their own."""
    named, labels = layout.columns.pop("label", None), settings.labels
    others = [c for c in layout.free_columns if c != named and not _REMARKS.search(layout.heading(c))]
    others.sort(key=layout.is_programs)
    # Numbers that the config maps are only labels where a heading says so, or in the last column.
    others = [c for c in others if c == max(others) or not all(map(looks_numeric, layout.cells(c)))]
    cells = {column: layout.cells(column) for column in (named, *others) if column is not None}
    events = {column: _rows_with(layout, column, EVENT_TYPES, labels) for column in cells}
    stages = {column: len(_rows_with(layout, column, STAGES, labels)) for column in cells}
    staged = [column for column in cells if stages[column] > len(cells[column]) / 2 and not events[column]]
    # Beside `Arousal`, an apnea in another column is only its cause.
    settled = set() if named is None else _rows_with(layout, named, _NOT_RESPIRATORY, labels)
    with_events = [column for column in cells if events[column] - settled]
    is_chosen = named is not None and fold(layout.heading(named)) == fold(settings.label_column or "?")
    label = named if is_chosen else next(iter(with_events), named)
    if label is None or (staged and not cells[label]):
        label = staged[0] if staged else _only_text_column(layout, cells)
    if label is None:
        return
    layout.columns["label"] = label
    # A list of events may name each one's stage too, which makes no hypnogram.
    has_every_epoch = _counts_rows(_values(layout, layout.columns.get("epoch"), float))
    has_stage_rows = len(cells[label]) < len(layout.rows) or (has_every_epoch and not stages[label])
    if staged and label not in staged and has_stage_rows:
        layout.columns["stage"] = staged[0]
        if not is_chosen:
            layout.more_events = [c for c in with_events if c != label and not layout.is_programs(c)]
    rivals = [c for c in staged if _STAGE_HEADING.search(layout.heading(c)) and not layout.is_programs(c)]
    if len(rivals) > 1 and not is_chosen and rivals[0] in layout.columns.values():
        first, second = rivals[0] + 1, rivals[1] + 1
        layout.notes.append(finding("two_stage_columns", file=layout.path, first=first, second=second))


def _only_text_column(layout: ScoringColumns, cells: dict[int, list[str]]) -> int | None:
    """Where no label is known, the labels are in the one column that holds only text."""
    texts = [column for column in cells if cells[column] and set(layout.times(column)) == {None}]
    if len(texts) > 1:
        names = " or ".join(f"'{layout.heading(column)}'" for column in texts)
        raise InputError(layout.path, "no column has known labels", f"Set scoring.label_column to {names}")
    return next(iter(texts), None)


def _values(layout: ScoringColumns, column: int | None, kind: type) -> list[float]:
    """A column's numbers, or its clock times as seconds of the day. Empty unless most cells are such."""
    times = [time for time in layout.times(column) if isinstance(time, kind)]
    if len(times) < _MOSTLY * len(layout.cells(column)):
        return []
    return [time.time_of_day_s if isinstance(time, ClockTime) else float(time or 0) for time in times]


def _rises(values: list[float]) -> bool:
    steps = [later - earlier for earlier, later in pairwise(values) if later != earlier]
    return bool(steps) and sum(step > 0 for step in steps) >= _MOSTLY * len(steps)


def _counts_rows(values: list[float]) -> bool:
    """Whether the numbers mostly rise by one, as those of rows or epochs do."""
    steps = sum(later - earlier == 1 for earlier, later in pairwise(values))
    return len(values) >= 3 and min(steps, np.ptp(values)) >= _MOSTLY * (len(values) - 1)


def _fits_epochs(layout: ScoringColumns, column: int, epoch_s: float) -> bool:
    """Whether a column's numbers are seconds, by the epochs that the rows state."""
    pairs = zip(layout.times(column), layout.times(layout.columns["epoch"]), strict=True)
    scale = layout.scales.get(column, 1)
    numbers = ((a, b) for a, b in pairs if isinstance(a, float) and isinstance(b, float))
    errors_s = [abs(value * scale - epoch * epoch_s) for value, epoch in numbers]
    return bool(errors_s) and median(errors_s) <= epoch_s


def _is_end(layout: ScoringColumns, onset: int, column: int) -> bool:
    """Whether a column is later than the onset in nearly every row, by no more than a stage can last."""
    onsets = layout.times(onset)
    lengths_s = [s for s in map(seconds_between, onsets, layout.times(column)) if s is not None]
    if not lengths_s or np.mean(np.array(lengths_s) >= 0) < _LEAST_ENDS_AFTER_ONSETS:
        return False
    steps_s = [seconds_between(*pair) or 0 for pair in pairwise(onsets)]
    return 0 < median(lengths_s) * layout.scales.get(column, 1) <= max([USUAL_EVENT_S[1], *steps_s])


def _may_be_onsets(values: list[float], scale: float, epoch_s: float, has_stages: bool) -> bool:
    """Whether numbers are spread like onsets. If stages are out of order, they still lie epochs apart."""
    is_spread = np.ptp(values) * scale >= _CLOSEST_MARKS_S * (len(values) - 1)
    return is_spread and (not has_stages or _rises(values) or np.ptp(np.mod(values, epoch_s / scale)) < 1)


def _find_onset(layout: ScoringColumns, epoch_s: float, has_stages: bool) -> None:
    """Take a column of clock times, else one of rising numbers, else a row counter as the epochs."""
    free = layout.free_columns
    clocks = [c for c in free if max(_values(layout, c, ClockTime), default=0) > _LONGEST_STATED_AS_TIME_S]
    numbers = {column: values for column in free if (values := _values(layout, column, float))}
    counters = [column for column, values in numbers.items() if _counts_rows(values)]
    others = [column for column in numbers if column not in counters]
    likely = [c for c in others if _may_be_onsets(numbers[c], layout.scales.get(c, 1), epoch_s, has_stages)]
    rising = [column for column in likely if _rises(numbers[column])]
    if "epoch" in layout.columns:
        rising = [column for column in rising if _fits_epochs(layout, column, epoch_s)]
    elif counters and has_stages and not clocks and not rising:
        layout.columns["epoch"] = counters[0]
    elif len(others) <= 2:
        rising = rising or likely[:1]
    candidates = clocks or rising
    if len(candidates) > 1:
        starts = [a for a, b in permutations(candidates, 2) if _is_end(layout, a, b)]
        if not starts and not clocks and len(others) > 2:
            raise InputError(layout.path, "several columns may hold the onsets", _REMEDY.format("onset_s"))
        candidates = starts or candidates
    if candidates:
        layout.columns["onset"] = candidates[0]


def _may_be_lengths(layout: ScoringColumns, column: int, event_rows: list[TableRow]) -> bool:
    times = (time_in(row.cell(column), is_length=True) for row in event_rows)
    lengths_s = [t.time_of_day_s if isinstance(t, ClockTime) else t for t in times if t is not None]
    lengths_s = [length_s * layout.scales.get(column, 1) for length_s in lengths_s]
    if len(lengths_s) < _MOSTLY * len(event_rows) or _counts_rows(_values(layout, column, float)):
        return False
    is_reading = _PERCENT_OR_PULSE[0] <= median(lengths_s) <= _PERCENT_OR_PULSE[1]
    return _SHORTEST_USUAL_S <= median(lengths_s) <= USUAL_EVENT_S[1] and not is_reading


def _find_lengths(layout: ScoringColumns, labels: Mapping[str, str], has_named_onset: bool) -> None:
    """Take a column that follows the onsets as the ends, else one whose values last as events do."""
    onset, label = layout.columns["onset"], layout.columns.get("label")
    timed = [c for c in layout.free_columns if _values(layout, c, float) or _values(layout, c, ClockTime)]
    event_rows = [row for row in layout.rows if meaning_of(row.cell(label), labels) in EVENT_TYPES]
    ends = [column for column in timed if _is_end(layout, onset, column)]
    lengths = [c for c in layout.free_columns if event_rows and _may_be_lengths(layout, c, event_rows)]
    if not has_named_onset and timed == [onset + 1] and label == onset + 2:  # the usual three columns
        lengths = timed
    if ends and ends[0] in lengths and max(_values(layout, ends[0], float), default=1e9) <= USUAL_EVENT_S[1]:
        raise InputError(layout.path, "a column may be a duration or an end", "Head it duration_s or end_s")
    if ends and (event_rows or not has_named_onset):
        layout.columns["end"] = ends[0]
    elif len(lengths) > 1:
        raise InputError(layout.path, "several columns may hold the lengths", _REMEDY.format("duration_s"))
    elif lengths:
        layout.columns["duration"] = lengths[0]


def _is_list_of_marks(layout: ScoringColumns, labels: Mapping[str, str]) -> bool:
    """Tell marks without known headings from a summary, which names each label once, and from samples."""
    if (label := layout.columns.get("label")) is None:
        return False
    width = max(len(row.cells) for row in layout.rows)
    is_plain = width <= 3 and label == width - 1 and time_in(layout.rows[0].cell(0)) is not None
    known = [cell for cell in layout.cells(label) if meaning_of(cell, labels)]
    is_summary = not is_plain and len(known) == len(set(known))
    if is_summary or (width > 2 and _has_steps_under(layout, _LONGEST_SAMPLE_STEP_S)):
        return False
    return bool(_rows_with(layout, label, EVENT_TYPES, labels)) or not _has_readings(layout)


def _has_steps_under(layout: ScoringColumns, limit_s: float) -> bool:
    onsets = layout.times(layout.columns.get("onset"))
    steps_s = [abs(step_s) for pair in pairwise(onsets) if (step_s := seconds_between(*pair)) is not None]
    return bool(steps_s) and bool(np.mean(np.array(steps_s) < limit_s) > _NEARLY_ALL)


def _has_readings(layout: ScoringColumns) -> bool:
    """Whether a column of unknown content has numbers that vary, as a sensor's do."""
    return any(len(set(_values(layout, column, float))) > 1 for column in layout.free_columns)


def find_columns(table: Table, settings: Scoring) -> ScoringColumns | None:
    """Find what each column holds. None if there are no times, or neither known headings nor known labels."""
    if (layout := split_table(table, settings)) is None:
        return None
    if "onset" not in layout.columns and _rises(_values(layout, layout.columns.get("date"), ClockTime)):
        del layout.columns["date"]  # it holds the onsets, under a heading such as `startDate`
    named, is_headed = dict(layout.columns), layout.has_times_and_marks
    _find_labels(layout, settings)
    label = layout.columns.get("label")
    has_events = label is not None and len(_rows_with(layout, label, EVENT_TYPES, settings.labels)) > 0
    try:
        if "onset" not in named:
            _find_onset(layout, settings.epoch_s, "stage" in layout.columns or not has_events)
        if "onset" in layout.columns and not named.keys() & {"duration", "end"}:
            _find_lengths(layout, settings.labels, "onset" in named)
    except InputError:  # a doubt about the columns matters only if the table is a scoring at all
        if is_headed or _is_list_of_marks(layout, settings.labels):
            raise
    if not layout.has_times_and_marks or not (is_headed or _is_list_of_marks(layout, settings.labels)):
        return None
    if not has_events and _has_steps_under(layout, 1) and _has_readings(layout):
        return None  # the rows are a sensor's samples, each with its stage
    dates = [c for c in layout.free_columns if all(map(_DATE.fullmatch, layout.cells(c) or [""]))]
    if dates and "date" not in named:
        layout.columns["date"] = dates[0]
    guessed = {name: column for name, column in layout.columns.items() if named.get(name) != column}
    layout.are_lengths_guessed = "duration" in guessed
    if listed := ", ".join(f"column {column + 1} as {name}" for name, column in guessed.items()):
        layout.notes.append(finding("columns_guessed", file=layout.path, columns=listed))
    return layout
