"""One night's rows as Arrow tables under contract."""

import json
from collections.abc import Collection, Iterable, Mapping

import pyarrow as pa

from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.tabular.table import parse_field
from apneaflow.model.rows import NightRows
from apneaflow.store.catalog import Catalog
from apneaflow.store.contracts import contracts, table_names
from apneaflow.store.reading import LostTableError, read_table
from apneaflow.store.writing import Change


def _numeric(extras: Iterable[Mapping[str, str]]) -> set[str]:
    return {name for columns in extras for name, text in columns.items() if parse_field(text) is not None}


def _with_extras(nights: pa.Table, extras: Mapping[str, str], numeric: Collection[str]) -> pa.Table:
    """Add the manifest's own columns as text, and the `numeric` ones again as `<name>_number`."""
    nights = nights.select(list(contracts()["nights"].columns))
    for name, text in sorted(extras.items()):
        nights = nights.append_column(_column_name(name, extras), pa.array([text or None], pa.string()))
    for name in sorted(name for name in numeric if f"{name}_number" not in extras):
        nights = nights.append_column(f"{name}_number", pa.array([parse_field(extras[name])], pa.float64()))
    return nights


def _column_name(name: str, extras: Collection[str]) -> str:
    """The stored name of a manifest's column. One that is named like ours gets a prefix."""
    if name.lower() not in contracts()["nights"].columns:
        return name
    prefixed = f"manifest_{name}"
    return f"{prefixed}_" if prefixed in extras else prefixed


def renamed_column_warnings(specs: Iterable[NightSpec]) -> list[str]:
    """A warning for each column of the manifest that is stored under another name."""
    names = dict.fromkeys(name for spec in specs for name in spec.extras)
    return [
        f"the manifest's column '{name}' is stored as '{_column_name(name, names)}', since "
        f"nights.{name.lower()} is apneaflow's own. Use that name in queries, or rename the column"
        for name in names
        if _column_name(name, names) != name
    ]


def night_table(name: str, spec: NightSpec, rows: NightRows) -> pa.Table:
    """One table of a night. It has all its columns even if it has no rows."""
    contract, shared = contracts()[name], {"subject_id": spec.subject_id, "night": spec.night}
    facts = {"age_years": spec.age_years} if name == "nights" else {}
    blocks = rows.blocks[name]
    return contract.stacked([contract.from_columns({**shared, **facts, **block}, n) for block, n in blocks])


def night_tables(spec: NightSpec, rows: NightRows) -> dict[str, pa.Table]:
    tables = {name: night_table(name, spec, rows) for name in table_names("night")}
    return tables | {"nights": _with_extras(tables["nights"], spec.extras, _numeric([spec.extras]))}


def unscored_tables(spec: NightSpec, status: str, message: str) -> dict[str, pa.Table]:
    """The tables of a failed or excluded night, of which only `nights` has a row."""
    rows = NightRows()
    rows.add_rows("nights", [{"status": status, "message": message, "simulated": False}])
    return night_tables(spec, rows)


def align_extra_columns(catalog: Catalog) -> bytes:
    """Give every night all of the manifests' own columns, since readers take the columns from one file.

    Returns a text that changes whenever those columns do.
    """
    results, extras = catalog.results, [state.spec.extras for state in catalog.states.values()]
    blank, numeric = dict.fromkeys((name for columns in extras for name in columns), ""), _numeric(extras)
    extra_columns = json.dumps([sorted(blank), sorted(numeric)]).encode()
    for state in catalog.may_lack(extra_columns):
        try:
            nights = read_table(results, "nights", state.file_stem)
        except LostTableError:  # the run warns of it later
            continue
        if not (wanted := _with_extras(nights, blank | state.spec.extras, numeric)).equals(nights):
            change = Change(results)
            change.put_table("nights", wanted, state.file_stem)
            change.commit()
            catalog.read_again(state.file_stem)
    return extra_columns
