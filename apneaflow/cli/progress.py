"""Shows how far a command has come: with bars on a terminal, and in plain lines in a log."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn

from apneaflow.batch.outcomes import ENDED_NIGHTS, NIGHTS_TO_SCORE, following_progress
from apneaflow.cli.display import say
from apneaflow.system.errors import harmless
from apneaflow.system.progress import STEPS, Step, logging_steps


class _Bars:
    """One for the nights, and one for each long step while it lasts."""

    def __init__(self, bars: Progress, with_nights: bool) -> None:
        self._bars, self._steps, self._ended, self._count = bars, dict[str, TaskID](), 0, 0
        self._with_nights = with_nights
        self._nights = bars.add_task("Starting", total=None, visible=with_nights)

    def expect(self, count: int) -> None:
        self._count = count
        self._show_nights()

    def end_night(self, line: str) -> None:
        self._ended += 1
        self._show_nights()

    def _show_nights(self) -> None:
        if self._ended < self._count:
            title = f"{self._ended} of {self._count} nights done"
            self._bars.update(self._nights, description=title, completed=self._ended, total=self._count)
        else:  # a new bar, since one that has a length cannot lose it
            self._bars.remove_task(self._nights)
            self._nights = self._bars.add_task("Summing up", total=None, visible=self._with_nights)

    def show(self, step: Step) -> None:
        if step.what not in self._steps:
            self._steps[step.what] = self._bars.add_task(harmless(step.what), total=None)
        if step.share_done == 1:
            self._bars.remove_task(self._steps.pop(step.what))
        elif step.share_done:
            self._bars.update(self._steps[step.what], completed=step.share_done, total=1)


@contextmanager
def progress(with_nights: bool = True) -> Iterator[None]:
    """Without `with_nights`, only the long steps are shown."""
    if not sys.stdout.isatty():
        with following_progress(say) if with_nights else logging_steps(say):
            yield
        return
    title = TextColumn("{task.description}", markup=False)
    with Progress(title, BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), transient=True) as shown:
        bars = _Bars(shown, with_nights)
        with (
            NIGHTS_TO_SCORE.following(bars.expect),
            ENDED_NIGHTS.following(bars.end_night),
            STEPS.following(bars.show),
        ):
            yield
