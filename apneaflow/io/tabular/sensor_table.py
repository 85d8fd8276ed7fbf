"""Sensor recordings saved as tables: one column a signal, with or without a time column."""

import csv
import io
import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from apneaflow.config.schema import Input
from apneaflow.dsp.intervals import Array, cover
from apneaflow.io.clock import ClockTime, parse_clock
from apneaflow.io.parsed import Recording, Source, gap_notes
from apneaflow.io.tabular import sensor_time
from apneaflow.io.tabular.sensor_layout import SNIFFED_ROWS, Layout, find_layout
from apneaflow.io.tabular.table import Table, TableRow, decimal_mark, looks_numeric, open_table, parse_number
from apneaflow.model.findings import Note, finding, label_finding
from apneaflow.model.types import Signal
from apneaflow.system.errors import InputError
from apneaflow.system.text import Limit, check_limit, fold

_UNIT_IN_NAME = re.compile(r"(?:[\[(]\s*(.+?)\s*[\])]|_(m?[vV]|m?g|[hH]z)|[_ ]((?i:[cm]m)))$")
_COUNTER_NAMES = ("index", "sample", "n", "row", "date", "seq", "sequence", "packet", "counter", "frame")
_RATE_NAME = re.compile("(fs|sr|rate|sampl(e|ing)(rate|frequency)|frequency)(hz)?")
_LARGEST_VALUE = 1e20


def read_sensor_table(path: Path, settings: Input) -> Recording:
    table = open_table(path, settings, Limit.SENSOR_TABLE_BYTES)
    notes = list(table.notes)
    frame, decimal = _read_frame(table)
    frame, stated_rate_hz, stated_start = _without_first_row_facts(path, frame, decimal, settings)
    settings = settings.model_copy(update={"rate_hz": settings.rate_hz or stated_rate_hz})
    time_name = _find_time_column(path, frame, settings)
    columns = _numeric_columns(path, frame, decimal, notes)
    times_s, start = _read_times(path, frame, columns, time_name, settings)
    start = start or stated_start
    stamps = columns.pop(time_name, None) if time_name else None
    columns = {name: values for name, values in columns.items() if not _is_bookkeeping(name, values, stamps)}
    if not columns:
        raise InputError(path, "no column holds a signal", "Check that this is a recording, not a scoring")
    rows = sensor_time.time_order(path, times_s)
    if len(rows) < len(times_s):
        notes.append(finding("rows_without_time", file=path, count=len(times_s) - len(rows)))
    times_s = times_s[rows] - times_s[rows[0]]
    check_limit(path, "the duration in seconds", times_s[-1], Limit.DURATION_S)
    gaps = sensor_time.gap_rows(times_s)
    gaps_s = tuple((float(times_s[row]), float(times_s[row + 1] - times_s[row])) for row in gaps)
    rate_hz = sensor_time.mean_rate_hz(times_s, gaps)
    check_limit(path, "the sampling rate in Hz", rate_hz, Limit.RATE_HZ)
    times_s = sensor_time.spread_bursts(times_s, gaps, rate_hz)
    length = round(times_s[-1] * rate_hz) + 1
    check_limit(path, "the number of samples, gaps included,", length, Limit.SAMPLES)
    missing = cover(times_s[gaps] * rate_hz + 1, times_s[gaps + 1] * rate_hz, length)
    sources = []
    for name, values in columns.items():
        match = _UNIT_IN_NAME.search(name)
        unit = (match[1] or match[2] or match[3]) if match else ""
        read = partial(_on_even_grid, Signal(name, values[rows], rate_hz, unit), times_s, missing)
        sources.append(Source(name, rate_hz, read, unit))
    notes += gap_notes(path, gaps_s)
    return Recording(path, "sensor table", start, length / rate_hz, tuple(sources), gaps_s, tuple(notes))


def _without_first_row_facts(
    path: Path, frame: pd.DataFrame, decimal: str, settings: Input
) -> tuple[pd.DataFrame, float | None, ClockTime | None]:
    """Some loggers state the rate and the start in columns that only the first row fills."""
    rate_hz, start = None, None
    for name in [str(name) for name in frame.columns if len(frame) > 2 and frame[name].iloc[1:].isna().all()]:
        text = str(frame[name].iloc[0])
        value = parse_number(text, decimal)
        if _RATE_NAME.fullmatch(fold(name)) and value and 0 < value <= Limit.RATE_HZ:
            rate_hz = value
        elif sensor_time.is_time_name(name.lower().replace("start", "") or "time"):
            start = sensor_time.epoch_start(value, settings) if value else parse_clock(text)
        else:
            continue
        frame = frame.drop(columns=name)
    if frame.empty:
        raise InputError(path, "no column holds a signal", "Check that this is a recording, not a scoring")
    return frame, rate_hz, start


def _on_even_grid(uneven: Signal, times_s: Array, missing: Array) -> Signal:
    samples = np.interp(np.arange(len(missing)) / uneven.rate_hz, times_s, uneven.samples)
    samples[missing] = np.nan
    return Signal(uneven.label, samples, uneven.rate_hz, uneven.unit)


def _layout(table: Table) -> Layout:
    if layout := find_layout(table):
        return layout
    cause = "this is neither EDF nor a table of samples"
    raise InputError(table.path, cause, "Export the recording as EDF, or as CSV with one column a signal")


def _is_one_column_with_commas(table: Table, header: list[str], data: list[TableRow]) -> bool:
    pairs = all(re.fullmatch(r"-?\d+(,\d+)?", ",".join(row.cells)) for row in data)
    if table.delimiter != "," or header or not pairs or table.decimal == ".":
        return False
    if table.decimal is None and np.all(np.diff([float(row.cells[0]) for row in data]) > 0):
        return False
    if table.decimal is None:
        cause = f"'{','.join(data[0].cells)}' on line {data[0].line} may be two columns or one decimal number"
        raise InputError(table.path, cause, "Set input.decimal to '.' or ','")
    return True


def _read_frame(table: Table) -> tuple[pd.DataFrame, str]:
    header, data = _layout(table)
    if _is_one_column_with_commas(table, header, data):
        table = Table(table.path, table.text, "\t", ",")
        header, data = _layout(table)
    width = max(len(header), *(len(row.cells) for row in data))
    check_limit(table.path, "the number of columns", width, Limit.SIGNALS)
    names: list[str] = []
    for index in range(width):
        name = (header[index] if index < len(header) else "") or f"column {index + 1}"
        names.append(name if name not in names else f"{name} ({index + 1})")
    decimal = decimal_mark(table, (cell for row in data for cell in row.cells))
    body = table.text.split("\n", data[0].line - 1)[-1]
    try:
        # Columns of mixed types are expected, and parsed cell by cell later.
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_csv(
                io.BytesIO(body.encode()),
                sep=r"\s+" if table.delimiter == " " else table.delimiter,
                decimal="." if decimal == table.delimiter else decimal,
                header=None,
                names=names,
                usecols=range(width),
                index_col=False,
                skipinitialspace=True,
                quoting=csv.QUOTE_MINIMAL if '"' in body[:10_000] else csv.QUOTE_NONE,
            )
    except ValueError:
        raise InputError(table.path, "its rows do not form a table", "Check its quotes and header") from None
    return frame.dropna(how="all"), decimal


def _numeric_columns(path: Path, frame: pd.DataFrame, decimal: str, notes: list[Note]) -> dict[str, Array]:
    columns = {}
    for name, cells in frame.items():
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(dtype=float)
        else:
            texts = cells.fillna("").astype(str).str.strip()
            if not any(map(looks_numeric, texts.iloc[:SNIFFED_ROWS])):
                continue
            values = np.array([parse_number(text, decimal) for text in texts], dtype=float)
        values = np.where(np.abs(values) < _LARGEST_VALUE, values, np.nan)
        if (unreadable := int(np.isnan(values).sum())) < len(values):
            columns[name] = values
            if share := unreadable / len(values):
                notes.append(label_finding("cells_without_number", name, unreadable, file=path, share=share))
    return columns


def _find_time_column(path: Path, frame: pd.DataFrame, settings: Input) -> str | None:
    names = [str(name) for name in frame.columns]
    if settings.time_column:
        if found := [name for name in names if fold(name) == fold(settings.time_column)]:
            return found[0]
        raise InputError(path, f"it has no column '{settings.time_column}'", "Correct input.time_column")
    if found := [name for name in names if sensor_time.is_time_name(name)]:
        return found[0]
    first = frame.iloc[:, 0].dropna()
    if first.dtype.kind not in "iuf":
        return names[0] if len(first) and parse_clock(str(first.iloc[0])) else None
    steps = np.diff(first.to_numpy(dtype=float))
    advances = len(steps) and np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 0.005
    return names[0] if advances and len(names) > 1 else None


def _read_times(
    path: Path, frame: pd.DataFrame, columns: dict[str, Array], time_name: str | None, settings: Input
) -> tuple[Array, ClockTime | None]:
    if time_name in columns:
        return sensor_time.numeric_times(path, time_name, columns[time_name], settings)
    if time_name is not None:
        return sensor_time.clock_times(frame[time_name], settings)
    if settings.rate_hz is None:
        raise InputError(path, "it has no time column", "Give its sampling rate: --set input.rate_hz=RATE")
    return np.arange(len(frame)) / settings.rate_hz, None


def _is_bookkeeping(name: str, values: Array, stamps: Array | None) -> bool:
    """A counter, which may wrap around, or a second copy of the time."""
    if fold(name) in _COUNTER_NAMES or sensor_time.is_time_name(name) or np.mean(np.diff(values) == 1) > 0.85:
        return True
    return stamps is not None and np.array_equal(values, stamps, equal_nan=True)
