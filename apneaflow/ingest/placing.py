"""Put each scoring and hypnogram on the night's time line, and check that it belongs there."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, cover
from apneaflow.errors import InputError
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.clock import DAY_S, ClockTime
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings import read_scoring
from apneaflow.io.scorings.anchoring import Marks, anchor, count_labels
from apneaflow.io.scorings.epochs import fitted
from apneaflow.io.scorings.times import clock_times
from apneaflow.model import Note
from apneaflow.names import EVENT_TYPES, SLEEP_STAGES, STAGES

_MOST_UNKNOWN_STAGES = 0.2
_LARGE_MISMATCH = 0.1
_SAME_LENGTH_S = 60


@dataclass(frozen=True, eq=False)
class PlacedScoring:
    """One file's marks on the night's time line."""

    name: str
    column: str  # "scoring", "hypnogram" or "embedded"
    scorer: str | None
    marks: Marks
    unknown_labels: list[str]
    recording: list[Part]  # all parts of the recording that it was made on
    scored_seconds: Array  # of those parts that it covers

    def has(self, *meanings: str) -> bool:
        return bool(np.isin(self.marks.meaning, meanings).any())

    def with_only(self, meanings: tuple[str, ...]) -> "PlacedScoring":
        return replace(self, marks=self.marks.of(*meanings))


def _check_stage_coding(scoring: ScoringFile, column: str, config: Config) -> None:
    meanings, unmapped = count_labels(scoring, config.scoring)
    staged = sum(meanings[stage] for stage in STAGES)
    codes = {label: count for label, count in unmapped.items() if label.lstrip("-").isdecimal()}
    is_coded = sum(codes.values()) > _MOST_UNKNOWN_STAGES * (staged + sum(codes.values()))
    if is_coded and column != "embedded":
        raise InputError(
            scoring.path,
            f"it has integer codes ({', '.join(sorted(codes)[:12])}), whose meaning differs between systems",
            "Map them in scoring.labels, or use a preset such as --config ucddb",
        )
    if column == "hypnogram" and not meanings.keys() & {*STAGES, *EVENT_TYPES}:
        raise InputError(scoring.path, "it holds no known sleep stage", "Map its labels in scoring.labels")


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


def _place(
    scoring: ScoringFile,
    column: str,
    scorer: str | None,
    listed: list[Part],
    timeline: Timeline,
    config: Config,
) -> tuple[PlacedScoring | None, list[Note]]:
    """`listed` are the parts in whose rows the manifest names the file. Its seconds count from the first."""
    _check_stage_coding(scoring, column, config)
    part, recording = listed[0], timeline.recording_of(listed[0])
    on_clock = scoring.start is not None or bool(clock_times(scoring))
    offset_s = 0.0 if on_clock and timeline.start and column != "embedded" else part.offset_s
    start = timeline.start.plus(offset_s) if timeline.start else None
    recording_s = max(other.end_s for other in recording) - offset_s
    if scoring.counts_epochs:
        spans_s = (part.recording.duration_s, recording_s, timeline.duration_s - offset_s)
        length_s = len(scoring.marks) * config.scoring.epoch_s
        scoring = fitted(scoring, min(spans_s, key=lambda span_s: abs(span_s - length_s)), config.scoring)
    marks, notes = anchor(scoring, start, recording_s, config.scoring, config.input.timezone)
    marks = marks.shifted(offset_s)
    parts = _scored_parts(marks, listed, recording)
    mismatches = _mismatches(scoring, marks, parts, timeline) if column != "embedded" else ()
    what, mismatch_s = max(mismatches, key=lambda mismatch: mismatch[1], default=("", 0))
    if mismatch_s > config.scoring.max_mismatch_s:
        fault = f"its {what} is {mismatch_s / 60:.0f} min from that of {part.recording.path.name}"
        notes.append(
            Note("scoring", f"{scoring.path.name}: {fault}. Is it the same patient and night?", True)
        )
    unknown = [note.label or "" for note in notes if note.kind == "unmapped_label"]
    for what, judged in (("events", marks.of(*EVENT_TYPES)), ("sleep stages", marks.of(*SLEEP_STAGES))):
        outside = judged.outside(timeline.duration_s)
        if outside.any():
            fits = outside.mean() <= 0.5 or (what != "events" and not outside.all())
            verdict = "they were left out" if fits else "it does not fit the recording and was not used"
            fault = f"{outside.sum()} of {len(judged)} {what} lie outside the signal"
            message = f"{scoring.path.name}: {fault}; {verdict}"
            notes.append(Note("scoring", message, outside.mean() > _LARGE_MISMATCH))
            if not fits:
                return None, notes
    marks = marks.take(~(marks.outside(timeline.duration_s) & np.isin(marks.meaning, EVENT_TYPES)))
    scored_seconds = _seconds_of(parts, timeline.seconds)
    return PlacedScoring(scoring.path.name, column, scorer, marks, unknown, recording, scored_seconds), notes


def _with_true_start(timeline: Timeline, scorings: list[ScoringFile], config: Config) -> Timeline:
    """Clock times cannot be placed on an anonymised start, unless a file shows what the start really was."""
    on_clock = [scoring for scoring in scorings if clock_times(scoring)]
    if not on_clock or not timeline.start or not timeline.start.is_anonymised:
        return timeline
    for scoring in on_clock:
        first = ClockTime(clock_times(scoring)[0].time_of_day_s)
        stages = anchor(scoring, first, DAY_S / 2, config.scoring)[0].of(*STAGES)
        # The last stage may have no length, and then lasts to the end of the half day.
        last_s = [stages.onset_s[-1], stages.onset_s[-1] + stages.duration_s[-1]] if len(stages) else []
        if any(abs(end_s - stages.onset_s[0] - timeline.duration_s) <= _SAME_LENGTH_S for end_s in last_s):
            return replace(timeline, start=first.plus(stages.onset_s[0]))
    raise InputError(
        on_clock[0].path,
        f"it has clock times, but the start of {timeline.parts[0].recording.path.name} is anonymised to "
        "midnight",
        "Export its times in seconds from the start, or add a hypnogram that is as long as the recording",
    )


def place_scorings(
    spec: NightSpec, timeline: Timeline, config: Config, notes: list[Note]
) -> list[PlacedScoring]:
    found = {}
    for row in spec.rows:
        for column, path in (("scoring", row.scoring), ("hypnogram", row.hypnogram)):
            if path and path not in found:
                given = spec.in_memory(path)
                scoring = given if isinstance(given, ScoringFile) else read_scoring(path, config)
                rows = [other for other in spec.rows if path in (other.scoring, other.hypnogram)]
                found[path] = (scoring, column, row.scorer, [timeline.part_of(r.recording) for r in rows])
    for part in timeline.parts:
        if part.recording.annotations and part.recording.path not in found:
            found[part.recording.path] = (part.recording.annotations, "embedded", None, [part])
    timeline = _with_true_start(timeline, [scoring for scoring, *_ in found.values()], config)
    scorings = []
    for scoring, column, scorer, listed in found.values():
        placed, more = _place(scoring, column, scorer, listed, timeline, config)
        scorings += [placed] if placed else []
        notes += more
    return scorings
