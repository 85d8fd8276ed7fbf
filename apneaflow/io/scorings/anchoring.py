"""Put a scoring's marks on its recording's time line and give them their meanings."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.schema import Scoring
from apneaflow.dsp.intervals import Array
from apneaflow.errors import InputError
from apneaflow.io.clock import DAY_S, ClockTime
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.io.text import fold
from apneaflow.model import Note
from apneaflow.names import EVENT_TYPES, STAGES

POSITIONS = ("supine", "not_supine")
_WITHHELD = "(withheld: it repeats the patient field)"


@dataclass(frozen=True)
class Marks:
    """Marks with a known meaning, in order of time."""

    meaning: Array
    onset_s: Array
    duration_s: Array
    scorer: Array
    fall_percent: Array

    def __len__(self) -> int:
        return len(self.meaning)

    def take(self, chosen: Array) -> "Marks":
        return Marks(*(values[chosen] for values in vars(self).values()))

    def of(self, *meanings: str) -> "Marks":
        return self.take(np.isin(self.meaning, meanings))

    def outside(self, duration_s: float) -> Array:
        return np.asarray((self.onset_s >= duration_s) | (self.onset_s + self.duration_s < 0))

    def shifted(self, seconds: float) -> "Marks":
        return replace(self, onset_s=self.onset_s + seconds)


def count_labels(scoring: ScoringFile, settings: Scoring) -> tuple[Counter[str], Counter[str]]:
    """How often each meaning occurs, and each label that has none."""
    meanings: Counter[str] = Counter()
    unmapped: Counter[str] = Counter()
    for label, count in Counter(mark.label for mark in scoring.marks).items():
        if meaning := meaning_of(label, settings.labels):
            meanings[meaning] += count
        else:
            is_private = scoring.identity_words & set(map(fold, re.findall(r"[^\W_]+", label)))
            unmapped[_WITHHELD if is_private else label] += count
    return meanings, unmapped


def _clock_onsets_s(clocks: list[ClockTime], start: ClockTime, duration_s: float) -> Array:
    """The day is the one that fits the recording best; a time just before its start stays negative."""
    times_s = np.array([clock.time_of_day_s for clock in clocks]) - start.time_of_day_s
    lead_s = max((DAY_S - duration_s) / 2, 3600)
    onsets_s = (times_s + lead_s) % DAY_S - lead_s
    if duration_s + lead_s > DAY_S:  # a time of day comes round again, so the rows' order decides
        onsets_s += DAY_S * np.cumsum(np.diff(onsets_s, prepend=onsets_s[0]) < -3600)
    return np.asarray(onsets_s)


def _onsets_s(scoring: ScoringFile, start: ClockTime | None, duration_s: float, notes: list[Note]) -> Array:
    on_clock = np.array([isinstance(mark.onset, ClockTime) for mark in scoring.marks], dtype=bool)
    onsets_s = np.array([0.0 if isinstance(m.onset, ClockTime) else m.onset for m in scoring.marks])
    clocks = [mark.onset for mark in scoring.marks if isinstance(mark.onset, ClockTime)]
    if clocks and start is None:
        raise InputError(
            scoring.path,
            "it has clock times, but the recording has no start time",
            "Give the events in seconds, or the recording date-times",
        )
    if start is None:
        return onsets_s
    if scoring.start and scoring.start != ClockTime(
        0
    ):  # midnight without a date means that the start was anonymised
        onsets_s += _clock_onsets_s([scoring.start], start, min(duration_s, DAY_S / 2))[0]
    if clocks:
        onsets_s[on_clock] = _clock_onsets_s(clocks, start, duration_s)
    is_bare = (
        scoring.format == "table" and start.time_of_day_s > 0 and not any(clock.dates for clock in clocks)
    )
    if clocks and is_bare and max(clock.time_of_day_s for clock in clocks) < duration_s:
        what = "its times were read as the clock's; if they count from the start, name their column 'elapsed'"
        notes.append(Note("scoring", f"{scoring.path.name}: {what}", True))
    first = clocks[0] if clocks else scoring.start
    if first and abs(first.seconds_after(start)) > max(duration_s, DAY_S * 0.75):
        what = "its date is not the recording's; it was aligned by time of day. Is it the same night?"
        notes.append(Note("scoring", f"{scoring.path.name}: {what}", True))
    return onsets_s


def _fill_open_ends(marks: Marks, duration_s: float, epoch_s: float) -> None:
    """A stage or position without a length lasts until the next; in a list of epochs, one epoch."""
    for family in (STAGES, POSITIONS):
        members = np.flatnonzero(np.isin(marks.meaning, family))
        lengths_s = np.maximum(np.diff(marks.onset_s[members], append=duration_s), 0)
        if family is STAGES and np.count_nonzero(np.abs(lengths_s - epoch_s) < 1) > 0.8 * len(members):
            lengths_s = np.full(len(members), epoch_s)
        is_open = ~(marks.duration_s[members] > 0)
        marks.duration_s[members[is_open]] = lengths_s[is_open]


def anchor(
    scoring: ScoringFile, start: ClockTime | None, duration_s: float, settings: Scoring
) -> tuple[Marks, list[Note]]:
    """The marks in seconds after `start`, where a recording of `duration_s` begins."""
    notes = list(scoring.notes)
    meanings = {label: meaning_of(label, settings.labels) or "" for label in {m.label for m in scoring.marks}}
    marks = Marks(
        np.array([meanings[mark.label] for mark in scoring.marks], dtype=str),
        _onsets_s(scoring, start, duration_s, notes),
        np.array([mark.duration_s for mark in scoring.marks], dtype=float),
        np.array([mark.scorer for mark in scoring.marks], dtype=str),
        np.array([mark.fall_percent for mark in scoring.marks], dtype=float),
    )
    is_event = np.isin(marks.meaning, EVENT_TYPES)
    if lengthless := np.count_nonzero(is_event & ~(marks.duration_s > 0)):
        what = f"{lengthless} respiratory events have no duration; they count, but cannot be matched"
        notes.append(Note("scoring", f"{scoring.path.name}: {what}", True))
    if settings.stamped_at == "end":
        marks.onset_s[is_event] -= np.nan_to_num(marks.duration_s[is_event])
    marks = marks.take(np.argsort(marks.onset_s, kind="stable"))
    _fill_open_ends(marks, duration_s, settings.epoch_s)
    np.nan_to_num(marks.duration_s, copy=False)
    for label, count in count_labels(scoring, settings)[1].items():
        message = f"{scoring.path.name}: label '{label}' ({count}x) is unknown; map it in scoring.labels"
        notes.append(Note("unmapped_label", message, True, label, count))
    return marks.take(marks.meaning != ""), notes
