"""Give stored nights new names. All change at once, since two may swap theirs."""

from collections.abc import Sequence
from contextlib import suppress

from apneaflow.store.catalog import Catalog
from apneaflow.store.contracts import table_names
from apneaflow.store.final_result import with_values
from apneaflow.store.reading import LostTableError, read_table
from apneaflow.store.reviews import copy_to_new_name
from apneaflow.store.states import NightState
from apneaflow.store.writing import Change


def rename_nights(catalog: Catalog, pairs: Sequence[tuple[NightState, NightState]]) -> None:
    """Move the files of these nights. Each pair is a night as it is stored, and as it will be."""
    results, change = catalog.results, Change(catalog.results)
    for old, new in pairs:
        for path in results.night_files(old.file_stem) + results.night_files(new.file_stem):
            change.remove(path)
    for old, new in pairs:
        key = {"subject_id": new.spec.subject_id, "night": new.spec.night}
        for name in table_names("night"):
            with suppress(LostTableError):  # it stays lost under the new name
                table = read_table(results, name, old.file_stem)
                change.put_table(name, with_values(table, key), new.file_stem)
        sources, targets = results.made_files(old.file_stem), results.made_files(new.file_stem)
        for source, target in zip(sources, targets, strict=True):
            if source.is_file():
                change.put(target, source.read_bytes())
        change.put(results.state(new.file_stem), new.to_json())
        copy_to_new_name(change, old, new.file_stem)
    change.commit()
    for old, _ in pairs:
        catalog.forget(old.key)
    for _, new in pairs:
        catalog.read_again(new.file_stem)
