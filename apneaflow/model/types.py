"""A night's signals and events: all that a detector may see.

Breathing signals run at `WORK_RATE_HZ`; masks, stages and SpO2 have one value a second.
Index zero is always the night's first sample.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from apneaflow.config.names import AIRFLOW_ROLES, EVENT_TYPES
from apneaflow.config.schema import Population
from apneaflow.dsp.intervals import Array, means_between
from apneaflow.model.findings import Note
from apneaflow.model.night_time import NightTime, lie_within

WORK_RATE_HZ = 8
ENVELOPE_RATE_HZ = 4

Row = Mapping[str, Any]  # a row of a result table, by column


@dataclass(frozen=True)
class Signal:
    """Evenly spaced samples in physical units. NaN is a missing sample."""

    label: str
    samples: Array
    rate_hz: float
    unit: str = ""
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class Events:
    """Events in parallel arrays. `evidence` is keyed by columns of the `events` table."""

    onset_s: Array = field(default_factory=lambda: np.empty(0))
    duration_s: Array = field(default_factory=lambda: np.empty(0))
    type: Array = field(default_factory=lambda: np.empty(0, dtype=object))
    evidence: Mapping[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.onset_s)

    @property
    def end_s(self) -> Array:
        return np.asarray(self.onset_s + self.duration_s)

    @property
    def middle_s(self) -> Array:
        return np.asarray(self.onset_s + self.duration_s / 2)

    @property
    def moments_s(self) -> tuple[Array, Array]:
        """An event lies in a stretch of time if it starts or is centred there."""
        return self.onset_s, self.middle_s

    @property
    def aasm_type(self) -> Array:
        """Each event's type by the scoring manual, or None if breathing drops too little for it.

        A person's type is taken as it is.
        """
        return self.evidence.get("aasm_type", self.type)

    @property
    def drops_enough(self) -> Array:
        """Whether each event's breathing drops enough for the scoring manual."""
        return np.isin(self.aasm_type, EVENT_TYPES)

    def placed_s(self, time: NightTime) -> Array:
        """The one moment that gives each event its stage and position: its middle, if that is counted."""
        return np.where(lie_within([self.middle_s], time.counted), self.middle_s, self.onset_s)

    def counted_in(self, time: NightTime) -> Self:
        """The detected events that lie in counted time and touch no masked second."""
        is_whole = means_between(time.valid, self.onset_s, self.end_s) == 1
        return self.take(time.rate(self.moments_s).is_counted & is_whole)

    def overlaps(self, others: "Events") -> Array:
        """A row for each event: whether it shares any time with each of the others."""
        return np.asarray((self.onset_s[:, None] < others.end_s) & (self.end_s[:, None] > others.onset_s))

    def with_evidence(self, more: Mapping[str, Array]) -> Self:
        return replace(self, evidence={**self.evidence, **more})

    def take(self, chosen: Array) -> Self:
        evidence = {name: values[chosen] for name, values in self.evidence.items()}
        return self.__class__(self.onset_s[chosen], self.duration_s[chosen], self.type[chosen], evidence)


@dataclass(frozen=True)
class Arousals:
    """A night's arousals, and where they were looked for."""

    events: Events  # their type is their source: `scored` or `automatic`
    searched: Array  # the seconds in which they were looked for


@dataclass(frozen=True)
class Breaths:
    """Breaths in parallel arrays, named as in the `breaths` table. NaN is a time that is not known."""

    peak_s: Array
    inspiration_s: Array
    expiration_s: Array
    amplitude: Array
    displacement_mm: Array
    rate_bpm: Array
    mean_rate_bpm: Array


@dataclass(frozen=True)
class Desaturations:
    """Falls of SpO2 in parallel arrays, named as in the `desaturations` table."""

    onset_s: Array
    duration_s: Array
    nadir_s: Array
    nadir_percent: Array
    fall_percent: Array
    # The next two are not stored.
    evident_s: Array  # when the fall reached 3%, or else its full depth
    last_low_s: Array  # when a flickering reading last came back to that depth


@dataclass(frozen=True)
class Spo2:
    """An oximeter's reading each second, and its falls."""

    label: str
    source_rate_hz: float
    percent: Array  # NaN in dropouts, and where frozen
    frozen: Array
    is_whole: bool  # the oximeter counts whole percents
    desaturations: Desaturations


@dataclass(frozen=True)
class Stillness:
    """A device paper's apnea test: `level`, taken over `pause_s`, is under `threshold`."""

    level: Array
    threshold: float
    pause_s: float


@dataclass(frozen=True)
class Channel:
    """One sensor's breathing signal, and the masks of the time in which it cannot be used."""

    name: str
    role: str
    label: str
    source_rate_hz: float
    samples: Array
    amplitude: Array  # peak to trough within a moving window
    period_s: float  # the length of the typical breath
    heartbeat_filter_hz: float  # a low-pass here removes heartbeats and keeps the breaths
    activity: Array  # body movement each second, in any unit
    masks: Mapping[str, Array]  # the unusable seconds, by reason; no second has two reasons
    quality: Array  # 0 for noise to 1 for a clear rhythm, each second
    with_level: Array | None = None  # `samples` with their shifts of level, if a front end took those out
    path_mm: Array | None = None  # the body's position at the working rate, if the sensor measures a length
    moving: Array | None = None  # seconds in which movement hides the breathing
    restless: Array | None = None  # seconds of sustained movement; only in a night without a hypnogram
    spikes: Array | None = None  # seconds that the published spike rule discards
    span: slice = field(default_factory=lambda: slice(0))  # the seconds that its events are found in
    stillness: Stillness | None = None
    measures: Mapping[str, float] = field(default_factory=dict)  # by column of the `channels` table
    traces: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)  # times and values, by measure
    notes: tuple[Note, ...] = ()

    @property
    def is_airflow(self) -> bool:
        return self.role in AIRFLOW_ROLES

    @cached_property
    def valid(self) -> Array:
        """The seconds that no mask covers."""
        return np.asarray(~np.any(list(self.masks.values()), axis=0))

    @cached_property
    def visible(self) -> Array:
        """Valid seconds in which no movement hides the breathing."""
        return self.valid if self.moving is None else np.asarray(self.valid & ~self.moving)

    @cached_property
    def signal_quality_score(self) -> float:
        """A score for choosing between channels: 1 a valid second, and up to 1 more for a clear rhythm."""
        return float((1 + self.quality[self.valid]).sum())

    def with_mask(self, reason: str, mask: Array) -> Self:
        """A copy with these seconds masked. This reason replaces any other that they had."""
        masks = {other: values & ~mask for other, values in self.masks.items()}
        return replace(self, masks=masks | {reason: mask | self.masks.get(reason, False)})


def any_valid(channels: Sequence[Channel]) -> Array:
    return np.asarray(np.any([channel.valid for channel in channels], axis=0))


def feeling_movement(channels: Sequence[Channel]) -> Sequence[Channel]:
    """The channels that show body movement best: those on the chest, or airflow if there are none."""
    return [channel for channel in channels if not channel.is_airflow] or channels


@dataclass(frozen=True)
class Night:
    """Everything a detector may see. Scored respiratory events are deliberately absent."""

    time: NightTime
    population: Population
    channels: tuple[Channel, ...]
    first_file: str  # for error messages
    supine: Array | None = None  # 1, 0, or NaN where unknown
    spo2: Spo2 | None = None
    pulse_bpm: Array | None = None
    arousals: Arousals | None = None  # if the detectors may use them
    is_adult: bool = True
    therapy_from_s: float | None = None

    @property
    def seconds(self) -> int:
        return len(self.time.lights_out)

    @property
    def span(self) -> slice:
        return slice(0, self.seconds)

    @property
    def clearest(self) -> Channel:
        """The channel with the best signal."""
        return max(self.channels, key=lambda channel: channel.signal_quality_score)

    def rule_for(self, hypopnea_rule: str) -> str:
        """The rule for this sleeper in a lab that uses `hypopnea_rule`. Children have no 4% rule."""
        return "1A" if hypopnea_rule == "1B" and not self.is_adult else hypopnea_rule

    def time_on(self, channel: Channel) -> NightTime:
        """The time of one channel's own result."""
        time = self.time.extended_to(channel.valid).valid_in(channel.valid)
        return replace(time, restless=self._restless([channel]))

    def time_on_any(self, channels: Sequence[Channel]) -> NightTime:
        """The time of a combined result that needs at least one of these channels."""
        return replace(self.time.valid_in(any_valid(channels)), restless=self._restless(self.channels))

    def _restless(self, channels: Sequence[Channel]) -> Array:
        """Seconds in which all of these channels that feel the body's movement show restlessness."""
        any_restless, any_calm = np.zeros(self.seconds, bool), np.zeros(self.seconds, bool)
        for channel in feeling_movement(channels):
            if channel.restless is not None:
                any_restless |= channel.restless
                any_calm |= channel.valid & ~channel.restless
        return any_restless & ~any_calm

    def with_roles(self, *roles: str) -> list[Channel]:
        """Channels of these roles, in the order given."""
        return [channel for role in roles for channel in self.channels if channel.role == role]
