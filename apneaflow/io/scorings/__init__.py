"""A scoring or hypnogram goes in, and its marks come out. Its content says which layout it has.

Start at `read_scoring`. `anchoring.py` then gives the marks their times and meanings.
"""

from collections.abc import Callable
from pathlib import Path

from apneaflow.config.schema import Config
from apneaflow.errors import InputError
from apneaflow.io.edf.header import is_edf
from apneaflow.io.edf.reader import read_edf
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings import columns, domino, epochs, luna, stage_ends, ucddb, xml_layouts
from apneaflow.io.tabular.table import Table, open_table

# Each returns None for a file that is not its own. The most specific come first.
_READERS: tuple[Callable[[Table, Config], ScoringFile | None], ...] = (
    xml_layouts.read,
    domino.read,
    ucddb.read,
    luna.read,
    stage_ends.read,
    columns.read,
    epochs.read,
)


def read_scoring_table(table: Table, config: Config) -> ScoringFile | None:
    return next(filter(None, (reader(table, config) for reader in _READERS)), None)


def read_scoring(path: Path, config: Config) -> ScoringFile:
    if is_edf(path):
        if annotations := read_edf(path).annotations:
            return annotations
        raise InputError(path, "this EDF has no annotation signal", "Give the file with the scored events")
    if scoring := read_scoring_table(open_table(path, config.input), config):
        return scoring
    cause = "this is not a scoring or hypnogram in any known layout"
    raise InputError(path, cause, "Save it as a table with the columns onset_s, duration_s and type")
