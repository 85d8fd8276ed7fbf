"""Collects the rows of a night's tables, as plain Python and NumPy values."""

from collections import defaultdict
from collections.abc import Sequence

from apneaflow.model import Row


class NightRows:
    """`blocks` holds, by table, its columns and their length. A column may be one value for all rows."""

    def __init__(self) -> None:
        self.blocks: dict[str, list[tuple[Row, int]]] = defaultdict(list)

    def add_columns(self, table: str, columns: Row, **shared: object) -> None:
        if columns and (length := len(next(iter(columns.values())))):
            self.blocks[table].append(({**shared, **columns}, length))

    def add_rows(self, table: str, rows: Sequence[Row], **shared: object) -> None:
        names = dict.fromkeys(name for row in rows for name in row)
        self.add_columns(table, {name: [row.get(name) for row in rows] for name in names}, **shared)
