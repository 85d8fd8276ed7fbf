"""A results folder as DuckDB views, one a table."""

import glob
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from apneaflow.errors import UsageError
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results

_FILES_AT_ONCE = 200


def connect(results: Results, names: Iterable[str]) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("set enable_progress_bar = false")
    for name in names:
        if files := [glob.escape(str(path)) for path in results.table_files(name)]:
            # A folder named like `site=2` must not become a column.
            connection.read_parquet(files, hive_partitioning=False).create_view(name)
        else:
            connection.register(name, contracts()[name].schema.empty_table())
    return connection


def run_query(results: Results, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Column names and rows."""
    words = set(re.findall(r"\w+", sql.lower()))
    try:
        with connect(results, words & contracts().keys() or contracts()) as connection:
            cursor = connection.execute(sql)
            return [column[0] for column in cursor.description or ()], cursor.fetchall()
    except duckdb.Error as error:
        raise UsageError(f"{error}\nTables: {', '.join(contracts())}.") from None


def read_file(path: Path) -> pa.Table:
    with pq.ParquetFile(path) as file:
        return file.read(use_threads=False)


def read_nights(results: Results, name: str, slots: Sequence[str]) -> pa.Table:
    """These nights' rows of one table, without the manifest's own columns."""
    contract = contracts()[name]
    batches = []
    for first in range(0, len(slots), _FILES_AT_ONCE):  # merged as it goes: tiny tables are mostly overhead
        paths = [results.table(name, slot) for slot in slots[first : first + _FILES_AT_ONCE]]
        try:
            parts = [read_file(path).select(list(contract.columns)) for path in paths]
        except (OSError, pa.ArrowException, KeyError):
            raise UsageError(
                f"{results.root / name}: a file is missing or damaged. "
                "`apneaflow validate` names it, and `apneaflow run --force` writes it anew."
            ) from None
        batches.append(contract.stacked(parts).combine_chunks())
    return contract.stacked(batches)
