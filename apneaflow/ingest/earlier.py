"""What a results folder already holds of a night that is to be scored."""

from dataclasses import dataclass
from pathlib import Path

from apneaflow.io.review_copies import ReviewCopy


@dataclass(frozen=True)
class LostReview:
    """The stored results are signed, but the copy of their review is gone or damaged."""

    path: Path
    signed_at: str | None


@dataclass(frozen=True)
class Earlier:
    recordings: frozenset[Path] = frozenset()  # that the stored results rest on, so none may be left out
    is_signed: bool = False
    reviews: tuple[ReviewCopy, ...] = ()  # those that may sign it if they are of its recording, in order
    related_reviews: tuple[ReviewCopy, ...] = ()  # whose files may have stayed beside its recording
    edited_reviews: frozenset[Path] = frozenset()  # files that have changed in place since it was scored
    lost_review: LostReview | None = None


NEW_NIGHT = Earlier()
