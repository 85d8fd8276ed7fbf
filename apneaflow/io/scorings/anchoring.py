"""Give a scoring's marks their meanings and lengths."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.names import EVENT_TYPES, LONGEST_EVENT_S, STAGES
from apneaflow.config.schema import Scoring
from apneaflow.config.snippets import config_line
from apneaflow.dsp.intervals import Array
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings.labels import (
    NO_LABEL,
    event_edge,
    fall_in,
    length_in,
    likely_type,
    may_be_an_apnea,
    meaning_of,
    numbered_stages,
)
from apneaflow.model.findings import Note, finding
from apneaflow.system.text import caseless, fold, looks_garbled

POSITIONS = ("supine", "not_supine")
_HAVE_LENGTH = (*EVENT_TYPES, "arousal", "desaturation")
_FEWEST_EPOCHS = 20


@dataclass(frozen=True)
class Marks:
    """Marks with a known meaning, in order of time."""

    meaning: Array
    onset_s: Array
    duration_s: Array
    scorer: Array
    fall_percent: Array
    row: Array  # its place in its file

    def __len__(self) -> int:
        return len(self.meaning)

    @property
    def end_s(self) -> Array:
        return np.asarray(self.onset_s + self.duration_s)

    def take(self, chosen: Array) -> "Marks":
        return Marks(*(values[chosen] for values in vars(self).values()))

    @classmethod
    def joined(cls, pieces: "list[Marks]") -> "Marks":
        """In order of time, and with identical marks once."""
        marks = cls(*map(np.concatenate, zip(*(vars(piece).values() for piece in pieces), strict=True)))
        keys = np.rec.fromarrays([marks.onset_s, marks.duration_s, marks.meaning])
        return marks.take(np.unique(keys, return_index=True)[1])

    def of(self, *meanings: str) -> "Marks":
        return self.take(np.isin(self.meaning, meanings))

    def outside(self, duration_s: float) -> Array:
        return np.asarray((self.onset_s >= duration_s) | (self.end_s < 0))

    def shifted(self, seconds: float) -> "Marks":
        return replace(self, onset_s=self.onset_s + seconds)


def _meanings(scoring: ScoringFile, settings: Scoring) -> dict[str, str]:
    """By label; empty if unknown."""
    labels = {mark.label for mark in scoring.marks}
    overrides = numbered_stages(labels) | settings.labels
    return {label: meaning_of(label, overrides) or "" for label in labels}


def _shown(label: str) -> str:
    """An unknown label as the user is told of it. The two marks of a pair have one name."""
    return edge[0] if (edge := event_edge(label)) and label.strip("()") != label else label


def count_labels(scoring: ScoringFile, settings: Scoring) -> tuple[Counter[str], Counter[str]]:
    """How often each meaning occurs, and each label that has none."""
    known: Counter[str] = Counter()
    unmapped: Counter[str] = Counter()
    meanings = _meanings(scoring, settings)
    for label, count in Counter(mark.label for mark in scoring.marks).items():
        if meanings[label]:
            known[meanings[label]] += count
        else:
            unmapped[_shown(label)] += count
    return known, unmapped


def _fill_open_ends(marks: Marks, duration_s: float, epoch_s: float) -> None:
    """A stage or position without a length lasts until the next; in a list of epochs, one epoch."""
    for family in (STAGES, POSITIONS):
        members = np.flatnonzero(np.isin(marks.meaning, family))
        lengths_s = np.maximum(np.diff(marks.onset_s[members], append=duration_s), 0)
        usual_s = np.median(lengths_s) if len(members) >= _FEWEST_EPOCHS else epoch_s
        if family is STAGES and np.count_nonzero(np.abs(lengths_s - usual_s) < 0.5) > 0.8 * len(members):
            lengths_s = np.full(len(members), usual_s)
        is_open = ~(marks.duration_s[members] > 0)
        marks.duration_s[members[is_open]] = lengths_s[is_open]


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


def _join_pairs(marks: Marks, labels: list[str]) -> Array:
    """Gives each start mark the length up to its end mark. Returns which marks are no such end."""
    edges = {label: event_edge(label) for label in set(labels)}
    is_kept, open_at = np.ones(len(marks), dtype=bool), {}
    for index, label in enumerate(labels):
        lacks_length = marks.meaning[index] in (*_HAVE_LENGTH, "") and not marks.duration_s[index] > 0
        if lacks_length and (edge := edges[label]):
            key = (marks.meaning[index] or fold(edge[0]), marks.scorer[index], label.partition("@@")[2])
            if edge[1]:
                open_at[key] = index
            elif (first := open_at.pop(key, None)) is not None:
                marks.duration_s[first] = marks.onset_s[index] - marks.onset_s[first]
                is_kept[index] = False
    return is_kept


def _unmapped_note(scoring: ScoringFile, label: str, count: int, is_stage: bool) -> Note:
    meaning = "unscored" if is_stage else "ignore"
    if may_be_an_apnea(label) or label == NO_LABEL:
        meaning = likely_type(label)
    if looks_garbled(label):
        note = finding("label_garbled", file=scoring.path, label=label, count=count)
    else:
        note = finding(
            "label_unknown", label_setting(label, meaning), file=scoring.path, label=label, count=count
        )
    return replace(note, label=label, count=count)


def label_setting(label: str, meaning: str) -> str:
    return config_line({"scoring": {"labels": {label: meaning}}})


def anchor(
    scoring: ScoringFile, onsets_s: Array, duration_s: float, settings: Scoring
) -> tuple[Marks, Marks, list[Note]]:
    """The known marks, and the unknown ones with their label as their meaning, in a night of `duration_s`."""
    notes, meanings = list(scoring.notes), _meanings(scoring, settings)
    unscored = _unknown_stages(meanings)
    meanings |= dict.fromkeys(unscored, "unscored")
    stated = {label: (length_in(label), fall_in(label)) for label in meanings}
    spellings = {caseless(mark.scorer): mark.scorer for mark in scoring.marks}  # `AB` and `ab` are one scorer
    marks = Marks(
        np.array([meanings[mark.label] for mark in scoring.marks], dtype=str),
        onsets_s.copy(),
        np.array([mark.duration_s or stated[mark.label][0] for mark in scoring.marks], dtype=float),
        np.array([spellings[caseless(mark.scorer)] for mark in scoring.marks], dtype=str),
        np.array([mark.fall_percent or stated[mark.label][1] for mark in scoring.marks], dtype=float),
        np.arange(len(scoring.marks)),
    )
    if settings.stamped_at == "end" or scoring.is_resmeds:
        is_event = np.isin(marks.meaning, (*EVENT_TYPES, ""))
        marks.onset_s[is_event] -= np.nan_to_num(marks.duration_s[is_event])
    order = np.argsort(marks.onset_s, kind="stable")
    marks, labels = marks.take(order), [scoring.marks[index].label for index in order]
    is_kept = _join_pairs(marks, labels)
    shown = {label: _shown(label) for label in meanings}
    marks, names = marks.take(is_kept), np.array([shown[label] for label in labels], dtype=str)[is_kept]
    is_overlong = np.isin(marks.meaning, EVENT_TYPES) & (marks.duration_s > LONGEST_EVENT_S)
    if is_overlong.any():  # it would swallow the events under it
        long = marks.take(is_overlong)
        notes.append(
            finding(
                "events_too_long",
                file=scoring.path,
                count=len(long),
                seconds=long.duration_s[0],
                onset_s=long.onset_s[0],
            )
        )
        marks.duration_s[is_overlong] = 0
    if lengthless := np.count_nonzero(~(marks.of(*EVENT_TYPES).duration_s > 0)):
        code = "machine_events_without_length" if scoring.is_resmeds else "events_without_length"
        notes.append(finding(code, file=scoring.path, count=lengthless))
    _fill_open_ends(marks, duration_s, settings.epoch_s)
    np.nan_to_num(marks.duration_s, copy=False)
    for label, count in count_labels(scoring, settings)[1].items():
        if label:
            notes.append(_unmapped_note(scoring, label, count, label in unscored))
    unknown = replace(marks, meaning=names).take((marks.meaning == "") & (names != ""))
    return marks.take(marks.meaning != ""), unknown, notes
