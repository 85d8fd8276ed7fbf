"""Merge a night's scoring files into each scorer's marks.

Events, arousals, desaturations and stages all follow one rule:

1. They come from the manifest's column for them (`hypnogram` for stages, else `scoring`). If no file there
   has any, or a part has no file there, they come from the other column or the recording's own annotations.
2. A scorer has the marks of all of their files, and of the shared files: those with no scorer of breathing.
3. A file's recording counts as scored even if the file has no such mark, as long as all of it was understood.
4. A mark that lies on top of another counts once.

Where a scorer has no stages, or marked no arousal or desaturation on a recording, the next scorer's are used.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from apneaflow.config.names import EVENT_TYPES, SLEEP_STAGES, STAGES
from apneaflow.dsp.intervals import Array, values_at
from apneaflow.ingest.placing import PlacedScoring
from apneaflow.io.scorings.labels import is_program
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.findings import Note, finding
from apneaflow.model.types import Arousals, Events

_SCORED = (*EVENT_TYPES, *STAGES, "arousal", "desaturation")
_DOUBLE_OVERLAP = 0.5  # one event on two channels overlaps itself by more than this share of the shorter mark


@dataclass(frozen=True)
class Merged:
    """One kind of marks, and the files that they were looked for in. The first file has precedence."""

    files: list[PlacedScoring]

    @cached_property
    def marks(self) -> Marks:
        marks = Marks.joined([file.marks for file in self.files])
        return marks.take(without_doubles(marks.onset_s, marks.duration_s, marks.meaning, marks.fall_percent))

    @property
    def scored_seconds(self) -> Array:
        return np.asarray(np.any([file.scored_seconds for file in self.files], axis=0))


@dataclass(frozen=True)
class Scorer:
    """One scorer's marks. None stands for a kind of marks that the night's files do not have."""

    name: str | None
    events: Merged | None
    stages: Merged | None
    arousals: Merged | None
    desaturations: Merged | None

    @property
    def marked_arousals(self) -> Arousals | None:
        if not self.arousals:
            return None
        marks = self.arousals.marks
        events = Events(marks.onset_s, marks.duration_s, np.full(len(marks), "scored", dtype=object))
        return Arousals(events, self.arousals.scored_seconds)


def without_doubles(
    onset_s: Array, duration_s: Array, meaning: Array, falls_percent: Array | None = None
) -> Array:
    """The places of the marks to keep: the first of two, unless the second is a typed apnea or deeper."""
    kept = [0] if len(onset_s) else []
    onsets_s, lengths_s = onset_s.tolist(), duration_s.tolist()  # lists are quicker to index one by one
    for index in range(1, len(onsets_s)):
        last = kept[-1]
        end_s = min(onsets_s[last] + lengths_s[last], onsets_s[index] + lengths_s[index])
        if end_s - onsets_s[index] <= _DOUBLE_OVERLAP * min(lengths_s[index], lengths_s[last]):
            kept.append(index)
        elif meaning[last] in ("hypopnea", "apnea") and meaning[index] != "hypopnea":
            kept[-1] = index
        elif meaning[last] == "desaturation" and falls_percent is not None:
            kept[-1] = index if falls_percent[index] > falls_percent[last] else last
    return np.array(kept, dtype=int)


def _files_for(meanings: tuple[str, ...], column: str, files: list[PlacedScoring]) -> list[PlacedScoring]:
    """The files with such marks, and those of the same column and recording that show there were none."""
    marked = [file for file in files if file.has(*meanings)]
    if in_column := [file for file in marked if file.column == column]:
        is_listed = Merged([file for file in files if file.column == column]).scored_seconds
        parts = in_column[0].recording
        others = [f for f in marked if f.recording[0] in parts and not (f.scored_seconds & is_listed).any()]
        marked = in_column + others

    def shows_none(file: PlacedScoring) -> bool:
        is_beside = any(
            file.column == other.column and file.recording[0] in other.recording for other in marked
        )
        # Every EDF+ has annotations, so only marks in them show that someone scored it.
        was_scored = file.column != "embedded" or file.has(*_SCORED)
        return is_beside and was_scored and (file.has(*EVENT_TYPES) or not file.unknown_labels)

    return [file for file in files if file in marked or (not file.has(*meanings) and shows_none(file))]


def _listed_scorers(events: Marks) -> list[str]:
    """The scorers in the file's order. If their rows are mixed, that is chance, so they are sorted."""
    events = events.take(np.argsort(events.row))
    names = [name for name in dict.fromkeys(events.scorer.tolist()) if name]
    are_mixed = np.count_nonzero(events.scorer[1:] != events.scorer[:-1]) >= len(set(events.scorer))
    return sorted(names) if are_mixed else names


def _split_by_scorer(file: PlacedScoring) -> list[PlacedScoring]:
    """Split a file by its column of scorers: one piece for each who marked events, and one for the rest."""
    names = _listed_scorers(file.marks.of(*EVENT_TYPES))
    pieces = [replace(file, scorer=name, marks=file.marks.take(file.marks.scorer == name)) for name in names]
    rest = replace(file, marks=file.marks.take(~np.isin(file.marks.scorer, names)))
    return [*pieces, rest if not names or rest.has(*EVENT_TYPES) else replace(rest, scorer=None)]


def _scorer_of(file: PlacedScoring, by_scorer: dict[str, list[Marks]], notes: list[Note]) -> str:
    """Name a file's scorer. Unnamed files whose events never overlap are one scorer's, as parts are."""
    events = file.marks.of(*EVENT_TYPES)
    spans_s = [events.onset_s, events.duration_s]
    for scorer, pieces in by_scorer.items():
        if not file.scorer and any(np.array_equal(spans_s, [p.onset_s, p.duration_s]) for p in pieces):
            notes.append(finding("scoring_is_copy", file=file.name))
            return scorer
    for scorer, pieces in by_scorer.items():
        earlier = Marks.joined(pieces)
        before = np.searchsorted(earlier.onset_s, events.end_s) - 1
        overlaps = np.any((before >= 0) & (earlier.end_s[before] > events.onset_s))
        if scorer == file.scorer or (not file.scorer and scorer.startswith("scorer_") and not overlaps):
            notes.append(finding("scorings_joined", file=file.name, scorer=scorer))
            return scorer
    return file.scorer or f"scorer_{len(by_scorer) + 1}"


def _events(files: list[PlacedScoring], scorer: str, notes: list[Note]) -> Merged | None:
    """A scorer's events. A shared file adds its recording to their time if no scorer has a file on it."""
    theirs = [file for file in files if file.scorer == scorer]
    # A scoring without any event may be a healthy night's, unless it has unread labels or stages.
    doubtful = [file.name for file in theirs if file.unknown_labels or file.has(*STAGES)]
    if doubtful and not any(file.has(*EVENT_TYPES) for file in theirs):
        notes.append(finding("no_known_event", file=doubtful[0]))
        return None
    has_scorer = Merged([file for file in files if file.scorer]).scored_seconds
    shared = [replace(f, scored_seconds=f.scored_seconds & ~has_scorer) for f in files if not f.scorer]
    for file in (file for file in shared if file.scored_seconds.any()):
        notes.append(finding("part_without_events", file=file.name))
    merged = Merged([file.with_only(EVENT_TYPES) for file in theirs + shared])
    total = sum(len(file.marks) for file in merged.files)
    if doubles := total - len(merged.marks):
        notes.append(finding("events_doubled", whose=scorer, count=doubles, total=total))
    return merged


def _stages(files: list[PlacedScoring], scorer: str | None) -> Merged | None:
    """The files with stages, with this scorer's and the shared ones first."""
    staged = _files_for(("wake", *SLEEP_STAGES), "hypnogram", files)
    return Merged(sorted(staged, key=lambda file: file.scorer not in (scorer, None))) if staged else None


def _other_marks(files: list[PlacedScoring], meaning: str, scorer: str | None) -> Merged | None:
    """A scorer's arousals or desaturations, and the next scorer's on a recording where they marked none."""
    sources = [file.with_only((meaning,)) for file in _files_for((meaning,), "scoring", files)]
    if not sources:
        return None
    merged, is_marked = [], np.zeros(len(sources[0].scored_seconds), dtype=bool)
    for name in dict.fromkeys([scorer, *(file.scorer for file in sources)]):
        theirs = [file for file in sources if file.scorer in (name, None)]
        for file in theirs:
            merged.append(replace(file, marks=file.marks.take(~values_at(is_marked, file.marks.onset_s))))
        if any(len(file.marks) for file in theirs):
            is_marked |= Merged(theirs).scored_seconds
    return Merged(merged)


def _in_order(names: list[str], first: Sequence[str], notes: list[Note]) -> list[str]:
    """Put the scorers of `scoring.scorers` first, then the others as they are listed, and a program last."""
    if first and len(names) > 1 and set(first).isdisjoint(names):
        notes.append(finding("scorers_not_in_order", names=", ".join(names)))
    others = sorted((name for name in names if name not in first), key=is_program)
    return [name for name in dict.fromkeys(first) if name in names] + others


def merge_scorings(scorings: list[PlacedScoring], first: Sequence[str], notes: list[Note]) -> list[Scorer]:
    """Each scorer's marks. The first scorer's are the night's own; without any scoring, they have no name."""
    files = [piece for file in scorings for piece in _split_by_scorer(file)]
    scored = _files_for(EVENT_TYPES, "scoring", files) or [file for file in files if file.column == "scoring"]
    by_scorer: dict[str, list[Marks]] = {}
    named = {}
    for file in scored:
        if file.has(*EVENT_TYPES):
            named[file] = replace(file, scorer=(name := _scorer_of(file, by_scorer, notes)))
            by_scorer.setdefault(name, []).append(file.marks.of(*EVENT_TYPES))
    if not named and not any(file.scorer for file in scored):
        named = {file: replace(file, scorer="scorer_1") for file in scored}
    files, scored = ([named.get(file, file) for file in group] for group in (files, scored))
    scorers = []
    names = _in_order([*dict.fromkeys(file.scorer for file in scored if file.scorer)], first, notes)
    for scorer in names or (None,):
        others = (_other_marks(files, meaning, scorer) for meaning in ("arousal", "desaturation"))
        events = _events(scored, scorer, notes) if scorer else None
        scorers.append(Scorer(scorer, events, _stages(files, scorer), *others))
    return scorers
