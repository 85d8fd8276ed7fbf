"""The tables' contracts: the source of their Arrow schemas, and the check on every write."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import yaml

from apneaflow.resources import resource_folder

FORMAT_VERSION = 1
VERSION_KEY = b"apneaflow.format_version"
_TYPES = {"string": pa.string(), "float": pa.float64(), "int": pa.int64(), "bool": pa.bool_()}
_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

Row = Mapping[str, Any]


class ContractError(Exception):
    """A table that apneaflow made breaks its own contract: a bug, not bad input."""


@dataclass(frozen=True)
class Column:
    type: str
    nullable: bool
    meaning: str
    unit: str = ""
    values: Sequence[str] = ()
    min: float | None = None
    max: float | None = None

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
    name: str
    version: int
    scope: str  # "night", "cohort" or "run"
    one_row_a: str
    columns: dict[str, Column]

    @cached_property
    def schema(self) -> pa.Schema:
        fields = [
            pa.field(name, _TYPES[column.type], column.nullable) for name, column in self.columns.items()
        ]
        return pa.schema(fields, {VERSION_KEY: str(self.version), "apneaflow.table": self.name})

    def faults(self, table: pa.Table) -> list[str]:
        found, names = [], table.column_names
        for name, column in self.columns.items():
            if name not in names:
                found.append(f"column {name} is missing")
            elif table[name].type != _TYPES[column.type]:
                found.append(f"column {name} is {table[name].type}, not {column.type}")
            else:
                found += [f"column {name} {fault}" for fault in column.faults(table[name])]
        if self.name != "nights":  # which carries the manifest's own columns
            found += [f"column {name} is unknown" for name in names if name not in self.columns]
        return found

    def from_rows(self, rows: Sequence[Row]) -> pa.Table:
        names = dict.fromkeys(name for row in rows for name in row)
        return self.from_columns({name: [row.get(name) for row in rows] for name in names}, len(rows))

    def from_columns(self, columns: Row, length: int) -> pa.Table:
        """A column may be one value for all rows. NaN and absent columns become null."""
        if unknown := columns.keys() - self.columns.keys():
            raise ContractError(f"{self.name}: the columns {sorted(unknown)} are not in its contract")
        arrays = [
            pa.array(values, field.type, from_pandas=True)
            if isinstance(values := columns.get(field.name), list | np.ndarray)
            else pa.repeat(pa.scalar(values, field.type, from_pandas=True), length)
            for field in self.schema
        ]
        return pa.Table.from_arrays(arrays, schema=self.schema)

    def stacked(self, parts: Sequence[pa.Table]) -> pa.Table:
        return pa.concat_tables(parts) if parts else self.schema.empty_table()


@cache
def contracts() -> dict[str, Contract]:
    found = {}
    for path in sorted(resource_folder("data_contracts").glob("*.yaml")):
        text = yaml.load(path.read_bytes(), _YAML_LOADER)
        columns = {name: Column(**column) for name, column in text.pop("columns").items()}
        found[path.stem] = Contract(name=path.stem, columns=columns, **text)
    return found


def table_names(scope: str) -> list[str]:
    return [name for name, contract in contracts().items() if contract.scope == scope]
