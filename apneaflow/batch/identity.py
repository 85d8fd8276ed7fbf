"""Which stored night each listed night is. A night is its recording; a file's name only gives it a name.

1. A stored night of the same name and content is that night.
2. So is one of the same content that has left its place, unless it had other lights. It takes the new name.
3. So is one of the same name and start, of which this is a new export; and whichever has a name that the
   user gave.

Any other is a new night. If its name is taken, it gets the next free one.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path

from apneaflow.batch.keeping import is_gone
from apneaflow.batch.request import Request
from apneaflow.io.clock import parse_clock
from apneaflow.io.discovery.manifest import DEFAULT_NIGHT, NightSpec
from apneaflow.io.recording import open_recording
from apneaflow.io.review import identity_of
from apneaflow.model.identity import Start, any_same_start
from apneaflow.store.later_findings import ARCHIVED
from apneaflow.store.layout import Results
from apneaflow.store.reading import night_row
from apneaflow.store.reviews import signed_night
from apneaflow.store.states import InputFile, Key, NightState
from apneaflow.system.errors import InputError


def _stored_starts(results: Results, state: NightState) -> list[Start | None]:
    """The starts of a stored night's main device. A second device's date may never have been set."""
    sensor = state.sensor_of(state.recordings[0])
    main = (file for file in state.recordings if state.sensor_of(file) == sensor)
    if starts := [file.identity.start for file in main if file.identity]:
        return starts
    # An earlier release stored only the time of day.
    clock = parse_clock(night_row(results, state.file_stem).get("start_time") or "")
    return [clock.as_start()] if clock else []


def is_same_study(results: Results, stored: NightState, recordings: Sequence[InputFile]) -> bool | None:
    """Whether these recordings are of a stored night. None if that is not known."""
    if not stored.recordings:
        return None
    hashes = [file.sha256 for file in stored.recordings]
    # A second sensor's file may have stayed from the stored night, and so shows nothing.
    new = [file.identity for file in recordings if file.identity and file.sha256 not in hashes]
    if not new or any(file.sha256 == hashes[0] for file in recordings):
        return True
    starts = _stored_starts(results, stored)
    is_same = any_same_start(starts, (identity.start for identity in new))
    if is_same and stored.kept_reason == ARCHIVED and any(start and start.length_s for start in starts):
        is_same = None  # on the hour, a timer may give a later study the same length too
    if is_same is None and stored.recording_ids & {identity.recording_id for identity in new}:
        return True  # it is the same recording, with an anonymised header
    return is_same


class _Matcher:
    """Finds a listed night among the stored ones that no other has claimed. Each method tries one rule."""

    def __init__(self, request: Request, results: Results, states: Mapping[Key, NightState]) -> None:
        self._request, self._results = request, results
        self.unclaimed = dict(states)
        self._by_name: dict[Key, list[NightState]] = defaultdict(list)
        self._by_content: dict[str | None, list[NightState]] = defaultdict(list)
        self._by_path: dict[Path, list[NightState]] = defaultdict(list)
        for state in states.values():
            self._by_name[state.spec.listed_key].append(state)
            if state.recordings:
                self._by_content[state.recordings[0].sha256].append(state)
                self._by_path[state.recordings[0].path].append(state)
        files = [file for state in states.values() for file in state.inputs]
        self._hashes = {(file.path, file.size, file.stamp): file.sha256 for file in files}
        self._sizes = {file.size for state in states.values() for file in state.recordings}
        self._content = cache(self._read_content)

    def _read_content(self, path: Path) -> str | None:
        """A file's hash. The file is read only if it is new, and as large as a stored recording."""
        file = InputFile.as_it_is(path)
        known = self._hashes.get((path, file.size, file.stamp))
        return known or (file.hashed().sha256 if file.size in self._sizes else None)

    def _free(self, states: Iterable[NightState]) -> list[NightState]:
        return [state for state in states if state.key in self.unclaimed]

    def _namesakes(self, spec: NightSpec) -> list[NightState]:
        if spec.is_named:
            return [self.unclaimed[spec.key]] if spec.key in self.unclaimed else []
        return self._free(self._by_name.get(spec.key, ()))

    def _of_same_content(self, spec: NightSpec) -> list[NightState]:
        contents = filter(None, map(self._content, () if spec.exclude else spec.recordings))
        return self._free(state for content in contents for state in self._by_content.get(content, ()))

    def _has_left(self, state: NightState) -> bool:
        return self._content(state.recordings[0].path) != state.recordings[0].sha256

    def unmoved(self, spec: NightSpec) -> NightState | None:
        """The night of the same name and content."""
        namesakes = {state.key for state in self._namesakes(spec)}
        return next((state for state in self._of_same_content(spec) if state.key in namesakes), None)

    def moved(self, spec: NightSpec) -> NightState | None:
        """The night of the same content that has moved or got a new name. One that stayed was copied."""
        for state in self._of_same_content(spec):
            is_relisted = self._request.is_whole_inbox and state.recordings[0].path in spec.recordings
            if state.spec.span in (spec.span, (None, None)) and (is_relisted or self._has_left(state)):
                return state
        return None

    def original(self, copy: NightState) -> NightState | None:
        """The night of which a stored one is a copy, if the original's file has left since.

        A recording may be copied to its new place before one run, and removed from the old after it. The
        original then takes the place of the copy, unless that was signed meanwhile. Another subject's id
        may be the wrong one, so it gets the original only if that would be pruned.
        """
        for state in self._free(self._by_content[copy.recordings[0].sha256]):
            may_move = state.spec.subject_id == copy.spec.subject_id or self._request.prune
            is_twin = may_move and state.spec.span == copy.spec.span
            if is_twin and self._has_left(state) and not signed_night(self._results, copy):
                return state
        return None

    def excluded(self, spec: NightSpec) -> NightState | None:
        """The night of the same file, for a row that excludes it and gives it a new name at once."""
        paths = spec.recordings if spec.exclude else ()
        for state in self._free(state for path in paths for state in self._by_path.get(path, ())):
            if (state.spec.subject_id, state.spec.span) == (spec.subject_id, spec.span):
                return state
        return None

    def _opened(self, spec: NightSpec) -> Iterator[InputFile]:
        for path in spec.recordings:
            with suppress(InputError, OSError):
                identity = identity_of(open_recording(path, self._request.config.input))
                yield InputFile(path, None, sha256=self._content(path), identity=identity)

    def corrected(self, spec: NightSpec) -> NightState | None:
        """The latest night of the same name of which this is, or may be, a new export."""
        namesakes = sorted(self._namesakes(spec), key=lambda state: state.run_id, reverse=True)
        if spec.is_named or not any(state.recordings for state in namesakes):
            return next(iter(namesakes), None)
        # An unreadable file fails its night, which keeps its results. It is not taken for an archived one's.
        if not (recordings := list(self._opened(spec))) and not all(map(is_gone, spec.recordings)):
            namesakes = [state for state in namesakes if state.kept_reason != ARCHIVED]
        verdicts = [(state, is_same_study(self._results, state, recordings)) for state in namesakes]
        same = [state for state, is_same in verdicts if is_same]
        # Without a start, a correction looks like a later study. So an archived or signed night is kept.
        replaceable = [
            state
            for state, is_same in verdicts
            if is_same is None and state.kept_reason != ARCHIVED and not signed_night(self._results, state)
        ]
        return next(iter(same + replaceable), None)


def _free_name(spec: NightSpec, *taken: set[Key]) -> NightSpec:
    """The night under the first numbered name that is in none of these sets."""
    subject_id, night = spec.listed_key
    names = (str(number) if night == DEFAULT_NIGHT else f"{night}-{number}" for number in count(2))
    return spec.stored_as(
        next(name for name in names if not any((subject_id, name) in keys for keys in taken))
    )


def _with_names(
    specs: Sequence[NightSpec], matches: Mapping[int, NightState], kept: set[Key]
) -> list[NightSpec]:
    """Name each listed night. A name that the user gave comes first, and then one that it has already."""
    named = {place: spec for place, spec in enumerate(specs) if spec.is_named}
    taken, listed = {spec.key for spec in named.values()}, {spec.key for spec in specs}
    for place, state in matches.items():
        if place not in named and state.spec.listed_key == specs[place].key and state.key not in taken:
            named[place] = specs[place].stored_as(state.spec.night)
    taken |= kept | {spec.key for spec in named.values()}
    for place, spec in enumerate(specs):
        if place not in named:
            named[place] = _free_name(spec, taken, listed) if spec.key in taken else spec
            taken.add(named[place].key)
    return [named[place] for place in range(len(specs))]


def name_nights(
    request: Request, results: Results, states: Mapping[Key, NightState]
) -> tuple[list[NightSpec], dict[Key, NightSpec]]:
    """The listed nights under the names they will be stored by, and each renamed night by its old key."""
    matcher = _Matcher(request, results, states)
    matches: dict[int, NightState] = {}  # by the night's place in the request
    whole_first = sorted(enumerate(request.specs), key=lambda listed: any(listed[1].span))
    for find in (matcher.unmoved, matcher.moved, matcher.corrected, matcher.excluded):
        for place, spec in whole_first:
            if place not in matches and (state := find(spec)):
                matches[place] = matcher.unclaimed.pop(state.key)
    originals = {}
    for place, state in matches.items():
        keeps_its_name = state.key == request.specs[place].key
        if state.recordings and keeps_its_name and (original := matcher.original(state)):
            originals[place] = matcher.unclaimed.pop(original.key)
    kept = {key for key, state in matcher.unclaimed.items() if state.recordings}
    specs, claimed = _with_names(request.specs, matches, kept), matches | originals
    renamed = {state.key: specs[place] for place, state in claimed.items() if state.key != specs[place].key}
    taken = {spec.key for spec in specs}
    for key in sorted(kept & taken):  # the user gave its name to another stored night
        renamed[key] = _free_name(states[key].spec, taken, kept)
        taken.add(renamed[key].key)
    return specs, renamed
