"""A night as it was read, with what scorers and reviewers said of it. No detector sees these types."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, Self

import numpy as np

from apneaflow.config.names import REVIEW_MARKS, PopulationName
from apneaflow.dsp.intervals import Array
from apneaflow.model.findings import Note
from apneaflow.model.identity import Identity
from apneaflow.model.night_time import NightTime
from apneaflow.model.types import Arousals, Events, Night


@dataclass(frozen=True)
class Reference:
    """One scorer's events, and the time in which they are compared with the detectors'."""

    events: Events  # with the columns that a hypopnea rule needs
    time: NightTime
    is_confirmed: Array  # whether each event meets the hypopnea rule
    hypopnea_rule: str | None = None  # `scoring.reference_rule`, if it could be applied
    uses_arousals: bool = False
    is_complete: bool = True  # false while a label that may be an apnea is unread
    is_by_epoch: bool = False  # only each event's epoch is known
    shift_s: float | None = None  # set if the events lie this much later than the drops in breathing

    @property
    def can_be_matched(self) -> bool:
        """Events cannot be matched while some may be unread, or if most of them have no length."""
        return self.is_complete and int(np.sum(self.events.duration_s == 0)) <= len(self.events) / 2

    @cached_property
    def is_counted(self) -> Array:
        """Whether each event lies in the scorer's time and meets the hypopnea rule."""
        return self.time.rate(self.events.moments_s).only(self.is_confirmed).is_counted

    @cached_property
    def counted(self) -> Events:
        return self.events.take(self.is_counted)


@dataclass(frozen=True)
class Review:
    """A night's events as a person left them. The fields after `marks` are columns of its file."""

    events: Events  # with the evidence `is_seen`
    marks: Events  # the stretches that the reviewer took out; their types are REVIEW_MARKS
    reviewer: str
    comment: str | None
    signed_at: str | None
    signed_events_per_hour: float | None
    hypopnea_rule: str | None  # the rule of the events that the review began as, if it needs SpO2
    recording_id: str | None
    began_as: str | None  # `automatic` or `scorer`

    @classmethod
    def of(cls, rows: Iterable[Sequence[object]], **of_the_night: Any) -> Self:
        """Make a review from rows of an event's or a mark's onset, length, type, and whether it was seen."""
        in_order = sorted(rows, key=itemgetter(0, 1))
        onset_s, duration_s, types, is_seen = np.array(in_order, dtype=object).reshape(-1, 4).T
        every = Events(onset_s.astype(float), duration_s.astype(float), types, {"is_seen": is_seen})
        is_mark = np.isin(types, REVIEW_MARKS)
        return cls(**{**of_the_night, "events": every.take(~is_mark), "marks": every.take(is_mark)})

    @property
    def rows(self) -> list[tuple[float, float, str, bool | None]]:
        """The rows that `of` takes: first the events, and then the marks."""
        parts = ((e.onset_s, e.duration_s, e.type, e.evidence["is_seen"]) for e in (self.events, self.marks))
        return [row for part in parts for row in zip(*(column.tolist() for column in part), strict=True)]


@dataclass(frozen=True)
class Contents:
    """What a night's files hold, and so which settings can affect it. Labels are None if not stored."""

    roles: tuple[str, ...]
    signal_labels: tuple[str, ...] | None
    mark_labels: tuple[str, ...] | None
    home_sensors: tuple[str, ...] = ()  # the sensors that gave the night's home result


@dataclass(frozen=True)
class Home:
    """The sensors of a lab night that are worn at home, read as if the night had no other file."""

    sensors: tuple[str, ...]
    alone: "Study | None" = None  # the night that these sensors make by themselves
    offset_s: float = 0.0  # where that night begins within the lab's
    fault: str | None = None  # why there is no such night


@dataclass(frozen=True)
class Study:
    """A night as it was read: what the detectors see, and the scored events that they are held against."""

    parts: tuple[Night, ...]  # a split night has a second, on therapy
    references: dict[str, Reference]  # by scorer; the first gives the night's reference severity
    population_name: PopulationName
    duration_s: float
    start_time: str | None
    simulated: bool
    notes: list[Note]
    staging: str | None  # `scored` or `automatic`
    stage_confidence: Array | None  # the confidence of automatic stages, each second
    arousals: Arousals | None
    lights_s: tuple[float | None, float | None]  # lights off and lights on, where they are given
    lacks_eeg_extra: bool
    review: Review | None
    reviews_to_keep: tuple[Review, ...]  # each in its recording's seconds; the last is `review`
    identities: Mapping[str, Identity]  # one for each recording that was read, by its path
    main_file: str  # the recording from whose start a saved review counts its seconds
    main_offset_s: float  # where that recording starts within the night
    contents: Contents
    home: Home | None = None

    @property
    def night(self) -> Night:
        """The part that gives the primary result."""
        return self.parts[0]

    @property
    def reference(self) -> Reference | None:
        """The first scorer's events."""
        return next(iter(self.references.values()), None)

    @property
    def to_score(self) -> tuple[Night, ...]:
        """The nights to run the detectors on: each part, and then the home sensors by themselves."""
        return (*self.parts, self.home.alone.night) if self.home and self.home.alone else self.parts

    @property
    def is_scored_or_staged(self) -> bool:
        return bool(self.references or self.staging)

    @property
    def scoring_shift_s(self) -> float | None:
        """The shift of the first scorer whose events are on another clock than the signals."""
        return next((r.shift_s for r in self.references.values() if r.shift_s is not None), None)
