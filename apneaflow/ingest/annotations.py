"""What people marked on a night: each scorer's events, the stages, arousals, position and lights."""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from apneaflow.config.names import PSG_ROLES, SLEEP_STAGES, STAGES
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, cover
from apneaflow.ingest.placing import PlacedScoring, place_scorings
from apneaflow.ingest.scorers import Merged, Scorer, merge_scorings
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.clock import DAY_S, parse_clock
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.scorings.anchoring import POSITIONS
from apneaflow.io.tabular.table import parse_field
from apneaflow.model.findings import Note, finding
from apneaflow.model.night_time import HOUR_S
from apneaflow.system.errors import InputError

_SLACK_S = 60  # scorings often begin or end an epoch away from the signal
_MOST_SLEEP_CUT_OFF_S = 600  # a sleeper may doze off before the lights go out, or stay asleep a little after
_MUCH_UNSCORED = 0.1  # epochs that a scorer marked as unscored are mentioned only beyond this share


@dataclass(frozen=True)
class Annotations:
    scorers: list[Scorer]  # the first gives the night its stages, arousals and reference severity
    stages: Array | None  # each second's index into `STAGES`
    staged_parts: list[Part]  # the parts of the recordings that the stages were scored on
    supine: Array | None  # each second: 1, 0, or NaN if unknown
    lights_s: tuple[float | None, float | None]  # off and on, where they are given
    files: list[PlacedScoring]

    def lights_out(self, seconds: int) -> Array:
        off_s, on_s = self.lights_s
        return cover(np.array([off_s or 0]), np.array([seconds if on_s is None else on_s]), seconds)


def _paint(scorings: list[PlacedScoring], meanings: tuple[str, ...], seconds: int) -> Array:
    """Each second's index into `meanings`, or -1.

    On a recording the first of its files wins. A file's last mark may run on into the next part of the
    night, until that part's own file has one. A person's mark replaces a program's.
    """
    painted = np.full(seconds, -1, dtype=np.int8)
    by_time = sorted(scorings, key=lambda placed: int(np.argmax(placed.scored_seconds)))
    layers = [(placed.marks, np.ones(seconds, dtype=bool)) for placed in by_time]
    layers += [(placed.marks, placed.scored_seconds) for placed in reversed(scorings)]
    for by_program, (marks, within) in product((True, False), layers):
        for index, meaning in enumerate(meanings):
            if (chosen := (marks.meaning == meaning) & (marks.is_automatic == by_program)).any():
                spans = cover(marks.onset_s[chosen], marks.end_s[chosen], seconds) & within
                painted[spans & (painted < 0) if meaning == "unscored" else spans] = index
    return painted


def _stages(staged: Merged, recorded: Array, notes: list[Note]) -> Array:
    painted = _paint(staged.files, STAGES, len(recorded))
    stages = np.where(painted < 0, STAGES.index("unscored"), painted)
    unscored_s = int(np.count_nonzero(stages[recorded] == STAGES.index("unscored")))
    share = unscored_s / max(1, recorded.sum())
    if share > _MUCH_UNSCORED or np.count_nonzero(painted[recorded] < 0) > _SLACK_S:
        names = ", ".join(dict.fromkeys(file.name for file in staged.files))
        notes.append(finding("time_without_stage", files=names, seconds=unscored_s, share=share))
    return stages


def manifest_time_s(text: str, timeline: Timeline) -> float:
    """A manifest's time in the night's seconds. It is a clock time, or seconds from the start of any PSG."""
    clock = parse_clock(text) or parse_clock(f"{text}:00")
    if clock and timeline.start:
        lead_s = max(0, (DAY_S - timeline.duration_s) / 2)
        return (clock.time_of_day_s - timeline.start.time_of_day_s + lead_s) % DAY_S - lead_s
    if (seconds := parse_field(text)) is None or re.fullmatch(r"\d\d?[.,]\d\d", text):
        path = timeline.parts[0].recording.path
        cause = f"the manifest's time '{text}' cannot be placed on it"
        raise InputError(path, cause, "Write it as 22:45, or in seconds")
    return seconds + min((part.offset_s for part in timeline.having(*PSG_ROLES)), default=0)


def _lights_marks(
    scorings: list[PlacedScoring], stages: Array | None, timeline: Timeline
) -> dict[str, list[tuple[float, float]]]:
    """The marks that may begin and end the night, innermost first, each with the sleep that it cuts off.

    Marks of the analysed period also read as lights marks. Lights that go on and then off again are a break
    in the night, not its end.
    """
    offs_s = sorted(time_s for file in scorings for time_s in file.marks.of("lights_off").onset_s)
    ons_s = sorted(time_s for file in scorings for time_s in file.marks.of("lights_on").onset_s)
    first_on_s = next((time_s for time_s in ons_s if offs_s and time_s > offs_s[0]), timeline.seconds)
    middle_s = timeline.psg.first_s + timeline.psg.seconds / 2
    starts_s = [time_s for time_s in offs_s[::-1] if time_s < min(first_on_s, middle_s)] or offs_s[:1]
    ends_s = [time_s for time_s in ons_s if time_s > max([0, *offs_s])]
    if stages is None:  # then only a much later mark shows that the night went on
        before_s = [0.0] * len(starts_s)
        after_s = [ends_s[-1] - end_s if ends_s[-1] - end_s > HOUR_S else 0 for end_s in ends_s]
    else:
        sleep_s = np.flatnonzero(np.isin(stages, [STAGES.index(stage) for stage in SLEEP_STAGES]))
        before_s = np.searchsorted(sleep_s, starts_s).tolist()
        after_s = (len(sleep_s) - np.searchsorted(sleep_s, ends_s)).tolist()
    return {
        "lights_off": list(zip(starts_s, before_s, strict=True)),
        "lights_on": list(zip(ends_s, after_s, strict=True)),
    }


def _lights_s(name: str, marks: list[tuple[float, float]], notes: list[Note]) -> float | None:
    """The innermost mark that cuts off little sleep. One that cuts off more belongs to a break."""
    if marks and marks[0][1] > _MOST_SLEEP_CUT_OFF_S:
        minute, minutes = marks[0][0] / 60, marks[0][1] / 60
        notes.append(finding("lights_mark_passed_over", mark=name, minute=minute, minutes=minutes))
    return next((time_s for time_s, cut_off_s in marks if cut_off_s <= _MOST_SLEEP_CUT_OFF_S), None)


def read_annotations(spec: NightSpec, timeline: Timeline, config: Config, notes: list[Note]) -> Annotations:
    scorings = place_scorings(spec, timeline, config, notes)
    scorers = merge_scorings(scorings, config.scoring.scorers, notes)
    staged, position = scorers[0].stages, _paint(scorings, POSITIONS, timeline.seconds)
    stages, staged_parts = None, []
    if staged:
        staged_parts = [part for file in staged.files for part in file.recording]
        stages = _stages(staged, timeline.seconds_spanned(staged_parts + timeline.psg_parts), notes)
    lights_s = []
    for name, marks in _lights_marks(scorings, stages, timeline).items():
        stated = getattr(spec, name)
        lights_s.append(manifest_time_s(stated, timeline) if stated else _lights_s(name, marks, notes))
    supine = np.where(position < 0, np.nan, position == 0) if (position >= 0).any() else None
    return Annotations(scorers, stages, staged_parts, supine, (lights_s[0], lights_s[1]), scorings)
