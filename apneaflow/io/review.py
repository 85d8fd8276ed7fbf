"""A review: the table of a night's events as a person left them. `review-file.js` writes the same columns."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, time
from pathlib import Path

import numpy as np

from apneaflow.config.names import EVENT_TYPES, LONGEST_EVENT_S, REVIEW_MARKS, RULES_THAT_NEED_SPO2
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.io.clock import DAY_S, parse_clock
from apneaflow.io.parsed import Recording
from apneaflow.io.scorings import is_signed_review
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.tabular.spreadsheet import csv_text, unguarded
from apneaflow.io.tabular.table import DELIMITERS, Table, decimal_mark, open_table, parse_field, parse_number
from apneaflow.model.findings import Note
from apneaflow.model.identity import Identity
from apneaflow.model.study import Review
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold

_EVENT_COLUMNS = ("onset_s", "duration_s", "type")
_REQUIRED = (*_EVENT_COLUMNS, "reviewer")
_SIGNATURE = ("reviewer", "comment", "signed_at", "signed_events_per_hour")
_OF_THE_NIGHT = (*_SIGNATURE, "hypopnea_rule", "recording_id", "began_as")
_COLUMNS = {fold(name): name for name in (*_EVENT_COLUMNS, "is_seen", *_OF_THE_NIGHT)}
_HEADING = re.compile("(?=.*durations).*reviewer")
_TYPES = (*EVENT_TYPES, *REVIEW_MARKS)
_IS_SEEN = {"true": True, "false": False}
_SHORTEST_USUAL_EVENT_S = 2  # two breaths of an infant
_ID_BLOCKS, _ID_BLOCK_BYTES = 64, 16384

Cells = dict[str, str]


def recording_id(path: Path) -> str:
    """Hash blocks from all over the file, but not its start, where the patient is named."""
    size = path.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for block in range(1, _ID_BLOCKS + 1):
            file.seek(size * block // (_ID_BLOCKS + 1))
            digest.update(file.read(_ID_BLOCK_BYTES))
    return f"r{digest.hexdigest()[:16]}"  # the letter stops a spreadsheet from reading it as a number


def identity_of(recording: Recording) -> Identity:
    start = recording.start.as_start(recording.duration_s) if recording.start else None
    return Identity(recording_id(recording.path), start)


def _with_header(table: Table) -> tuple[Table, dict[int, Cells]]:
    """Return the table and its rows by line. Its header decides the delimiter, as a comment may hold any."""
    heading = next((line for line in table.text.split("\n") if _HEADING.match(fold(line))), "")
    table = replace(table, delimiter=max(table.delimiter + DELIMITERS, key=heading.count))
    rows = (row for row in table.rows() if not row.cells[0].startswith("# "))
    for header in rows:
        names = [_COLUMNS.get(fold(cell)) for cell in header.cells]
        if set(_REQUIRED) <= set(names):
            places = {name: names.index(name) if name in names else None for name in _COLUMNS.values()}
            body = (row for row in rows if row.cells != header.cells)
            return table, {row.line: {n: unguarded(row.cell(c)) for n, c in places.items()} for row in body}
    remedy = "Add what is missing. If it is the lab's own scoring, give it another name"
    raise InputError(table.path, f"no header row has the columns {', '.join(_REQUIRED)}", remedy)


def _spans(
    table: Table, rows: dict[int, Cells], config: Config
) -> Iterator[tuple[float, float, str, bool | None]]:
    """Yield the rows for `Review.of`. A bad row refuses the file: leaving it out would change the index."""
    decimal = decimal_mark(table, (cells[name] for cells in rows.values() for name in _EVENT_COLUMNS[:2]))
    for line, cells in rows.items():
        if not any(cells[name] for name in _EVENT_COLUMNS):
            continue
        label = cells["type"]
        if not (meaning := label if label in _TYPES else meaning_of(label, config.scoring.labels)):
            remedy = f"Write one of {', '.join(_TYPES)}, or map it in scoring.labels"
            raise InputError(table.path, f"line {line} has the unknown type '{label}'", remedy)
        if meaning not in _TYPES:
            continue
        onset_s, duration_s = (parse_number(cells[name], decimal) for name in _EVENT_COLUMNS[:2])
        if onset_s is None or duration_s is None or duration_s <= 0:
            cause = f"line {line} has the onset '{cells['onset_s']}' and the length '{cells['duration_s']}'"
            raise InputError(table.path, cause, "Give both in seconds, or remove the line")
        yield onset_s, duration_s, meaning, _IS_SEEN.get(cells["is_seen"].lower())


def _check_lengths(path: Path, lengths_s: Array) -> None:
    """Refuse lengths that look like milliseconds or end times: they would join events and lower the index."""
    if lengths_s.max() > LONGEST_EVENT_S or np.median(lengths_s) < _SHORTEST_USUAL_EVENT_S:
        cause = f"its events' lengths are {lengths_s.min():g} to {lengths_s.max():g} s"
        raise InputError(path, cause, "Give each event's length in seconds, not its end")


def read_review(path: Path, config: Config, notes: list[Note] | None = None) -> Review:
    """Read a review, whose onsets count from the start of its recording."""
    if is_signed_review(table := open_table(path, config.input)):
        table = replace(table, decimal=None, is_own=True)  # `input.decimal` is about other people's files
    table, rows = _with_header(table)
    if notes is not None:
        notes += table.notes
    stated = {name: list(dict.fromkeys(c[name] for c in rows.values() if c[name])) for name in _OF_THE_NIGHT}
    if not stated["reviewer"]:
        remedy = "Fill in the column reviewer. For a night without events, add a row with only the name"
        raise InputError(path, "it names no reviewer", remedy)
    if len(stated["recording_id"]) > 1:
        raise InputError(path, "it has rows of several recordings", "Give each recording a file of its own")
    first = {name: next(iter(values), None) for name, values in stated.items()}
    review = Review.of(
        _spans(table, rows, config),
        reviewer=", ".join(stated["reviewer"]),
        comment="; ".join(stated["comment"]) or None,
        signed_at=first["signed_at"],
        signed_events_per_hour=parse_field(first["signed_events_per_hour"] or ""),
        hypopnea_rule=first["hypopnea_rule"] if first["hypopnea_rule"] in RULES_THAT_NEED_SPO2 else None,
        recording_id=first["recording_id"],
        began_as=first["began_as"] if first["began_as"] in ("automatic", "scorer") else None,
    )
    if len(review.events) and not first["signed_events_per_hour"]:
        _check_lengths(path, review.events.duration_s)
    return review


def signing_span_s(signed_at: str | None) -> tuple[float, float] | None:
    """Return the earliest and latest Unix time that a text may mean: 05/03/2026 is one of two days."""
    with suppress(ValueError, OverflowError, OSError):
        return (datetime.fromisoformat(signed_at or "").timestamp(),) * 2
    timed = parse_clock(signed_at or "")
    if not (clock := timed or parse_clock(f"{signed_at} 00:00")) or not clock.dates:
        return None
    is_day_first = re.search(r"\d\.\d+\.\d", signed_at or "")
    days = clock.dates[:1] if is_day_first else clock.dates
    times_s = [datetime.combine(day, time()).timestamp() + clock.time_of_day_s for day in days]
    return min(times_s), max(times_s) + (0 if timed else DAY_S)


def signed_after(signed_at: str | None, other: str | None) -> bool | None:
    """Whether one signature is at least as late as the other. None if their texts do not tell."""
    if not (span_s := signing_span_s(signed_at)) or not (other_s := signing_span_s(other)):
        return None
    if span_s[0] >= other_s[1]:
        return True
    return False if span_s[1] < other_s[0] else None


def review_text(review: Review) -> str:
    """Write a file that reads back as this review, whatever the settings for other people's files are."""
    of_the_night = [getattr(review, name) for name in _OF_THE_NIGHT]
    rows: Sequence[Sequence[object]] = review.rows or [[None] * 4]  # a signature needs a row
    return csv_text(list(_COLUMNS.values()), ([*row, *of_the_night] for row in rows))
