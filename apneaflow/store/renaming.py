"""Give stored nights new names. All change at once, since two may swap theirs."""

from collections.abc import Sequence
from contextlib import suppress

import pyarrow as pa

from apneaflow.store.contracts import table_names
from apneaflow.store.layout import Results
from apneaflow.store.reading import LostTableError, read_table
from apneaflow.store.reviews import copy_to_new_name
from apneaflow.store.states import NightState
from apneaflow.store.writing import Change


def _renamed(table: pa.Table, state: NightState) -> pa.Table:
    for name, text in zip(("subject_id", "night"), state.key, strict=True):
        table = table.set_column(
            table.column_names.index(name), table.field(name), pa.repeat(text, len(table))
        )
    return table


def rename_nights(results: Results, pairs: Sequence[tuple[NightState, NightState]]) -> None:
    """Each pair is a night as it is stored, and as it will be."""
    change = Change(results)
    for state in (state for pair in pairs for state in pair):
        for path in results.night_files(state.file_stem):
            change.remove(path)
    for old, new in pairs:
        for name in table_names("night"):
            with suppress(LostTableError):  # it stays lost under the new name
                change.put_table(name, _renamed(read_table(results, name, old.file_stem), new), new.file_stem)
        for source, target in zip(
            results.made_files(old.file_stem), results.made_files(new.file_stem), strict=True
        ):
            if source.is_file():
                change.put(target, source.read_bytes())
        change.put(results.state(new.file_stem), new.to_json())
        copy_to_new_name(change, old, new.file_stem)
    change.commit()
