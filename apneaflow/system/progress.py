"""Work that takes seconds says what it is doing, to whoever is following: a terminal, a log, or nobody."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")
_FEWEST_SHOWN = 500  # fewer files or nights than this take a few seconds at most
_listeners: list[Callable[["Progress"], None]] = []
_one_at_a_time = threading.RLock()  # nights report from several threads


class Progress(NamedTuple):
    what: str
    share_done: float | None = None  # 0 as a step begins, and 1 once it has ended; None for a plain line


def tell(what: str, share_done: float | None = None) -> None:
    with _one_at_a_time:
        for listener in _listeners.copy():
            with suppress(OSError):  # a closed pipe must not fail the night
                listener(Progress(what, share_done))


@contextmanager
def following(listener: Callable[[Progress], None]) -> Iterator[None]:
    """Pass everything that is told within the block to `listener`."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def following_lines(log: Callable[[str], None]) -> AbstractContextManager[None]:
    """Pass each plain line to `log`, and the name of each long step as it begins."""
    return following(lambda progress: None if progress.share_done else log(progress.what))


@contextmanager
def long_step(what: str) -> Iterator[Callable[[float], None]]:
    """Tell when the block begins and ends. It gets a function by which to tell the share that is done."""
    tell(what, 0)
    try:
        yield lambda share: tell(what, share) if 0 < share < 1 else None
    finally:
        tell(what, 1)


def with_progress(items: Sequence[Item], what: str) -> Iterator[Item]:
    """Yield the items, as one long step if they are many. `{}` in `what` stands for their number."""
    if len(items) < _FEWEST_SHOWN:
        yield from items
        return
    with long_step(what.format(len(items))) as tell_share_done:
        for done, item in enumerate(items):
            tell_share_done(done / len(items))
            yield item
