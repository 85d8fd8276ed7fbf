"""Sensor recordings saved as tables: one column a signal, with or without a time column."""

import csv
import io
import re
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from apneaflow.config.schema import Input
from apneaflow.dsp.intervals import Array
from apneaflow.io.clock import ClockTime, parse_clock
from apneaflow.io.parsed import Recording, Source, gap_notes
from apneaflow.io.tabular import sensor_time
from apneaflow.io.tabular.sensor_layout import SNIFFED_ROWS, SensorLayout, find_layout
from apneaflow.io.tabular.table import Table, TableRow, decimal_mark, looks_numeric, open_table, parse_number
from apneaflow.model.findings import Note, finding, label_finding
from apneaflow.system.errors import InputError
from apneaflow.system.text import Limit, check_limit, first_bytes, fold

_UNIT_IN_NAME = re.compile(r"(?:[\[(]\s*(.+?)\s*[\])]|_(m?[vV]|m?g|[hH]z)|[_ ]((?i:[cm]m)))$")
_COUNTER_NAMES = ("index", "sample", "n", "row", "date", "seq", "sequence", "packet", "counter", "frame")
_RATE_NAME = re.compile("(fs|sr|rate|sampl(e|ing)(rate|frequency)|frequency)(hz)?")
_QUOTED_CELL = re.compile(rb'"[^"\n]*"')
_LARGEST_VALUE = 1e20  # no sensor measures more, so a larger number is an error code or damage
_COUNTING_STEPS = 0.85  # a counter that wraps around at 8 still rises by one in this share of its steps
_HEAD_BYTES = 16 * Limit.SIGNALS * SNIFFED_ROWS  # the widest table's first rows, at 16 bytes a cell


def read_sensor_table(path: Path, settings: Input) -> Recording:
    """Each column of numbers becomes a signal on an even grid, except for the time and counters."""
    frame, decimal, notes = _read_frame(path, settings)
    stated_rate_hz, stated_start = _pop_first_row_facts(frame, decimal, settings)
    no_signal = InputError(path, "no column holds a signal", "Check that this is a recording, not a scoring")
    if frame.empty:
        raise no_signal
    settings = settings.model_copy(update={"rate_hz": settings.rate_hz or stated_rate_hz})
    time_name = _find_time_column(path, frame, settings)
    columns = _numeric_columns(path, frame, decimal, notes)
    stamps = columns.pop(time_name, None) if time_name else None
    if time_name and stamps is not None:
        times_s, start = sensor_time.numeric_times(path, time_name, stamps, settings)
    elif time_name:
        times_s, start = sensor_time.clock_times(frame[time_name], settings)
    elif settings.rate_hz:
        times_s, start = np.arange(len(frame)) / settings.rate_hz, None
    else:
        raise InputError(path, "it has no time column", "Give its sampling rate: --set input.rate_hz=RATE")
    columns = {name: values for name, values in columns.items() if not _is_bookkeeping(name, values, stamps)}
    if not columns:
        raise no_signal
    grid = sensor_time.even_grid(path, times_s)
    if untimed := len(times_s) - len(grid.rows):
        notes.append(finding("rows_without_time", file=path, count=untimed))
    notes += gap_notes(path, grid.gaps_s)
    sources = []
    for name, values in columns.items():
        match = _UNIT_IN_NAME.search(name)
        unit = (match[1] or match[2] or match[3]) if match else ""
        sources.append(Source(name, grid.rate_hz, partial(grid.signal, name, values, unit), unit))
    start, duration_s = start or stated_start, len(grid.is_missing) / grid.rate_hz
    return Recording(path, "sensor table", start, duration_s, tuple(sources), grid.gaps_s, tuple(notes))


def _pop_first_row_facts(
    frame: pd.DataFrame, decimal: str, settings: Input
) -> tuple[float | None, ClockTime | None]:
    """Remove and return the rate and the start, which some loggers state in the first row only."""
    rate_hz, start = None, None
    for name in [name for name in frame if len(frame) > 2 and frame[name].iloc[1:].isna().all()]:
        text = str(frame[name].iloc[0])
        value = parse_number(text, decimal)
        if _RATE_NAME.fullmatch(fold(name)) and value and 0 < value <= Limit.RATE_HZ:
            rate_hz = value
            del frame[name]
        elif sensor_time.is_time_name(name.lower().replace("start", "") or "time"):
            start = sensor_time.epoch_start(value, settings) if value else parse_clock(text)
            del frame[name]
    return rate_hz, start


def _layout(table: Table) -> SensorLayout:
    if layout := find_layout(table):
        return layout
    cause = "this is neither EDF nor a table of samples"
    raise InputError(table.path, cause, "Export the recording as EDF, or as CSV with one column a signal")


def _is_one_column_with_commas(table: Table, header: list[str], samples: list[TableRow]) -> bool:
    """Whether a row such as `12,5` is one number. It is two if the first ones rise, as times do."""
    are_pairs = all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(row.cells)) for row in samples)
    if table.delimiter != "," or header or not are_pairs:
        return False
    if table.decimal is None and not np.all(np.diff([float(row.cells[0]) for row in samples]) > 0):
        line, cells = samples[0]
        cause = f"'{','.join(cells)}' on line {line} may be two columns or one decimal number"
        raise InputError(table.path, cause, "Set input.decimal to '.' or ','")
    return table.decimal == ","


def _bytes_from(line: int, head: Table, settings: Input) -> tuple[bytes, tuple[Note, ...]]:
    """The table from this line on as UTF-8, and any note on its encoding. ASCII needs no decoding."""
    check_limit(head.path, "the size in bytes", head.path.stat().st_size, Limit.SENSOR_TABLE_BYTES)
    above = first_bytes(head.path, _HEAD_BYTES).splitlines(keepends=True)[: line - 1]
    with head.path.open("rb", buffering=0) as file:
        file.seek(sum(map(len, above)))
        body = file.read().rstrip(b"\0\x1a")
    if body and body.isascii() and b"\0" not in body:  # UTF-16 and workbooks have NULs
        return body.replace(b"\r", b"\n"), head.notes
    whole = open_table(head.path, settings, Limit.SENSOR_TABLE_BYTES)
    return whole.text.split("\n", line - 1)[-1].encode(), whole.notes


def _read_frame(path: Path, settings: Input) -> tuple[pd.DataFrame, str, list[Note]]:
    """The rows under the header, their decimal mark, and any note on the file's encoding."""
    head = open_table(path, settings, head_bytes=_HEAD_BYTES)
    header, samples = _layout(head)
    if _is_one_column_with_commas(head, header, samples):
        head = replace(head, delimiter="\t")
        header, samples = _layout(head)
    width = max(len(header), *(len(row.cells) for row in samples))
    check_limit(path, "the number of columns", width, Limit.SIGNALS)
    names: list[str] = []
    for index in range(width):
        name = (header[index] if index < len(header) else "") or f"column {index + 1}"
        names.append(name if name not in names else f"{name} ({index + 1})")
    decimal = decimal_mark(head, (cell for row in samples for cell in row.cells))
    body, notes = _bytes_from(samples[0].line, head, settings)
    # A first quote that its line does not close is damage, and must not swallow the rows after it.
    has_quoted_cells = b'"' in body and _QUOTED_CELL.match(body, body.index(b'"'))
    try:
        # Columns of mixed types are expected, and parsed cell by cell later.
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if head.delimiter == " " else head.delimiter,
                decimal="." if decimal == head.delimiter else decimal,
                names=names,
                usecols=range(width),
                index_col=False,
                skipinitialspace=b" " in body,  # only where needed, since it nearly doubles the time
                quoting=csv.QUOTE_MINIMAL if has_quoted_cells else csv.QUOTE_NONE,
            )
    except ValueError:
        raise InputError(path, "its rows do not form a table", "Check its quotes and header") from None
    return frame.dropna(how="all"), decimal, list(notes)


def _numeric_columns(path: Path, frame: pd.DataFrame, decimal: str, notes: list[Note]) -> dict[str, Array]:
    """The columns that hold numbers, with NaN for each cell that holds none."""
    columns = {}
    for name, cells in frame.items():
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(dtype=float)
        else:
            texts = cells.fillna("").astype(str).str.strip()
            if not any(map(looks_numeric, texts.iloc[:SNIFFED_ROWS])):
                continue
            values = np.array([parse_number(text, decimal) for text in texts], dtype=float)
        is_readable = (values > -_LARGEST_VALUE) & (values < _LARGEST_VALUE)
        if is_readable.all():
            columns[name] = values
        elif is_readable.any():
            columns[name] = np.where(is_readable, values, np.nan)
            count, share = int(np.count_nonzero(~is_readable)), np.mean(~is_readable)
            notes.append(label_finding("cells_without_number", name, count, file=path, share=share))
    return columns


def _find_time_column(path: Path, frame: pd.DataFrame, settings: Input) -> str | None:
    """The column that the config or its heading names, or else the first if it holds times or rises."""
    names: list[str] = list(frame)
    if settings.time_column:
        if named := [name for name in names if fold(name) == fold(settings.time_column)]:
            return named[0]
        raise InputError(path, f"it has no column '{settings.time_column}'", "Correct input.time_column")
    if named := [name for name in names if sensor_time.is_time_name(name)]:
        return named[0]
    first = frame.iloc[:, 0].dropna()
    if first.dtype.kind not in "iuf":
        return names[0] if len(first) and parse_clock(str(first.iloc[0])) else None
    steps = np.diff(first.to_numpy(dtype=float))
    # Times hardly ever step back, but a logger may give one stamp to up to 200 rows.
    advances = len(steps) and np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 1 / 200
    return names[0] if advances and len(names) > 1 else None


def _is_bookkeeping(name: str, values: Array, stamps: Array | None) -> bool:
    """Whether a column is a counter, which may wrap around, or a second copy of the time."""
    if fold(name) in _COUNTER_NAMES or sensor_time.is_time_name(name):
        return True
    is_copy = stamps is not None and np.all((values == stamps) | (np.isnan(values) & np.isnan(stamps)))
    return bool(is_copy or np.mean(np.diff(values) == 1) > _COUNTING_STEPS)
