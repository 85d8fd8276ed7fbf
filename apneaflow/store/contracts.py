"""The tables' contracts: the source of their Arrow schemas, and the check on every write."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pyarrow as pa
import yaml

from apneaflow.model.types import Row
from apneaflow.system.installation import resource_folder

FORMAT_VERSION = 4
VERSION_KEY = b"apneaflow.format_version"
_TYPES = {"string": pa.string(), "float": pa.float64(), "int": pa.int64(), "bool": pa.bool_()}
_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class ContractError(Exception):
    """A table that apneaflow made breaks its own contract: a bug, not bad input."""


@dataclass(frozen=True)
class Column:
    """A column's entry in its table's file in `data_contracts/`."""

    type: str
    nullable: bool
    meaning: str
    unit: str = ""
    values: Sequence[str] = ()
    min: float | None = None
    max: float | None = None
    since: int = 1  # the format version that added it; older rows hold null
    interval_since: int | None = None  # the version that added its `_low` and `_high`

    def faults(self, cells: pa.ChunkedArray) -> Iterable[str]:
        if cells.null_count and not self.nullable:
            yield "has nulls"
        if self.values and (unknown := set(cells.unique().to_pylist()) - {*self.values, None}):
            yield f"has the unknown values {sorted(unknown)}"
        if self.type in ("float", "int") and cells.null_count < len(cells):
            numbers = (cells.drop_null() if cells.null_count else cells).to_numpy()
            low, high = numbers.min(), numbers.max()
            if not (math.isfinite(low) and math.isfinite(high)):
                yield "has values that are not finite"
            elif (self.min is not None and low < self.min) or (self.max is not None and high > self.max):
                yield f"is out of range: it runs from {low} to {high}"


@dataclass(frozen=True)
class Contract:
    """A table's file in `data_contracts/`."""

    name: str
    version: int  # the format version that added the table
    scope: str  # "night", "cohort" or "run"
    one_row_a: str
    columns: dict[str, Column]
    like: str | None = None  # the table whose columns follow its own

    @cached_property
    def schema(self) -> pa.Schema:
        fields = [
            pa.field(name, _TYPES[column.type], column.nullable) for name, column in self.columns.items()
        ]
        return pa.schema(fields, {VERSION_KEY: str(FORMAT_VERSION), "apneaflow.table": self.name})

    def faults(self, table: pa.Table) -> list[str]:
        """A phrase for each way in which a table breaks this contract."""
        faults, columns = [], dict(zip(table.column_names, table.columns, strict=True))
        for name, column in self.columns.items():
            if (cells := columns.pop(name, None)) is None:
                faults.append(f"column {name} is missing")
            elif cells.type != _TYPES[column.type]:
                faults.append(f"column {name} is {cells.type}, not {column.type}")
            else:
                faults += [f"column {name} {fault}" for fault in column.faults(cells)]
        if self.name != "nights":  # only that table also has the manifest's own columns
            faults += [f"column {name} is unknown" for name in columns]
        return faults

    def from_rows(self, rows: Sequence[Row]) -> pa.Table:
        names = dict.fromkeys(name for row in rows for name in row)
        return self.from_columns({name: [row.get(name) for row in rows] for name in names}, len(rows))

    def from_columns(self, columns: Row, length: int) -> pa.Table:
        """Make a table, where a column may be one value for all rows. NaN and absent columns become null."""
        if unknown := columns.keys() - self.columns.keys():
            raise ContractError(f"{self.name}: the columns {sorted(unknown)} are not in its contract")
        arrays = []
        for name, column in self.columns.items():
            values, arrow_type = columns.get(name), _TYPES[column.type]
            if values is None:
                arrays.append(pa.nulls(length, arrow_type))
            elif isinstance(values, list | np.ndarray):
                arrays.append(pa.array(values, arrow_type, from_pandas=True))
            else:
                arrays.append(pa.repeat(pa.scalar(values, arrow_type, from_pandas=True), length))
        return pa.Table.from_arrays(arrays, schema=self.schema)

    def upgraded(self, table: pa.Table) -> pa.Table:
        """A table of an older release in today's shape: the columns added since are there, and null."""
        stored_version = file_version(table) or FORMAT_VERSION
        added = {name for name, column in self.columns.items() if column.since > stored_version}
        # In `nights`, a manifest's own column may have had a name that is now ours.
        names = [f"manifest_{name}" if name.lower() in added else name for name in table.column_names]
        cells = dict(zip(names, table.columns, strict=True))
        fields, arrays = [], []
        for field in self.schema:
            if field.name in cells:
                arrays.append(cells.pop(field.name))
            elif self.columns[field.name].since > 1:
                arrays.append(pa.nulls(len(table), field.type))
            else:
                continue  # no release lacked this column, so `faults` should report it
            fields.append(field.with_type(arrays[-1].type))
        fields += [pa.field(name, column.type) for name, column in cells.items()]
        return pa.table([*arrays, *cells.values()], schema=pa.schema(fields, self.schema.metadata))

    def stacked(self, parts: Sequence[pa.Table]) -> pa.Table:
        return pa.concat_tables(parts) if parts else self.from_rows([])


def file_version(table: pa.Table) -> int | None:
    """The format version of the release that wrote a table."""
    stored = (table.schema.metadata or {}).get(VERSION_KEY, b"")
    return int(stored) if stored.isdigit() else None


@cache
def _contract(name: str) -> Contract:
    fields = yaml.load((resource_folder("data_contracts") / f"{name}.yaml").read_bytes(), _YAML_LOADER)
    columns, without = {}, fields.pop("without", ())
    for column_name, facts in fields.pop("columns", {}).items():
        column = columns[column_name] = Column(**facts)
        if column.interval_since:
            end = replace(column, nullable=True, since=column.interval_since, interval_since=None)
            columns |= {f"{column_name}_low": end, f"{column_name}_high": end}
    if like := fields.get("like"):
        columns |= {key: column for key, column in _contract(like).columns.items() if key not in without}
    return Contract(name=name, columns=columns, **fields)


@cache
def contracts() -> dict[str, Contract]:
    paths = sorted(resource_folder("data_contracts").glob("*.yaml"))
    return {path.stem: _contract(path.stem) for path in paths}


def table_names(scope: str) -> list[str]:
    return [name for name, contract in contracts().items() if contract.scope == scope]


def columns_hash() -> str:
    """A hash that changes whenever a table or a column is added, so that a folder can say which it has."""
    names = [f"{name}.{column}" for name, contract in contracts().items() for column in contract.columns]
    return hashlib.sha256(" ".join(names).encode()).hexdigest()[:16]
