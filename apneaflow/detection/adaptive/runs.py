"""Runs of reduced breaths: find every possible one, choose the best, and measure where each ends.

Starts and stops are indices at ENVELOPE_RATE_HZ.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Self

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.filters import moving_max
from apneaflow.dsp.intervals import Array, RunningMeans, runs, runs_under_levels, values_at
from apneaflow.model import ENVELOPE_RATE_HZ, Channel, Night

# Shares of the large breaths, in steps of 7%. Any dip in breath size is a run under one of them.
_LADDER = np.exp(np.arange(-2.8, 0.2, 0.07))
_RECOVERED_SHARE = 0.5
_GAP_BREATHS = 0.5
_EVENT_COST = 0.5  # of the threshold. It is under 1, so that two weak events beat one run across both


@dataclass(frozen=True)
class Runs:
    starts: Array
    stops: Array

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def lengths_s(self) -> Array:
        return np.asarray((self.stops - self.starts) / ENVELOPE_RATE_HZ)

    def take(self, chosen: Array) -> Self:
        return self.__class__(self.starts[chosen], self.stops[chosen])


@dataclass(frozen=True)
class Limits:
    """Lengths in samples: of the shortest and the longest event, and of a breath."""

    shortest: float
    longest: float
    breath: float

    @classmethod
    def of(cls, channel: Channel, night: Night, config: Config) -> Self:
        # A slow breather rests for seconds after each breath, so an event misses at least a whole one.
        shortest_s = max(night.population.shortest_event_s(channel.period_s), channel.period_s)
        longest_s = (config.radar if channel.role == "radar" else config.quality).longest_apnea_s
        lengths_s = (shortest_s, longest_s + channel.period_s, channel.period_s)
        return cls(*(length_s * ENVELOPE_RATE_HZ for length_s in lengths_s))

    @property
    def gap(self) -> int:
        """The least time between two events."""
        return max(1, round(_GAP_BREATHS * self.breath))

    def fit(self, found: Runs, length: int) -> Array:
        """An event also needs breaths on both sides, so none touches an end of the recording."""
        lengths = found.stops - found.starts
        has_sides = (found.starts > 0) & (found.stops < length)
        return np.asarray((lengths >= self.shortest) & (lengths <= self.longest) & has_sides)

    def fitting(self, found: Runs, length: int) -> Runs:
        return found.take(self.fit(found, length))


def _runs_under_each_level(sizes: Array, limits: Limits) -> tuple[Runs, Array]:
    """The distinct runs, and the lowest level of the ladder that each stays under."""
    starts, stops, rungs = runs_under_levels(sizes, _LADDER)
    fits = limits.fit(Runs(starts, stops), len(sizes))
    codes, first = np.unique(starts[fits] * (len(sizes) + 1) + stops[fits], return_index=True)
    return Runs(*np.divmod(codes, len(sizes) + 1)), _LADDER[rungs[fits][first]]


def possible_runs(sizes: Array, irregularity: Array, apneas: Runs, limits: Limits) -> Runs:
    """Every stretch whose breaths are all smaller than those at its two ends, followed by the apneas.

    `sizes` are shares of the large breaths; NaN ends a run. In steady breathing a run ends where breaths
    have recovered half of the way, so its length is that of the drop. Irregular breathing has no such sharp
    edge, and a run may reach to the next large breath. No run starts or stops inside an apnea.
    """
    found, levels = _runs_under_each_level(sizes, limits)
    filled = np.nan_to_num(sizes, nan=1)
    inside, peaks = RunningMeans(filled).between(found.starts, found.stops), moving_max(filled, limits.breath)
    half = limits.breath / 2
    side = np.minimum(values_at(peaks, found.starts - half), values_at(peaks, found.stops + half))
    recovered_share = _RECOVERED_SHARE + (1 - _RECOVERED_SHARE) * values_at(irregularity, found.starts)
    is_kept = levels <= inside + recovered_share * (side - inside)
    inner_edges = np.column_stack((apneas.starts + limits.gap, apneas.stops - limits.gap)).ravel()
    for edges in (found.starts, found.stops):
        is_kept &= np.searchsorted(inner_edges, edges) % 2 == 0
    found = found.take(is_kept)
    return Runs(np.append(found.starts, apneas.starts), np.append(found.stops, apneas.stops))


def best_runs(found: Runs, evidence: Array, threshold: float, gap: int) -> Array:
    """Indices, in order of time, of the runs over the threshold that do not overlap and have most evidence.

    This is weighted interval scheduling. Two runs with a larger breath between them beat one across both.
    """
    order = np.flatnonzero(evidence >= threshold)
    order = order[np.argsort(found.stops[order], kind="stable")]
    compatible = np.searchsorted(found.stops[order], found.starts[order] - gap, side="right").tolist()
    best, totals = 0.0, [0.0]  # the best sum from the first 0, 1, 2... runs
    for earlier, gain in zip(compatible, (evidence[order] - _EVENT_COST * threshold).tolist(), strict=True):
        if (total := totals[earlier] + gain) > best:
            best = total
        totals.append(best)
    chosen, count = [], len(order)
    # Go back to the run with which the best sum was first reached, and on from the runs that end before it.
    while count := bisect_left(totals, totals[count]):
        chosen.append(count - 1)
        count = compatible[count - 1]
    return order[chosen[::-1]]


def extended(found: Runs, is_reduced: Array, limits: Limits) -> Runs:
    """Each run with the reduced breaths that adjoin it, unless those reach on to the next run."""
    first, last = runs(is_reduced)
    if not len(first) or not len(found):
        return found
    reduced_from = values_at(first, np.searchsorted(first, found.starts, "right") - 1)
    reduced_until = values_at(last, np.searchsorted(last, found.stops))
    starts = np.where(is_reduced[found.starts], reduced_from, found.starts)
    stops = np.where(is_reduced[found.stops - 1], reduced_until, found.stops)
    collides = stops[:-1] + limits.gap > starts[1:]
    is_too_long = stops - starts > limits.longest
    return Runs(
        np.where(np.append(False, collides) | is_too_long, found.starts, starts),
        np.where(np.append(collides, False) | is_too_long, found.stops, stops),
    )


def apneas_held(found: Runs, apneas: Runs) -> tuple[Array, Runs]:
    """Which runs hold an apnea, and the first that each holds; or the run itself, if none."""
    if not len(apneas):
        return np.zeros(len(found), dtype=bool), found
    middles = np.append((apneas.starts + apneas.stops) // 2, np.inf)
    index = np.searchsorted(middles, found.starts)
    holds = middles[index] < found.stops
    starts, stops = values_at(apneas.starts, index), values_at(apneas.stops, index)
    return holds, Runs(np.where(holds, starts, found.starts), np.where(holds, stops, found.stops))
