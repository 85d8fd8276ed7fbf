"""Hypnograms with one label an epoch and no times: UCDDB, Luna `.eannot`, YASA's table, a pasted column."""

from collections import Counter
from dataclasses import replace

from apneaflow.config.names import STAGES
from apneaflow.config.schema import Config, Scoring
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.tabular.table import Table, TableRow
from apneaflow.model.findings import finding
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold

_HEADERS = ("stage", "stages", "sleepstage", "hypnogram", "hypno")
_USUAL_EPOCHS_S = (30, 20, 15, 10, 5, 4, 2, 1, 60)
_FIT_WITHIN_S = 60
_MOST_OVERRUN = 1.25
_LONGEST_CODE = 3


def _labelled_lines(rows: list[TableRow], config: Config) -> list[tuple[int, str]] | None:
    """The line before the first epoch, and then each epoch's line and label."""

    def is_stage(label: str) -> bool:
        is_code = label.removeprefix("-").isdecimal() and len(label) <= 2
        return is_code or meaning_of(label, config.scoring.labels) in STAGES

    header = next((row for row in rows[:20] if any(fold(cell) in _HEADERS for cell in row.cells)), None)
    column = next(i for i, cell in enumerate(header.cells) if fold(cell) in _HEADERS) if header else 0
    if header:
        line_before, rows = header.line, rows[rows.index(header) + 1 :]
    else:  # a title is long and stands once; an unknown label is short, or repeats
        counts = Counter(row.cells[0] for row in rows)
        labels = {cell for cell, n in counts.items() if n > 1 or len(cell) <= _LONGEST_CODE or is_stage(cell)}
        is_epoch = [len(row.cells) == 1 and row.cells[0] in labels for row in rows]
        first = is_epoch.index(True) if any(is_epoch[:20]) else None
        if first is None or any(len(row.cells) > 1 for row in rows[first:]):
            return None
        line_before, rows = rows[first].line - 1 if first else 0, rows[first:]
    lines = [(row.line, row.cell(column)) for row in rows]
    if sum(is_stage(label) for _, label in lines) <= len(lines) / 2:
        return None
    return [(line_before, ""), *lines]


def read(table: Table, config: Config) -> ScoringFile | None:
    """An empty line is an epoch without a label. `fitted` drops them if the night is too short for that."""
    if (lines := _labelled_lines(list(table.rows()), config)) is None:
        return None
    first_line, labels = lines[0][0], dict(lines[1:])
    epoch_s = float(config.scoring.epoch_s)
    numbers = range(first_line + 1, lines[-1][0] + 1)
    marks = [Mark(labels.get(line, ""), index * epoch_s, epoch_s) for index, line in enumerate(numbers)]
    return ScoringFile(table.path, "one label an epoch", marks, counts_epochs=True)


def _length_s(marks: list[Mark]) -> float:
    return max((m.onset + (m.duration_s or 0) for m in marks if isinstance(m.onset, float)), default=0)


def _scaled(mark: Mark, factor: float) -> Mark:
    assert isinstance(mark.onset, float)
    return replace(mark, onset=mark.onset * factor, duration_s=(mark.duration_s or 0) * factor)


def fitted(scoring: ScoringFile, duration_s: float, settings: Scoring) -> ScoringFile:
    """A list of epochs, held against its recording's length to settle empty lines and the epoch's length."""
    epoch_s = settings.epoch_s
    filled = [mark for mark in scoring.marks if mark.label]
    readings = [scoring.marks]
    if scoring.format == "one label an epoch" and len(filled) < len(scoring.marks):
        readings.append([replace(mark, onset=index * epoch_s) for index, mark in enumerate(filled)])
    marks = min(readings, key=lambda reading: abs(_length_s(reading) - duration_s))
    if abs(_length_s(marks) - duration_s) <= settings.max_mismatch_s:
        return replace(scoring, marks=marks)
    for other_s in _USUAL_EPOCHS_S:
        if abs(_length_s(marks) * other_s / epoch_s - duration_s) <= _FIT_WITHIN_S:
            notes = (*scoring.notes, finding("epoch_length_guessed", file=scoring.path, seconds=other_s))
            return replace(scoring, marks=[_scaled(mark, other_s / epoch_s) for mark in marks], notes=notes)
    staged = [mark for mark in marks if meaning_of(mark.label, settings.labels) not in (None, "unscored")]
    if _length_s(staged) > _MOST_OVERRUN * duration_s:
        lengths = f"it lasts {_length_s(staged):.0f} s, and the recording {duration_s:.0f} s"
        remedy = "Set scoring.epoch_s, or check that it is this night's"
        raise InputError(scoring.path, f"with epochs of {epoch_s:g} s {lengths}", remedy)
    return replace(scoring, marks=marks)
