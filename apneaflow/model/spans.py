"""The one way to move data between the night's time line and a span, which is a slice of its seconds.

Each device is read on the span of its own files, and the combined result is found on the span of the main
recording. So a sensor that starts earlier or ends later cannot change what the others give.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.model.types import Breaths, Channel, Desaturations, Events

Data = TypeVar("Data")
_TIME_FIELDS = {
    Events: ("onset_s",),
    Desaturations: ("onset_s", "nadir_s", "evident_s", "last_low_s"),
    Breaths: ("peak_s",),
}


def _moved_samples(values: Array, old: slice, new: slice, holds_ends: bool) -> Array:
    rate_hz = len(values) // (old.stop - old.start) if len(values) else 1
    before, after = rate_hz * (old.start - new.start), rate_hz * (new.stop - old.stop)
    kept = values[max(0, -before) : len(values) - max(0, -after)]
    padding = max(0, before), max(0, after)
    if kept.dtype.kind != "f":
        return np.pad(kept, padding)
    return np.pad(kept, padding, "edge") if holds_ends else np.pad(kept, padding, constant_values=np.nan)


def _moved_fields(data: Any, old: slice, new: slice, holds_ends: bool) -> Any:
    names = [field.name for field in fields(data) if not field.metadata.get("keeps_its_span")]
    return replace(data, **{name: _moved(getattr(data, name), old, new, holds_ends) for name in names})


def _moved_channel(channel: Channel, old: slice, new: slice) -> Channel:
    """Added seconds are masked as missing. They repeat the end samples, since NaN would spread in filters."""
    is_added = ~_moved(np.ones_like(channel.valid), old, new)
    shift_s = old.start - new.start
    traces = {measure: (times_s + shift_s, values) for measure, (times_s, values) in channel.traces.items()}
    shifted: Channel = _moved_fields(replace(channel, traces={}), old, new, holds_ends=True)
    return replace(shifted, traces=traces).with_mask("missing", is_added)


def _moved(data: Any, old: slice, new: slice, holds_ends: bool = False) -> Any:
    if names := _TIME_FIELDS.get(type(data)):
        return replace(data, **{name: getattr(data, name) + old.start - new.start for name in names})
    if isinstance(data, Channel):
        return _moved_channel(data, old, new)
    if isinstance(data, np.ndarray):
        return _moved_samples(data, old, new, holds_ends)
    if isinstance(data, tuple):
        return tuple(_moved(item, old, new) for item in data)
    if isinstance(data, Mapping):
        return {key: _moved(item, old, new) for key, item in data.items()}
    return _moved_fields(data, old, new, holds_ends) if is_dataclass(data) else data


def moved(data: Data, old: slice, new: slice) -> Data:
    """Move an array, or any type of `model`, from the span `old` to the span `new`.

    Times are shifted. Samples are cut, or padded with NaN or False. A channel repeats its end samples.
    """
    result: Data = data if old == new else _moved(data, old, new)
    return result
