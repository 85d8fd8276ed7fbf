"""Hypnograms with one label an epoch and no times: UCDDB, Luna `.eannot`, YASA's table, a pasted column."""

from collections import Counter
from dataclasses import replace

from apneaflow.config.names import STAGES
from apneaflow.config.schema import Config, Scoring
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.tabular.table import Table
from apneaflow.model.findings import finding
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold

_HEADERS = ("stage", "stages", "sleepstage", "hypnogram", "hypno")
_USUAL_EPOCHS_S = (30, 20, 15, 10, 5, 4, 2, 1, 60)
_FIT_WITHIN_S = 60  # with the right length of epoch, a hypnogram is as long as its recording to within this
_MOST_OVERRUN = 1.25  # a hypnogram that is so many times as long as its recording is not of that recording
_LONGEST_CODE = 3
_MOST_TITLE_ROWS = 20
_FORMAT = "one label an epoch"


def read(table: Table, config: Config) -> ScoringFile | None:
    """An empty line is an epoch without a label. `fitted` drops them if the night is too short for that."""

    def is_stage(label: str) -> bool:
        is_code = label.removeprefix("-").isdecimal() and len(label) <= 2
        return is_code or meaning_of(label, config.scoring.labels) in STAGES

    rows = list(table.rows())
    for index, header in enumerate(rows[:_MOST_TITLE_ROWS]):
        if columns := [column for column, cell in enumerate(header.cells) if fold(cell) in _HEADERS]:
            first_line = header.line + 1
            labels = {row.line: row.cell(columns[0]) for row in rows[index + 1 :]}
            break
    else:  # a title is long and stands once; an unknown label is short, or repeats
        counts = Counter(row.cells[0] for row in rows)
        codes = {cell for cell, n in counts.items() if n > 1 or len(cell) <= _LONGEST_CODE or is_stage(cell)}
        is_epoch = [len(row.cells) == 1 and row.cells[0] in codes for row in rows[:_MOST_TITLE_ROWS]]
        first = is_epoch.index(True) if any(is_epoch) else None
        if first is None or any(len(row.cells) > 1 for row in rows[first:]):
            return None
        first_line = rows[first].line if first else 1
        labels = {row.line: row.cells[0] for row in rows[first:]}
    if sum(map(is_stage, labels.values())) <= len(labels) / 2:
        return None
    epoch_s, lines = float(config.scoring.epoch_s), range(first_line, max(labels) + 1)
    marks = [Mark(labels.get(line, ""), index * epoch_s, epoch_s) for index, line in enumerate(lines)]
    return ScoringFile(table.path, _FORMAT, marks, counts_epochs=True)


def last_end_s(marks: list[Mark]) -> float:
    """Where the last mark ends, among those whose onset is in seconds."""
    return max((m.onset + (m.duration_s or 0) for m in marks if isinstance(m.onset, float)), default=0)


def _scaled(mark: Mark, factor: float) -> Mark:
    assert isinstance(mark.onset, float)
    return replace(mark, onset=mark.onset * factor, duration_s=(mark.duration_s or 0) * factor)


def fitted(scoring: ScoringFile, duration_s: float, settings: Scoring) -> ScoringFile:
    """Hold a list of epochs against its recording's length, to settle empty lines and the epoch's length."""
    epoch_s, marks = settings.epoch_s, scoring.marks
    if scoring.format == _FORMAT:
        filled = [mark.label for mark in marks if mark.label]
        if abs(len(filled) * epoch_s - duration_s) < abs(len(marks) * epoch_s - duration_s):
            marks = [replace(mark, label=label) for mark, label in zip(marks, filled, strict=False)]
    if abs(last_end_s(marks) - duration_s) <= settings.max_mismatch_s:
        return replace(scoring, marks=marks)
    for other_s in _USUAL_EPOCHS_S:
        if abs(last_end_s(marks) * other_s / epoch_s - duration_s) <= _FIT_WITHIN_S:
            notes = (*scoring.notes, finding("epoch_length_guessed", file=scoring.path, seconds=other_s))
            return replace(scoring, marks=[_scaled(mark, other_s / epoch_s) for mark in marks], notes=notes)
    staged = [mark for mark in marks if meaning_of(mark.label, settings.labels) not in (None, "unscored")]
    if last_end_s(staged) > _MOST_OVERRUN * duration_s:
        lengths = f"it lasts {last_end_s(staged):.0f} s, and the recording {duration_s:.0f} s"
        remedy = "Set scoring.epoch_s, or check that it is this night's"
        raise InputError(scoring.path, f"with epochs of {epoch_s:g} s {lengths}", remedy)
    return replace(scoring, marks=marks)
