"""SQL on a results folder, with a DuckDB view for each table and each `.sql` file among the contracts."""

import glob
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import duckdb
import pyarrow as pa

from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_upgraded, whole_files
from apneaflow.system.errors import UsageError
from apneaflow.system.installation import resource_folder


def connect(results: Results, names: Iterable[str]) -> duckdb.DuckDBPyConnection:
    """A connection with a view for each of these tables."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("set enable_progress_bar = false")
    is_current = results.has_current_columns()
    for name in names:
        paths, contract = whole_files(results, name), contracts()[name]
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


def _warn_of_namesakes(words: set[str], columns: Sequence[str]) -> None:
    """Warn of a query that names one of our columns, but may mean the manifest's column of that name."""
    unasked = {column.lower() for column in columns} - words
    for name in contracts()["nights"].columns:
        if name in words and f"manifest_{name}" in unasked:
            warnings.warn(
                f"nights.{name} is apneaflow's own; the manifest's is manifest_{name}", stacklevel=1
            )


def _words(sql: str) -> set[str]:
    return set(re.findall(r"\w+", sql.lower()))


def run_query(results: Results, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The column names and the rows of a query's result. Only the tables that it names are opened."""
    words, views = _words(sql), {path.stem: path for path in resource_folder("data_contracts").glob("*.sql")}
    used = {name: views[name].read_text(encoding="utf-8") for name in words & views.keys()}
    tables = words.union(*map(_words, used.values())) & contracts().keys()
    try:
        with connect(results, tables or contracts()) as connection:
            for name, definition in used.items():
                connection.sql(definition).create_view(name)
            if "nights" in words:
                _warn_of_namesakes(words, connection.table("nights").columns)
            cursor = connection.execute(sql)
            return [column[0] for column in cursor.description or ()], cursor.fetchall()
    except (duckdb.Error, pa.ArrowException) as error:
        raise UsageError(f"{error}\nTables: {', '.join([*contracts(), *sorted(views)])}.") from None
