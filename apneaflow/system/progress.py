"""Work that takes seconds says what it is doing, to whoever follows it. Nobody need do so."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Generic, NamedTuple, TypeVar

News = TypeVar("News")
Item = TypeVar("Item")
_FEWEST_SHOWN = 500  # files or nights; fewer take a few seconds at most


class Step(NamedTuple):
    what: str
    share_done: float = 0  # 0 as it begins, and 1 once it has ended


class Followers(Generic[News]):
    """Of the whole process, because a flow's parameters cannot carry a function."""

    def __init__(self) -> None:
        self._callbacks: list[Callable[[News], None]] = []

    @contextmanager
    def following(self, callback: Callable[[News], None]) -> Iterator[None]:
        self._callbacks.append(callback)
        try:
            yield
        finally:
            self._callbacks.remove(callback)

    def tell(self, news: News) -> None:
        for callback in list(self._callbacks):
            callback(news)


STEPS = Followers[Step]()


def logging_steps(log: Callable[[str], None]) -> AbstractContextManager[None]:
    def log_beginning(step: Step) -> None:
        if not step.share_done:
            with suppress(OSError):  # a closed pipe must not fail the night
                log(step.what)

    return STEPS.following(log_beginning)


@contextmanager
def long_step(what: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share which is done."""

    def tell_share_done(share: float) -> None:
        if 0 < share < 1:
            STEPS.tell(Step(what, share))

    STEPS.tell(Step(what))
    try:
        yield tell_share_done
    finally:
        STEPS.tell(Step(what, 1))


def with_progress(items: Sequence[Item], what: str) -> Iterator[Item]:
    """The items, as one long step if they are many. `{}` in `what` stands for their number."""
    if len(items) < _FEWEST_SHOWN:
        yield from items
        return
    with long_step(what.format(len(items))) as tell_share_done:
        for done, item in enumerate(items):
            tell_share_done(done / len(items))
            yield item
