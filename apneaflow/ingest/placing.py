"""Put each scoring and hypnogram on the night's time line, and check that it belongs there."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.names import EVENT_TYPES, OTHER_PROGRAM, RESMED, SLEEP_STAGES, STAGES
from apneaflow.config.schema import Config
from apneaflow.config.snippets import config_line
from apneaflow.dsp.intervals import Array, cover
from apneaflow.ingest.mark_times import Listed, marks_on_night, with_true_start
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.clock import ClockTime
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings import read_scoring
from apneaflow.io.scorings.anchoring import count_labels
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.findings import Note, finding, with_encoding_doubt
from apneaflow.system.errors import InputError

_PROGRAMS_NAME = re.compile(r"(?i)(?<![a-z])(auto|machine|predict|computer|algorithm|software)")
_MOST_UNKNOWN_STAGES = 0.2
_LABELLED_EPOCHS_S = (30, 60)
_FEWEST_EPOCH_LABELS = 5


@dataclass(frozen=True, eq=False)
class PlacedScoring:
    """One file's marks on the night's time line."""

    name: str
    column: str  # "scoring", "hypnogram" or "embedded"
    scorer: str | None
    marks: Marks
    labels: frozenset[str]  # as written
    unknown_labels: list[str]
    recording: list[Part]  # all parts of the recording that it was made on
    scored_seconds: Array  # of those parts that it covers
    unknown: Marks  # with their labels as their meanings
    is_by_epoch: bool
    shift_s: float | None  # from the manifest
    are_lengths_guessed: bool
    in_doubt: Marks  # a program's events, which the scorer may have accepted

    def has(self, *meanings: str) -> bool:
        return bool(np.isin(self.marks.meaning, meanings).any())

    def with_only(self, meanings: tuple[str, ...]) -> "PlacedScoring":
        return replace(self, marks=self.marks.of(*meanings))


def _check_stage_coding(scoring: ScoringFile, column: str, config: Config) -> None:
    meanings, unmapped = count_labels(scoring, config.scoring)
    staged = sum(meanings[stage] for stage in STAGES)
    codes = {label: count for label, count in unmapped.items() if label.lstrip("-").isdecimal()}
    is_coded = sum(codes.values()) > _MOST_UNKNOWN_STAGES * (staged + sum(codes.values()))
    is_one_event_code = len(codes) == 1 and column == "scoring" and not staged
    if is_coded and column != "embedded" and not is_one_event_code:
        listed = sorted(codes)[:12]
        line = config_line({"scoring": {"labels": dict.fromkeys(map(int, listed), "STAGE")}})
        raise InputError(
            scoring.path,
            f"it has integer codes ({', '.join(listed)}), whose meaning differs between systems",
            f"Use a preset such as --config ucddb, or map them in scoring.labels, as in {line} with wake, "
            "n1, n2, n3 or rem for each STAGE",
        )
    if column == "hypnogram" and not meanings.keys() & {*STAGES, *EVENT_TYPES}:
        remedy = with_encoding_doubt("Map its labels in scoring.labels", scoring.notes)
        raise InputError(scoring.path, "it holds no known sleep stage", remedy)


def _scored_parts(marks: Marks, listed: list[Part], recording: list[Part]) -> list[Part]:
    """Of a recording in several parts: those that list the file or hold its marks, and any in between."""
    reached = [
        part
        for part in recording
        if part in listed or np.any((marks.onset_s >= part.offset_s) & (marks.onset_s < part.end_s))
    ]
    offsets_s = [part.offset_s for part in reached]
    return [part for part in recording if min(offsets_s) <= part.offset_s <= max(offsets_s)]


def _seconds_of(parts: list[Part], seconds: int) -> Array:
    spans_s = np.array([(part.offset_s, part.end_s) for part in parts])
    gaps_s = [(part.offset_s + at_s, length_s) for part in parts for at_s, length_s in part.recording.gaps_s]
    onsets_s, lengths_s = np.reshape(gaps_s, (-1, 2)).T
    return cover(spans_s[:, 0], spans_s[:, 1], seconds) & ~cover(onsets_s, onsets_s + lengths_s, seconds)


def _mismatches(
    scoring: ScoringFile, marks: Marks, parts: list[Part], timeline: Timeline
) -> Iterator[tuple[str, float]]:
    """By how many seconds the file's stated start and length miss those of its recordings."""
    first_s, last_s = min(part.offset_s for part in parts), max(part.end_s for part in parts)
    ours, theirs = timeline.start, scoring.stated_start
    if ours and theirs and ours.time_of_day_s and theirs.time_of_day_s:  # midnight is anonymised
        start = ClockTime(theirs.time_of_day_s)
        yield "start", min(abs(start.seconds_after(ours.plus(part.offset_s))) for part in parts)
    if scoring.stated_duration_s:
        yield "length", abs(scoring.stated_duration_s - (last_s - first_s))
    if len(staged := marks.of("wake", *SLEEP_STAGES)):
        # Unscored epochs may pad a hypnogram to any length, so they can only make it fit.
        every = marks.of(*STAGES)
        yield "start", max(first_s - staged.onset_s[0], every.onset_s[0] - first_s)
        yield "end", max(staged.end_s.max() - last_s, last_s - every.end_s.max())


def _are_labels_of_epochs(events: Marks) -> bool:
    """Whole minutes or epochs, some of them back to back, which events never are."""
    if len(events) < _FEWEST_EPOCH_LABELS or events.duration_s[0] not in _LABELLED_EPOCHS_S:
        return False
    epochs = np.round(np.diff(events.onset_s) / events.duration_s[0], 2)
    return bool(np.ptp(events.duration_s) == 0 and np.all(epochs % 1 == 0) and np.any(epochs == 1))


def _by_whom(
    listed: Listed, marks: Marks, config: Config, notes: list[Note]
) -> tuple[str | None, Marks, Marks]:
    """The file's scorer, their marks, and a program's events that the user has yet to decide on.

    A program's events and arousals are left out where a person marked some. But some systems still call an
    event automatic after the scorer has accepted it, so the user is asked.
    """
    setting, events, path = config.scoring.count_automatic, marks.of(*EVENT_TYPES), listed.scoring.path
    if listed.scoring.is_resmeds:
        return RESMED, marks, marks.of()
    if setting:
        return listed.scorer, marks, marks.of()
    kinds = [kind for kind in (EVENT_TYPES, ("arousal",)) if not marks.of(*kind).is_automatic.all()]
    is_left_out = marks.is_automatic & np.isin(marks.meaning, [name for kind in kinds for name in kind])
    if len(events) and (events.is_automatic.all() or all(map(is_program, set(events.scorer)))):
        if setting is None:
            notes.append(finding("only_automatic_events", file=path))
        return OTHER_PROGRAM, replace(marks, scorer=np.full(len(marks), "")).take(~is_left_out), marks.of()
    if setting is None and is_left_out.any():
        notes.append(finding("automatic_marks_left_out", file=path, count=is_left_out.sum()))
    return listed.scorer, marks.take(~is_left_out), events.take(events.is_automatic & (setting is None))


def _has_open_stages_of_two(scoring: ScoringFile, stages: Marks, epoch_s: float) -> bool:
    """A person's, without lengths, may be a list of changes or corrections, unless each epoch has one row."""
    if len(set(stages.is_automatic)) < 2 or np.allclose(np.diff(stages.onset_s), epoch_s, atol=0.5):
        return False
    return not all(scoring.marks[row].duration_s for row in stages.row[~stages.is_automatic])


def is_program(scorer: str) -> bool:
    return bool(_PROGRAMS_NAME.search(scorer))


def _place(listed: Listed, timeline: Timeline, config: Config) -> tuple[PlacedScoring | None, list[Note]]:
    scoring, column, name = listed.scoring, listed.column, listed.scoring.path.name
    _check_stage_coding(scoring, column, config)
    part, recording = listed.parts[0], timeline.recording_of(listed.parts[0])
    marks, unknown, notes = marks_on_night(listed, timeline, config)
    scorer, marks, in_doubt = _by_whom(listed, marks, config, notes)
    if _has_open_stages_of_two(scoring, marks.of(*STAGES), config.scoring.epoch_s):
        notes.append(finding("stages_of_two_sources", file=name))
    events = marks.of(*EVENT_TYPES)
    if scoring.labels_epochs or (not scoring.events_by_epoch and _are_labels_of_epochs(events)):
        notes.append(finding("labels_of_epochs", file=name))
        marks, column = marks.take(~np.isin(marks.meaning, EVENT_TYPES)), "hypnogram"
    elif scoring.events_by_epoch and len(events):
        notes.append(finding("events_by_epoch", file=name))
    parts = _scored_parts(marks, listed.parts, recording)
    if listed.shift_s:  # the user has corrected the clock that it states
        scoring = replace(scoring, stated_start=None)
    mismatches = _mismatches(scoring, marks, parts, timeline) if column != "embedded" else ()
    edge, mismatch_s = max(mismatches, key=lambda mismatch: mismatch[1], default=("", 0))
    if mismatch_s > config.scoring.max_mismatch_s:
        other = part.recording.path
        notes.append(
            finding("scoring_span_differs", file=name, edge=edge, minutes=mismatch_s / 60, other=other)
        )
    shift = "hypnogram_shift_s" if listed.column == "hypnogram" else "scoring_shift_s"
    for what, judged in (("events", marks.of(*EVENT_TYPES)), ("sleep stages", marks.of(*SLEEP_STAGES))):
        if (outside := judged.outside(timeline.duration_s)).any():
            facts = {"file": name, "count": outside.sum(), "total": len(judged), "marks": what}
            if outside.all() or (what == "events" and outside.mean() > 0.5):
                return None, [*notes, finding("scoring_not_used", None, column=shift, **facts)]
            notes.append(finding("marks_outside_signal", None, share=outside.mean(), **facts))
    marks = marks.take(~(marks.outside(timeline.duration_s) & np.isin(marks.meaning, EVENT_TYPES)))
    placed = PlacedScoring(
        name=name,
        column=column,
        scorer=scorer,
        marks=marks,
        labels=frozenset(mark.label for mark in scoring.marks),
        unknown_labels=[note.label or "" for note in notes if note.kind == "unmapped_label"],
        recording=recording,
        scored_seconds=_seconds_of(parts, timeline.seconds),
        unknown=unknown,
        is_by_epoch=scoring.events_by_epoch,
        shift_s=listed.shift_s,
        are_lengths_guessed=scoring.are_lengths_guessed,
        in_doubt=in_doubt,
    )
    return placed, notes


def place_scorings(
    spec: NightSpec, timeline: Timeline, config: Config, notes: list[Note]
) -> list[PlacedScoring]:
    found, rows_read = {}, timeline.rows_read(spec)
    for row in rows_read:
        for column, path, shift_s in (
            ("scoring", row.scoring, row.scoring_shift_s),
            ("hypnogram", row.hypnogram, row.hypnogram_shift_s),
        ):
            if path and path not in found:
                given = spec.in_memory(path)
                scoring = given if isinstance(given, ScoringFile) else read_scoring(path, config)
                rows = [other for other in rows_read if path in (other.scoring, other.hypnogram)]
                parts = [timeline.part_of(other.recording) for other in rows]
                found[path] = Listed(scoring, column, parts, row.scorer, shift_s)
    for row in rows_read:
        recording = (part := timeline.part_of(row.recording)).recording
        if recording.annotations and recording.path not in found:
            shift_s = None if row.scoring else row.scoring_shift_s
            found[recording.path] = Listed(recording.annotations, "embedded", [part], None, shift_s)
    timeline = with_true_start(timeline, [listed.scoring for listed in found.values()], config)
    scorings = []
    for listed in found.values():
        placed, more = _place(listed, timeline, config)
        scorings += [placed] if placed else []
        notes += more
    return scorings
