"""Which seconds of a night count, and the one function that turns events and seconds into a rate.

A figure starts from `Night.time`, narrows it to what the figure needs, and asks it for the rate:

    night.time.with_spo2().rate([nadirs_s]).per_hour

A mask has one value for each second of the night.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from apneaflow.config.names import SLEEP_STAGES, STAGES
from apneaflow.dsp.intervals import Array, values_at

HOUR_S = 3600


def hours_of(seconds: Array) -> float:
    return np.count_nonzero(seconds) / HOUR_S


def lie_within(moments_s: Sequence[Array], seconds: Array) -> Array:
    """For each event, whether any of its moments, such as its start and its middle, is in these seconds."""
    inside = [values_at(seconds, at_s) & (at_s >= 0) & (at_s < len(seconds)) for at_s in moments_s]
    return np.asarray(np.any(inside, axis=0))


@dataclass(frozen=True)
class Rate:
    """The events that count, and the hours that they are counted over."""

    is_counted: Array  # one value for each event
    hours: float

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.is_counted))

    @property
    def per_hour(self) -> float | None:
        return self.count / self.hours if self.hours else None

    def only(self, chosen: Array) -> Self:
        """The rate of some of the events, over the same hours."""
        return replace(self, is_counted=self.is_counted & chosen)


@dataclass(frozen=True)
class NightTime:
    """A night's seconds, narrowed step by step to those that one figure is taken over."""

    lights_out: Array
    recorded: Array  # from the start of the night's main recording to its end; other sensors may run longer
    has_spo2: Array
    stages: Array | None  # each second's index into STAGES
    asleep: Array  # true for every second in a night without stages
    period: Array  # what the figure is about: a part of a split night, a scorer's files, a stage
    valid: Array  # the breathing sensors that the figure needs have a usable signal
    restless: Array
    needs_spo2: bool = False
    counts_wake_events: bool = False
    is_sleep_estimated: bool = False  # a calibration estimated the stages, without EEG

    @classmethod
    def of(cls, lights_out: Array, recorded: Array, has_spo2: Array, stages: Array | None) -> Self:
        """The whole night, before any sensor's masks have narrowed it."""
        every = np.ones(len(lights_out), dtype=bool)
        asleep = every if stages is None else np.isin(stages, [STAGES.index(name) for name in SLEEP_STAGES])
        return cls(lights_out, recorded, has_spo2, stages, asleep, period=every, valid=every, restless=~every)

    def with_estimated(self, stages: Array) -> Self:
        """Count only the sleep that a calibration estimated."""
        return replace(self, stages=stages, asleep=stages == STAGES.index("sleep"), is_sleep_estimated=True)

    def within(self, seconds: Array) -> Self:
        return replace(self, period=self.period & seconds)

    def extended_to(self, seconds: Array) -> Self:
        """Count these seconds as recorded too, for a sensor that was on outside the main recording."""
        return replace(self, recorded=self.recorded | seconds)

    def valid_in(self, seconds: Array) -> Self:
        return replace(self, valid=self.valid & seconds)

    def with_spo2(self) -> Self:
        return replace(self, needs_spo2=True)

    def has_spo2_for(self, share: float) -> bool:
        """Whether SpO2 is known for at least this share of the counted time."""
        hours = self.with_spo2().hours
        return hours > 0 and hours >= share * self.hours

    def unmasked(self) -> Self:
        """All the time that would count if every sensor worked and the sleeper lay still."""
        every = np.ones(len(self.valid), dtype=bool)
        return replace(self, valid=every, restless=~every, needs_spo2=False)

    def ignoring_restlessness(self) -> Self:
        return replace(self, restless=np.zeros(len(self.valid), dtype=bool))

    def scored_in(self, seconds: Array) -> Self:
        """The time of a scorer who scored these seconds."""
        return replace(self.extended_to(seconds).within(seconds), counts_wake_events=True)

    def in_stages(self, *stages: str) -> Array:
        return np.asarray(np.any([self.stages == STAGES.index(stage) for stage in stages], axis=0))

    @property
    def in_bed(self) -> Array:
        """The recorded seconds with the lights out, in all parts of a split night."""
        return np.asarray(self.lights_out & self.recorded)

    @property
    def monitored(self) -> Array:
        """The seconds in bed within the period, whether asleep or awake, and with or without a signal."""
        return np.asarray(self.in_bed & self.period)

    @cached_property
    def compared(self) -> Array:
        """The seconds in which a scorer and a detector are compared: monitored time of a known stage."""
        return np.asarray(self.monitored & (self.asleep | self.in_stages("wake")))

    @cached_property
    def counted(self) -> Array:
        """The seconds with lights out, asleep if stages are known, and valid on the sensors needed."""
        counted = self.monitored & self.asleep & self.valid & ~self.restless
        return np.asarray(counted & self.has_spo2 if self.needs_spo2 else counted)

    @property
    def hours(self) -> float:
        return hours_of(self.counted)

    @property
    def holds_events(self) -> Array:
        """The seconds in which an event counts.

        A scorer's event counts in wake too: by marking it, they took that time for sleep.
        """
        if not self.counts_wake_events:
            return self.counted
        seconds = self.compared & self.valid
        return np.asarray(seconds & self.has_spo2 if self.needs_spo2 else seconds)

    def rate(self, moments_s: Sequence[Array]) -> Rate:
        """The events with a moment in counted time, over the hours of that same time."""
        return Rate(lie_within(moments_s, self.holds_events), self.hours)
