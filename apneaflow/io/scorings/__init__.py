"""A scoring or hypnogram goes in, and its marks come out. Its content says which layout it has.

Start at `read_scoring`. `times.py` then gives the marks their times, and `anchoring.py` their meanings.
"""

from dataclasses import replace
from pathlib import Path

from apneaflow.config.schema import Config
from apneaflow.io.edf.header import is_edf
from apneaflow.io.edf.reader import read_edf
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings import columns, domino, epochs, luna, stage_ends, ucddb, xml_layouts
from apneaflow.io.tabular.table import Table, open_table
from apneaflow.io.wfdb.annotations import read_annotations
from apneaflow.io.wfdb.files import is_annotation_file
from apneaflow.model.findings import with_encoding_doubt
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold

# The `read` of each returns None for a file that is not its own. The most specific come first.
_LAYOUTS = (xml_layouts, domino, ucddb, luna, stage_ends, columns, epochs)


def is_signed_review(table: Table) -> bool:
    """Whether the table is a review that a night's page saved, under whatever name it has now."""
    header = fold(table.text[:1000].partition("\n")[0])
    return all(name in header for name in ("reviewer", "signedeventsperhour", "recordingid"))


def read_scoring_table(table: Table, config: Config) -> ScoringFile | None:
    """None if the table has none of the known layouts."""
    if is_signed_review(table):
        cause = "this is a review, which began as apneaflow's own events and cannot validate them"
        raise InputError(table.path, cause, "Give it as the night's review, not as its scoring")
    for layout in _LAYOUTS:
        scoring: ScoringFile | None = layout.read(table, config)
        if scoring:
            return replace(scoring, notes=(*table.notes, *scoring.notes))
    return None


def read_scoring(path: Path, config: Config) -> ScoringFile:
    if is_annotation_file(path):
        return read_annotations(path)
    if is_edf(path):
        if annotations := read_edf(path, config.input.encoding).annotations:
            return annotations
        raise InputError(path, "this EDF has no annotation signal", "Give the file with the scored events")
    table = open_table(path, config.input)
    try:
        if scoring := read_scoring_table(table, config):
            return scoring
        cause = "this is not a scoring or hypnogram in any known layout"
        raise InputError(path, cause, "Save it as a table with the columns onset_s, duration_s and type")
    except InputError as error:
        raise InputError(path, error.args[1], with_encoding_doubt(error.args[2], table.notes)) from None
