"""One night's rows as Arrow tables under contract."""

from collections.abc import Iterable, Sequence

import pyarrow as pa

from apneaflow.evaluation.rows import NightRows
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.store.contracts import contracts, table_names
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_file
from apneaflow.store.states import NightState
from apneaflow.store.writing import Change


def with_extras(nights: pa.Table, extras: Iterable[tuple[str, str | None]]) -> pa.Table:
    """The manifest's own columns, as text. One named like ours gets the prefix `manifest_`."""
    for name, value in extras:
        nights = nights.append_column(extra_column(name), pa.array([value or None], pa.string()))
    return nights


def extra_column(name: str) -> str:
    return f"manifest_{name}" if name.lower() in contracts()["nights"].columns else name


def night_tables(spec: NightSpec, rows: NightRows) -> dict[str, pa.Table]:
    """Every nightly table, with its schema even if it is empty."""
    tables = {}
    for name in table_names("night"):
        shared: dict[str, object] = {"subject_id": spec.subject_id, "night": spec.night}
        if name == "nights":
            shared["age_years"] = spec.age_years
        contract = contracts()[name]
        parts = [
            contract.from_columns({**shared, **columns}, length) for columns, length in rows.blocks[name]
        ]
        tables[name] = contract.stacked(parts)
    return tables | {"nights": with_extras(tables["nights"], sorted(spec.extras.items()))}


def unscored_tables(spec: NightSpec, status: str, message: str) -> dict[str, pa.Table]:
    rows = NightRows()
    rows.add_rows("nights", [{"status": status, "message": message, "simulated": False}])
    return night_tables(spec, rows)


def align_extra_columns(results: Results, states: Sequence[NightState]) -> None:
    """Readers take a folder's columns from one file, so older nights get a manifest's new ones."""
    own = list(contracts()["nights"].columns)
    names = sorted({name for state in states for name in state.spec.extras})
    wanted = [*own, *dict.fromkeys(map(extra_column, names))]
    for state in states:
        if (nights := read_file(results.table("nights", state.file_stem))).column_names != wanted:
            extras = ((name, state.spec.extras.get(name)) for name in names)
            change = Change(results)
            change.put_table("nights", with_extras(nights.select(own), extras), state.file_stem)
            change.commit()


def update_state(results: Results, stored: NightState, state: NightState) -> None:
    """Store a night's new paths, or what a later run has to say about it. Its results stay as they are."""
    change = Change(results)
    change.put(results.state(state.file_stem), state.to_json())
    if (stored.kept_reason, stored.warnings) != (state.kept_reason, state.warnings):
        nights = read_file(results.table("nights", state.file_stem))
        for name, value in (("message", state.full_message), ("kept_reason", state.kept_reason)):
            index = nights.column_names.index(name)
            nights = nights.set_column(index, nights.field(index), pa.array([value], pa.string()))
        change.put_table("nights", nights, state.file_stem)
    change.commit()
