"""Merge a night's scoring files into each scorer's marks.

Events, arousals, desaturations and stages all follow one rule:

1. They come from the manifest's column for them (`hypnogram` for stages, else `scoring`). If no file there
   has any, they come from the other column or from the recording's own annotations.
2. A scorer has the marks of all of their files, and of the files that are nobody's in particular.
3. Every file's recording counts as scored, even if the file has no such mark.
4. A mark that lies on top of another counts once.

For a recording on which a scorer marked no arousals, desaturations or stages, the next scorer's are used.
"""

from dataclasses import dataclass, replace

import numpy as np

from apneaflow.dsp.intervals import Array, values_at
from apneaflow.ingest.placing import PlacedScoring
from apneaflow.io.scorings.anchoring import Marks
from apneaflow.model import Note
from apneaflow.names import EVENT_TYPES, STAGES

_DOUBLE_OVERLAP = 0.5  # of the shorter mark; one event on two channels overlaps itself by more


@dataclass(frozen=True)
class Merged:
    """One kind of marks, and the files that they were looked for in. The first file has precedence."""

    files: list[PlacedScoring]

    @property
    def marks(self) -> Marks:
        return _without_doubles(Marks.joined([file.marks for file in self.files]))

    @property
    def scored_seconds(self) -> Array:
        return np.asarray(np.any([file.scored_seconds for file in self.files], axis=0))


@dataclass(frozen=True)
class Scorer:
    """None stands for a kind of marks that the night's files do not have."""

    name: str | None
    events: Merged | None
    arousals: Merged | None
    desaturations: Merged | None
    stages: Merged | None


def _without_doubles(marks: Marks) -> Marks:
    """Of two marks on top of each other the first is kept, unless the second names a type of apnea."""
    kept: list[int] = []
    end_s = marks.end_s
    for index in range(len(marks)):
        last = kept[-1] if kept else index
        overlap_s = min(end_s[last], end_s[index]) - marks.onset_s[index]
        if not kept or overlap_s <= _DOUBLE_OVERLAP * min(marks.duration_s[index], marks.duration_s[last]):
            kept.append(index)
        elif marks.meaning[last] in ("hypopnea", "apnea") and marks.meaning[index] != "hypopnea":
            kept[-1] = index
    return marks.take(np.array(kept, dtype=int))


def _sources(files: list[PlacedScoring], meanings: tuple[str, ...], column: str) -> list[PlacedScoring]:
    """The files with such marks, and those beside them: in the same column, and of the same recording."""
    marked = [file for file in files if set(file.marks.meaning) & (set(meanings) - {"unscored"})]
    marked = [file for file in marked if file.column == column] or marked
    return [
        file
        for file in files
        if any(file.column == other.column and file.recording[0] in other.recording for other in marked)
    ]


def _split_by_scorer(file: PlacedScoring) -> list[PlacedScoring]:
    """A file with a column of scorers, as one file for each. Those who marked events come first."""
    with_events = file.marks.of(*EVENT_TYPES).scorer.tolist()
    default = None if with_events and all(with_events) else file.scorer
    return [
        replace(file, scorer=name or default, marks=file.marks.take(file.marks.scorer == name))
        for name in dict.fromkeys([*with_events, *file.marks.scorer.tolist()])
    ] or [file]


def _name_for(file: PlacedScoring, by_scorer: dict[str, list[Marks]], notes: list[Note]) -> str:
    """Unnamed files whose events never overlap are one scorer's: parts of a night, or one for each type."""
    events = file.marks.of(*EVENT_TYPES)
    spans_s = [events.onset_s, events.duration_s]
    for scorer, pieces in by_scorer.items():
        if not file.scorer and any(np.array_equal(spans_s, [p.onset_s, p.duration_s]) for p in pieces):
            notes.append(Note("scoring", f"{file.name}: a copy of another scoring, so not a second scorer"))
            return scorer
    for scorer, pieces in by_scorer.items():
        earlier = Marks.joined(pieces)
        before = np.searchsorted(earlier.onset_s, events.end_s) - 1
        overlaps = np.any((before >= 0) & (earlier.end_s[before] > events.onset_s))
        if scorer == file.scorer or (not file.scorer and scorer.startswith("scorer_") and not overlaps):
            notes.append(Note("scoring", f"{file.name}: its events were added to those of {scorer}"))
            return scorer
    return file.scorer or f"scorer_{len(by_scorer) + 1}"


def _with_names(
    scorings: list[PlacedScoring], notes: list[Note]
) -> tuple[list[PlacedScoring], list[PlacedScoring]]:
    """All files, and those that make a reference. An unnamed file without events stays nobody's."""
    files = [piece for file in scorings for piece in _split_by_scorer(file)]
    sources, by_scorer = _sources(files, EVENT_TYPES, "scoring"), dict[str, list[Marks]]()
    listed_scorers = {file.scorer for file in scorings if file.scorer}
    named, references = [], []
    for file in files:
        is_reference = file in sources or (file.column == "scoring" and file.scorer in listed_scorers)
        if is_reference and len(events := file.marks.of(*EVENT_TYPES)):
            file = replace(file, scorer=(name := _name_for(file, by_scorer, notes)))
            by_scorer.setdefault(name, []).append(events)
        named.append(file)
        if is_reference:
            references.append(file)
    # Someone whom only a file's own column names, and who marked no event, is no scorer of breathing.
    return named, [file for file in references if file.scorer in (None, *listed_scorers, *by_scorer)]


def _healthy_nights_scoring(files: list[PlacedScoring], notes: list[Note]) -> list[PlacedScoring]:
    """Scorings without any event may be a healthy night's, unless they have unread labels or stages."""
    given = [file for file in files if file.column == "scoring"]
    if doubtful := [file for file in given if file.unknown_labels or len(file.marks.of(*STAGES))]:
        notes.append(
            Note("scoring", f"{doubtful[0].name}: no known respiratory event, so no reference", True)
        )
        return []
    return [replace(file, scorer="scorer_1") for file in given]


def _events(files: list[PlacedScoring], scorer: str, notes: list[Note]) -> Merged:
    """A file of nobody's adds its recording to every scorer's time, unless some scorer has a file on it."""
    is_claimed = Merged([file for file in files if file.scorer]).scored_seconds
    scorers = [file for file in files if file.scorer == scorer]
    shared = [replace(f, scored_seconds=f.scored_seconds & ~is_claimed) for f in files if not f.scorer]
    merged = Merged([file.with_only(EVENT_TYPES) for file in scorers + shared])
    if doubles := len(Marks.joined([file.marks for file in merged.files])) - len(merged.marks):
        message = f"{scorer}: {doubles} events lie on top of another, and were counted once"
        notes.append(Note("scoring", message))
    return merged


def _other_marks(files: list[PlacedScoring], meanings: tuple[str, ...], scorer: str | None) -> Merged | None:
    column = "hypnogram" if meanings == STAGES else "scoring"
    sources = [file.with_only(meanings) for file in _sources(files, meanings, column)]
    if not sources:
        return None
    merged, is_taken = [], np.zeros(len(sources[0].scored_seconds), dtype=bool)
    for name in dict.fromkeys([scorer, *(file.scorer for file in sources)]):
        layer = [file for file in sources if file.scorer in (name, None)]
        for file in layer:
            merged.append(replace(file, marks=file.marks.take(~values_at(is_taken, file.marks.onset_s))))
        if any(len(file.marks) for file in layer):
            is_taken |= Merged(layer).scored_seconds
    return Merged(merged)


def merge_scorings(scorings: list[PlacedScoring], notes: list[Note]) -> list[Scorer]:
    """The first scorer's marks are the night's own. Without any reference, that scorer has no name."""
    files, references = _with_names(scorings, notes)
    references = references or _healthy_nights_scoring(files, notes)
    names: list[str | None] = list(dict.fromkeys(file.scorer for file in references if file.scorer))
    scorers = []
    for name in names or [None]:
        others = (_other_marks(files, kind, name) for kind in (("arousal",), ("desaturation",), STAGES))
        scorers.append(Scorer(name, _events(references, name, notes) if name else None, *others))
    return scorers
