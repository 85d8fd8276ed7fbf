"""A technician's typed notes, which only read like a stage or an event."""

import re

import numpy as np

from apneaflow.config.names import EVENT_TYPES, SLEEP_STAGES, STAGES
from apneaflow.config.schema import Scoring
from apneaflow.dsp.intervals import Array
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings.labels import may_be_an_apnea
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.findings import Note, label_finding

_WORD = re.compile(r"\W*(a?wake|wach|a?sleep|rem|movement( time)?|light|deep)\W*", re.IGNORECASE)
_STAGE_PREFIX = re.compile(r"\W*(sleep|stage|stade)[\W_]*\w", re.IGNORECASE)
_FEW_NOTES = 5  # so many events change a night's index by under one an hour
_FEW_NOTES_SHARE = 0.1  # so small a share of the events seldom moves a night to another class


def _is_typed_stage(word: str, stages: Marks, has_events: bool, epoch_s: float) -> bool:
    """Whether a plain word, such as `wake`, was typed as a note, to judge by the file's other stages."""
    marks, others = stages.take(stages.label == word), stages.take(stages.label != word)
    # Labels that nobody would type, such as `N2` or `Stage - W`, show how the system writes its stages.
    by_system = others.take(np.array([not _WORD.fullmatch(label) for label in others.label], dtype=bool))
    examples = by_system.of("wake") if len(others.of("wake")) else by_system  # some write a bare Wake
    has_prefix = len(by_system.of(*SLEEP_STAGES)) and any(map(_STAGE_PREFIX.match, examples.label))
    if marks.meaning[0] in by_system.meaning or (has_prefix and marks.meaning[0] not in ("wake", "rem")):
        return True  # the system has another way to write this stage
    after_s = marks.onset_s[:, None] - others.onset_s
    if ((after_s >= 0) & (after_s < others.duration_s)).any(axis=1).all():
        return True  # each of its marks lies within a stage of stated length

    def are_whole_epochs(steps_s: Array) -> Array:
        return np.asarray(np.abs((steps_s + 1) % epoch_s - 1) < 1)

    if len(others) > 2 and after_s[0].max() > 0 and are_whole_epochs(np.diff(others.onset_s)).mean() > 0.5:
        return not are_whole_epochs(after_s).any()  # the system's stages change only between epochs
    is_all_wake_or_sleep = len(set(stages.is_of(*SLEEP_STAGES))) == 1
    return has_events and len(stages) <= _FEW_NOTES and is_all_wake_or_sleep and not len(by_system)


def without_typed_notes(
    marks: Marks, scoring: ScoringFile, duration_s: float, settings: Scoring, notes: list[Note]
) -> Marks:
    """Drop typed notes. Their label never has a length, and the config does not name it."""
    timed_labels = {*marks.label[marks.duration_s > 0], *settings.labels}
    untimed = marks.take(np.array([label not in timed_labels for label in marks.label], dtype=bool))
    if not len(untimed):
        return marks
    events, stages = marks.take(marks.duration_s > 0).of(*EVENT_TYPES), marks.of(*STAGES)
    # A type of event that no other label has is no remark: it may be the system's, with its length lost.
    remarks = [*untimed.of("apnea", *events.meaning).label, *filter(may_be_an_apnea, untimed.of("").label)]
    are_few = len(events) and len(remarks) <= max(_FEW_NOTES, _FEW_NOTES_SHARE * len(events))
    typed = set(remarks if are_few and not scoring.is_resmeds else ())  # nobody types into a ResMed machine
    prefixed = {label for label in set(stages.label) if _STAGE_PREFIX.match(label)}
    written_with_prefix = set(stages.meaning[np.isin(stages.label, list(prefixed))]) - {"unscored"}
    typed |= set(untimed.of(*written_with_prefix).label) - prefixed  # such as N2 beside `Stage - N2`
    words = filter(_WORD.fullmatch, set(untimed.of(*STAGES).label))
    typed |= {word for word in words if _is_typed_stage(word, stages, len(events) > 0, settings.epoch_s)}
    for label in sorted(typed):
        held_as_stage_s = np.diff(stages.onset_s, append=duration_s)[stages.label == label].sum()
        count, share = int(np.count_nonzero(marks.label == label)), held_as_stage_s / duration_s
        notes.append(label_finding("typed_note", label, count, file=scoring.path, share=share))
    return marks.take(~np.isin(marks.label, list(typed)))
