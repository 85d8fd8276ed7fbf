"""The copies of reviews in a results folder. A copy's name has its recording's id and a checksum."""

import hashlib
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from apneaflow.config.schema import Config
from apneaflow.io.review import read_review
from apneaflow.model.study import Review
from apneaflow.system.errors import InputError

WITHDRAWN = "withdrawn"  # a file of this name beside a night's copies stops them from signing it
_NAME = re.compile(r"(?P<number>\d{4,})(-(?P<recording_id>r\w{16})-(?P<checksum>\w{8}))?\.csv")
_ID_IN_LAST_COLUMN = re.compile(rb",(r\w{16})\r?\n")


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:8]


def origin_name(review_path: Path) -> str:
    """Name the empty file beside a night's copies that records that one of them came from this path."""
    return f"from-{_checksum(bytes(review_path))}"


def lost_review_error(path: Path) -> InputError:
    remedy = (
        "Restore it from a backup, or put the signed file beside the recording. "
        f"To go on without a review, make an empty file named {WITHDRAWN} beside it, in provenance/reviews"
    )
    return InputError(path, "the stored review is lost or damaged", remedy)


@dataclass(frozen=True)
class ReviewCopy:
    path: Path
    number: int  # among one recording's copies, the highest number holds
    recording_id: str | None
    checksum: str | None  # format version 3 had none

    def read(self) -> Review:
        with suppress(InputError, OSError):
            if self.checksum in (None, _checksum(self.path.read_bytes())):
                return read_review(self.path, Config())
        raise lost_review_error(self.path)

    def has(self, content: bytes) -> bool:
        """Whether the copy is undamaged and holds exactly these bytes."""
        with suppress(OSError):
            return self.path.read_bytes() == content and self.checksum in (None, _checksum(content))
        return False

    def named_after(self, number: int) -> str:
        """Return the name that the copy gets in another folder, where it has this number."""
        return f"{number:04}{self.path.name.lstrip('0123456789')}"


def _stated_id(path: Path) -> str | None:
    """Read the recording's id from within a copy: format version 3 did not have it in the name."""
    with suppress(OSError):
        if found := _ID_IN_LAST_COLUMN.search(path.read_bytes()):
            return found[1].decode()
    return None


def copies_in(folder: Path) -> list[ReviewCopy]:
    """List a night's copies, the earliest first."""
    copies = []
    with suppress(FileNotFoundError, NotADirectoryError):
        for name in filter(None, map(_NAME.fullmatch, os.listdir(folder))):  # noqa: PTH208
            path = folder / name[0]
            recording_id = name["recording_id"] or _stated_id(path)
            copies.append(ReviewCopy(path, int(name["number"]), recording_id, name["checksum"]))
    return sorted(copies, key=lambda copy: copy.number)


def next_number(copies: Iterable[ReviewCopy]) -> int:
    return 1 + max((copy.number for copy in copies), default=0)


def copy_name(number: int, review: Review, content: bytes) -> str:
    return f"{number:04}-{review.recording_id}-{_checksum(content)}.csv"
