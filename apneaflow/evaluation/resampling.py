"""95% intervals and cross-validation folds, by subject: one subject's nights are not independent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from apneaflow.config.schema import CohortSettings
from apneaflow.dsp.intervals import Array

# With fewer, even the span from the lowest subject to the highest misses the median over 5% of the time.
_FEWEST_SUBJECTS = 6
TAIL = 0.025
_MOST_FOLDS = 10
# More subjects are drawn in this many random groups. That is as exact as 2,000 samples are, and far quicker.
_MOST_GROUPS = 500

# This takes arrays with a value for each night, subject or epoch, and returns each one's sum in each sample.
Sum = Callable[..., Array]
BySample = dict[str, Array]  # each figure's value in each sample


def are_enough(subjects: Array) -> bool:
    """Say whether they allow an interval. `subjects` numbers each night's subject from 0, without gaps."""
    return bool(subjects.max() + 1 >= _FEWEST_SUBJECTS)


def _random_groups(subjects: Array, most_groups: int, seed: int) -> Array:
    """Give each night the group of its subject, such as its fold. No result has any say in it."""
    return np.random.default_rng(seed).permutation(int(subjects.max()) + 1)[subjects] % most_groups


def folds(subjects: Array, seed: int) -> list[Array]:
    """For each fold of a cross-validation, mark the nights it holds out. A subject's nights stay together."""
    groups = _random_groups(subjects, _MOST_FOLDS, seed)
    return [groups == fold for fold in np.unique(groups)]


@lru_cache(maxsize=8)  # most channels have the same subjects
def _times_drawn(groups: int, samples: int, seed: int) -> Array:
    draws = np.random.default_rng(seed).multinomial(groups, np.full(groups, 1 / groups), samples)
    return draws.astype(np.uint8)


def sum_of_all(*terms: Array) -> Array:
    """Sum over the one sample that holds each night once."""
    return np.asarray(np.sum(terms, axis=1, dtype=float, keepdims=True))


@dataclass(frozen=True)
class Summed:
    """Figures that follow from sums over the nights, so that all resamplings are computed at once."""

    figures: Callable[[Sum], BySample]

    def estimates(self) -> dict[str, float]:
        """Compute the figures of the nights as they are, without resampling."""
        return {name: float(value) for name, (value,) in self.figures(sum_of_all).items()}

    def minus(self, other: "Summed") -> "Summed":
        """Subtract the same figures of another measurement of the same nights."""

        def differences(sum_of: Sum) -> BySample:
            others = other.figures(sum_of)
            return {name: values - others[name] for name, values in self.figures(sum_of).items()}

        return Summed(differences)

    def with_intervals(self, subjects: Array, settings: CohortSettings) -> dict[str, float]:
        """Give each figure, and as `_low` and `_high` its interval from resampling whole subjects.

        This is Hesterberg's expanded percentile interval (Am Stat 2015), since the plain one is too narrow
        for few subjects. A figure that is the same in nearly every sample gets none: no figure is that sure.
        """
        figures, count = self.estimates(), int(subjects.max()) + 1
        if not are_enough(subjects):
            return figures
        from scipy import special  # slow to import

        groups = _random_groups(subjects, _MOST_GROUPS, settings.seed)
        times_drawn = _times_drawn(groups.max() + 1, settings.bootstrap_samples, settings.seed).astype(float)

        def sum_of(*terms: Array) -> Array:
            return np.asarray([np.bincount(groups, values) for values in terms] @ times_drawn.T)

        tail = special.ndtr(np.sqrt(count / (count - 1)) * special.stdtrit(count - 1, TAIL))
        for name, drawn in self.figures(sum_of).items():
            if not np.isnan(figures[name]):
                low, high = np.nanquantile(drawn, [tail, 1 - tail])
                figures |= {} if np.isclose(low, high) else {f"{name}_low": low, f"{name}_high": high}
        return figures


def effective_count(subjects: Array) -> float:
    """Count the subjects, as fewer if some have more nights than others (Kish's effective sample size)."""
    return len(subjects) ** 2 / float(np.sum(np.bincount(subjects) ** 2))


def share_columns(name: str, is_hit: Array, subjects: Array, among: Array | None = None) -> dict[str, float]:
    """Give a share of all nights or of some, with the exact interval of Clopper and Pearson for that count.

    Resampling would give a share of 100% no width at all.
    """
    chosen = slice(None) if among is None else among
    if not len(is_hit[chosen]):
        return {}
    share, count = float(np.mean(is_hit[chosen])), effective_count(subjects[chosen])
    if not are_enough(subjects):
        return {name: share}
    from scipy import special  # slow to import

    hits, misses = share * count, (1 - share) * count
    return {
        name: share,
        f"{name}_low": float(special.betaincinv(hits, misses + 1, TAIL)) if hits else 0.0,
        f"{name}_high": float(special.betaincinv(hits + 1, misses, 1 - TAIL)) if misses else 1.0,
    }
