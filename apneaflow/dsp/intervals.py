"""Stretches of time, as boolean masks or as start and stop indices (stop excluded)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def runs(mask: Array) -> tuple[Array, Array]:
    """Start and stop of each run of True."""
    padded = np.concatenate(([False], mask, [False]))
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def span_of(mask: Array) -> slice:
    """The slice from the first True to the last, or the whole mask if it has none."""
    starts, stops = runs(mask)
    return slice(int(starts[0]), int(stops[-1])) if len(starts) else slice(0, len(mask))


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
    """Extend each run of True by `margin` samples on both sides."""
    starts, stops = runs(mask)
    return cover(starts - margin, stops + margin, len(mask))


def _bounds(starts: Array, stops: Array, length: int) -> tuple[Array, Array]:
    """Whole indices within an array, with at least one sample in each stretch."""
    first = np.minimum(np.maximum(np.rint(starts), 0), length - 1)  # np.clip is slower on short arrays
    last = np.minimum(np.maximum(np.rint(stops), first + 1), length)
    return first.astype(np.intp), last.astype(np.intp)


def means_between(values: Array, starts: Array, stops: Array) -> Array:
    """Mean of `values` over each stretch. A stretch holds at least one sample."""
    first, last = _bounds(starts, stops, len(values))
    if values.dtype == bool:  # counting is faster than adding up
        places = np.flatnonzero(values)
        return np.asarray((np.searchsorted(places, last) - np.searchsorted(places, first)) / (last - first))
    edges = np.stack((first, last), axis=-1).ravel()
    if edges.max(initial=0) == len(values):  # reduceat takes no index past the end
        values = np.append(values, values[:1])
    return np.asarray(np.add.reduceat(values, edges)[::2] / (last - first))


def mean_and_longest(lengths: Array) -> tuple[float | None, float | None]:
    """The mean and the largest of the lengths over 0. A mark without a length is stored with 0."""
    known = lengths[lengths > 0]
    return (float(known.mean()), float(known.max())) if len(known) else (None, None)


def median_of_known(values: Array) -> float:
    """The median without NaN. It is NaN if all values are, and then avoids NumPy's warning."""
    return float("nan") if np.isnan(values).all() else float(np.nanmedian(values))


def medians_between(values: Array, starts: Array, stops: Array) -> Array:
    """Median of `values` over each stretch, which must hold at least one sample and no NaN."""
    medians = np.empty(len(starts), dtype=values.dtype)
    for index, (start, stop) in enumerate(zip(starts.tolist(), stops.tolist(), strict=True)):
        ordered = np.sort(values[start:stop])  # on short stretches, np.median takes six times as long
        medians[index] = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    return medians


def runs_under_levels(values: Array, levels: Array) -> tuple[Array, Array, Array]:
    """Start, stop and level index of each run of `values <= level`, for all rising `levels` in one pass."""
    passed = np.searchsorted(levels, values)  # NaN sorts above every level
    passed = np.concatenate(([len(levels)], passed, [len(levels)]))
    places = np.flatnonzero(passed[1:] != passed[:-1])
    before, after = passed[places], passed[places + 1]
    # A step crosses each level between its two ends. At one level, crossings are starts and stops in turn.
    counts = np.abs(after - before)
    crossed = ranges(np.minimum(before, after), counts).astype(np.int16)  # small integers sort fastest
    order = np.argsort(crossed, kind="stable")
    edges = np.repeat(places, counts)[order]
    return edges[::2], edges[1::2], crossed[order[::2]]


def ranges(firsts: Array, counts: Array) -> Array:
    """Join the ranges of consecutive numbers that begin at `firsts` and have the lengths `counts`."""
    return np.asarray(np.arange(counts.sum()) + np.repeat(firsts - np.cumsum(counts) + counts, counts))


def values_at(values: Array, indices: Array) -> Array:
    """Values at fractional indices, rounded down and held at both ends."""
    return np.take(values, np.asarray(indices).astype(np.intp), mode="clip")


def thinned(values: Array, most: int) -> Array:
    """Take at most `most` values, evenly spread."""
    return values[:: math.ceil(len(values) / most)]


class RunningMeans:
    """Means of an array over any number of stretches, however long and overlapping, from one running sum."""

    def __init__(self, values: Array) -> None:
        self._totals = np.zeros(len(values) + 1)
        np.cumsum(values, dtype=float, out=self._totals[1:])

    def between(self, starts: Array, stops: Array) -> Array:
        """The mean over each stretch. A stretch holds at least one sample."""
        first, last = _bounds(starts, stops, len(self._totals) - 1)
        return np.asarray((self._totals[last] - self._totals[first]) / (last - first))
