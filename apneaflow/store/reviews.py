"""The stored reviews. Copies are only ever added, and each signs only the recording that it names."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path

from apneaflow.ingest.earlier import Earlier, LostReview
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.review import review_text
from apneaflow.io.review_copies import WITHDRAWN, ReviewCopy, copies_in, copy_name, next_number, origin_name
from apneaflow.model.study import Review
from apneaflow.model.types import Row
from apneaflow.store.layout import Results, stems_in
from apneaflow.store.reading import LostTableError, night_row, read_table
from apneaflow.store.states import InputFile, NightState
from apneaflow.store.writing import Change
from apneaflow.system.errors import InputError

DAMAGED_COPY = "this stored review is lost or damaged. Restore it. If a later copy is whole, it is not needed"


def is_withdrawn(results: Results, file_stem: str) -> bool:
    """Whether the user has put the file `withdrawn` beside a night's copies."""
    return (results.reviews / file_stem / WITHDRAWN).exists()


def valid_copies(results: Results, file_stem: str) -> list[ReviewCopy]:
    """The copies in a night's folder. It has none if they are withdrawn, or if it cannot be listed."""
    with suppress(PermissionError):
        return [] if is_withdrawn(results, file_stem) else copies_in(results.reviews / file_stem)
    return []


def signed_night(results: Results, state: NightState) -> Row | None:
    """A night's row of `nights`, if a review signs it."""
    night = night_row(results, state.file_stem)
    return night if night.get("final_source") == "review" else None


def _is_shown(review: Review, night: Row, results: Results, state: NightState) -> bool:
    with suppress(LostTableError):
        events = read_table(results, "review_events", state.file_stem)
        if review.events.duration_s.tolist() != events["duration_s"].to_pylist():
            return False
    return (review.reviewer, review.signed_at) == (night["signed_by"], night["signed_at"])


def lost_review(results: Results, state: NightState) -> LostReview | None:
    """A signed night's review, if its stored copy is lost or damaged."""
    if not (night := signed_night(results, state)):
        return None
    name = state.review_copy[0] if state.review_copy else "*.csv"
    copies = valid_copies(results, state.file_stem)
    with suppress(IndexError, InputError, PermissionError):
        if is_withdrawn(results, state.file_stem) or _is_shown(copies[-1].read(), night, results, state):
            return None
    return LostReview(results.reviews / state.file_stem / name, night["signed_at"])


def _origins(spec: NightSpec) -> list[str]:
    return [origin_name(row.review) for row in spec.rows if row.review]


def _in_order(copies: Iterable[ReviewCopy]) -> tuple[ReviewCopy, ...]:
    return tuple(sorted(set(copies), key=lambda copy: (copy.number, copy.path)))


class StoredReviews:
    """All copies of a results folder, as they are when a run makes its jobs.

    In a rerun no night is stored yet, and each has the reviews of its own folder.
    """

    def __init__(self, results: Results, states: Iterable[NightState], is_rerun: bool) -> None:
        self._results, self._is_rerun = results, is_rerun
        self._states = {state.file_stem: state for state in states}
        self._valid: dict[str, list[ReviewCopy]] = {}  # by file stem, as is the next
        self._withdrawn: dict[str, list[ReviewCopy]] = {}
        for stem in stems_in(results.reviews):
            with suppress(PermissionError):
                group = self._withdrawn if is_withdrawn(results, stem) else self._valid
                group[stem] = copies_in(results.reviews / stem)
        # A renamed night has its copies in two folders, and they may be withdrawn in only one.
        withdrawn = chain.from_iterable(self._withdrawn.values())
        self._void = {(copy.recording_id, copy.checksum) for copy in withdrawn}
        self._orphans = () if is_rerun else _in_order(self._not_void(self._without_night()))

    def _not_void(self, copies: Iterable[ReviewCopy]) -> list[ReviewCopy]:
        return [copy for copy in copies if (copy.recording_id, copy.checksum) not in self._void]

    def _without_night(self) -> Iterator[ReviewCopy]:
        """The copies for recordings that no stored night has, as after `--prune`."""
        stored_ids = set[str]().union(*(state.recording_ids for state in self._states.values()))
        for stem, copies in self._valid.items():
            state = self._states.get(stem)
            # An earlier release's night has no ids, and keeps all copies in its folder.
            if not (state and state.recordings and not state.recording_ids):
                yield from (copy for copy in copies if copy.recording_id not in stored_ids)

    @cached_property
    def _by_source(self) -> dict[str, list[ReviewCopy]]:
        """All copies by their subject's folder, and again by the origins of their night's review files."""
        by_source: dict[str, list[ReviewCopy]] = defaultdict(list)
        for stem, copies in (self._valid | self._withdrawn).items():
            # An earlier release recorded the paths only with the night.
            origins = _origins(self._states[stem].spec) if stem in self._states else []
            origins += [path.name for path in (self._results.reviews / stem).glob("from-*")]
            for name in {stem.partition("/")[0], *origins}:
                by_source[name] += copies
        return by_source

    def earlier(self, spec: NightSpec, file_stem: str, may_lose_files: bool) -> Earlier:
        """What the worker that scores this night must know of its stored results and of reviews."""
        state = self._states.get(file_stem)
        signed = signed_night(self._results, state) if state else None
        copies = self._valid.get(file_stem, [])
        if not (signed or self._is_rerun):  # only its own folder withdraws a signed night's review
            copies = self._not_void(copies)
        # A review's file may have stayed from an earlier night of the subject, or of the same path.
        given = {row.review for row in spec.rows if row.review}
        sources = (file_stem.partition("/")[0], *_origins(spec)) if given else ()
        needed = state.recordings if state and not may_lose_files else []
        read = [file for file in state.inputs if file.path in given] if state else []
        return Earlier(
            recordings=frozenset(file.path for file in needed),
            is_signed=bool(signed),
            reviews=_in_order([*copies, *self._orphans]) if copies else self._orphans,
            related_reviews=_in_order(copy for name in sources for copy in self._by_source.get(name, ())),
            edited_reviews=frozenset(file.path for file in read if not file.matching(file.path)),
            lost_review=lost_review(self._results, state) if state and signed else None,
        )


def has_its_copy(results: Results, state: NightState) -> bool:
    """Whether a signed night's copy is there, with its size. Unlike `lost_review`, this reads no file."""
    if not state.review_copy:
        return True
    name, size = state.review_copy
    return InputFile.as_it_is(results.reviews / state.file_stem / name).size == size


def new_copies(
    folder: Path, spec: NightSpec, reviews: Sequence[Review], earlier: Earlier
) -> tuple[dict[Path, bytes | None], tuple[str, int] | None]:
    """The files that put these reviews into a night's folder, and the name and size of the last copy.

    The last review is the one that signs, so it is copied again unless it is the folder's last copy already.
    """
    if not reviews:
        return {}, None
    by_content = {review_text(review).encode(): review for review in reviews}
    stored, last = copies_in(folder), review_text(reviews[-1]).encode()
    new = [content for content in by_content if content != last and not any(c.has(content) for c in stored)]
    if new or not (stored and stored[-1].has(last)):
        new.append(last)
    files = {}
    for number, content in enumerate(new, next_number([*stored, *earlier.reviews])):
        files[folder / copy_name(number, by_content[content], content)] = content
    last_path = list(files)[-1] if files else stored[-1].path
    origins = {folder / name: b"" for name in _origins(spec)}
    return {**files, **origins, folder / WITHDRAWN: None}, (last_path.name, len(last))


def copy_to_new_name(change: Change, old: NightState, new_stem: str) -> None:
    """Copy a renamed night's reviews, but not those of another recording that had its name before."""
    results, ids = change.results, old.recording_ids
    moving = [copy for copy in valid_copies(results, old.file_stem) if copy.recording_id in ids or not ids]
    there = copies_in(results.reviews / new_stem)
    if moving:
        change.remove(results.reviews / new_stem / WITHDRAWN)
    for number, copy in enumerate(moving, next_number([*moving, *there])):
        with suppress(OSError):  # the night is then found to have lost it
            change.put(results.reviews / new_stem / copy.named_after(number), copy.path.read_bytes())
