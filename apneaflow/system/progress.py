"""Work that takes seconds says what it is doing, through the standard `logging`. Nobody need listen."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")
_FEWEST_SHOWN = 500  # files or nights; fewer take a few seconds at most
_log = logging.getLogger(__name__)
_log.setLevel(logging.INFO)
_log.propagate = False  # a bar's every move would fill the program's own log


class Progress(NamedTuple):
    what: str
    share_done: float | None = None  # 0 as a step begins, and 1 once it has ended; None for a plain line


def tell(what: str, share_done: float | None = None) -> None:
    _log.info(Progress(what, share_done))


@contextmanager
def following(listener: Callable[[Progress], None]) -> Iterator[None]:
    class Forwarder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            assert isinstance(record.msg, Progress)
            with suppress(OSError):  # a closed pipe must not fail the night
                listener(record.msg)

    _log.addHandler(handler := Forwarder())
    try:
        yield
    finally:
        _log.removeHandler(handler)


def following_lines(log: Callable[[str], None]) -> AbstractContextManager[None]:
    """Logs each plain line, and each long step as it begins."""
    return following(lambda progress: None if progress.share_done else log(progress.what))


@contextmanager
def long_step(what: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share which is done."""
    tell(what, 0)
    try:
        yield lambda share: tell(what, share) if 0 < share < 1 else None
    finally:
        tell(what, 1)


def with_progress(items: Sequence[Item], what: str) -> Iterator[Item]:
    """The items, as one long step if they are many. `{}` in `what` stands for their number."""
    if len(items) < _FEWEST_SHOWN:
        yield from items
        return
    with long_step(what.format(len(items))) as tell_share_done:
        for done, item in enumerate(items):
            tell_share_done(done / len(items))
            yield item
