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
    """What the stored results and reviews ask of a night that is scored again."""

    recordings: frozenset[Path] = frozenset()  # the stored results rest on these, so none may be left out
    is_signed: bool = False
    reviews: tuple[ReviewCopy, ...] = ()  # each signs the night if it is of its recording. The last holds
    related_reviews: tuple[ReviewCopy, ...] = ()  # the files of these may have stayed beside its recording
    edited_reviews: frozenset[Path] = frozenset()  # these files have changed since the night was scored
    lost_review: LostReview | None = None


NEW_NIGHT = Earlier()
