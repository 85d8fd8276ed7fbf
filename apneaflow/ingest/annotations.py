"""What people marked on a night: each scorer's events, the stages, arousals, position and lights."""

import re
from dataclasses import dataclass, field

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, cover
from apneaflow.errors import InputError
from apneaflow.ingest.placing import PlacedScoring, place_scorings
from apneaflow.ingest.references import ScorersEvents, events_by_scorer
from apneaflow.ingest.timeline import Timeline
from apneaflow.io.clock import DAY_S, parse_clock
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.scorings.anchoring import POSITIONS
from apneaflow.io.tabular.numbers import parse_field
from apneaflow.model import Events, Note
from apneaflow.names import SLEEP_STAGES, STAGES

_SLACK_S = 60  # scorings often begin or end an epoch away from the signal
_LARGE_MISMATCH = 0.1


@dataclass(frozen=True)
class Annotations:
    scorings: list[PlacedScoring]
    by_scorer: dict[str, ScorersEvents]  # by scorer; the first gives the night's reference severity
    stages: Array | None
    supine: Array | None
    arousals: Events | None
    lights_out: Array
    notes: list[Note] = field(default_factory=list)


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


def manifest_time_s(text: str, timeline: Timeline) -> float:
    clock = parse_clock(text) or parse_clock(f"{text}:00")
    if clock and timeline.start:
        lead_s = max(0, (DAY_S - timeline.duration_s) / 2)
        return (clock.time_of_day_s - timeline.start.time_of_day_s + lead_s) % DAY_S - lead_s
    if (seconds := parse_field(text)) is None or re.fullmatch(r"\d\d?[.,]\d\d", text):
        path = timeline.parts[0].recording.path
        raise InputError(
            path, f"the manifest's time '{text}' cannot be placed on it", "Write it as 22:45, or in seconds"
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
    off_s = manifest_time_s(spec.lights_off, timeline) if spec.lights_off else off_s
    on_s = manifest_time_s(spec.lights_on, timeline) if spec.lights_on else on_s
    return cover(np.array([off_s]), np.array([max(on_s, off_s)]), seconds)


def _arousals(scorings: list[PlacedScoring]) -> Events | None:
    """Those of the first scorer who marked any."""
    marked = [placed.marks.of("arousal") for placed in scorings]
    if (marks := next((own for own in marked if len(own)), None)) is None:
        return None
    marks = marks.take(marks.scorer == marks.scorer[0])
    return Events(marks.onset_s, np.nan_to_num(marks.duration_s), np.full(len(marks), "scored", dtype=object))


def read_annotations(spec: NightSpec, timeline: Timeline, seconds: int, config: Config) -> Annotations:
    notes: list[Note] = []
    scorings = place_scorings(spec, timeline, config, notes)
    position = _paint(scorings, POSITIONS, seconds)
    return Annotations(
        scorings=scorings,
        by_scorer=events_by_scorer(scorings, notes),
        stages=_stages(scorings, seconds, notes),
        supine=np.where(position < 0, np.nan, position == 0) if (position >= 0).any() else None,
        arousals=_arousals(scorings),
        lights_out=_lights_out(spec, scorings, timeline, seconds),
        notes=notes,
    )
