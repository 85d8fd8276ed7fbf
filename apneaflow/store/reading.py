"""Read stored tables in today's shape, whichever release wrote them."""

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from apneaflow.model.types import Row
from apneaflow.store.contracts import contracts, file_version, table_names
from apneaflow.store.final_result import with_final_result
from apneaflow.store.layout import Results
from apneaflow.system.errors import UsageError

_PARQUET_MARK = b"PAR1"
_TOLERANCE = 1e-6  # another processor may round the last digits differently
_ABOUT_FILES = ("message", "kept_reason")  # files move and leave the inbox, which changes no result


class LostTableError(UsageError):
    """A table's file is missing or damaged."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.path = path

    def __str__(self) -> str:
        warning = lost_table_warning(self.path, "the command cannot go on")
        return f"{warning}. Or delete it, and go on without its rows."


def read_file(path: Path) -> pa.Table:
    with pq.ParquetFile(pa.BufferReader(path.read_bytes())) as file:  # one read is faster than many seeks
        return file.read(use_threads=False)


def _is_whole(path: Path) -> bool:
    """Whether a Parquet file is there, and begins and ends as one does. Only reading it would show more."""
    try:
        with path.open("rb", buffering=0) as file:
            head = file.read(len(_PARQUET_MARK))
            file.seek(-len(_PARQUET_MARK), os.SEEK_END)
            return head == file.read() == _PARQUET_MARK
    except OSError:
        return False


def is_newer_than_folder(results: Results, name: str, file_stem: str = "") -> bool:
    """Whether a file is absent because the release that wrote it did not have its table."""
    contract = contracts()[name]
    path = results.table(name, file_stem)
    if contract.version == 1 or os.path.lexists(path) or results.has_current_columns():
        return False
    with suppress(OSError, pa.ArrowInvalid):
        if contract.scope == "night":
            return contract.version > (file_version(read_file(results.table("nights", file_stem))) or 1)
    return True


def lost_tables(results: Results, file_stem: str) -> list[Path]:
    """The files of a night's tables that are missing or damaged."""
    paths = {name: results.table(name, file_stem) for name in table_names("night")}
    unread = (name for name, path in paths.items() if not _is_whole(path))
    return [paths[name] for name in unread if not is_newer_than_folder(results, name, file_stem)]


def lost_table_warning(path: Path, consequence: str) -> str:
    remedy = "Restore it from a backup, or run with --force and the night's files in the inbox"
    return f"{path}: this file is lost or damaged, so {consequence}. {remedy}"


def whole_files(results: Results, name: str) -> list[Path]:
    """The files of one table that can be read. Each that is missing or damaged gives a warning."""
    paths, whole = results.table_files(name), []
    if contracts()[name].scope == "night":
        stems = (stem for stem in results.file_stems() if not is_newer_than_folder(results, name, stem))
        paths += [results.table(name, stem) for stem in stems]
    for path in dict.fromkeys(paths):
        if _is_whole(path):
            whole.append(path)
        else:
            warnings.warn(lost_table_warning(path, "its rows are left out"), stacklevel=1)
    return whole


def read_upgraded(results: Results, name: str, path: Path) -> pa.Table:
    """A table's file with today's columns. A night of an older release also gets its final result."""
    contract = contracts()[name]
    try:
        table = read_file(path)
        if not table.schema.equals(contract.schema, check_metadata=True):
            table = contract.upgraded(table)
        if name == "nights" and table["final_source"].null_count and table["status"].to_pylist() == ["ok"]:
            file_stem = path.relative_to(results.root / name).as_posix().removesuffix(".parquet")
            with suppress(LostTableError, KeyError, IndexError):  # `validate` names a damaged file
                return with_final_result(table, read_table(results, "indices", file_stem))
        return table
    except (OSError, pa.ArrowInvalid, KeyError):  # pyarrow raises either of the first two on damage
        raise LostTableError(path) from None


def read_table(results: Results, name: str, file_stem: str = "") -> pa.Table:
    """A night's or a run's rows of a table, or a cohort table. Raises `LostTableError`."""
    if is_newer_than_folder(results, name, file_stem):
        return contracts()[name].schema.empty_table()
    return read_upgraded(results, name, results.table(name, file_stem))


def read_night(results: Results, name: str, file_stem: str) -> pa.Table:
    """A night's rows of one table, without the manifest's own columns."""
    schema = contracts()[name].schema
    try:
        table = read_table(results, name, file_stem).select(schema.names)
        return table if table.schema.equals(schema) else table.cast(schema)
    except (KeyError, ValueError, pa.ArrowNotImplementedError):  # another program has changed its columns
        raise LostTableError(results.table(name, file_stem)) from None


def night_row(results: Results, file_stem: str) -> Row:
    """A night's row of `nights`. It is empty if that file is lost."""
    with suppress(LostTableError, IndexError):
        return dict(read_table(results, "nights", file_stem).to_pylist()[0])
    return {}


def read_nights(results: Results, name: str, file_stems: Sequence[str]) -> pa.Table:
    return contracts()[name].stacked([read_night(results, name, file_stem) for file_stem in file_stems])


def same_rows(first: pa.Table, second: pa.Table) -> bool:
    """Whether two tables hold the same results, but for rounding and for what they say about files."""
    if first.shape != second.shape:
        return False
    for name in first.column_names:
        if pa.types.is_floating(first[name].type):
            if not np.allclose(first[name].to_numpy(), second[name].to_numpy(), _TOLERANCE, _TOLERANCE, True):
                return False
        elif name not in _ABOUT_FILES and not first[name].equals(second[name]):
            return False
    return True
