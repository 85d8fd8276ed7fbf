"""Choose a night's review among its files, check that it is this night's, and put it on the time line."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.errors import InputError
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.review import read_review, recording_id
from apneaflow.model import Note, Review
from apneaflow.names import DOUBLE_OVERLAP

_SLACK_S = 1  # a night's last part of a second is not scored


def shifted(review: Review, seconds: float) -> Review:
    # Rounded, so that an event on a whole second is on it again after a shift there and back.
    return replace(
        review, events=replace(review.events, onset_s=np.round(review.events.onset_s + seconds, 6))
    )


def _recording_of(review: Review, path: Path, listed_with: Part, timeline: Timeline) -> Part:
    if review.recording_id is None:
        return listed_with
    for part in timeline.parts:
        if part.recording.path.is_file() and recording_id(part.recording.path) == review.recording_id:
            return part
    cause = f"it was saved for another recording than {listed_with.recording.path.name}"
    remedy = "Put it with its own. If this is that recording exported again, empty its column recording_id"
    raise InputError(path, cause, remedy)


def _is_double(review: Review) -> Array:
    """Each event: whether it lies on top of the one before, as when it was marked on two channels."""
    events, is_double, last = review.events, np.zeros(len(review.events), dtype=bool), 0
    for index in range(1, len(events)):
        overlap_s = events.end_s[[last, index]].min() - events.onset_s[index]
        is_double[index] = overlap_s > DOUBLE_OVERLAP * events.duration_s[[last, index]].min()
        last = last if is_double[index] else index
    return is_double


def _placed(path: Path, listed_with: Part, timeline: Timeline, config: Config, notes: list[Note]) -> Review:
    review = read_review(path, config)
    review = shifted(review, _recording_of(review, path, listed_with, timeline).offset_s)
    is_outside = (review.events.onset_s >= timeline.duration_s + _SLACK_S) | (review.events.end_s < 0)
    if outside := np.count_nonzero(is_outside):
        cause = f"{outside} of its {len(review.events)} events lie outside the night"
        raise InputError(path, cause, "Check that it is this night's, in seconds from the recording's start")
    if doubles := np.count_nonzero(is_double := _is_double(review)):
        notes.append(Note("review", f"{path.name}: {doubles} events lie on top of another, and count once"))
    return replace(review, events=review.events.take(~is_double))


def _signed_s(review: Review) -> float | None:
    try:
        return datetime.fromisoformat(review.signed_at or "").timestamp()
    except ValueError:
        return None


def chosen_review(
    spec: NightSpec, stored: Path | None, timeline: Timeline, config: Config, notes: list[Note]
) -> Review | None:
    """The night's file that was signed last, or else the `stored` copy. A refused file gets a note."""
    usable: dict[Path, Review] = {}
    refusals = []

    def read(path: Path, listed_with: Part, settings: Config) -> None:
        try:
            usable[path] = _placed(path, listed_with, timeline, settings, notes)
        except InputError as error:
            refusals.append(f"a review was refused: {error}")

    for row in spec.rows:
        if row.review and (row.review.exists() or not stored):
            read(row.review, timeline.part_of(row.recording), config)
    if stored and not usable:
        read(stored, timeline.main_part, Config())
    notes += [Note("review", refusal, True) for refusal in refusals]
    if not usable:
        return None
    latest = max(usable, key=lambda path: _signed_s(usable[path]) or 0)
    if len(usable) > 1:
        is_in_doubt = not all(_signed_s(review) for review in usable.values())
        message = f"of {len(usable)} reviews, {latest.name} was used"
        reason = ". Remove those that do not hold" if is_in_doubt else ", as it was signed last"
        notes.append(Note("review", message + reason, is_in_doubt))
    return usable[latest]
