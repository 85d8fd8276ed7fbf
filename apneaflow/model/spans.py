"""Move a night's data between the night's time line and a stretch of it.

Events are found on the main recording alone, so that a sensor which runs longer cannot change them. That
sensor's own events are found on its longer stretch. A span is a slice of the night's seconds.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.model.types import Breaths, Desaturations, Events

Data = TypeVar("Data")
_TIME_FIELDS = {
    Events: ("onset_s",),
    Desaturations: ("onset_s", "nadir_s", "evident_s", "last_low_s"),
    Breaths: ("peak_s",),
}
_NOT_MOVED = ("traces", "levels")  # each is only read on the time line that it was made on


def _moved_samples(values: Array, old: slice, new: slice) -> Array:
    rate_hz = len(values) // (old.stop - old.start)
    before, after = rate_hz * (old.start - new.start), rate_hz * (new.stop - old.stop)
    kept = values[max(0, -before) : len(values) - max(0, -after)]
    return np.pad(
        kept, (max(0, before), max(0, after)), constant_values=np.nan if kept.dtype.kind == "f" else 0
    )


def _moved(data: Any, old: slice, new: slice) -> Any:
    if names := _TIME_FIELDS.get(type(data)):
        return replace(data, **{name: getattr(data, name) + old.start - new.start for name in names})
    if isinstance(data, np.ndarray):
        return _moved_samples(data, old, new)
    if isinstance(data, tuple):
        return tuple(_moved(item, old, new) for item in data)
    if isinstance(data, Mapping):
        return {key: _moved(item, old, new) for key, item in data.items()}
    if is_dataclass(data) and not isinstance(data, type):
        names = tuple(field.name for field in fields(data) if field.name not in _NOT_MOVED)
        return replace(data, **{name: _moved(getattr(data, name), old, new) for name in names})
    return data


def moved(data: Data, old: slice, new: slice) -> Data:
    """Any type of `model` that is on the span `old`, on the span `new`.

    Times are shifted. Samples are cut, or padded with NaN or False.
    """
    result: Data = data if old == new else _moved(data, old, new)
    return result
