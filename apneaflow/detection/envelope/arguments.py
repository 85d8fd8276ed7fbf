"""Checks on the arrays that a caller gives the published method's steps."""

import numpy as np
from numpy.typing import ArrayLike

from apneaflow.dsp.intervals import Array
from apneaflow.errors import UsageError


def same_length(rate_hz: float, **arrays: ArrayLike) -> list[Array]:
    """Each as one series of floats. A column vector will do, and a number stands for all samples."""
    if not 0 < rate_hz < np.inf:
        raise UsageError(f"rate_hz is {rate_hz}. Give the samples a second.")
    found: list[Array] = []
    for name, given in arrays.items():
        values = np.asarray(given, dtype=float)
        if values.ndim == 0 and found:
            values = np.full(len(found[0]), values)
        if values.size != max(values.shape, default=0) or (found and values.size != len(found[0])):
            raise UsageError(f"{name} has the shape {values.shape}. Give one series, as long as the others.")
        found.append(values.ravel())
    return found
