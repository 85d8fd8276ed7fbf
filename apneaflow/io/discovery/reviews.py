"""Find a recording's reviews by their names: `AP1_review.csv` belongs to `AP1.edf`."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from apneaflow.text import caseless

# A browser saves a second file of the same name as `AP1_review (1).csv` or `AP1_review-2.csv`.
_REVIEW_NAME = re.compile(r"(?P<stem>.+)_review( ?\(\d+\)|[-_ ]\d+)?\.(csv|tsv|xlsx)", re.IGNORECASE)

ReviewsByRecording = dict[Path, list[Path]]


def review_name(recording: Path) -> str:
    return f"{recording.stem}_review.csv"


def is_named_as_review(path: Path) -> bool:
    return bool(_REVIEW_NAME.fullmatch(path.name))


def pair_reviews(recordings: Iterable[Path], files: Iterable[Path]) -> ReviewsByRecording:
    """A review goes to the recording of its name beside it, or else to the only one of that name."""
    by_stem, paired = defaultdict(list), defaultdict(list)
    for recording in dict.fromkeys(recordings):
        by_stem[caseless(recording.stem)].append(recording)
    for path in files:
        if name := _REVIEW_NAME.fullmatch(path.name):
            named = by_stem[caseless(name["stem"])]
            beside = [recording for recording in named if recording.parent == path.parent]
            if beside or len(named) == 1:
                paired[(beside or named)[0]].append(path)
    return dict(paired)


def reviews_beside(recordings: Iterable[Path]) -> ReviewsByRecording:
    """Each folder is listed once, however many recordings it holds."""
    by_folder, paired = defaultdict(list), ReviewsByRecording()
    for recording in recordings:
        by_folder[recording.parent].append(recording)
    for folder, in_folder in by_folder.items():
        with suppress(OSError, ValueError):  # its recordings are then unreadable too, and that is reported
            paired |= pair_reviews(in_folder, sorted(folder.iterdir()))
    return paired
