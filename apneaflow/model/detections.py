"""What the steps of detection hand on: each channel's envelope, and what the detectors found."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.model.night_time import NightTime
from apneaflow.model.types import Channel, Events, Night, Signal
from apneaflow.system.errors import InputError


@dataclass(frozen=True)
class ChannelEnvelope:
    """The size of a channel's breaths through the night."""

    channel: Channel
    excursion: Array  # at the working rate: the range within one breath, without the heartbeat; never NaN
    amplitude: Array  # at ENVELOPE_RATE_HZ: that range over `gain`, with drops at full length; NaN if hidden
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
    """One detector's result on one channel. It holds only the events that count in its `time`."""

    detector: str
    channel: str
    events: Events
    time: NightTime
    trace: Trace | None = None
    no_index_reason: str | None = None
    has_severity: bool = True
    hypopnea_rule: str | None = None
    with_restless: Events | None = None  # the events if restless time counted too; None if no detector ran
    at_other_thresholds: tuple[Events, ...] = ()  # the events at a lower and at a higher threshold
    with_smaller_margin: Events | None = None  # the events with less of a margin against chance dips
    before_rule: Events | None = None  # the events before the hypopnea rule; None for breathing alone

    @classmethod
    def of(
        cls,
        detector: str,
        channel: str,
        events_at: Callable[[float], Events],
        time: NightTime,
        config: Config,
        **other_fields: Any,
    ) -> Self:
        """Build a result from `events_at`, which finds all events for a factor on the threshold."""
        events, spread = events_at(1), config.quality.threshold_spread
        others = tuple(events_at(factor).counted_in(time) for factor in (1 - spread, 1 + spread))
        other_fields["with_restless"] = events.counted_in(time.ignoring_restlessness())
        return cls(
            detector, channel, events.counted_in(time), time, at_other_thresholds=others, **other_fields
        )


@dataclass(frozen=True)
class ChannelFindings:
    """A channel's envelope and what the detectors found on it alone, both on the night's time line."""

    envelope: ChannelEnvelope
    detections: tuple[Detection, ...]


@dataclass(frozen=True)
class NightFindings:
    """Every detection of a night, or of one part of a split night, with the primary one first."""

    night: Night
    envelopes: tuple[ChannelEnvelope, ...]
    detections: tuple[Detection, ...]

    def envelope_of(self, channel: Channel) -> ChannelEnvelope:
        return next(envelope for envelope in self.envelopes if envelope.channel.name == channel.name)

    @property
    def primary(self) -> Detection:
        """The detection that gives the night's index."""
        if not self.detections:
            cause = "no chosen detector applies to its channels"
            raise InputError(self.night.first_file, cause, "Add adaptive to detectors")
        return self.detections[0]
