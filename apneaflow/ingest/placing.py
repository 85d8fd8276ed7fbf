"""Put each scoring and hypnogram on the night's time line, and check that it belongs there."""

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
from apneaflow.io.scorings.labels import is_program
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.findings import Note, finding, with_encoding_doubt
from apneaflow.system.errors import InputError

_MOST_UNKNOWN_STAGES = 0.2  # a file with a larger share of unmapped numbers writes its stages as numbers
_LABELLED_EPOCHS_S = (30, 60)
_FEWEST_EPOCH_LABELS = 5  # fewer events may be equally long and whole epochs apart by chance


@dataclass(frozen=True, eq=False)
class PlacedScoring:
    """One file's marks on the night's time line."""

    name: str
    column: str  # "scoring", "hypnogram" or "embedded"
    scorer: str | None
    marks: Marks
    labels: frozenset[str]  # as the file writes them
    unknown_labels: list[str]
    recording: list[Part]  # all parts of the recording that it was made on
    scored_seconds: Array  # the seconds of the parts that it covers
    unknown: Marks  # the marks of unknown labels, with their labels as their meanings
    is_by_epoch: bool
    shift_s: float | None  # the shift that the manifest states
    are_lengths_guessed: bool
    in_doubt: Marks  # a program's events, which the scorer may have accepted

    def has(self, *meanings: str) -> bool:
        return bool(self.marks.is_of(*meanings).any())

    def with_only(self, meanings: tuple[str, ...]) -> "PlacedScoring":
        return replace(self, marks=self.marks.of(*meanings))


def _check_stage_coding(scoring: ScoringFile, column: str, config: Config) -> None:
    """Refuse stages that are numbers without a meaning, and a hypnogram without a known label."""
    meanings, unmapped = count_labels(scoring, config.scoring)
    staged = sum(meanings[stage] for stage in STAGES)
    codes = {label: count for label, count in unmapped.items() if label.lstrip("-").isdecimal()}
    is_coded = sum(codes.values()) > _MOST_UNKNOWN_STAGES * (staged + sum(codes.values()))
    is_one_event_code = len(codes) == 1 and column == "scoring" and not staged
    if is_coded and not is_one_event_code:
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
    """The parts of a recording that list the file or hold its marks, and any parts in between."""
    offsets_s = [
        part.offset_s
        for part in recording
        if part in listed or np.any((marks.onset_s >= part.offset_s) & (marks.onset_s < part.end_s))
    ]
    return [part for part in recording if min(offsets_s) <= part.offset_s <= max(offsets_s)]


def _seconds_of(parts: list[Part], seconds: int) -> Array:
    """Which of the night's seconds these parts recorded."""
    starts_s, ends_s = np.array([(part.offset_s, part.end_s) for part in parts]).T
    gaps_s = [(part.offset_s + at_s, length_s) for part in parts for at_s, length_s in part.recording.gaps_s]
    onsets_s, lengths_s = np.reshape(gaps_s, (-1, 2)).T
    return cover(starts_s, ends_s, seconds) & ~cover(onsets_s, onsets_s + lengths_s, seconds)


def _worst_mismatch(
    listed: Listed, marks: Marks, parts: list[Part], start: ClockTime | None
) -> tuple[str, float]:
    """Which of a file's start, end and length misses that of its recording most, and by how many seconds."""
    first_s, last_s = min(part.offset_s for part in parts), max(part.end_s for part in parts)
    stated = None if listed.shift_s else listed.scoring.stated_start  # a shift corrects the file's clock
    misses_s = []
    if start and stated and start.time_of_day_s and stated.time_of_day_s:  # midnight is anonymised
        stated = ClockTime(stated.time_of_day_s)
        misses_s.append(("start", min(abs(stated.seconds_after(start.plus(p.offset_s))) for p in parts)))
    if length_s := listed.scoring.stated_duration_s:
        misses_s.append(("length", abs(length_s - (last_s - first_s))))
    if len(staged := marks.of("wake", *SLEEP_STAGES)):
        # Unscored epochs may pad a hypnogram to any length, so they can only make it fit.
        every = marks.of(*STAGES)
        misses_s.append(("start", max(first_s - staged.onset_s[0], every.onset_s[0] - first_s)))
        misses_s.append(("end", max(staged.end_s.max() - last_s, last_s - every.end_s.max())))
    return max(misses_s, key=lambda miss: miss[1], default=("", 0))


def _are_labels_of_epochs(events: Marks) -> bool:
    """Whether the marks are whole minutes or epochs, some of them back to back, which events never are."""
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
    if setting or listed.scoring.is_resmeds:
        return RESMED if listed.scoring.is_resmeds else listed.scorer, marks, marks.of()
    is_left_out = np.zeros(len(marks), dtype=bool)
    for is_of_kind in (marks.is_of(*EVENT_TYPES), marks.is_of("arousal")):
        if np.any(is_of_kind & ~marks.is_automatic):
            is_left_out |= is_of_kind & marks.is_automatic
    if len(events) and (events.is_automatic.all() or all(map(is_program, set(events.scorer)))):
        if setting is None:
            notes.append(finding("only_automatic_events", file=path))
        return OTHER_PROGRAM, replace(marks, scorer=np.full(len(marks), "")).take(~is_left_out), marks.of()
    if setting is None and is_left_out.any():
        notes.append(finding("automatic_marks_left_out", file=path, count=is_left_out.sum()))
    return listed.scorer, marks.take(~is_left_out), events.take(events.is_automatic & (setting is None))


def _has_open_stages_of_two(scoring: ScoringFile, stages: Marks, epoch_s: float) -> bool:
    """Whether a person's stages without lengths, beside a program's, may be either changes or corrections."""
    if len(np.unique(stages.is_automatic)) < 2 or np.allclose(np.diff(stages.onset_s), epoch_s, atol=0.5):
        return False
    return not all(scoring.marks[row].duration_s for row in stages.row[~stages.is_automatic])


def _place(listed: Listed, timeline: Timeline, config: Config) -> tuple[PlacedScoring | None, list[Note]]:
    """A file's marks on the night, or None if most lie outside it, and the notes on the file."""
    scoring, column, name = listed.scoring, listed.column, listed.scoring.path.name
    if column != "embedded":
        _check_stage_coding(scoring, column, config)
    recording = timeline.recording_of(listed.parts[0])
    marks, unknown, notes = marks_on_night(listed, timeline, config)
    scorer, marks, in_doubt = _by_whom(listed, marks, config, notes)
    if _has_open_stages_of_two(scoring, marks.of(*STAGES), config.scoring.epoch_s):
        notes.append(finding("stages_of_two_sources", file=name))
    events = marks.of(*EVENT_TYPES)
    if scoring.labels_epochs or (not scoring.events_by_epoch and _are_labels_of_epochs(events)):
        notes.append(finding("labels_of_epochs", file=name))
        marks, column = marks.take(~marks.is_of(*EVENT_TYPES)), "hypnogram"
    elif scoring.events_by_epoch and len(events):
        notes.append(finding("events_by_epoch", file=name))
    parts = _scored_parts(marks, listed.parts, recording)
    edge, miss_s = _worst_mismatch(listed, marks, parts, timeline.start)
    if column != "embedded" and miss_s > config.scoring.max_mismatch_s:
        other = listed.parts[0].recording.path
        notes.append(finding("scoring_span_differs", file=name, edge=edge, minutes=miss_s / 60, other=other))
    shift = "hypnogram_shift_s" if listed.column == "hypnogram" else "scoring_shift_s"
    for what, judged in (("events", marks.of(*EVENT_TYPES)), ("sleep stages", marks.of(*SLEEP_STAGES))):
        if (outside := judged.outside(timeline.duration_s)).any():
            facts = {"file": name, "count": outside.sum(), "total": len(judged), "marks": what}
            if outside.all() or (what == "events" and outside.mean() > 0.5):
                return None, [*notes, finding("scoring_not_used", None, column=shift, **facts)]
            notes.append(finding("marks_outside_signal", None, share=outside.mean(), **facts))
    marks = marks.take(~(marks.outside(timeline.duration_s) & marks.is_of(*EVENT_TYPES)))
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
    """Read and place the files that the manifest lists, and then the recordings' own annotations."""
    by_path, rows_read = {}, timeline.rows_read(spec)
    for row in rows_read:
        for column, path, shift_s in (
            ("scoring", row.scoring, row.scoring_shift_s),
            ("hypnogram", row.hypnogram, row.hypnogram_shift_s),
        ):
            if path and path not in by_path:
                given = spec.in_memory(path)
                scoring = given if isinstance(given, ScoringFile) else read_scoring(path, config)
                rows = [other for other in rows_read if path in (other.scoring, other.hypnogram)]
                parts = [timeline.part_of(other.recording) for other in rows]
                by_path[path] = Listed(scoring, column, parts, row.scorer, shift_s)
    for row in rows_read:
        recording = (part := timeline.part_of(row.recording)).recording
        if recording.annotations and recording.path not in by_path:
            shift_s = None if row.scoring else row.scoring_shift_s
            by_path[recording.path] = Listed(recording.annotations, "embedded", [part], None, shift_s)
    timeline = with_true_start(timeline, [listed.scoring for listed in by_path.values()], config)
    scorings = []
    for listed in by_path.values():
        placed, more = _place(listed, timeline, config)
        scorings += [placed] if placed else []
        notes += more
    return scorings
