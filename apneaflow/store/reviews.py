"""The stored reviews. Copies are only ever added, and each signs only the recording that it names."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from apneaflow.ingest.earlier import Earlier, LostReview
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.review import review_text
from apneaflow.io.review_copies import WITHDRAWN, ReviewCopy, copies_in, copy_name, next_number, origin_name
from apneaflow.model.study import Review
from apneaflow.model.types import Row
from apneaflow.store.layout import Results
from apneaflow.store.reading import LostTableError, read_table
from apneaflow.store.states import InputFile, NightState
from apneaflow.store.writing import Change
from apneaflow.system.errors import InputError

DAMAGED_COPY = "this stored review is lost or damaged. Restore it. If a later copy is whole, it is not needed"


def is_withdrawn(results: Results, file_stem: str) -> bool:
    return (results.reviews / file_stem / WITHDRAWN).exists()


def valid_copies(results: Results, file_stem: str) -> list[ReviewCopy]:
    """Of one night's folder. One that cannot be listed has none, so a signed night has then lost them."""
    with suppress(PermissionError):
        return [] if is_withdrawn(results, file_stem) else copies_in(results.reviews / file_stem)
    return []


def signed_night(results: Results, state: NightState) -> Row | None:
    """Its row of `nights`, if a review signs it."""
    with suppress(LostTableError):
        nights = read_table(results, "nights", state.file_stem).to_pylist()
        return next((night for night in nights if night["final_source"] == "review"), None)
    return None


def _is_shown(review: Review, night: Row, results: Results, state: NightState) -> bool:
    with suppress(LostTableError):
        events = read_table(results, "review_events", state.file_stem)
        if review.events.duration_s.tolist() != events["duration_s"].to_pylist():
            return False
    return (review.reviewer, review.signed_at) == (night["signed_by"], night["signed_at"])


def lost_review(results: Results, state: NightState) -> LostReview | None:
    night = signed_night(results, state)
    return _lost_review(results, state, night) if night else None


def _lost_review(results: Results, state: NightState, night: Row) -> LostReview | None:
    """A signed night's last copy must be the review that its tables show."""
    name = state.review_copy[0] if state.review_copy else "*.csv"
    copies, lost = valid_copies(results, state.file_stem), results.reviews / state.file_stem / name
    with suppress(IndexError, InputError, PermissionError):
        if is_withdrawn(results, state.file_stem) or _is_shown(copies[-1].read(), night, results, state):
            return None
    return LostReview(lost, night["signed_at"])


def _origins(spec: NightSpec) -> list[str]:
    return [origin_name(row.review) for row in spec.rows if row.review]


class StoredReviews:
    """All copies of a results folder, as they are when a run makes its jobs."""

    def __init__(self, results: Results, states: Collection[NightState]) -> None:
        self._results, self._states = results, {state.file_stem: state for state in states}
        self._copies = {file_stem: valid_copies(results, file_stem) for file_stem in results.reviewed_stems()}

    @cached_property
    def _stems_of(self) -> dict[str, set[str]]:
        """A review's file may have stayed from an earlier night of the subject, or of the same path."""
        stems = defaultdict(set)
        for file_stem in self._copies:
            # An earlier release recorded the paths only with the night.
            origins = _origins(self._states[file_stem].spec) if file_stem in self._states else []
            origins += [path.name for path in (self._results.reviews / file_stem).glob("from-*")]
            for name in (file_stem.partition("/")[0], *origins):
                stems[name].add(file_stem)
        return stems

    @cached_property
    def _withdrawn(self) -> set[tuple[str | None, str | None]]:
        """A renamed night has its copies in two folders, and they may be withdrawn in only one."""
        hidden = (self._every_copy(file_stem) for file_stem, copies in self._copies.items() if not copies)
        return {(copy.recording_id, copy.checksum) for copies in hidden for copy in copies}

    @cached_property
    def _without_night(self) -> set[ReviewCopy]:
        """Those of recordings that no stored night has, as after `--prune`."""
        held = set[str]().union(*(s.recording_ids for s in self._states.values()))
        # An earlier release's night has no ids, and keeps all copies in its folder.
        older = {stem for stem, state in self._states.items() if state.recordings and not state.recording_ids}
        found = (copy for stem, copies in self._copies.items() if stem not in older for copy in copies)
        return {copy for copy in found if copy.recording_id not in held}

    def _every_copy(self, file_stem: str) -> list[ReviewCopy]:
        is_hidden = not self._copies[file_stem] and is_withdrawn(self._results, file_stem)
        return copies_in(self._results.reviews / file_stem) if is_hidden else self._copies[file_stem]

    def earlier(self, spec: NightSpec, file_stem: str, may_lose_files: bool, is_rerun: bool) -> Earlier:
        """In a rerun no night is stored yet, and each has the reviews of its own folder."""
        results, state = self._results, self._states.get(file_stem)
        signed = signed_night(results, state) if state else None
        own = set(self._copies.get(file_stem, ()))
        found = set() if is_rerun else own | self._without_night
        copies = {copy for copy in found if (copy.recording_id, copy.checksum) not in self._withdrawn}
        if signed or is_rerun:  # only its own folder withdraws a signed night's review
            copies |= own
        given = {row.review for row in spec.rows if row.review}
        names = (file_stem.partition("/")[0], *_origins(spec)) if given else ()
        related = {stem for name in names for stem in self._stems_of.get(name, ())}
        needed = state.recordings if state and not may_lose_files else []
        read = [file for file in (state.inputs if state else ()) if file.path in given]
        return Earlier(
            recordings=frozenset(file.path for file in needed),
            is_signed=bool(signed),
            reviews=tuple(sorted(copies, key=lambda copy: (copy.number, copy.path))),
            related_reviews=tuple(copy for stem in sorted(related) for copy in self._every_copy(stem)),
            edited_reviews=frozenset(file.path for file in read if not file.matching(file.path)),
            lost_review=_lost_review(results, state, signed) if state and signed else None,
        )


def has_its_copy(results: Results, state: NightState) -> bool:
    """A quick check of a signed night, for every run. Only `lost_review` reads the copy."""
    if not state.review_copy:
        return True
    name, size = state.review_copy
    return InputFile.as_it_is(results.reviews / state.file_stem / name).size == size


def new_copies(
    folder: Path, spec: NightSpec, reviews: Sequence[Review], earlier: Earlier
) -> tuple[dict[Path, bytes | None], tuple[str, int] | None]:
    """The files that put these reviews into a night's folder, and the name and size of the last one's."""
    if not reviews:
        return {}, None
    by_content = {review_text(review).encode(): review for review in reviews}
    stored, last = copies_in(folder), review_text(reviews[-1]).encode()
    new = [content for content in by_content if content != last and not any(c.has(content) for c in stored)]
    if new or not (stored and stored[-1].has(last)):
        new.append(last)
    numbered = enumerate(new, next_number([*stored, *earlier.reviews]))
    files = {
        folder / copy_name(number, by_content[content], content): content for number, content in numbered
    }
    last_path = list(files)[-1] if files else stored[-1].path
    origins = {folder / name: b"" for name in _origins(spec)}
    return {**files, **origins, folder / WITHDRAWN: None}, (last_path.name, len(last))


def copy_to_new_name(change: Change, old: NightState, new_stem: str) -> None:
    """For a night that is renamed. Its folder may also hold the reviews of a recording that had its name."""
    results, ids = change.results, old.recording_ids
    moving = [copy for copy in valid_copies(results, old.file_stem) if copy.recording_id in ids or not ids]
    there = copies_in(results.reviews / new_stem)
    if moving:
        change.remove(results.reviews / new_stem / WITHDRAWN)
    for number, copy in enumerate(moving, next_number([*moving, *there])):
        with suppress(OSError):  # the night is then found to have lost it
            change.put(results.reviews / new_stem / copy.named_after(number), copy.path.read_bytes())
