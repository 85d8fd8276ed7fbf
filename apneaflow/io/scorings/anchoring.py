"""Give a scoring's marks their meanings and lengths."""

import re
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np

from apneaflow.config.names import EVENT_TYPES, LONGEST_EVENT_S, STAGES
from apneaflow.config.schema import Scoring
from apneaflow.dsp.intervals import Array
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.scorings.context import without_typed_notes
from apneaflow.io.scorings.labels import event_edge, is_automatic, may_be_an_apnea, meanings_of, stated_in
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.findings import Note, finding, label_finding
from apneaflow.system.text import caseless, fold

POSITIONS = ("supine", "not_supine")
_HAVE_LENGTH = (*EVENT_TYPES, "arousal", "desaturation")
_MOSTLY_EPOCHS = 0.8  # a list of epochs has this share of equal steps, even if some rows were dropped
_FEWEST_EPOCHS = 20  # with fewer rows, their usual step says nothing of the epoch's length


def _shown(label: str) -> str:
    """An unknown label as the user is told of it. The two marks of a pair have one name."""
    return edge[0] if (edge := event_edge(label)) and label.strip("()") != label else label


def count_labels(scoring: ScoringFile, settings: Scoring) -> tuple[Counter[str], Counter[str]]:
    """How often each meaning occurs, and each label that has none."""
    counts = Counter([mark.label for mark in scoring.marks])
    known: Counter[str] = Counter()
    unknown: Counter[str] = Counter()
    for label, meaning in meanings_of(counts, settings.labels).items():
        if meaning:
            known[meaning] += counts[label]
        else:
            unknown[_shown(label)] += counts[label]
    return known, unknown


def _fill_open_ends(marks: Marks, duration_s: float, epoch_s: float) -> None:
    """Let a stage or position without a length last until the next; in a list of epochs, for one epoch.

    A program's mark lasts until the program's next. So does a person's, if each has a list from the start.
    """
    is_open = ~(marks.duration_s > 0)
    for family, by_program in product((STAGES, POSITIONS), (False, True)):
        is_theirs = marks.is_of(*family) & (marks.is_automatic == by_program)
        if not np.any(is_theirs & is_open):
            continue
        every, onsets_s = marks.of(*family), marks.onset_s[is_theirs]
        begin_together = len(set(every.is_automatic[every.onset_s == every.onset_s[0]])) == 2
        edges_s = np.unique(onsets_s if begin_together and len(onsets_s) > 2 else every.onset_s)
        lengths_s, steps_s = np.diff(onsets_s, append=duration_s), np.diff(edges_s, append=duration_s)
        if not by_program:
            lengths_s = np.minimum(lengths_s, steps_s[np.searchsorted(edges_s, onsets_s)])
        usual_s = np.median(steps_s) if len(steps_s) >= _FEWEST_EPOCHS else epoch_s
        if family is STAGES and np.mean(np.abs(steps_s - usual_s) < 0.5) > _MOSTLY_EPOCHS:
            lengths_s[:] = usual_s
        marks.duration_s[is_theirs & is_open] = np.maximum(lengths_s[is_open[is_theirs]], 0)


def _unknown_stages(meanings: dict[str, str]) -> set[str]:
    """Unknown labels that stand where a stage would. They are unscored, and so end the stage before."""
    stage_labels = [label for label, meaning in meanings.items() if meaning in STAGES]
    is_hypnogram = set(meanings.values()) <= {*STAGES, "", "lights_off", "lights_on"}
    first_words = {"stage", *(_first_word(label) for label in stage_labels)}
    unknown = (label for label, meaning in meanings.items() if not meaning and stage_labels)
    like_stages = (label for label in unknown if is_hypnogram or _first_word(label) in first_words)
    return {label for label in like_stages if not may_be_an_apnea(label) and not event_edge(label)}


def _first_word(label: str) -> str:
    return fold(re.split(r"[\W_]", label.strip())[0])


def _with_pairs_joined(marks: Marks) -> Marks:
    """Give each start mark, such as `Hypopnea start`, the length up to its end mark, and drop that."""
    is_kept, open_at = np.ones(len(marks), dtype=bool), {}
    for index in np.flatnonzero(marks.is_of(*_HAVE_LENGTH, "") & ~(marks.duration_s > 0)):
        if edge := event_edge(marks.label[index]):
            (name, is_start), channel = edge, marks.label[index].partition("@@")[2]
            key = (
                marks.meaning[index] or fold(name),
                marks.scorer[index],
                marks.is_automatic[index],
                channel,
            )
            if is_start:
                open_at[key] = index
            elif (first := open_at.pop(key, None)) is not None:
                marks.duration_s[first] = marks.onset_s[index] - marks.onset_s[first]
                is_kept[index] = False
    return marks.take(is_kept)


def _as_arrays(rows: list[Mark], onsets_s: Array, meanings: dict[str, str]) -> Marks:
    """A label's text gives the length and the fall where the row has none. NaN stands for neither."""
    stated = {label: stated_in(label) for label in meanings}
    names = dict.fromkeys([row.scorer for row in reversed(rows)])
    spellings = {caseless(name): name for name in reversed(names)}  # `AB` and `ab` are one; the last holds
    scorers = {name: spellings[caseless(name)] for name in names}
    return Marks(
        meaning=np.array([meanings[row.label] for row in rows], dtype=str),
        onset_s=onsets_s.copy(),
        duration_s=np.array([row.duration_s or stated[row.label][0] for row in rows], dtype=float),
        scorer=np.array([scorers[row.scorer] for row in rows], dtype=str),
        fall_percent=np.array([row.fall_percent or stated[row.label][1] for row in rows], dtype=float),
        row=np.arange(len(rows)),
        label=np.array([row.label for row in rows], dtype=object),
        is_automatic=np.array([row.is_automatic or is_automatic(row.label) for row in rows], dtype=bool),
    )


def anchor(
    scoring: ScoringFile, onsets_s: Array, duration_s: float, settings: Scoring
) -> tuple[Marks, Marks, list[Note]]:
    """The known marks, and the unknown ones with their label as their meaning, in a night of `duration_s`."""
    notes = list(scoring.notes)
    meanings = meanings_of([mark.label for mark in scoring.marks], settings.labels)
    unknown_labels = [label for label, meaning in meanings.items() if label and not meaning]
    meanings |= dict.fromkeys(_unknown_stages(meanings), "unscored")
    marks = _as_arrays(scoring.marks, onsets_s, meanings)
    if settings.stamped_at == "end" or scoring.is_resmeds:
        is_event = marks.is_of(*EVENT_TYPES, "")
        marks.onset_s[is_event] -= np.nan_to_num(marks.duration_s[is_event])
    marks = marks.take(np.argsort(marks.onset_s, kind="stable"))
    marks = without_typed_notes(_with_pairs_joined(marks), scoring, duration_s, settings, notes)
    is_overlong = marks.is_of(*EVENT_TYPES) & (marks.duration_s > LONGEST_EVENT_S)
    if len(long := marks.take(is_overlong)):  # with its length, such an event would hide those under it
        facts = {"count": len(long), "seconds": long.duration_s[0], "onset_s": long.onset_s[0]}
        notes.append(finding("events_too_long", None, file=scoring.path, **facts))
        marks.duration_s[is_overlong] = 0
    if lengthless := np.count_nonzero(~(marks.of(*EVENT_TYPES).duration_s > 0)):
        code = "machine_events_without_length" if scoring.is_resmeds else "events_without_length"
        notes.append(finding(code, file=scoring.path, count=lengthless))
    _fill_open_ends(marks, duration_s, settings.epoch_s)
    np.nan_to_num(marks.duration_s, copy=False)
    unknown = marks.take(np.isin(marks.label, unknown_labels))
    names = np.array([*map(_shown, unknown.label)], dtype=str)
    is_guessed = any(note.code == "encoding_guessed" for note in notes)
    for name, count in Counter(names.tolist()).items():
        code = "label_garbled" if is_guessed and not name.isascii() else "label_unknown"
        notes.append(label_finding(code, file=scoring.path, label=name, count=count))
    return marks.take(marks.meaning != ""), replace(unknown, meaning=names).take(unknown.meaning == ""), notes
