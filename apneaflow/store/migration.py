"""Bring a folder that an older release wrote up to today's tables and columns.

pandas, DuckDB and Polars take a table's columns from one of its files. So before a night with new columns
is added, every stored file gets them too, as nulls. No stored value changes.
"""

from contextlib import suppress

import pyarrow as pa

from apneaflow.store.contracts import ContractError, contracts, table_names
from apneaflow.store.layout import Results, marker_text
from apneaflow.store.reading import is_newer_than_folder, read_file
from apneaflow.store.states import read_states
from apneaflow.store.writing import Change


def _upgrade(results: Results, scope: str, file_stem: str = "") -> None:
    change = Change(results)
    for name in table_names(scope):
        contract = contracts()[name]
        if is_newer_than_folder(results, name, file_stem):
            change.put_table(name, contract.schema.empty_table(), file_stem)
            continue
        # A missing or damaged file is left as it is, for `validate` to name.
        with suppress(FileNotFoundError, pa.ArrowInvalid, ContractError):
            stored = read_file(results.table(name, file_stem))
            upgraded = contract.upgraded(stored)
            if not upgraded.schema.equals(stored.schema, check_metadata=True):
                change.put_table(name, upgraded, file_stem)
    change.commit()


def migrate(results: Results) -> None:
    """One night at a time and the marker last, so that the next writer resumes an interrupted migration."""
    if results.has_current_columns():
        return
    if results.marker.exists():
        for state in read_states(results):
            _upgrade(results, "night", state.file_stem)
        for path in results.table_files("runs"):
            _upgrade(results, "run", path.stem)
        _upgrade(results, "cohort")
    change = Change(results)
    change.put(results.marker, marker_text())
    change.commit()
