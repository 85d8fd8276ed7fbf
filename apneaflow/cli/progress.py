"""Shows how far a command has come: with bars on a terminal, and in plain lines in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from apneaflow.cli.display import say
from apneaflow.system.errors import harmless
from apneaflow.system.progress import Progress, following, following_lines


@contextmanager
def progress() -> Iterator[None]:
    if not sys.stdout.isatty():
        with following_lines(say):
            yield
        return
    from rich import progress as rich  # late, so that `--help` is quick

    title = rich.TextColumn("{task.description}", markup=False)
    bars = rich.Progress(title, *rich.Progress.get_default_columns()[1:], transient=True)
    by_step = {"working": bars.add_task("working", total=None)}

    def show(step: Progress) -> None:
        if step.share_done is None:
            say(step.what)
            return
        if step.what not in by_step:
            by_step[step.what] = bars.add_task(harmless(step.what), total=None)
        if step.share_done == 1:
            bars.remove_task(by_step.pop(step.what))
        elif step.share_done:
            bars.update(by_step[step.what], completed=step.share_done, total=1)

    with bars, following(show):
        yield
