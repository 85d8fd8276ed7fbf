"""Put each scoring and hypnogram on the night's time line, and check that it belongs there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, cover
from apneaflow.errors import InputError
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.clock import ClockTime
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings import read_scoring
from apneaflow.io.scorings.anchoring import Marks, anchor, count_labels
from apneaflow.model import Note
from apneaflow.names import EVENT_TYPES, SLEEP_STAGES, STAGES

_MOST_UNKNOWN_STAGES = 0.2
_LARGE_MISMATCH = 0.1


@dataclass(frozen=True, eq=False)
class PlacedScoring:
    """One file's marks on the night's time line."""

    name: str
    column: str  # "scoring", "hypnogram" or "embedded"
    scorer: str | None
    marks: Marks
    has_unknown_labels: bool
    scored_seconds: Array  # of the recordings that it was made on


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


def _scored_parts(marks: Marks, part: Part, timeline: Timeline) -> list[Part]:
    """Its own recording, and the other parts of a split one into which its marks reach."""
    onsets_s = marks.onset_s
    return [
        other
        for other in timeline.parts
        if other is part
        or (
            (other.follows(part) or part.follows(other))
            and np.any((onsets_s >= other.offset_s) & (onsets_s < other.end_s))
        )
    ]


def _seconds_of(parts: list[Part], seconds: int) -> Array:
    recorded = cover(
        np.array([own.offset_s for own in parts]), np.array([own.end_s for own in parts]), seconds
    )
    gaps_s = np.array(
        [(own.offset_s + onset_s, length_s) for own in parts for onset_s, length_s in own.recording.gaps_s]
    )
    return recorded & ~cover(gaps_s[:, 0], gaps_s.sum(axis=1), seconds) if len(gaps_s) else recorded


def _mismatches(
    scoring: ScoringFile, marks: Marks, parts: list[Part], timeline: Timeline
) -> Iterator[tuple[str, float]]:
    """By how many seconds the file's stated start and length miss those of its recordings."""
    first_s, last_s = min(part.offset_s for part in parts), max(part.end_s for part in parts)
    if (
        timeline.start and scoring.stated_start and scoring.stated_start.time_of_day_s
    ):  # midnight is anonymised
        start = ClockTime(scoring.stated_start.time_of_day_s)
        yield "start", min(abs(start.seconds_after(timeline.start.plus(part.offset_s))) for part in parts)
    if scoring.stated_duration_s:
        yield "length", abs(scoring.stated_duration_s - (last_s - first_s))
    if len(staged := marks.of("wake", *SLEEP_STAGES)):
        # Unscored epochs may pad a hypnogram to any length, so they can only make it fit.
        every = marks.of(*STAGES)
        yield "start", max(first_s - staged.onset_s[0], every.onset_s[0] - first_s)
        yield (
            "end",
            max(
                (staged.onset_s + staged.duration_s).max() - last_s,
                last_s - (every.onset_s + every.duration_s).max(),
            ),
        )


def _place(
    scoring: ScoringFile, column: str, scorer: str | None, part: Part, timeline: Timeline, config: Config
) -> tuple[PlacedScoring | None, list[Note]]:
    _check_stage_coding(scoring, column, config)
    on_clock = scoring.start is not None or any(not isinstance(m.onset, float) for m in scoring.marks[:1])
    offset_s = 0.0 if on_clock and timeline.start and column != "embedded" else part.offset_s
    start = timeline.start.plus(offset_s) if timeline.start else None
    marks, notes = anchor(scoring, start, timeline.duration_s - offset_s, config.scoring)
    marks = marks.shifted(offset_s)
    parts = _scored_parts(marks, part, timeline)
    mismatches = _mismatches(scoring, marks, parts, timeline) if column != "embedded" else ()
    what, mismatch_s = max(mismatches, key=lambda mismatch: mismatch[1], default=("", 0))
    if mismatch_s > config.scoring.max_mismatch_s:
        fault = f"its {what} is {mismatch_s / 60:.0f} min from that of {part.recording.path.name}"
        notes.append(
            Note("scoring", f"{scoring.path.name}: {fault}. Is it the same patient and night?", True)
        )
    has_unknown_labels = any(note.kind == "unmapped_label" for note in notes)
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
    return PlacedScoring(
        scoring.path.name, column, scorer, marks, has_unknown_labels, _seconds_of(parts, timeline.seconds)
    ), notes


def place_scorings(
    spec: NightSpec, timeline: Timeline, config: Config, notes: list[Note]
) -> list[PlacedScoring]:
    found = {}
    for row in spec.rows:
        for column, path in (("scoring", row.scoring), ("hypnogram", row.hypnogram)):
            if path and path not in found:
                found[path] = (
                    read_scoring(path, config),
                    column,
                    row.scorer,
                    timeline.part_of(row.recording),
                )
    for part in timeline.parts:
        if part.recording.annotations and part.recording.path not in found:
            found[part.recording.path] = (part.recording.annotations, "embedded", None, part)
    scorings = []
    for scoring, column, scorer, part in found.values():
        placed, more = _place(scoring, column, scorer, part, timeline, config)
        scorings += [placed] if placed else []
        notes += more
    return scorings
