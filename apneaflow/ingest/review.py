"""Choose a night's review among its files, check that it is this night's, and put it on the time line."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.ingest.scorers import without_doubles
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.review import read_review, recording_id
from apneaflow.model.types import Events, Note, Review
from apneaflow.system.errors import InputError

_SLACK_S = 1  # a night's last part of a second is not scored
_MOST_DOUBLES = 0.5  # of the events, as when each was marked on two channels; more means a wrong unit
_MANY_DOUBLES = 0.1
_CHECK_TIMES = "Check that it is this night's, in seconds from the recording's start"


@dataclass(frozen=True)
class _ReviewFile:
    path: Path
    part: Part  # from whose start the file counts its seconds
    review: Review  # on the night's time line

    @property
    def signed_s(self) -> float:
        """0 if the file does not say, or not as an ISO date."""
        try:
            return datetime.fromisoformat(self.review.signed_at or "").timestamp()
        except ValueError:
            return 0


def shifted(review: Review, seconds: float) -> Review:
    # Rounded, so that an event on a whole second is on it again after a shift there and back.
    onset_s = np.round(review.events.onset_s + seconds, 6)
    return replace(review, events=replace(review.events, onset_s=onset_s))


def _recording_of(review: Review, path: Path, listed_with: Part, timeline: Timeline) -> Part:
    if review.recording_id is None:
        return listed_with
    for part in timeline.parts:
        if part.recording.path.is_file() and recording_id(part.recording.path) == review.recording_id:
            return part
    cause = f"it was saved for another recording than {listed_with.recording.path.name}"
    remedy = (
        "Put it beside the recording that was reviewed. "
        "If this is that recording exported again, empty its column recording_id"
    )
    raise InputError(path, cause, remedy)


def _placed(path: Path, listed_with: Part, timeline: Timeline, config: Config) -> _ReviewFile:
    review = read_review(path, config)
    part = _recording_of(review, path, listed_with, timeline)
    review = shifted(review, part.offset_s)
    is_outside = (review.events.onset_s >= timeline.duration_s + _SLACK_S) | (review.events.end_s < 0)
    if outside := np.count_nonzero(is_outside):
        raise InputError(
            path, f"{outside} of its {len(review.events)} events lie outside the night", _CHECK_TIMES
        )
    return _ReviewFile(path, part, review)


def _with_other_parts(chosen: _ReviewFile, files: list[_ReviewFile], timeline: Timeline) -> list[_ReviewFile]:
    """The page saves a whole night, but another program may save each part of a recording by itself."""
    used, onset_s = [chosen], chosen.review.events.onset_s
    for part in timeline.recording_of(chosen.part) if chosen.review.recording_id is None else ():
        if part is chosen.part or np.any((onset_s >= part.offset_s) & (onset_s < part.end_s)):
            continue
        if not (own := [file for file in files if file.part is part and file.review.recording_id is None]):
            cause = f"{part.recording.path.name} has no review, and none of this one's events"
            raise InputError(chosen.path, cause, "Give that part a review too, even one without events")
        used.append(max(own, key=lambda file: file.signed_s))
    return used


def _joined(files: list[_ReviewFile]) -> _ReviewFile:
    reviews = [file.review for file in files]
    pieces = [review.events for review in reviews]
    columns = [(piece.onset_s, piece.duration_s, piece.type, piece.evidence["is_seen"]) for piece in pieces]
    onset_s, duration_s, types, is_seen = map(np.concatenate, zip(*columns, strict=True))
    whole = replace(
        reviews[0],
        events=Events(onset_s, duration_s, types, {"is_seen": is_seen}).take(
            np.argsort(onset_s, kind="stable")
        ),
        reviewer=", ".join(dict.fromkeys(review.reviewer for review in reviews)),
        comment="; ".join(dict.fromkeys(review.comment for review in reviews if review.comment)) or None,
    )
    return replace(files[0], review=whole)


def _each_event_once(file: _ReviewFile, notes: list[Note]) -> _ReviewFile:
    events = file.review.events
    kept = events.take(without_doubles(events.onset_s, events.duration_s, events.type))
    if doubles := len(events) - len(kept):
        what = f"{doubles} of its {len(events)} events lie on top of another"
        if doubles > _MOST_DOUBLES * len(events):
            raise InputError(file.path, what, _CHECK_TIMES)
        are_many = doubles > _MANY_DOUBLES * len(events)
        notes.append(Note("review", f"{file.path.name}: {what}, and count once", are_many))
    return replace(file, review=replace(file.review, events=kept))


def _refusal(error: InputError) -> Note:
    """Without the file's folder, since the PDF shows it."""
    path, cause, remedy = error.args
    return Note("review", f"a review was refused: {InputError(Path(path).name, cause, remedy)}", True)


def _latest_file(
    spec: NightSpec, timeline: Timeline, config: Config, notes: list[Note]
) -> _ReviewFile | None:
    by_path: dict[Path, _ReviewFile] = {}
    for row in spec.rows:
        try:
            if row.review and row.review not in by_path:
                by_path[row.review] = _placed(row.review, timeline.part_of(row.recording), timeline, config)
        except InputError as error:
            notes.append(_refusal(error))
    if not (files := list(by_path.values())):
        return None
    try:
        used = _with_other_parts(max(files, key=lambda file: file.signed_s), files, timeline)
        latest = _each_event_once(_joined(used), notes)
    except InputError as error:
        notes.append(_refusal(error))
        return None
    if len(files) > len(used):
        is_in_doubt = not all(file.signed_s for file in files)
        reason = ". Remove all but the right one" if is_in_doubt else ", as it was signed last"
        notes.append(
            Note("review", f"of {len(files)} reviews, {latest.path.name} was used{reason}", is_in_doubt)
        )
    return latest


def chosen_review(
    spec: NightSpec, stored: Path | None, timeline: Timeline, config: Config, notes: list[Note]
) -> Review | None:
    """The one signed last, of the night's files and the `stored` copy. A refused file gets a note."""
    given, kept = _latest_file(spec, timeline, config, notes), None
    try:
        kept = _placed(stored, timeline.main_part, timeline, Config()) if stored else None
    except InputError as error:
        if not (given and given.review.recording_id):
            remedy = (
                f"Check that {given.path.name} is of this recording" if given else "Review the night again"
            )
            notes.append(Note("review", f"the stored review is not used: {error.args[1]}. {remedy}", True))
    if given and kept and 0 < given.signed_s < kept.signed_s:
        notes.append(
            Note("review", f"{given.path.name} was signed before the stored review, so it is not used", True)
        )
        given = None
    chosen = given or kept
    return chosen.review if chosen else None
