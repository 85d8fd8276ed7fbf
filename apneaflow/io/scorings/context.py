"""Marks that are not what their label says: a technician's typed notes, and a program's own marks."""

import re

import numpy as np

from apneaflow.config.names import EVENT_TYPES, SLEEP_STAGES, STAGES
from apneaflow.dsp.intervals import Array
from apneaflow.io.scorings.labels import may_be_an_apnea
from apneaflow.io.scorings.marks import Marks

_STAGE_PREFIX = re.compile(r"\W*(sleep|stage|stade)[\W_]*\w", re.IGNORECASE)
_VAGUE = ("unscored", "sleep", "nrem")
_FEW_NOTES = 5  # so many events change a night's index by under one an hour
_FEW_NOTES_SHARE = 0.1  # of the events, which seldom moves a class


def _are_whole_epochs(lengths_s: Array, epoch_s: float) -> Array:
    return np.asarray(np.abs(lengths_s - epoch_s * np.round(lengths_s / epoch_s)) < 1)


def _is_typed_stage(own: Marks, others: Marks, has_events: bool, epoch_s: float) -> bool:
    """For the marks of one label, such as `wake`, that have neither a length nor a system's prefix."""
    meaning, after_s = own.meaning[0], own.onset_s[:, None] - others.onset_s
    prefixed = set(others.meaning[[bool(_STAGE_PREFIX.match(label)) for label in others.label]])
    if meaning in prefixed or (
        meaning in _VAGUE and prefixed and "wake" not in set(others.meaning) - prefixed
    ):
        return True  # the system has another way to write it
    if ((after_s >= 0) & (after_s < others.duration_s)).any(axis=1).all():
        return True  # each lies within a stage of stated length
    if (
        len(others) > 2
        and after_s.max() > 0
        and _are_whole_epochs(np.diff(others.onset_s), epoch_s).mean() > 0.5
    ):
        return not _are_whole_epochs(after_s, epoch_s).any()  # stages change between epochs
    is_one_sided = np.all(np.isin(others.meaning, SLEEP_STAGES) == (meaning in SLEEP_STAGES))
    is_word = not any(map(str.isdigit, "".join([*own.label, *others.label])))
    return bool(has_events and len(own) + len(others) <= _FEW_NOTES and is_one_sided and is_word)


def typed_labels(marks: Marks, epoch_s: float) -> set[str]:
    """Those of notes that only read like a stage or an event. No mark with such a label has a length."""
    timed, stages = marks.take(marks.duration_s > 0), marks.of(*STAGES)
    events, untimed = timed.of(*EVENT_TYPES), marks.take(~np.isin(marks.label, timed.label))
    typed = set()
    for label in set(untimed.of(*STAGES).label.tolist()):
        own, others = stages.take(stages.label == label), stages.take(stages.label != label)
        if not _STAGE_PREFIX.match(label) and _is_typed_stage(own, others, len(events) > 0, epoch_s):
            typed.add(label)
    # A type that no other label has may be the system's, with its length lost.
    remarks = untimed.of("apnea", *events.meaning).label.tolist()
    remarks += filter(may_be_an_apnea, untimed.of("").label.tolist())
    are_few = len(events) > 0 and len(remarks) <= max(_FEW_NOTES, _FEW_NOTES_SHARE * len(events))
    return typed | set(remarks) if are_few else typed
