"""95% intervals and cross-validation folds, by subject: one subject's nights are not independent."""

from collections.abc import Callable, Mapping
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

Sums = Mapping[str, Array]  # each has a value for each sample


def are_enough(subjects: Array) -> bool:
    """For an interval. Here `subjects` always has each night's subject, numbered from 0 without gaps."""
    return bool(subjects.max() + 1 >= _FEWEST_SUBJECTS)


def random_groups(subjects: int, most_groups: int, seed: int) -> Array:
    """Each subject's group, such as its fold. It does not depend on any result."""
    return np.random.default_rng(seed).permutation(subjects) % most_groups


def folds(subjects: Array, seed: int) -> list[Array]:
    """For each fold of a cross-validation, which nights it holds out. A subject's stay together."""
    groups = random_groups(int(subjects.max()) + 1, _MOST_FOLDS, seed)[subjects]
    return [groups == fold for fold in np.unique(groups)]


@lru_cache(maxsize=8)  # most channels have the same subjects
def _times_drawn(groups: int, samples: int, seed: int) -> Array:
    draws = np.random.default_rng(seed).multinomial(groups, np.full(groups, 1 / groups), samples)
    return draws.astype(np.uint8)


@dataclass(frozen=True)
class Summed:
    """Figures that follow from the sums of some terms. A term has a value for each night, or each subject."""

    terms: Mapping[str, Array]
    figures: Callable[[Sums], Sums]

    def estimates(self) -> dict[str, float]:
        sums = {name: np.array([values.sum()], dtype=float) for name, values in self.terms.items()}
        return {name: float(value) for name, (value,) in self.figures(sums).items()}

    def minus(self, other: "Summed") -> "Summed":
        """The differences between two sets of the same figures, of the same nights."""

        def figures(sums: Sums) -> Sums:
            own = self.figures({name: sums[name] for name in self.terms})
            others = other.figures({name: sums[f"other {name}"] for name in other.terms})
            return {name: own[name] - others[name] for name in own}

        return Summed(
            {**self.terms, **{f"other {name}": terms for name, terms in other.terms.items()}}, figures
        )

    def with_intervals(self, subjects: Array, settings: CohortSettings) -> dict[str, float]:
        """Each figure, and as `_low` and `_high` its interval from resampling subjects with all their nights.

        This is Hesterberg's expanded percentile interval (Am Stat 2015), since the plain one is too narrow
        for few subjects. A figure that is the same in nearly every sample gets none: no figure is that sure.
        """
        found, count = self.estimates(), int(subjects.max()) + 1
        if not are_enough(subjects):
            return found
        from scipy import special  # slow to import

        groups = random_groups(count, _MOST_GROUPS, settings.seed)[subjects]
        by_group = np.column_stack([np.bincount(groups, values) for values in self.terms.values()])
        sums = _times_drawn(len(by_group), settings.bootstrap_samples, settings.seed) @ by_group
        tail = special.ndtr(np.sqrt(count / (count - 1)) * special.stdtrit(count - 1, TAIL))
        for name, drawn in self.figures(dict(zip(self.terms, sums.T, strict=True))).items():
            if not np.isnan(found[name]):
                low, high = np.nanquantile(drawn, [tail, 1 - tail])
                found |= {} if np.isclose(low, high) else {f"{name}_low": low, f"{name}_high": high}
        return found


def effective_count(subjects: Array) -> float:
    """The number of subjects, or less if some have more nights than others (Kish's effective sample size)."""
    return len(subjects) ** 2 / float(np.sum(np.bincount(subjects) ** 2))


def share_columns(name: str, is_hit: Array, subjects: Array, among: Array | None = None) -> dict[str, float]:
    """A share of all nights or of some, with the exact interval of Clopper and Pearson for that count.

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
