"""The stored reviews. Copies are only ever added, and each signs only the recording that it names."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from apneaflow.ingest.earlier import Earlier, LostReview
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.review import review_text, signed_after
from apneaflow.io.review_copies import WITHDRAWN, ReviewCopy, copies_in, copy_name, next_number
from apneaflow.model.types import Review, Row
from apneaflow.store.layout import Results
from apneaflow.store.reading import LostTableError, read_table
from apneaflow.store.states import NightState
from apneaflow.store.writing import Change
from apneaflow.system.errors import InputError


def _is_withdrawn(results: Results, file_stem: str) -> bool:
    return (results.reviews / file_stem / WITHDRAWN).exists()


def valid_copies(results: Results, file_stem: str) -> list[ReviewCopy]:
    """Of one night's folder. One that cannot be listed has none, so a signed night has then lost them."""
    with suppress(PermissionError):
        return [] if _is_withdrawn(results, file_stem) else copies_in(results.reviews / file_stem)
    return []


def signed_night(results: Results, state: NightState) -> Row | None:
    """Its row of `nights`, if a review signs it."""
    with suppress(LostTableError):
        nights = read_table(results, "nights", state.file_stem).to_pylist()
        return next((night for night in nights if night["final_source"] == "review"), None)
    return None


def lost_review(results: Results, state: NightState) -> LostReview | None:
    """A signed night's last copy must be the review that its tables show."""
    if not (night := signed_night(results, state)):
        return None
    copies, path = valid_copies(results, state.file_stem), results.reviews / state.file_stem / "*.csv"
    with suppress(IndexError, InputError, PermissionError):
        if _is_withdrawn(results, state.file_stem):
            return None
        review = copies[-1].read()
        with suppress(LostTableError):
            lengths_s = read_table(results, "review_events", state.file_stem)["duration_s"].to_pylist()
            if review.events.duration_s.tolist() != lengths_s:
                return LostReview(path, night["signed_at"])
        if (review.reviewer, review.signed_at) == (night["signed_by"], night["signed_at"]):
            return None
    return LostReview(path, night["signed_at"])


class StoredReviews:
    """All copies of a results folder, as they are when a run makes its jobs."""

    def __init__(self, results: Results, states: Collection[NightState]) -> None:
        self._results, self._states = results, {state.file_stem: state for state in states}
        self._copies = {file_stem: valid_copies(results, file_stem) for file_stem in results.reviewed_stems()}
        # A review's file may have stayed from an earlier night of the subject, or of the same path.
        self._stems_of: dict[str | Path, set[str]] = defaultdict(set)
        for file_stem in self._copies:
            rows = self._states[file_stem].spec.rows if file_stem in self._states else ()
            for name in filter(None, (file_stem.partition("/")[0], *(row.review for row in rows))):
                self._stems_of[name].add(file_stem)

    @cached_property
    def _without_night(self) -> set[ReviewCopy]:
        """Those whose night was pruned or renamed, or now has another recording."""
        copies = set()
        for file_stem, found in self._copies.items():
            state = self._states.get(file_stem)
            identities = [file.identity for file in state.recordings] if state else []
            if None not in identities:  # an earlier release's night has none, and keeps all of its copies
                held = {identity.recording_id for identity in identities if identity}
                copies |= {copy for copy in found if copy.recording_id not in held}
        return copies

    def earlier(self, spec: NightSpec, file_stem: str, may_lose_files: bool) -> Earlier:
        results, state = self._results, self._states.get(file_stem)
        is_signed, copies = bool(state and signed_night(results, state)), set(self._copies.get(file_stem, ()))
        if not is_signed and not _is_withdrawn(results, file_stem):
            copies |= self._without_night
        names = filter(None, (file_stem.partition("/")[0], *(row.review for row in spec.rows)))
        related = {stem for name in names for stem in self._stems_of.get(name, ())}
        return Earlier(
            recordings=frozenset(file.path for file in state.recordings if not may_lose_files)
            if state
            else frozenset(),
            is_signed=is_signed,
            reviews=tuple(sorted(copies, key=lambda copy: (copy.number, copy.path))),
            related_reviews=tuple(copy for stem in sorted(related) for copy in self._copies[stem]),
            lost_review=lost_review(results, state) if state and is_signed else None,
        )


def new_copies(
    results: Results, file_stem: str, reviews: Sequence[Review], earlier: Earlier
) -> dict[Path, bytes | None]:
    """The files that put these reviews into a night's folder, with the last of them as its last copy."""
    folder, contents = results.reviews / file_stem, [review_text(review).encode() for review in reviews]
    stored, files = copies_in(folder), dict[Path, bytes | None]()
    for review, content in zip(reviews, contents, strict=True):
        if review is reviews[-1]:
            is_new = bool(files) or not (stored and stored[-1].has(content))
        else:
            is_new = content not in (contents[-1], *files.values()) and not any(
                c.has(content) for c in stored
            )
        if is_new:
            number = next_number([*stored, *earlier.reviews]) + len(files)
            files[folder / copy_name(number, review, content)] = content
    return files | ({folder / WITHDRAWN: None} if reviews and _is_withdrawn(results, file_stem) else {})


def copy_to_new_name(change: Change, old_stem: str, new_stem: str) -> None:
    """For a night that is renamed. If that name has a later review of the same recording, that one holds."""
    results = change.results
    moving, there = valid_copies(results, old_stem), copies_in(results.reviews / new_stem)
    with suppress(IndexError, InputError):
        last, other = moving[-1].read(), there[-1].read()
        if last.recording_id == other.recording_id and signed_after(last.signed_at, other.signed_at) is False:
            return
    for number, copy in enumerate(moving, next_number([*moving, *there])):
        with suppress(OSError):  # the night is then found to have lost it
            change.put(results.reviews / new_stem / copy.named_after(number), copy.path.read_bytes())
