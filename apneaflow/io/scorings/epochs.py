"""Hypnograms with one label an epoch and no times: UCDDB stages, Luna `.eannot`, a pasted column."""

from apneaflow.config.schema import Config
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.tabular.table import Table
from apneaflow.names import STAGES


def read(table: Table, config: Config) -> ScoringFile | None:
    def is_stage(label: str) -> bool:
        is_code = label.removeprefix("-").isdecimal() and len(label) <= 2
        return is_code or meaning_of(label, config.scoring.labels) in STAGES

    rows = list(table.rows())
    first = next((index for index, row in enumerate(rows[:20]) if is_stage(row.cells[0])), None)
    if first is None or any(len(row.cells) > 1 for row in rows[first:]):
        return None
    labels = [row.cells[0] for row in rows[first:]]
    if labels[0].lower() in ("stage", "sleep stage", "sleep_stage"):
        del labels[0]
    if sum(map(is_stage, labels)) <= len(labels) / 2:
        return None
    epoch_s = float(config.scoring.epoch_s)
    marks = [Mark(label, index * epoch_s, epoch_s) for index, label in enumerate(labels)]
    return ScoringFile(table.path, "one label an epoch", marks)
