"""Collects the rows of a night's tables, on their way from evaluation to the store."""

from collections import defaultdict
from collections.abc import Sequence

from apneaflow.model.types import Row


class NightRows:
    """The rows of a night's tables, in blocks of columns and their length. A column may be a single value."""

    def __init__(self) -> None:
        self.blocks: dict[str, list[tuple[Row, int]]] = defaultdict(list)

    def add_columns(self, table: str, columns: Row, **shared: object) -> None:
        """Add a block of rows given as columns. `shared` are the values that all its rows have."""
        if columns and (length := len(next(iter(columns.values())))):
            self.blocks[table].append(({**shared, **columns}, length))

    def add_rows(self, table: str, rows: Sequence[Row], **shared: object) -> None:
        names = dict.fromkeys(name for row in rows for name in row)
        self.add_columns(table, {name: [row.get(name) for row in rows] for name in names}, **shared)
