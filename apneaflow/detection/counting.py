"""The one rule by which events and hours come from the same mask."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from apneaflow.config.sensors import Quality
from apneaflow.dsp.intervals import Array, means_between, values_at
from apneaflow.model import Channel, Events, Night


def counted_events(events: Events, counted: Array, valid: Array) -> Events:
    """Events that start or are centred in counted time, and that touch no masked second."""
    in_counted_time = values_at(counted, events.onset_s) | values_at(counted, events.middle_s)
    return events.take(in_counted_time & (means_between(valid, events.onset_s, events.end_s) == 1))


@dataclass(frozen=True)
class CountedTime:
    """The seconds that one detector's index is taken over."""

    valid: Array
    counted: Array
    restless: Array  # would count, but for restlessness

    @classmethod
    def of(cls, channels: Sequence[Channel], night: Night, valid: Array | None = None) -> Self:
        """By default, time is valid wherever any of the channels is."""
        if valid is None:
            valid = np.any([channel.valid for channel in channels], axis=0)
        possible, restless = night.counted & valid, night.restless(channels)
        return cls(valid, possible & ~restless, possible & restless)

    def within(self, mask: Array) -> Self:
        return self.__class__(self.valid, self.counted & mask, self.restless & mask)

    def keep(self, events: Events) -> Events:
        return counted_events(events, self.counted, self.valid)

    def results(self, events_at: Callable[[float], Events], settings: Quality) -> dict[str, Any]:
        """The fields of a `Detection`. `events_at` takes a factor on the detector's threshold."""
        events = events_at(1)
        factors = (1 - settings.threshold_spread, 1 + settings.threshold_spread)
        return {
            "events": self.keep(events),
            "counted": self.counted,
            "restless": self.restless,
            "restless_event_count": np.count_nonzero(values_at(self.restless, events.middle_s)),
            "other_counts": tuple(len(self.keep(events_at(factor))) for factor in factors),
        }
