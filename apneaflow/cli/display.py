"""Terminal output. Users' text is never read as markup or as escape codes."""

import sys
from collections.abc import Iterable, Sequence

from apneaflow.system.errors import harmless

_UNLIMITED_WIDTH = 10_000


def say(text: str = "") -> None:
    print(harmless(text), flush=True)


def complain(text: str) -> None:
    print(harmless(text), file=sys.stderr, flush=True)


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}".rstrip("0").rstrip(".")
    return "-" if value is None else harmless(str(value))


def show_table(names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table at its full width, since a cut-off number is worse than a wrapped line."""
    from rich import box  # late, so that `--help` is quick
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: object) -> Text:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return Text(_cell_text(value), justify="right" if is_number else None)

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in names:
        table.add_column(cell(name))
    for row in rows:
        table.add_row(*map(cell, row))
    Console(width=_UNLIMITED_WIDTH).print(table)
