"""Optimal one-to-one matching of two lists of events, whatever their types."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from apneaflow.config.schema import Matching
from apneaflow.dsp.intervals import Array, ranges
from apneaflow.evaluation.statistics import Counts
from apneaflow.model.types import Events


def _close_pairs(reference: Events, detected: Events, settings: Matching) -> tuple[Array, Array]:
    """Only neighbours in time are compared, so the work grows with the events, not with their square."""
    order = np.argsort(detected.onset_s, kind="stable")
    first = np.searchsorted(np.maximum.accumulate(detected.end_s[order]), reference.onset_s)
    counts = np.maximum(np.searchsorted(detected.onset_s[order], reference.end_s) - first, 0)
    rows = np.repeat(np.arange(len(reference)), counts)
    columns = order[ranges(first, counts)]
    overlap_s = np.minimum(reference.end_s[rows], detected.end_s[columns])
    overlap_s -= np.maximum(reference.onset_s[rows], detected.onset_s[columns])
    is_close = overlap_s > 0
    if settings.rule == "iou":
        union_s = reference.duration_s[rows] + detected.duration_s[columns] - overlap_s
        is_close &= overlap_s >= settings.min_iou * union_s
    return rows[is_close], columns[is_close]


def match_events(reference: Events, detected: Events, settings: Matching) -> Array:
    """Pair as many events as possible. Return each detected event's index into `reference`, or -1."""
    if not len(reference) or not len(detected):
        return np.full(len(detected), -1)
    rows, columns = _close_pairs(reference, detected, settings)
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(reference), len(detected)))
    return np.asarray(maximum_bipartite_matching(graph, perm_type="row"))


def count_matches(reference: Events, detected: Events, settings: Matching) -> Counts:
    tp = int(np.count_nonzero(match_events(reference, detected, settings) >= 0))
    return Counts(tp, len(detected) - tp, len(reference) - tp)
