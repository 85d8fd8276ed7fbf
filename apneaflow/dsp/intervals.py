"""Stretches of time, as boolean masks or as start and stop indices (stop excluded)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def runs(mask: Array) -> tuple[Array, Array]:
    """Start and stop of each run of True."""
    padded = np.concatenate(([False], mask, [False]))
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def cover(starts: Array, stops: Array, length: int) -> Array:
    """A mask that is True inside any of the stretches, which may overlap or stick out."""
    if not len(starts):
        return np.zeros(length, dtype=bool)
    order = np.argsort(starts, kind="stable")
    edges = np.empty(2 * len(order) + 2, dtype=np.intp)
    edges[0], edges[-1] = 0, length
    edges[1:-1:2], edges[2:-1:2] = (np.clip(np.rint(edge[order]), 0, length) for edge in (starts, stops))
    # With edges that never step back, overlaps merge, and the mask is runs of False and True in turn.
    return np.repeat(np.arange(len(edges) - 1) % 2 == 1, np.diff(np.maximum.accumulate(edges)))


def long_runs(mask: Array, shortest: float) -> Array:
    """The mask without its runs shorter than `shortest` samples."""
    starts, stops = runs(mask)
    kept = stops - starts >= shortest
    return cover(starts[kept], stops[kept], len(mask))


def widen(mask: Array, margin: float) -> Array:
    starts, stops = runs(mask)
    return cover(starts - margin, stops + margin, len(mask))


def means_between(values: Array, starts: Array, stops: Array) -> Array:
    """Mean of `values` over each stretch. A stretch holds at least one sample."""
    first = np.clip(np.rint(starts), 0, len(values) - 1).astype(np.intp)
    last = np.clip(np.rint(stops), first + 1, len(values)).astype(np.intp)
    edges = np.stack((first, last), axis=-1).ravel()
    if edges.max(initial=0) == len(values):  # reduceat takes no index past the end
        values = np.append(values, values[:1])
    if values.dtype == bool:
        return np.asarray(
            np.add.reduceat(values.view(np.uint8), edges, dtype=np.uint32)[::2] / (last - first)
        )
    return np.asarray(np.add.reduceat(values, edges)[::2] / (last - first))


def medians_between(values: Array, starts: Array, stops: Array) -> Array:
    """Median of `values`, which hold no NaN, over each stretch. Far faster than `np.median` on each."""
    middles = np.empty((len(starts), 2), dtype=values.dtype)
    for index, (start, stop) in enumerate(zip(starts.tolist(), stops.tolist(), strict=True)):
        ordered = np.sort(values[start:stop])
        middles[index] = ordered[(stop - start - 1) // 2], ordered[(stop - start) // 2]
    return np.asarray(middles.mean(axis=1))


def values_at(values: Array, indices: Array) -> Array:
    """Values at fractional indices, rounded down and held at both ends."""
    return np.take(values, np.asarray(indices).astype(np.intp), mode="clip")


class RunningMeans:
    """Means of an array over any number of stretches, however long and overlapping, from one running sum."""

    def __init__(self, values: Array) -> None:
        self._totals = np.concatenate(([0], np.cumsum(values, dtype=float)))

    def between(self, starts: Array, stops: Array) -> Array:
        """A stretch holds at least one sample."""
        length = len(self._totals) - 1
        first = np.clip(np.rint(starts), 0, length - 1).astype(np.intp)
        last = np.clip(np.rint(stops), first + 1, length).astype(np.intp)
        return np.asarray((self._totals[last] - self._totals[first]) / (last - first))
