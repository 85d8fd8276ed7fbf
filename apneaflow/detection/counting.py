"""The one rule by which events and hours come from the same mask."""

from apneaflow.dsp.intervals import Array, means_between, values_at
from apneaflow.model import Events


def counted_events(events: Events, counted: Array, valid: Array) -> Events:
    """Events that start or are centred in counted time, and that touch no masked second."""
    in_counted_time = values_at(counted, events.onset_s) | values_at(counted, events.middle_s)
    return events.take(in_counted_time & (means_between(valid, events.onset_s, events.end_s) == 1))
