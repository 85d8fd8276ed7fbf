"""Give a scoring's marks their meanings and lengths."""

import re
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np

from apneaflow.config.names import EVENT_TYPES, LONGEST_EVENT_S, STAGES
from apneaflow.config.schema import Scoring
from apneaflow.dsp.intervals import Array
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings.context import without_typed_notes
from apneaflow.io.scorings.labels import event_edge, is_automatic, may_be_an_apnea, meanings_of, stated_in
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.findings import Note, finding, label_finding
from apneaflow.system.text import caseless, fold

POSITIONS = ("supine", "not_supine")
_HAVE_LENGTH = (*EVENT_TYPES, "arousal", "desaturation")
_FEWEST_EPOCHS = 20


def _shown(label: str) -> str:
    """An unknown label as the user is told of it. The two marks of a pair have one name."""
    return edge[0] if (edge := event_edge(label)) and label.strip("()") != label else label


def count_labels(scoring: ScoringFile, settings: Scoring) -> tuple[Counter[str], Counter[str]]:
    """How often each meaning occurs, and each label that has none."""
    labels = [mark.label for mark in scoring.marks]
    meanings = meanings_of(labels, settings.labels)
    known = Counter(meanings[label] for label in labels if meanings[label])
    return known, Counter(_shown(label) for label in labels if not meanings[label])


def _fill_open_ends(marks: Marks, duration_s: float, epoch_s: float) -> None:
    """A stage or position without a length lasts until the next; in a list of epochs, one epoch.

    A program's lasts until the program's next. So does a person's, if both begin a list of their own.
    """
    for family, by_program in product((STAGES, POSITIONS), (False, True)):
        every = marks.of(*family)
        own = np.flatnonzero(np.isin(marks.meaning, family) & (marks.is_automatic == by_program))
        begin_together = len(set(every.is_automatic[every.onset_s == every.onset_s[:1]])) == 2
        onsets_s = marks.onset_s[own]
        edges_s = np.unique(onsets_s if begin_together and len(own) > 2 else every.onset_s)
        lengths_s, steps_s = np.diff(onsets_s, append=duration_s), np.diff(edges_s, append=duration_s)
        if not by_program:
            lengths_s = np.minimum(lengths_s, steps_s[np.searchsorted(edges_s, onsets_s)])
        usual_s = np.median(steps_s) if len(steps_s) >= _FEWEST_EPOCHS else epoch_s
        if family is STAGES and np.count_nonzero(np.abs(steps_s - usual_s) < 0.5) > 0.8 * len(steps_s):
            lengths_s = np.full(len(own), usual_s)
        is_open = ~(marks.duration_s[own] > 0)
        marks.duration_s[own[is_open]] = np.maximum(lengths_s[is_open], 0)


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


def _join_pairs(marks: Marks) -> Array:
    """Gives each start mark the length up to its end mark. Returns which marks are no such end."""
    edges = {label: event_edge(label) for label in set(marks.label)}
    is_kept, open_at = np.ones(len(marks), dtype=bool), {}
    for index, label in enumerate(marks.label):
        lacks_length = marks.meaning[index] in (*_HAVE_LENGTH, "") and not marks.duration_s[index] > 0
        if lacks_length and (edge := edges[label]):
            whose = marks.scorer[index], marks.is_automatic[index]
            key = (marks.meaning[index] or fold(edge[0]), whose, label.partition("@@")[2])
            if edge[1]:
                open_at[key] = index
            elif (first := open_at.pop(key, None)) is not None:
                marks.duration_s[first] = marks.onset_s[index] - marks.onset_s[first]
                is_kept[index] = False
    return is_kept


def anchor(
    scoring: ScoringFile, onsets_s: Array, duration_s: float, settings: Scoring
) -> tuple[Marks, Marks, list[Note]]:
    """The known marks, and the unknown ones with their label as their meaning, in a night of `duration_s`."""
    notes, labels = list(scoring.notes), np.array([mark.label for mark in scoring.marks], dtype=object)
    meanings = meanings_of(labels, settings.labels)
    unknown_labels = [label for label, meaning in meanings.items() if label and not meaning]
    meanings |= dict.fromkeys(_unknown_stages(meanings), "unscored")
    stated = {label: stated_in(label) for label in meanings}
    spellings = {caseless(mark.scorer): mark.scorer for mark in scoring.marks}  # `AB` and `ab` are one scorer
    marks = Marks(
        np.array([meanings[label] for label in labels], dtype=str),
        onsets_s.copy(),
        np.array([mark.duration_s or stated[mark.label][0] for mark in scoring.marks], dtype=float),
        np.array([spellings[caseless(mark.scorer)] for mark in scoring.marks], dtype=str),
        np.array([mark.fall_percent or stated[mark.label][1] for mark in scoring.marks], dtype=float),
        np.arange(len(labels)),
        labels,
        np.array([mark.is_automatic or is_automatic(mark.label) for mark in scoring.marks], dtype=bool),
    )
    if settings.stamped_at == "end" or scoring.is_resmeds:
        is_event = np.isin(marks.meaning, (*EVENT_TYPES, ""))
        marks.onset_s[is_event] -= np.nan_to_num(marks.duration_s[is_event])
    marks = marks.take(np.argsort(marks.onset_s, kind="stable"))
    marks = without_typed_notes(marks.take(_join_pairs(marks)), scoring, duration_s, settings, notes)
    is_overlong = np.isin(marks.meaning, EVENT_TYPES) & (marks.duration_s > LONGEST_EVENT_S)
    if len(long := marks.take(is_overlong)):  # it would swallow the events under it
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
