"""95% intervals and cross-validation folds, by subject: one subject's nights are not independent."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from apneaflow.config.schema import CohortSettings
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.statistics import NAN

# With fewer, even the span from the lowest subject to the highest misses the median over 5% of the time.
FEWEST_SUBJECTS = 6
TAIL = 0.025
_MOST_FOLDS = 10
_CELLS_AT_ONCE = 200_000  # keeps memory flat in a large cohort

# Takes weights, with a row for each sample and a column for each night. Gives each figure for each sample.
Figures = Callable[[Array], Mapping[str, Array]]


def subject_numbers(subject_ids: Array) -> Array:
    """For each night, its subject's place among the sorted ids."""
    return np.unique(subject_ids, return_inverse=True)[1]


def folds_of(subjects: int, seed: int) -> Array:
    """Each subject's fold. It does not depend on any result."""
    return np.random.default_rng(seed).permutation(subjects) % _MOST_FOLDS


@lru_cache(maxsize=8)  # most channels have the same subjects
def _times_drawn(subjects: int, samples: int, seed: int) -> Array:
    generator = np.random.default_rng(seed)
    draws = (
        np.bincount(generator.integers(subjects, size=subjects), minlength=subjects) for _ in range(samples)
    )
    return np.array([counts.astype(np.uint8) for counts in draws])


def estimates(figures: Figures, nights: int) -> dict[str, float]:
    """With each night counted once."""
    return {name: float(value) for name, (value,) in figures(np.ones((1, nights))).items()}


def with_intervals(figures: Figures, subjects: Array, settings: CohortSettings) -> dict[str, float]:
    """Each figure, and as `_low` and `_high` its interval from resampling the subjects with all their nights.

    This is Hesterberg's expanded percentile interval (Am Stat 2015), since the plain one is too narrow for
    few subjects. A figure that is the same in nearly every sample gets none, since no figure is that certain.
    """
    found, count = estimates(figures, len(subjects)), len(set(subjects))
    if count < FEWEST_SUBJECTS:
        return found
    from scipy import special  # slow to import

    tail = special.ndtr(np.sqrt(count / (count - 1)) * special.stdtrit(count - 1, TAIL))
    draws, step = (
        _times_drawn(count, settings.bootstrap_samples, settings.seed),
        1 + _CELLS_AT_ONCE // len(subjects),
    )
    parts = [
        figures(draws[first : first + step, subjects].astype(float)) for first in range(0, len(draws), step)
    ]
    for name in [name for name, value in found.items() if not np.isnan(value)]:
        low, high = np.nanquantile(np.concatenate([part[name] for part in parts]), [tail, 1 - tail])
        if not np.isclose(low, high):
            found |= {f"{name}_low": float(low), f"{name}_high": float(high)}
    return found


def effective_count(subjects: Array) -> float:
    """The number of subjects, or less if some have more nights than others (Kish's effective sample size)."""
    return len(subjects) ** 2 / float(np.sum(np.bincount(subjects) ** 2)) if len(subjects) else 0.0


def share_columns(name: str, is_hit: Array, subjects: Array, has_interval: bool) -> dict[str, float]:
    """A share of nights, with the exact interval of Clopper and Pearson for that effective count.

    Resampling would give a share of 100% no width at all.
    """
    if not len(is_hit):
        return {name: NAN}
    share, count = float(np.mean(is_hit)), effective_count(subjects)
    if not has_interval:
        return {name: share}
    from scipy import special  # slow to import

    hits, misses = share * count, (1 - share) * count
    return {
        name: share,
        f"{name}_low": float(special.betaincinv(hits, misses + 1, TAIL)) if hits else 0.0,
        f"{name}_high": float(special.betaincinv(hits + 1, misses, 1 - TAIL)) if misses else 1.0,
    }
