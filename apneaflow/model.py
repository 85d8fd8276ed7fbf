"""The small frozen types that pass between reading, sensing, detecting and evaluating.

Breathing signals run at `WORK_RATE_HZ`; masks, stages and SpO2 have one value a second.
Index zero is always the night's first sample.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from apneaflow.config.schema import Population
from apneaflow.dsp.intervals import Array, values_at
from apneaflow.names import AIRFLOW_ROLES, SLEEP_STAGES, STAGES, PopulationName

WORK_RATE_HZ = 8
ENVELOPE_RATE_HZ = 2

Row = Mapping[str, Any]  # of a result table, by column


@dataclass(frozen=True)
class Note:
    """Something the user should know about a night. `kind` is a value of the `notes` contract."""

    kind: str
    message: str
    needs_attention: bool = False
    label: str | None = None
    count: int | None = None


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

    def with_evidence(self, more: Mapping[str, Array]) -> Self:
        return replace(self, evidence={**self.evidence, **more})

    def take(self, chosen: Array) -> Self:
        evidence = {name: values[chosen] for name, values in self.evidence.items()}
        return self.__class__(self.onset_s[chosen], self.duration_s[chosen], self.type[chosen], evidence)


@dataclass(frozen=True)
class Breaths:
    """Breaths in parallel arrays, named as in the `breaths` table. NaN is a time that is not known."""

    peak_s: Array
    inspiration_s: Array
    expiration_s: Array
    amplitude: Array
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
    amplitude: Array  # peak to trough within `amplitude_window_s`
    amplitude_window_s: float
    period_s: float  # of the typical breath
    heartbeat_filter_hz: float  # a low-pass here removes heartbeats and keeps the breaths
    activity: Array  # body movement each second, in any unit
    masks: Mapping[str, Array]  # by reason; they do not overlap
    quality: Array  # 0 for noise to 1 for a clear rhythm, each second
    with_level: Array | None = None  # `samples` with their shifts of level, if a front end took those out
    moving: Array | None = None  # seconds in which movement hides the breathing
    restless: Array | None = None  # seconds of sustained movement; only in a night without a hypnogram
    spikes: Array | None = None  # seconds that the published spike rule discards
    stillness: Stillness | None = None
    measures: Mapping[str, float] = field(default_factory=dict)  # by column of the `channels` table
    traces: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)  # times and values, by measure
    notes: tuple[Note, ...] = ()

    @property
    def is_airflow(self) -> bool:
        return self.role in AIRFLOW_ROLES

    @cached_property
    def valid(self) -> Array:
        return np.asarray(~np.any(list(self.masks.values()), axis=0))

    @cached_property
    def visible(self) -> Array:
        """Valid seconds in which no movement hides the breathing."""
        return self.valid if self.moving is None else np.asarray(self.valid & ~self.moving)

    @cached_property
    def signal_quality_score(self) -> float:
        """For choosing between channels: each valid second scores 1, and up to 1 more for a clear rhythm."""
        return float((1 + self.quality[self.valid]).sum())

    def with_mask(self, reason: str, mask: Array) -> Self:
        """A copy with these seconds masked. This reason replaces any other that they had."""
        masks = {other: values & ~mask for other, values in self.masks.items()}
        return replace(self, masks=masks | {reason: mask | self.masks.get(reason, False)})


def feeling_movement(channels: Sequence[Channel]) -> Sequence[Channel]:
    """The chest's sensors feel the body best; airflow serves only where there is none."""
    return [channel for channel in channels if not channel.is_airflow] or channels


@dataclass(frozen=True)
class Night:
    """Everything a detector may see. Scored respiratory events are deliberately absent."""

    seconds: int
    population: Population
    channels: tuple[Channel, ...]
    lights_out: Array
    stages: Array | None = None  # index into STAGES
    supine: Array | None = None  # 1, 0, or NaN where unknown
    spo2_percent: Array | None = None  # NaN in dropouts, and where frozen
    spo2_frozen: Array | None = None
    desaturations: Desaturations | None = None
    pulse_bpm: Array | None = None
    arousals_s: Array | None = None  # onsets
    therapy_from_s: float | None = None
    part: Array | None = None  # of a split night, the seconds that this result is about

    @cached_property
    def valid(self) -> Array:
        """Seconds in which at least one breathing channel is valid."""
        return np.asarray(np.any([channel.valid for channel in self.channels], axis=0))

    @property
    def clearest(self) -> Channel:
        return max(self.channels, key=lambda channel: channel.signal_quality_score)

    @property
    def has_spo2(self) -> bool:
        return self.spo2_percent is not None and not np.isnan(self.spo2_percent).all()

    @cached_property
    def is_rem(self) -> Array:
        return np.asarray(self.stages == STAGES.index("rem"))

    @cached_property
    def is_non_rem(self) -> Array:
        return np.asarray(~self.is_rem & (self.stages != STAGES.index("sleep")))

    @cached_property
    def asleep(self) -> Array:
        """All seconds, where the stages are not known."""
        if self.stages is None:
            return np.ones(self.seconds, dtype=bool)
        return np.isin(self.stages, [STAGES.index(stage) for stage in SLEEP_STAGES])

    @cached_property
    def scored_time(self) -> Array:
        return self.lights_out if self.part is None else np.asarray(self.lights_out & self.part)

    @cached_property
    def counted(self) -> Array:
        """Seconds that may enter an index: sleep where it is known, else all with the lights out."""
        return np.asarray(self.scored_time & self.asleep)

    def restless(self, channels: Sequence[Channel]) -> Array:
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


@dataclass(frozen=True)
class Reference:
    """One scorer's events, and the time in which they are compared with the detectors'."""

    events: Events
    window: Array  # each second: lights out, within the recording that was scored
    is_confirmed: Array  # each event: whether it meets `scoring.reference_rule`
    is_complete: bool = True  # false while a label that may be an apnea is unread

    def holds(self, events: Events) -> Array:
        return np.asarray(values_at(self.window, events.onset_s) | values_at(self.window, events.middle_s))

    @cached_property
    def is_counted(self) -> Array:
        return np.asarray(self.holds(self.events) & self.is_confirmed)

    @cached_property
    def counted(self) -> Events:
        return self.events.take(self.is_counted)


@dataclass(frozen=True)
class Study:
    """A night as it was read: what the detectors see, and the scored events that they are held against."""

    night: Night
    references: dict[str, Reference]  # by scorer; the first gives the night's reference severity
    population_name: PopulationName
    first_file: str  # for error messages
    duration_s: float
    start_time: str | None
    simulated: bool
    spo2_source: tuple[str, float] | None  # label and rate
    notes: list[Note]
    staging: str | None = None  # `scored` or `automatic`
    arousals: Events | None = None  # their type says the same of them
    lacks_eeg_extra: bool = False
    on_therapy: Night | None = None  # the second part of a split night


@dataclass(frozen=True)
class ChannelEnvelope:
    """The size of a channel's breaths through the night. NaN where it is masked or hidden by movement."""

    channel: Channel
    excursion: Array  # at the working rate: the range within one breath, without the heartbeat; never NaN
    amplitude: Array  # at ENVELOPE_RATE_HZ: the same with each drop at its full length, divided by `gain`
    gain: Array  # at ENVELOPE_RATE_HZ: the size of the larger breaths in the current posture
    published: Signal | None  # as the mattress paper takes it; None unless the `envelope` detector runs


@dataclass(frozen=True)
class Trace:
    """What a detector compared, each second, for the night page."""

    envelope: Array
    baseline: Array
    threshold: Array


@dataclass(frozen=True)
class Detection:
    """One detector's result on one channel. Events and hours both come from `counted`."""

    detector: str
    channel: str
    events: Events
    counted: Array
    trace: Trace | None = None
    no_index_reason: str | None = None
    has_severity: bool = True
    restless: Array | None = None  # the seconds that left `counted` for restlessness
    restless_event_count: int = 0  # events that were left out with them
    other_counts: tuple[int, ...] = ()  # of events at a lower and a higher threshold
    hypopnea_rule: str | None = None
    strict_counts: Mapping[str, int] = field(default_factory=dict)  # by hypopnea rule, where SpO2 is known


@dataclass(frozen=True)
class ChannelFindings:
    """What the detectors found on one channel alone."""

    envelope: ChannelEnvelope
    detections: Mapping[str, Detection]  # by detector


@dataclass(frozen=True)
class NightFindings:
    """Every detection of a night, the primary one first."""

    night: Night
    envelopes: tuple[ChannelEnvelope, ...]
    detections: tuple[Detection, ...]
    on_therapy: "NightFindings | None" = None

    @property
    def primary(self) -> Detection:
        return self.detections[0]
