"""Collects one night's rows, so that every table is written, with its schema, even if empty."""

from collections.abc import Iterable, Sequence

import pyarrow as pa

from apneaflow.io.manifest import NightSpec
from apneaflow.store.contracts import Row, contracts, table_names


def with_extras(nights: pa.Table, extras: Iterable[tuple[str, str | None]]) -> pa.Table:
    """The manifest's own columns, as text. One named like ours gets the prefix `manifest_`."""
    for name, value in extras:
        nights = nights.append_column(extra_column(name), pa.array([value or None], pa.string()))
    return nights


def extra_column(name: str) -> str:
    return f"manifest_{name}" if name.lower() in contracts()["nights"].columns else name


class NightTables:
    def __init__(self, spec: NightSpec) -> None:
        self._spec = spec
        self._key = {"subject_id": spec.subject_id, "night": spec.night}
        self._parts: dict[str, list[pa.Table]] = {name: [] for name in table_names("night")}

    def add_rows(self, name: str, rows: Sequence[Row], **shared: object) -> None:
        self._parts[name].append(
            contracts()[name].from_rows([{**self._key, **shared, **row} for row in rows])
        )

    def add_columns(self, name: str, columns: Row, **shared: object) -> None:
        if length := len(next(iter(columns.values()))):
            self._parts[name].append(
                contracts()[name].from_columns({**self._key, **shared, **columns}, length)
            )

    def finished(self, status: str, message: str | None, row: Row) -> dict[str, pa.Table]:
        self.add_rows(
            "nights", [row], status=status, message=message, age_years=self._spec.age_years, simulated=False
        )
        tables = {name: contracts()[name].stacked(parts) for name, parts in self._parts.items()}
        return tables | {"nights": with_extras(tables["nights"], sorted(self._spec.extras.items()))}
