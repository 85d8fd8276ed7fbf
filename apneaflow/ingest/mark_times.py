"""A scoring's marks in the night's seconds, by the origin, epochs and shift that are stated."""

from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.names import BREATHING_ROLES, STAGES
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, runs
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.clock import DAY_S, ClockTime
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings.anchoring import anchor
from apneaflow.io.scorings.epochs import fitted, last_end_s
from apneaflow.io.scorings.marks import Marks
from apneaflow.io.scorings.pauses import leads_s
from apneaflow.io.scorings.times import clock_times, onsets_s
from apneaflow.model.findings import Note, finding
from apneaflow.system.errors import InputError

_SAME_LENGTH_S = 60  # a scoring may end an epoch or two away from its recording
_SAME_PAUSE = 0.2  # a blank in the signal is a pause if their lengths differ by less than this share
_FEWEST_ROWS_FOR_A_START = 20  # of so many rows, one lies within a second or two of its epoch's start


@dataclass(frozen=True)
class Listed:
    """A file as the manifest lists it. Its seconds count from the first of the parts in whose rows it is."""

    scoring: ScoringFile
    column: str
    parts: list[Part]
    scorer: str | None = None
    shift_s: float | None = None


def _with_stated_origin(scoring: ScoringFile, parts: list[Part], timeline: Timeline) -> ScoringFile:
    """Let a file's seconds count from the start that it states, if that is not its recording's start.

    If the two are equally long they are one recording, and one of the two clocks has been replaced.
    """
    origin, start = scoring.stated_start, timeline.start
    if scoring.start or not origin or not start or origin.is_anonymised or start.is_anonymised:
        return scoring
    if not any(isinstance(mark.onset, float) for mark in scoring.marks):
        return scoring
    lengths_s = parts[0].recording.duration_s, max(part.end_s for part in parts) - parts[0].offset_s
    length_s = scoring.stated_duration_s or last_end_s(scoring.marks)
    earlier_s = ClockTime(start.time_of_day_s + parts[0].offset_s).seconds_after(origin)
    is_as_long = any(abs(length_s - other_s) <= _SAME_LENGTH_S for other_s in lengths_s)
    # A start in UTC, or one that leaves no overlap, as on a 12-hour clock, is not on the recording's clock.
    is_same_clock = origin.utc_offset_s != 0 and -lengths_s[1] < earlier_s < length_s
    if abs(earlier_s) < 1 or is_as_long or not is_same_clock:
        return scoring
    notes = (*scoring.notes, finding("scoring_has_own_start", file=scoring.path, start=origin))
    return replace(scoring, start=origin, notes=notes, counts_epochs=False)


def _pauses_s(scoring: ScoringFile, times_s: Array, part: Part, recording_s: float, epoch_s: float) -> Array:
    """For each row, the length of the pauses before it, unless the recording has kept them as time."""
    leads, none = leads_s(scoring, times_s, epoch_s), np.zeros(len(times_s))
    if leads is None or not (paused_s := leads - leads.min()).any():
        return none
    if abs(recording_s - times_s.max() - epoch_s) < min(epoch_s, paused_s.max() / 2):
        return none  # the recording is as long as the clock says
    if breathing := [sources[0] for role, sources in part.roles.sources.items() if role in BREATHING_ROLES]:
        starts, stops = runs(np.diff(breathing[0].read().samples) == 0)
        blanks_s, longest_s = (stops - starts) / breathing[0].rate_hz, np.diff(np.unique(paused_s)).max()
        if np.any(np.abs(blanks_s - longest_s) < _SAME_PAUSE * longest_s):
            return none  # the recording has filled the pause with one value
    return np.asarray(paused_s)


def marks_on_night(listed: Listed, timeline: Timeline, config: Config) -> tuple[Marks, Marks, list[Note]]:
    """The known and the unknown marks, in the night's seconds."""
    part, recording = listed.parts[0], timeline.recording_of(listed.parts[0])
    scoring, settings = _with_stated_origin(listed.scoring, listed.parts, timeline), config.scoring
    has_clock = scoring.start is not None or bool(clock_times(scoring))
    on_clock = has_clock and timeline.start is not None and listed.column != "embedded"
    offset_s, shift_s = 0.0 if on_clock else part.offset_s, listed.shift_s or 0
    # A clock is corrected before its times are given a day, or a large shift would choose the wrong one.
    clock_shift_s = shift_s if on_clock else 0
    start = timeline.start.plus(offset_s + clock_shift_s) if timeline.start else None
    recording_s = max(other.end_s for other in recording) - offset_s
    if scoring.counts_epochs:
        spans_s = (part.recording.duration_s, recording_s, timeline.duration_s - offset_s)
        length_s = len({mark.onset for mark in scoring.marks}) * settings.epoch_s
        scoring = fitted(scoring, min(spans_s, key=lambda span_s: abs(span_s - length_s)), settings)
    notes: list[Note] = []
    times_s = onsets_s(scoring, start, recording_s, config.input.timezone, notes) - (shift_s - clock_shift_s)
    if len(recording) == 1 and not part.recording.gaps_s and not scoring.counts_epochs:
        paused_s = _pauses_s(scoring, times_s, part, recording_s, settings.epoch_s)
        if paused_s.any():
            times_s -= paused_s
            notes.append(finding("recording_paused", file=scoring.path, seconds=paused_s.max()))
    if listed.shift_s:
        direction = "earlier" if shift_s > 0 else "later"
        notes.append(finding("scoring_moved", file=scoring.path, seconds=abs(shift_s), direction=direction))
    marks, unknown, more = anchor(scoring, times_s, recording_s, settings)
    return marks.shifted(offset_s), unknown.shifted(offset_s), notes + more


def with_true_start(timeline: Timeline, scorings: list[ScoringFile], config: Config) -> Timeline:
    """Replace an anonymised start by the one that a scoring shows, so that clock times can be placed."""
    if not timeline.start or not timeline.start.is_anonymised:
        return timeline
    if not (on_clock := list(filter(clock_times, scorings))):
        return timeline
    for scoring in on_clock:
        first = ClockTime(clock_times(scoring)[0].time_of_day_s)
        times_s = onsets_s(scoring, first, DAY_S / 2, "UTC", [])
        leads = leads_s(scoring, times_s, config.scoring.epoch_s)
        if leads is not None and len(leads) >= _FEWEST_ROWS_FOR_A_START:
            return replace(timeline, start=first.plus(float(leads.min())))
        stages = anchor(scoring, times_s, DAY_S / 2, config.scoring)[0].of(*STAGES)
        # The last stage may have no length, and then lasts to the end of the half day.
        last_s = [stages.onset_s[-1], stages.onset_s[-1] + stages.duration_s[-1]] if len(stages) else []
        if any(abs(end_s - stages.onset_s[0] - timeline.duration_s) <= _SAME_LENGTH_S for end_s in last_s):
            return replace(timeline, start=first.plus(stages.onset_s[0]))
    name = timeline.parts[0].recording.path.name
    cause = f"it has clock times, but the start of {name} is anonymised to midnight"
    remedy = "Export its times in seconds from the start, or add a hypnogram that is as long as the recording"
    raise InputError(on_clock[0].path, cause, remedy)
