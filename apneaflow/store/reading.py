"""Read stored tables in today's shape, whichever release wrote them: as Arrow tables or DuckDB views."""

import glob
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from apneaflow.errors import UsageError
from apneaflow.store.contracts import contracts
from apneaflow.store.final_result import with_final_result
from apneaflow.store.layout import Results

_FILES_AT_ONCE = 200  # each tiny table takes far more memory than its rows
_TOLERANCE = 1e-6  # another processor may round the last digits differently


def read_file(path: Path) -> pa.Table:
    with pq.ParquetFile(pa.BufferReader(path.read_bytes())) as file:  # one read is faster than many seeks
        return file.read(use_threads=False)


def is_newer_than_folder(results: Results, name: str, file_stem: str = "") -> bool:
    """Whether a file is absent because the release that wrote the folder did not have its table."""
    is_later_table = contracts()[name].version > 1
    return (
        is_later_table and not results.table(name, file_stem).exists() and not results.has_current_columns()
    )


def in_todays_shape(results: Results, name: str, path: Path, table: pa.Table) -> pa.Table:
    """`table` was read from `path`. A night of an older release gets its final result."""
    contract = contracts()[name]
    if not table.schema.equals(contract.schema, check_metadata=True):
        table = contract.upgraded(table)
    if name == "nights" and table["final_source"].null_count and table["status"].to_pylist() == ["ok"]:
        file_stem = path.relative_to(results.root / name).as_posix().removesuffix(".parquet")
        with suppress(OSError, pa.ArrowException, KeyError, IndexError):  # `validate` names a damaged file
            return with_final_result(table, read_table(results, "indices", file_stem))
    return table


def read_upgraded(results: Results, name: str, path: Path) -> pa.Table:
    return in_todays_shape(results, name, path, read_file(path))


def read_table(results: Results, name: str, file_stem: str = "") -> pa.Table:
    if is_newer_than_folder(results, name, file_stem):
        return contracts()[name].schema.empty_table()
    return read_upgraded(results, name, results.table(name, file_stem))


def read_nights(results: Results, name: str, file_stems: Sequence[str]) -> pa.Table:
    """These nights' rows of one table, without the manifest's own columns."""
    contract = contracts()[name]
    batches = []
    for first in range(0, len(file_stems), _FILES_AT_ONCE):
        try:
            parts = [
                read_table(results, name, file_stem).select(list(contract.columns))
                for file_stem in file_stems[first : first + _FILES_AT_ONCE]
            ]
        except (OSError, pa.ArrowException, KeyError):
            raise UsageError(
                f"{results.root / name}: a file is missing or damaged. "
                "`apneaflow validate` names it, and `apneaflow run --force` writes it anew."
            ) from None
        batches.append(contract.stacked(parts).combine_chunks())
    return contract.stacked(batches)


def same_rows(first: pa.Table, second: pa.Table) -> bool:
    if first.shape != second.shape:
        return False
    for name in first.column_names:
        if pa.types.is_floating(first[name].type):
            if not np.allclose(first[name].to_numpy(), second[name].to_numpy(), _TOLERANCE, _TOLERANCE, True):
                return False
        elif name != "message" and not first[name].equals(second[name]):  # messages name files, which move
            return False
    return True


def connect(results: Results, names: Iterable[str]) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("set enable_progress_bar = false")
    is_current = results.has_current_columns()
    for name in names:
        paths, contract = results.table_files(name), contracts()[name]
        if not paths:
            connection.register(name, contract.schema.empty_table())
        elif is_current:
            # A folder named like `site=2` must not become a column.
            files = [glob.escape(str(path)) for path in paths]
            connection.read_parquet(files, hive_partitioning=False).create_view(name)
        else:  # a query changes no file, so an older folder is upgraded in memory
            parts = [read_upgraded(results, name, path) for path in paths]
            connection.register(name, pa.concat_tables(parts, promote_options="default"))
    return connection


def run_query(results: Results, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Column names and rows."""
    words = set(re.findall(r"\w+", sql.lower()))
    try:
        with connect(results, words & contracts().keys() or contracts()) as connection:
            cursor = connection.execute(sql)
            return [column[0] for column in cursor.description or ()], cursor.fetchall()
    except (duckdb.Error, pa.ArrowException) as error:
        raise UsageError(f"{error}\nTables: {', '.join(contracts())}.") from None
