"""What people marked on a night: each scorer's events, the stages, arousals, position and lights."""

import re
from dataclasses import dataclass, field

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, cover
from apneaflow.errors import InputError
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.clock import DAY_S, parse_clock
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings import read_scoring
from apneaflow.io.scorings.anchoring import POSITIONS, Marks, anchor, count_labels
from apneaflow.io.tabular.numbers import parse_field
from apneaflow.model import Events, Note
from apneaflow.names import EVENT_TYPES, SLEEP_STAGES, STAGES

_SLACK_S = 60  # scorings often begin or end an epoch away from the signal
_MOST_UNKNOWN_STAGES = 0.2
_LARGE_MISMATCH = 0.1


@dataclass(frozen=True)
class Annotations:
    references: dict[str, Events]  # by scorer; the first gives the night's reference severity
    stages: Array | None
    supine: Array | None
    arousals_s: Array | None
    lights_out: Array
    notes: list[Note] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class PlacedScoring:
    """One file's marks on the night's time line."""

    name: str
    column: str  # "scoring", "hypnogram" or "embedded"
    scorer: str | None
    marks: Marks
    has_unknown_labels: bool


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


def _place(
    scoring: ScoringFile, column: str, scorer: str | None, part: Part, timeline: Timeline, config: Config
) -> tuple[PlacedScoring | None, list[Note]]:
    _check_stage_coding(scoring, column, config)
    on_clock = scoring.start is not None or any(not isinstance(m.onset, float) for m in scoring.marks[:1])
    offset_s = 0.0 if on_clock and timeline.start and column != "embedded" else part.offset_s
    start = timeline.start.plus(offset_s) if timeline.start else None
    marks, notes = anchor(scoring, start, timeline.duration_s - offset_s, config.scoring)
    marks = marks.shifted(offset_s)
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
    return PlacedScoring(scoring.path.name, column, scorer, marks, has_unknown_labels), notes


def _read_scorings(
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


def _references(scorings: list[PlacedScoring], notes: list[Note]) -> dict[str, Events]:
    with_events = [placed for placed in scorings if len(placed.marks.of(*EVENT_TYPES))]
    given = [placed for placed in scorings if placed.column == "scoring"]
    chosen = [placed for placed in given if placed in with_events or placed.scorer] or with_events
    for placed in given[:1] if not chosen else ():
        # A scoring without events may be a healthy night's, unless it has unread labels or only stages.
        if placed.has_unknown_labels or len(placed.marks.of(*STAGES)):
            notes.append(Note("scoring", f"{placed.name}: no known respiratory event, so no reference", True))
        else:
            chosen = [placed]
    by_scorer: dict[str, list[Marks]] = {}
    for placed in chosen:
        events = placed.marks.of(*EVENT_TYPES)
        for named in dict.fromkeys(events.scorer.tolist() or [""]):
            own = events.take(events.scorer == named)
            if not (named or placed.scorer) and any(
                _is_copy(own, m) for ms in by_scorer.values() for m in ms
            ):
                notes.append(
                    Note("scoring", f"{placed.name}: a copy of another scoring, so not a second scorer")
                )
                continue
            scorer = named or placed.scorer or _unnamed(own, by_scorer)
            if scorer in by_scorer:
                notes.append(Note("scoring", f"{placed.name}: its events were added to those of {scorer}"))
            by_scorer.setdefault(scorer, []).append(own)
    return {scorer: _as_events(pieces) for scorer, pieces in by_scorer.items()}


def _is_copy(first: Marks, second: Marks) -> bool:
    return np.array_equal([first.onset_s, first.duration_s], [second.onset_s, second.duration_s])


def _unnamed(events: Marks, by_scorer: dict[str, list[Marks]]) -> str:
    """Files whose events never overlap are one scorer's: parts of a night, or one file an event type."""
    for scorer, pieces in by_scorer.items():
        earlier = _as_events(pieces)
        before = np.searchsorted(earlier.onset_s, events.onset_s + events.duration_s) - 1
        overlaps = len(earlier) and np.any((before >= 0) & (earlier.end_s[before] > events.onset_s))
        if scorer.startswith("scorer_") and not overlaps:
            return scorer
    return f"scorer_{len(by_scorer) + 1}"


def _as_events(pieces: list[Marks]) -> Events:
    rows = sorted(
        {row for m in pieces for row in zip(m.onset_s, m.duration_s, m.meaning.tolist(), strict=True)}
    )
    onset_s, duration_s, types = zip(*rows, strict=True) if rows else ((), (), ())
    return Events(np.array(onset_s, float), np.array(duration_s, float), np.array(types, object))


def _paint(scorings: list[PlacedScoring], meanings: tuple[str, ...], seconds: int) -> Array:
    """Each second's index into `meanings`, or -1. Earlier scorings win."""
    painted = np.full(seconds, -1, dtype=np.int8)
    for placed in reversed(scorings):
        for index, meaning in enumerate(meanings):
            marks = placed.marks.of(meaning)
            spans = cover(marks.onset_s, marks.onset_s + marks.duration_s, seconds)
            painted[spans & (painted < 0) if meaning == "unscored" else spans] = index
    return painted


def _stages(scorings: list[PlacedScoring], seconds: int, notes: list[Note]) -> Array | None:
    staged = [placed for placed in scorings if len(placed.marks.of("wake", *SLEEP_STAGES))]
    staged = [placed for placed in staged if placed.column == "hypnogram"] or staged
    if not staged:
        return None
    stages = _paint(staged, STAGES, seconds)
    if (uncovered_s := int(np.count_nonzero(stages < 0))) > _SLACK_S:
        message = f"{staged[0].name}: {uncovered_s} s of the recording have no stage and count as unscored"
        notes.append(Note("scoring", message, uncovered_s > _LARGE_MISMATCH * seconds))
    return np.where(stages < 0, STAGES.index("unscored"), stages)


def _manifest_time_s(text: str, timeline: Timeline) -> float:
    clock = parse_clock(text) or parse_clock(f"{text}:00")
    if clock and timeline.start:
        lead_s = max(0, (DAY_S - timeline.duration_s) / 2)
        return (clock.time_of_day_s - timeline.start.time_of_day_s + lead_s) % DAY_S - lead_s
    if (seconds := parse_field(text)) is None or re.fullmatch(r"\d\d?[.,]\d\d", text):
        path = timeline.parts[0].recording.path
        raise InputError(
            path, f"the lights time '{text}' cannot be placed on it", "Write it as 22:45, or in seconds"
        )
    return seconds


def _lights_out(spec: NightSpec, scorings: list[PlacedScoring], timeline: Timeline, seconds: int) -> Array:
    offs_s, ons_s = (
        sorted(time_s for placed in scorings for time_s in placed.marks.of(meaning).onset_s)
        for meaning in ("lights_off", "lights_on")
    )
    # Marks of the analysed period also read as lights marks, so take the innermost pair. Lights that go
    # on and then off again are a break in the night, not its end.
    first_on_s = next((time_s for time_s in ons_s if offs_s and time_s > offs_s[0]), seconds)
    off_s = max(
        (time_s for time_s in offs_s if time_s < min(first_on_s, seconds / 2)), default=min(offs_s, default=0)
    )
    on_s = next((time_s for time_s in ons_s if time_s > max([0, *offs_s])), seconds)
    off_s = _manifest_time_s(spec.lights_off, timeline) if spec.lights_off else off_s
    on_s = _manifest_time_s(spec.lights_on, timeline) if spec.lights_on else on_s
    return cover(np.array([off_s]), np.array([max(on_s, off_s)]), seconds)


def read_annotations(spec: NightSpec, timeline: Timeline, seconds: int, config: Config) -> Annotations:
    notes: list[Note] = []
    scorings = _read_scorings(spec, timeline, config, notes)
    position = _paint(scorings, POSITIONS, seconds)
    arousals_s = np.sort(np.concatenate([[], *(placed.marks.of("arousal").onset_s for placed in scorings)]))
    return Annotations(
        references=_references(scorings, notes),
        stages=_stages(scorings, seconds, notes),
        supine=np.where(position < 0, np.nan, position == 0) if (position >= 0).any() else None,
        arousals_s=arousals_s if len(arousals_s) and config.linking.use_arousals else None,
        lights_out=_lights_out(spec, scorings, timeline, seconds),
        notes=notes,
    )
