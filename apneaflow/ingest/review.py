"""Choose a night's review among its files, check that it is this night's, and put it on the time line."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.ingest.earlier import Earlier
from apneaflow.ingest.scorers import without_doubles
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.clock import DAY_S
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.review import read_review, signed_after, signing_span_s
from apneaflow.io.review_copies import ReviewCopy, lost_review_error
from apneaflow.model.findings import Note, finding
from apneaflow.model.study import Review
from apneaflow.system.errors import InputError

_SLACK_S = 1  # a night's last part of a second is not scored
_MOST_DOUBLES = 0.5  # half are doubles if each event was marked on two channels; more means a wrong unit
_SAME_TIME_DECIMALS = 3
_CHECK_TIMES = "Check that it is this night's, in seconds from the recording's start"


@dataclass(frozen=True, eq=False)
class _ReviewFile:
    path: Path
    part: Part  # the file counts its seconds from this part's start
    review: Review  # its seconds count from the night's start

    @property
    def signed_s(self) -> float:
        """The earliest time that it may have been signed at; 0 if the file does not say."""
        return min(signing_span_s(self.review.signed_at) or [0])

    def as_stored(self, timeline: Timeline) -> Review:
        """Return the review as its copy has it: with its recording's id, and in that recording's seconds."""
        identity = timeline.identities.get(str(self.part.recording.path))
        return replace(
            _shifted(self.review, -self.part.offset_s),
            recording_id=identity.recording_id if identity else None,
        )


def _shifted(review: Review, seconds: float) -> Review:
    # Rounding puts an event that was on a whole second on it again, after a shift there and back.
    events, marks = (
        replace(e, onset_s=np.round(e.onset_s + seconds, 6)) for e in (review.events, review.marks)
    )
    return replace(review, events=events, marks=marks)


def _main_parts(timeline: Timeline) -> dict[str, Part]:
    """Map ids to the PSG's parts, or to all in a night without one. Only their reviews cover the night."""
    parts = ((str(part.recording.path), part) for part in timeline.psg_parts or timeline.parts)
    return {
        timeline.identities[name].recording_id: part for name, part in parts if name in timeline.identities
    }


def _placed(review: Review, path: Path, listed_with: Part, timeline: Timeline) -> _ReviewFile:
    """Put a review on the night's time line by the recording that it names, or else is listed with."""
    part = _main_parts(timeline).get(review.recording_id) if review.recording_id else listed_with
    if part is None:
        cause = f"it was saved for another recording than {timeline.main_part.recording.path.name}"
        remedy = (
            "Put it beside the recording that was reviewed. "
            "If this is that recording exported again, empty its column recording_id and renew signed_at"
        )
        raise InputError(path, cause, remedy)
    review = _shifted(review, part.offset_s)
    for name, spans in (("events", review.events), ("marks", review.marks)):
        if outside := np.count_nonzero((spans.onset_s >= timeline.duration_s + _SLACK_S) | (spans.end_s < 0)):
            cause = f"{outside} of its {len(spans)} {name} lie outside the night"
            raise InputError(path, cause, _CHECK_TIMES)
    return _ReviewFile(path, part, review)


def _parts_without_events(file: _ReviewFile, timeline: Timeline) -> list[Part]:
    """List the other parts of a review's recording in which it has no event."""
    onset_s, others = file.review.events.onset_s, timeline.recording_of(file.part)
    return [
        part
        for part in others
        if part is not file.part and not np.any((onset_s >= part.offset_s) & (onset_s < part.end_s))
    ]


def _with_other_parts(chosen: _ReviewFile, files: list[_ReviewFile], timeline: Timeline) -> list[_ReviewFile]:
    """Add the reviews of the other parts. Our page saves a whole night, but a program may save each part."""
    used = [chosen]
    for part in _parts_without_events(chosen, timeline) if chosen.review.recording_id is None else ():
        of_part = [file for file in files if file.part is part and file.review.recording_id is None]
        if not of_part:
            cause = f"{part.recording.path.name} has no review, and none of this one's events"
            raise InputError(chosen.path, cause, "Give that part a review too, even one without events")
        used.append(max(of_part, key=lambda file: file.signed_s))
    return used


def _joined(files: list[_ReviewFile]) -> _ReviewFile:
    reviews = [file.review for file in files]
    whole = replace(
        Review.of((row for review in reviews for row in review.rows), **vars(reviews[0])),
        reviewer=", ".join(dict.fromkeys(review.reviewer for review in reviews)),
        comment="; ".join(dict.fromkeys(review.comment for review in reviews if review.comment)) or None,
    )
    return replace(files[0], review=whole)


def _each_event_once(file: _ReviewFile, notes: list[Note]) -> _ReviewFile:
    events = file.review.events
    kept = events.take(without_doubles(events.onset_s, events.duration_s, events.type))
    if doubles := len(events) - len(kept):
        if doubles > _MOST_DOUBLES * len(events):
            cause = f"{doubles} of its {len(events)} events lie on top of another"
            raise InputError(file.path, cause, _CHECK_TIMES)
        notes.append(finding("events_doubled", whose=file.path, count=doubles, total=len(events)))
    return replace(file, review=replace(file.review, events=kept))


def _signature(review: Review) -> tuple[object, ...]:
    """Return what a review's file and its stored copy have in common, however the file is saved again."""
    rows = [(*np.round(span_s, _SAME_TIME_DECIMALS).tolist(), kind) for *span_s, kind, _ in review.rows]
    return review.reviewer, review.signed_at, rows


def _signatures(copies: Iterable[ReviewCopy]) -> Iterator[tuple[object, ...]]:
    for copy in copies:
        with suppress(InputError):
            yield _signature(copy.read())


class _Choice:
    """Chooses between a night's review files and its stored copies."""

    def __init__(self, earlier: Earlier, timeline: Timeline, notes: list[Note]) -> None:
        self._earlier, self._timeline, self._notes = earlier, timeline, notes
        ids = {identity.recording_id for identity in timeline.identities.values()}
        self._copies = [copy for copy in earlier.reviews if copy.recording_id in ids]
        while self._copies and self._copies[-1].recording_id not in _main_parts(timeline):
            self._copies.pop()  # this review is of a sensor alone, and the PSG came later

    @cached_property
    def _stored(self) -> list[tuple[object, ...]]:
        return list(_signatures(self._copies))

    def _is_from_before(self, review: Review) -> bool:
        """Whether a review that names no recording was signed before the day of this night."""
        days = self._timeline.start.dates if self._timeline.start and not review.recording_id else ()
        return bool(days) and signed_after(review.signed_at, min(days).isoformat()) is False

    def _is_anothers(self, review: Review) -> bool:
        """Whether a review's file has stayed from another night or export, or was withdrawn."""
        signature, related = _signature(review), self._earlier.related_reviews
        return signature not in self._stored and signature in _signatures(related)

    def given_files(self, spec: NightSpec, config: Config) -> list[_ReviewFile]:
        """Read the night's review files, and flag those that cannot sign it."""
        timeline, files = self._timeline, []
        recording_of = {row.review: row.recording for row in timeline.rows_read(spec) if row.review}
        for path, recording in recording_of.items():
            try:
                review = read_review(path, config, self._notes)
                # A date may be a false one, so it counts only if another night had this one's name.
                if self._is_anothers(review) or (spec.listed_night and self._is_from_before(review)):
                    self._notes.append(finding("review_of_earlier_recording", file=path))
                else:
                    files.append(_placed(review, path, timeline.part_of(recording), timeline))
            except InputError as error:
                self._notes.append(finding("review_refused", **error.facts))
        return files

    def is_new(self, file: _ReviewFile) -> bool:
        """Whether a file came or changed since the last run. That decides where signing times do not."""
        is_edited = file.path in self._earlier.edited_reviews
        return is_edited or _signature(file.as_stored(self._timeline)) not in self._stored

    def _replaces(self, given: _ReviewFile, signed_at: str | None) -> bool:
        """Whether a file takes the place of the stored review, which was signed at this time."""
        if given.review.signed_at == signed_at and self.is_new(given):
            return True
        if given.review.signed_at in (None, signed_at) or not signing_span_s(signed_at):
            signature = _signature(given.as_stored(self._timeline))
            return signature not in self._stored or signature in _signatures(self._copies[-1:])
        return bool(signed_after(given.review.signed_at, signed_at))

    def stored_unless_replaced(self, given: _ReviewFile | None) -> _ReviewFile | None:
        """Return the stored review if it still signs the night.

        One that is lost, and that no file replaces, fails the night, which so keeps its signed results.
        """
        if lost := self._earlier.lost_review:
            if given and (given.review.signed_at == lost.signed_at or self._replaces(given, lost.signed_at)):
                return None
            raise lost_review_error(lost.path)
        if not self._copies:
            return None
        try:
            stored = self._copies[-1].read()
        except InputError:
            if given:
                return None
            raise
        if given and self._replaces(given, stored.signed_at):
            return None
        try:
            file = _placed(stored, self._copies[-1].path, self._timeline.main_part, self._timeline)
        except InputError:  # it covers parts that are now another night's
            self._notes.append(finding("review_of_more_parts"))
            return None
        if part := next(self._unreviewed_parts(file), None):
            self._notes.append(finding("part_not_reviewed", file=part.recording.path))
            return None
        return file

    def _unreviewed_parts(self, stored: _ReviewFile) -> Iterator[Part]:
        """Yield the parts that came after the review. If it states its index, that shows the change."""
        has_part_copies = self._copies[-1].checksum is not None  # format version 3 joined them
        if stored.review.signed_events_per_hour is None and has_part_copies:
            ids = {copy.recording_id for copy in self._copies}
            for part in _parts_without_events(stored, self._timeline):
                if self._timeline.identities[str(part.recording.path)].recording_id not in ids:
                    yield part


def chosen_review(
    spec: NightSpec, earlier: Earlier, timeline: Timeline, config: Config, notes: list[Note]
) -> tuple[Review | None, tuple[Review, ...]]:
    """Choose the review that was signed last, among the night's files and the stored copies.

    Also return all the reviews that the results must keep, with the chosen one last.
    """
    choice = _Choice(earlier, timeline, notes)
    files, used, given = choice.given_files(spec, config), [], None
    while files and not given:
        latest = max(files, key=lambda file: (file.signed_s, choice.is_new(file)))
        try:
            used = _with_other_parts(latest, files, timeline)
            given = _each_event_once(_joined(used), notes)
        except InputError as error:
            notes.append(finding("review_refused", **error.facts))
            files.remove(latest)
    if not (chosen := choice.stored_unless_replaced(given) or given):
        return None, ()
    if chosen.signed_s > time.time() + DAY_S:  # a day allows for any time zone
        notes.append(finding("review_in_future"))
    for file in files:
        if not (chosen is given and file in used) and _signature(file.review) != _signature(chosen.review):
            is_older = signed_after(file.review.signed_at, chosen.review.signed_at) is False
            notes.append(finding("review_superseded" if is_older else "reviews_not_ordered", file=file.path))
    in_order = [*sorted(files, key=lambda file: file.signed_s), replace(chosen, part=timeline.main_part)]
    return chosen.review, tuple(file.as_stored(timeline) for file in in_order)
