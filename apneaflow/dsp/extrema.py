"""A signal as its turning points, with the option to drop the swings between them that are too small."""

import numpy as np

from apneaflow.dsp.intervals import Array


def turning_points(values: Array) -> Array:
    """Indices of alternating maxima and minima, and both ends. A plateau counts at its last sample."""
    rising, is_level = values[1:] > values[:-1], values[1:] == values[:-1]
    if is_level.any():  # a level step keeps the direction of the move before it
        level, moves = np.flatnonzero(is_level), np.flatnonzero(~is_level)
        rising[level] = (
            rising[moves[np.maximum(np.searchsorted(moves, level) - 1, 0)]] if len(moves) else False
        )
    return np.concatenate(([0], np.flatnonzero(rising[1:] != rising[:-1]) + 1, [len(values) - 1]))


def remove_small_swings(values: Array, points: Array, smallest: Array) -> Array:
    """Remove swings under `smallest` (given for each point), the least first, keeping the outer extremes."""
    while len(points) > 3:
        sizes = np.abs(np.diff(values[points]))
        inner = sizes[1:-1]
        to_remove = (
            np.flatnonzero((inner < smallest[1:-2]) & (inner <= sizes[:-2]) & (inner <= sizes[2:])) + 1
        )
        if not len(to_remove):
            break
        # Equal neighbours share a point, so only every other one can go in a round.
        begins = np.diff(to_remove, prepend=-2) > 1
        to_remove = to_remove[(to_remove - np.maximum.accumulate(to_remove * begins)) % 2 == 0]
        kept = np.ones(len(points), dtype=bool)
        kept[to_remove] = kept[to_remove + 1] = False
        points, smallest = points[kept], smallest[kept]
    return points


def interpolate_peak_positions(values: Array, places: Array) -> Array:
    """Place each extremum between samples, at the vertex of the parabola through it and its neighbours."""
    left, middle, right = (np.take(values, places + step, mode="clip") for step in (-1, 0, 1))
    bend = left - 2 * middle + right
    shift = np.divide(left - right, 2 * bend, out=np.zeros(len(places)), where=bend != 0)
    return np.asarray(places + np.clip(shift, -0.5, 0.5))
