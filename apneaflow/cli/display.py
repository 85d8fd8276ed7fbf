"""Terminal output. Users' text is never read as markup or as escape codes."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from apneaflow.system.errors import harmless

_UNLIMITED_WIDTH = 10_000


def say(text: str = "") -> None:
    print(harmless(text), flush=True)


def complain(text: str) -> None:
    print(harmless(text), file=sys.stderr, flush=True)


def _cell(value: object) -> Text:
    if isinstance(value, float):
        return Text(f"{value:.3f}".rstrip("0").rstrip("."), justify="right")
    if isinstance(value, int) and not isinstance(value, bool):
        return Text(str(value), justify="right")
    return Text("-" if value is None else harmless(str(value)))


def show_table(names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Never squeezed to the terminal's width: a cut-off number is worse than a wrapped line."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in names:
        table.add_column(Text(harmless(name)))
    for row in rows:
        table.add_row(*map(_cell, row))
    Console(width=_UNLIMITED_WIDTH).print(table)
