"""The command line. Commands import the library only when they are called, so that `--help` is quick."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Callable
from itertools import chain
from typing import Any

import typer
from typer.core import TyperGroup

from apneaflow import __version__
from apneaflow.cli import batch, files, monitor, research, results
from apneaflow.cli.display import complain
from apneaflow.system.errors import InputError, ServerLostError, StorageError, UsageError
from apneaflow.system.machine import ALLOCATIONS_BETWEEN_SWEEPS

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Commands for a sleep lab": (
        batch.demo,
        batch.run,
        files.inspect,
        results.export,
        batch.schedule,
        results.report,
    ),
    "For an analyst": (files.score, results.query, results.validate, research.tune),
    "For repeating and testing a result": (batch.rerun, results.diff, research.sweep, research.paper),
    "For sensor research": (files.simulate, research.calibrate, monitor.monitor),
}


class _GroupedHelp(TyperGroup):
    """Lists the commands by who needs them. Typer does so only in its rich help, which is slow to load."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, functions in _COMMANDS.items():
            with formatter.section(title):
                for function in functions:
                    first_line = str(function.__doc__).splitlines()[0]
                    formatter.write_dl([(function.__name__.ljust(width), first_line)])


app = typer.Typer(
    cls=_GroupedHelp,
    help="Find apneas and hypopneas in sleep recordings. Research software, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _command in chain.from_iterable(_COMMANDS.values()):
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version and exit.")) -> None:
    if version:
        print(f"apneaflow {__version__}")
        raise typer.Exit


def main() -> None:
    """Exit codes: 0 all is well, 1 a night or a file failed, 2 wrong usage or config."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nights run side by side; sums stay reproducible
    gc.set_threshold(ALLOCATIONS_BETWEEN_SWEEPS)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # cron often runs in an ASCII locale
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        app(prog_name="apneaflow")
    except (UsageError, InputError, StorageError, ServerLostError, OSError, MemoryError) as error:
        if "--verbose" in sys.argv:
            raise
        no_memory = "memory ran out. Stored results are intact. Run again on a machine with more free memory."
        complain(f"error: {no_memory if isinstance(error, MemoryError) else error}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    finally:
        gc.freeze()  # otherwise Python scans every object for garbage as it exits
