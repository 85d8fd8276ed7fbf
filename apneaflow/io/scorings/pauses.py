"""Pauses in a recording, from a scoring whose rows state both a time and an epoch's number.

The clock runs on through a pause and the epochs do not, so from there on the times are ahead of the epochs.
"""

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.io.parsed import ScoringFile

_ROUNDING_S = 2
_LEAST_ROWS_A_STRETCH = 5  # on average; with fewer, the epochs simply have another length
_LEAST_CONSISTENT = 0.95  # the share of the rows that must lie in their epoch, once the lead is taken off


def leads_s(scoring: ScoringFile, onsets_s: Array, epoch_s: float) -> Array | None:
    """For each row, how far its clock is ahead of the epochs. None if the two do not go together.

    A mark lies anywhere in its epoch, so the smallest lead of the rows from here on is the clock's.
    """
    starts_s = np.array([mark.epoch_start_s for mark in scoring.marks], dtype=float)
    order = np.argsort(onsets_s, kind="stable")
    order = order[~np.isnan(starts_s[order])]
    if not len(order):
        return None
    ahead_s = (onsets_s - starts_s)[order]
    smallest_s = np.minimum.accumulate(ahead_s[::-1])[::-1]
    epochs = np.unique(starts_s[order])
    has_every_epoch = len(epochs) > np.ptp(epochs) / epoch_s  # then a stage marks the start of each
    is_first = np.diff(starts_s[order], prepend=-1) > 0
    shortest_s = _ROUNDING_S if has_every_epoch else epoch_s + _ROUNDING_S
    clock_leads_s, lead_s = np.empty(len(order)), smallest_s[0]
    for index, later_s in enumerate(smallest_s):
        if is_first[index] and later_s - lead_s > shortest_s:
            lead_s = later_s
        clock_leads_s[index] = lead_s
    is_consistent = np.mean(ahead_s - clock_leads_s <= epoch_s + _ROUNDING_S) >= _LEAST_CONSISTENT
    if not is_consistent or len(order) < _LEAST_ROWS_A_STRETCH * len(np.unique(clock_leads_s)):
        return None
    latest = np.searchsorted(onsets_s[order], onsets_s, side="right") - 1
    return np.asarray(clock_leads_s[np.maximum(latest, 0)])
