"""Pauses in a recording, from a scoring whose rows state both a time and an epoch's number.

The clock runs on through a pause and the epochs do not, so from there on the times are ahead of the epochs.
"""

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.io.parsed import ScoringFile

_ROUNDING_S = 2
_LEAST_ROWS_A_STRETCH = 5  # on average; with fewer, the epochs simply have another length
_LEAST_CONSISTENT = 0.95


def epoch_starts_s(scoring: ScoringFile) -> Array:
    return np.array([mark.epoch_start_s for mark in scoring.marks], dtype=float)


def leads_s(onsets_s: Array, starts_s: Array, epoch_s: float) -> Array | None:
    """For each row, how far its clock is ahead of the epochs. None if the two do not go together.

    A mark lies anywhere in its epoch, so the smallest lead of the rows from here on is the clock's.
    """
    order = np.argsort(onsets_s, kind="stable")
    order = order[~np.isnan(starts_s[order])]
    if not len(order):
        return None
    own_s = (onsets_s - starts_s)[order]
    smallest_s = np.minimum.accumulate(own_s[::-1])[::-1]
    epochs = np.unique(starts_s[order])
    has_every_epoch = len(epochs) > np.ptp(epochs) / epoch_s  # then a stage marks the start of each
    is_first = np.diff(starts_s[order], prepend=-1) > 0
    shortest_s = _ROUNDING_S if has_every_epoch else epoch_s + _ROUNDING_S
    found_s, lead_s = np.empty(len(order)), smallest_s[0]
    for index, later_s in enumerate(smallest_s):
        if is_first[index] and later_s - lead_s > shortest_s:
            lead_s = later_s
        found_s[index] = lead_s
    is_consistent = np.mean(own_s - found_s <= epoch_s + _ROUNDING_S) >= _LEAST_CONSISTENT
    if not is_consistent or len(order) < _LEAST_ROWS_A_STRETCH * len(np.unique(found_s)):
        return None
    latest = np.searchsorted(onsets_s[order], onsets_s, side="right") - 1
    return np.asarray(found_s[np.maximum(latest, 0)])


def pauses_to_remove_s(scoring: ScoringFile, onsets_s: Array, duration_s: float, epoch_s: float) -> Array:
    """For each row, the pauses before it, unless the recording has kept them as time of its own."""
    leads = leads_s(onsets_s, epoch_starts_s(scoring), epoch_s)
    if leads is None:
        return np.zeros(len(onsets_s))
    paused_s = leads - leads.min()
    is_as_long_as_clock = abs(duration_s - onsets_s.max() - epoch_s) < min(epoch_s, paused_s.max() / 2)
    return np.zeros(len(onsets_s)) if is_as_long_as_clock else np.asarray(paused_s)
