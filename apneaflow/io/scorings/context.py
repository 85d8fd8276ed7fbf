"""A technician's typed notes, which only read like a stage or an event."""

import re

import numpy as np

from apneaflow.config.names import EVENT_TYPES, SLEEP_STAGES, STAGES
from apneaflow.config.schema import Scoring
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings.labels import may_be_an_apnea
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.findings import Note, label_finding

_WORD = re.compile(r"\W*(a?wake|wach|a?sleep|rem|movement( time)?|light|deep)\W*", re.IGNORECASE)
_STAGE_PREFIX = re.compile(r"\W*(sleep|stage|stade)[\W_]*\w", re.IGNORECASE)
_FEW_NOTES = 5  # so many events change a night's index by under one an hour
_FEW_NOTES_SHARE = 0.1  # of the events, which seldom moves a class


def _is_typed_stage(own: Marks, stages: Marks, has_events: bool, epoch_s: float) -> bool:
    """For the marks of one plain word, such as `wake`, among all of the file's stages."""
    meaning, others = own.meaning[0], stages.take(stages.label != own.label[0])
    systems = others.take(np.array([not _WORD.fullmatch(label) for label in others.label], dtype=bool))
    telling = systems.of("wake") if len(others.of("wake")) else systems  # some systems write a bare Wake
    has_prefix = len(systems.of(*SLEEP_STAGES)) and any(map(_STAGE_PREFIX.match, telling.label))
    if meaning in systems.meaning or (has_prefix and meaning not in ("wake", "rem")):
        return True  # the system has another way to write it
    after_s = own.onset_s[:, None] - others.onset_s
    if ((after_s >= 0) & (after_s < others.duration_s)).any(axis=1).all():
        return True  # each lies within a stage of stated length
    is_on_grid = [np.abs((s + 1) % epoch_s - 1) < 1 for s in (np.diff(others.onset_s), after_s)]
    if len(others) > 2 and after_s[0].max() > 0 and is_on_grid[0].mean() > 0.5:
        return not is_on_grid[1].any()  # stages change only between epochs
    is_one_sided = len(set(np.isin(stages.meaning, SLEEP_STAGES))) == 1
    return has_events and len(stages) <= _FEW_NOTES and is_one_sided and not len(systems)


def without_typed_notes(
    marks: Marks, scoring: ScoringFile, duration_s: float, settings: Scoring, notes: list[Note]
) -> Marks:
    """A note's label never has a length, and the config does not name it. A machine types none."""
    timed, stages = marks.take(marks.duration_s > 0), marks.of(*STAGES)
    events = timed.of(*EVENT_TYPES)
    untimed = marks.take(~np.isin(marks.label, [*set(timed.label), *settings.labels]))
    # A type that no other label has may be the system's, with its length lost.
    remarks = [*untimed.of("apnea", *events.meaning).label, *filter(may_be_an_apnea, untimed.of("").label)]
    are_few = len(events) and len(remarks) <= max(_FEW_NOTES, _FEW_NOTES_SHARE * len(events))
    typed = set(remarks if are_few and not scoring.is_resmeds else ())
    prefixed = {label for label in set(stages.label) if _STAGE_PREFIX.match(label)}
    written = set(stages.meaning[np.isin(stages.label, list(prefixed))]) - {"unscored"}
    typed |= set(untimed.of(*written).label) - prefixed  # such as N2 beside `Stage - N2`
    for word in filter(_WORD.fullmatch, set(untimed.of(*STAGES).label)):
        if _is_typed_stage(stages.take(stages.label == word), stages, len(events) > 0, settings.epoch_s):
            typed.add(word)
    for label in sorted(typed):  # `share` is of the night that it would have held as a stage
        share = np.diff(stages.onset_s, append=duration_s)[stages.label == label].sum() / duration_s
        count = int(np.count_nonzero(marks.label == label))
        notes.append(label_finding("typed_note", label, count, file=scoring.path, share=share))
    return marks.take(~np.isin(marks.label, list(typed)))
