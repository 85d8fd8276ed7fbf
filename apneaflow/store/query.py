"""A results folder as DuckDB views, one a table."""

import glob
import re
from collections.abc import Iterable
from typing import Any

import duckdb
import pyarrow as pa

from apneaflow.errors import UsageError
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_file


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
            parts = [contract.upgraded(read_file(path)) for path in paths]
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
