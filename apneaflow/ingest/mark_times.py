"""A scoring's marks in the night's seconds, by the origin, epochs and shift that are stated."""

from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.names import BREATHING_ROLES, STAGES
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import runs
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.clock import DAY_S, ClockTime
from apneaflow.io.parsed import ScoringFile
from apneaflow.io.scorings.anchoring import anchor
from apneaflow.io.scorings.epochs import fitted
from apneaflow.io.scorings.marks import Marks
from apneaflow.io.scorings.pauses import epoch_starts_s, leads_s, pauses_to_remove_s
from apneaflow.io.scorings.times import clock_times, onsets_s
from apneaflow.model.findings import Note, finding
from apneaflow.system.errors import InputError

_SAME_LENGTH_S = 60
_SAME_PAUSE = 0.2  # of its length
_FEWEST_ROWS_FOR_A_START = 20  # their earliest place in an epoch is then a second or two after its start


@dataclass(frozen=True)
class Listed:
    """A file as the manifest lists it. Its seconds count from the first of the parts in whose rows it is."""

    scoring: ScoringFile
    column: str
    parts: list[Part]
    scorer: str | None = None
    shift_s: float | None = None


def _with_stated_origin(scoring: ScoringFile, parts: list[Part], timeline: Timeline) -> ScoringFile:
    """Seconds count from the start that the file states, if that is not its recording's.

    If both are equally long they are one recording, and one of the two clocks has been replaced.
    """
    origin, start = scoring.stated_start, timeline.start
    if scoring.start or not origin or not start or origin.is_anonymised or start.is_anonymised:
        return scoring
    ends_s = [mark.onset + (mark.duration_s or 0) for mark in scoring.marks if isinstance(mark.onset, float)]
    lengths_s = parts[0].recording.duration_s, max(part.end_s for part in parts) - parts[0].offset_s
    length_s = scoring.stated_duration_s or max(ends_s, default=0)
    earlier_s = ClockTime(start.time_of_day_s + parts[0].offset_s).seconds_after(origin)
    is_as_long = any(abs(length_s - own_s) <= _SAME_LENGTH_S for own_s in lengths_s)
    # A start in UTC, or one that leaves no overlap, as on a 12-hour clock, is not on the recording's clock.
    is_same_clock = origin.utc_offset_s != 0 and -lengths_s[1] < earlier_s < length_s
    if not ends_s or abs(earlier_s) < 1 or is_as_long or not is_same_clock:
        return scoring
    notes = (*scoring.notes, finding("scoring_has_own_start", file=scoring.path, start=origin))
    return replace(scoring, start=origin, notes=notes, counts_epochs=False)


def _has_blank_of(part: Part, length_s: float) -> bool:
    """Whether a recording has kept a pause of about this length, filled with one value."""
    breathing = [sources[0] for role, sources in part.roles.sources.items() if role in BREATHING_ROLES]
    if not breathing:
        return False
    starts, stops = runs(np.diff(breathing[0].read().samples) == 0)
    return bool(np.any(np.abs((stops - starts) / breathing[0].rate_hz - length_s) < _SAME_PAUSE * length_s))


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
    is_joined_up = len(recording) == 1 and not part.recording.gaps_s
    if is_joined_up and not scoring.counts_epochs:
        paused_s = pauses_to_remove_s(scoring, times_s, recording_s, settings.epoch_s)
        if paused_s.any() and not _has_blank_of(part, np.diff(np.unique(paused_s)).max()):
            times_s = times_s - paused_s
            notes.append(finding("recording_paused", file=scoring.path, seconds=paused_s.max()))
    if listed.shift_s:
        direction = "earlier" if shift_s > 0 else "later"
        notes.append(finding("scoring_moved", file=scoring.path, seconds=abs(shift_s), direction=direction))
    marks, unknown, more = anchor(scoring, times_s, recording_s, settings)
    return marks.shifted(offset_s), unknown.shifted(offset_s), notes + more


def with_true_start(timeline: Timeline, scorings: list[ScoringFile], config: Config) -> Timeline:
    """Clock times cannot be placed on an anonymised start, unless a file shows what the start really was."""
    on_clock = [scoring for scoring in scorings if clock_times(scoring)]
    if not on_clock or not timeline.start or not timeline.start.is_anonymised:
        return timeline
    for scoring in on_clock:
        first = ClockTime(clock_times(scoring)[0].time_of_day_s)
        times_s = onsets_s(scoring, first, DAY_S / 2, "UTC", [])
        leads = leads_s(times_s, epoch_starts_s(scoring), config.scoring.epoch_s)
        if leads is not None and len(leads) >= _FEWEST_ROWS_FOR_A_START:
            return replace(timeline, start=first.plus(float(leads.min())))
        stages = anchor(scoring, times_s, DAY_S / 2, config.scoring)[0].of(*STAGES)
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
