"""Find a recording's reviews by their names: `AP1_review.csv` belongs to `AP1.edf`."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from apneaflow.io.edf.header import RECORDING_SUFFIXES
from apneaflow.system.text import caseless

# A browser saves a second file of the same name as `AP1_review (1).csv` or `AP1_review-2.csv`.
_REVIEW_NAME = re.compile(r"(?P<stem>.+)_review( ?\(\d+\)|[-_ ]\d+)?\.(csv|tsv|xlsx)", re.IGNORECASE)

ReviewsByRecording = dict[Path, list[Path]]


def review_name(recording: Path) -> str:
    return f"{recording.stem}_review.csv"


def is_named_as_review(path: Path) -> bool:
    return bool(_REVIEW_NAME.fullmatch(path.name))


def reviews_beside(recordings: Iterable[Path], files: Iterable[Path] | None = None) -> ReviewsByRecording:
    """Find each recording's reviews in its own folder. In another, the same name may be another patient's.

    Without `files` to choose from, each folder is listed once, however many recordings it holds.
    """
    by_name = {(path.parent, caseless(path.stem)): path for path in reversed(list(recordings))}
    if files is None:
        files = [path for folder in {folder for folder, _ in by_name} for path in _reviews_in(folder)]
    paired = defaultdict(list)
    for path in files:
        name = _REVIEW_NAME.fullmatch(path.name)
        if name and (recording := by_name.get((path.parent, caseless(name["stem"])))):
            paired[recording].append(path)
    return dict(paired)


def reviews_above(recordings: Iterable[Path]) -> ReviewsByRecording:
    """Find the reviews that were saved one folder too high, where no recording has their name."""
    namesakes = {path: path.parent.parent / path.name for path in recordings}
    found = reviews_beside(namesakes.values())
    return {
        path: found[above] for path, above in namesakes.items() if above in found and not _is_taken(above)
    }


def _is_taken(path: Path) -> bool:
    """Whether its folder has a recording of this name, in the same format or as EDF."""
    return any(os.path.lexists(path.with_suffix(suffix)) for suffix in (path.suffix, *RECORDING_SUFFIXES))


def _reviews_in(folder: Path) -> list[Path]:
    try:
        return sorted(filter(is_named_as_review, folder.iterdir()))
    except (OSError, ValueError):  # its recordings are then unreadable too, and that is reported
        return []
