"""Runs of reduced breaths: find every possible one, choose the best, and measure where each ends.

Starts and stops are indices at ENVELOPE_RATE_HZ.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Self

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, RunningMeans, runs, runs_under_levels, values_at
from apneaflow.model.types import ENVELOPE_RATE_HZ, Channel, Night
from apneaflow.preprocess.envelope import BLUR_BREATHS

_NORMAL_SHARE = 0.9  # of the baseline, which is the size of the larger breaths; such a breath ends a run
_LEVEL_COUNT = 45  # steps of 2% of the baseline, which is finer than breaths can be measured


@dataclass(frozen=True)
class Runs:
    """Stretches of samples, in parallel arrays."""

    starts: Array
    stops: Array

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def onset_s(self) -> Array:
        return np.asarray(self.starts / ENVELOPE_RATE_HZ)

    @property
    def end_s(self) -> Array:
        return np.asarray(self.stops / ENVELOPE_RATE_HZ)

    def take(self, chosen: Array) -> Self:
        return self.__class__(self.starts[chosen], self.stops[chosen])


@dataclass(frozen=True)
class Limits:
    """The lengths in samples of the shortest and the longest event, and of a breath."""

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

    def fitting(self, candidates: Runs, length: int) -> Runs:
        """Keep the runs of an event's length that touch no end, since an event has breaths on both sides."""
        lengths = candidates.stops - candidates.starts
        has_sides = (candidates.starts > 0) & (candidates.stops < length)
        return candidates.take((lengths >= self.shortest) & (lengths <= self.longest) & has_sides)


def possible_runs(share: Array, irregularity: Array, limits: Limits) -> Runs:
    """Find every stretch without a normal breath whose breaths are all smaller than those at its ends.

    `share` is the breaths' share of the baseline; NaN ends a run. In steady breathing the blur is cut from
    both ends, or a sudden drop of 7 s would be long enough. Irregular breathing has no such sharp edges.
    """
    levels = np.linspace(0, _NORMAL_SHARE, _LEVEL_COUNT + 1)
    starts, stops, steps = runs_under_levels(share, levels)
    is_possible = (stops - starts >= limits.shortest) & (starts > 0) & (stops < len(share))
    starts, stops, steps = starts[is_possible], stops[is_possible], steps[is_possible]
    inside = RunningMeans(np.nan_to_num(share)).between(starts, stops)
    recovered = (levels[steps] - inside) / (1 - inside)  # how far up the slope the run ends
    edges = np.rint(BLUR_BREATHS * limits.breath * recovered * (1 - irregularity[starts])).astype(int)
    trimmed = limits.fitting(Runs(starts + edges, stops - edges), len(share))
    codes = np.sort(trimmed.starts * len(share) + trimmed.stops)
    is_new = np.diff(codes, prepend=-1) > 0  # np.unique takes ten times as long
    return Runs(*np.divmod(codes[is_new], len(share)))


def best_runs(candidates: Runs, gains: Array) -> Array:
    """Indices, in order of time, of the runs that do not overlap and have the largest sum of gains.

    This is weighted interval scheduling. Two runs with a larger breath between them beat one across both.
    """
    order = np.flatnonzero(gains > 0)
    order = order[np.argsort(candidates.stops[order], kind="stable")]
    compatible = np.searchsorted(candidates.stops[order], candidates.starts[order]).tolist()
    best, totals = 0.0, [0.0]  # the best sum from the first 0, 1, 2... runs
    for earlier, gain in zip(compatible, gains[order].tolist(), strict=True):
        if (total := totals[earlier] + gain) > best:
            best = total
        totals.append(best)
    chosen, count = [], len(order)
    # Go back to the run with which the best sum was first reached, and on from the runs that end before it.
    while count := bisect_left(totals, totals[count]):
        chosen.append(count - 1)
        count = compatible[count - 1]
    return order[chosen[::-1]]


def extended(cores: Runs, is_chosen: Array, is_reduced: Array, limits: Limits) -> Runs:
    """Extend the chosen runs over the reduced breaths that adjoin them, unless those reach the next run."""
    first, last = runs(is_reduced)
    if not len(first) or not len(cores):
        return cores
    reduced_from = values_at(first, np.searchsorted(first, cores.starts, "right") - 1)
    reduced_until = values_at(last, np.searchsorted(last, cores.stops))
    starts = np.where(is_chosen & is_reduced[cores.starts], reduced_from, cores.starts)
    stops = np.where(is_chosen & is_reduced[cores.stops - 1], reduced_until, cores.stops)
    collides = stops[:-1] >= starts[1:]
    is_too_long = stops - starts > limits.longest
    return Runs(
        np.where(np.append(False, collides) | is_too_long, cores.starts, starts),
        np.where(np.append(collides, False) | is_too_long, cores.stops, stops),
    )
