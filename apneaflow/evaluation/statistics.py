"""Agreement between two lists of events, or two measurements of the same nights.

NaN is a figure that the data cannot give.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from apneaflow.dsp.intervals import Array, thinned

NAN = float("nan")
_NORMAL_95 = 1.96
_SHAPIRO_MOST = 5000  # beyond it the test's p-value is not accurate


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.asarray(denominator) != 0, np.divide(numerator, denominator), NAN)


def agreement_shares(tp: ArrayLike, fp: ArrayLike, fn: ArrayLike) -> dict[str, Array]:
    """Recall, precision and concordance, which is F1, from counts of events or arrays of counts."""
    scored, detected = np.add(tp, fn), np.add(tp, fp)
    return {
        "recall": ratio(tp, scored),
        "precision": ratio(tp, detected),
        "concordance": ratio(tp, (scored + detected) / 2),
    }


@dataclass(frozen=True)
class Counts:
    """Matched pairs, and the detected and the scored events that are left over."""

    tp: int
    fp: int
    fn: int

    def columns(self) -> dict[str, Any]:
        shares = agreement_shares(self.tp, self.fp, self.fn).items()
        return vars(self) | {name: None if np.isnan(share) else float(share) for name, share in shares}

    @property
    def concordance(self) -> float | None:
        concordance: float | None = self.columns()["concordance"]
        return concordance


def limits_of_agreement(reference: Array, measured: Array) -> tuple[float, float, float]:
    """Bias, lower limit and upper limit (Bland and Altman 1986)."""
    errors = measured - reference
    bias = float(errors.mean()) if len(errors) else NAN
    spread = _NORMAL_95 * float(errors.std(ddof=1)) if len(errors) > 1 else NAN
    return bias, bias - spread, bias + spread


def regression(reference: Array, measured: Array) -> tuple[float, float, float]:
    """Slope, intercept and Pearson's r. Two points always fit a line, so three are needed."""
    if len(reference) < 3 or np.ptp(reference) == 0:
        return NAN, NAN, NAN
    (variance, covariance), (_, other_variance) = np.cov(reference, measured)
    slope = covariance / variance
    intercept = measured.mean() - slope * reference.mean()
    pearson_r = np.clip(covariance / np.sqrt(variance * other_variance), -1, 1) if np.ptp(measured) else NAN
    return float(slope), float(intercept), float(pearson_r)


def correlation_p(pearson_r: float, count: int) -> float:
    """The two-sided test that the correlation of `count` pairs is zero."""
    from scipy import special  # slow to import

    return float(special.betainc((count - 2) / 2, 0.5, 1 - pearson_r**2))


def icc(ratings: Array) -> float:
    """ICC(2,1) of Shrout and Fleiss (1979); a row a night and a column a rater."""
    nights, raters = ratings.shape
    if nights < 2:
        return NAN
    centred = ratings - ratings.mean()
    by_night, by_rater = centred.mean(axis=1, keepdims=True), centred.mean(axis=0, keepdims=True)
    between_nights = raters * np.sum(by_night**2) / (nights - 1)
    between_raters = nights * np.sum(by_rater**2) / (raters - 1)
    residual = np.sum((centred - by_night - by_rater) ** 2) / ((nights - 1) * (raters - 1))
    total = between_nights + (raters - 1) * residual + raters * (between_raters - residual) / nights
    return float(ratio(between_nights - residual, total))


def cohens_kappa(first: Array, second: Array) -> float:
    if not len(first):
        return NAN
    chance = sum(np.mean(first == value) * np.mean(second == value) for value in set(first.tolist()))
    return float(ratio(np.mean(first == second) - chance, 1 - chance))


def sensitivity_and_specificity(is_sick: Array, is_called: Array) -> tuple[float, float]:
    sensitivity = ratio(np.sum(is_sick & is_called), np.sum(is_sick))
    return float(sensitivity), float(ratio(np.sum(~is_sick & ~is_called), np.sum(~is_sick)))


def _means_and_pooled(counts: Array, weights: Iterable[Array]) -> dict[str, Array]:
    """Both summaries, by row of the weights and by group. A weight says how often a subject is drawn.

    `counts` has TP, FP and FN by subject and by group.
    """
    shares = agreement_shares(*np.moveaxis(counts, -1, 0))
    values = np.stack(list(shares.values()), axis=-1)
    terms = np.stack([counts, np.nan_to_num(values), ~np.isnan(values)], axis=-1)
    sums = np.concatenate([np.tensordot(rows, terms, axes=1) for rows in weights])
    pooled, totals, known = sums.transpose(3, 2, 0, 1)
    figures = {f"{name}_pooled": share for name, share in agreement_shares(*pooled).items()}
    return figures | {f"{name}_mean": mean for name, mean in zip(shares, ratio(totals, known), strict=True)}


def _resampled_weights(subjects: int, resamplings: int, seed: int) -> Iterator[Array]:
    generator = np.random.default_rng(seed)
    at_once = max(1, min(resamplings, 200_000 // subjects))  # keeps memory flat in a large cohort
    for done in range(0, resamplings, at_once):
        rows = min(at_once, resamplings - done)
        picks = generator.integers(subjects, size=(rows, subjects)) + subjects * np.arange(rows)[:, None]
        yield np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape).astype(float)


def group_figures(groups: Sequence[Array], resamplings: int, seed: int) -> list[dict[str, float]]:
    """Columns of the severity table for each group, which has a row of TP, FP and FN for each subject.

    The seed gives groups of one size the same draws, so these are made once for all of them.
    """
    figures: list[dict[str, float]] = [{} for _ in groups]
    for subjects in set(map(len, groups)):
        places = [place for place, counts in enumerate(groups) if len(counts) == subjects]
        counts = np.stack([groups[place] for place in places], axis=1)
        draws = _means_and_pooled(counts, _resampled_weights(subjects, resamplings, seed))
        for name, (values,) in _means_and_pooled(counts, [np.ones((1, subjects))]).items():
            for place, value, drawn in zip(places, values, draws[name].T, strict=True):
                figures[place][name] = float(value)
                if subjects > 1 and not np.isnan(drawn).all():
                    low, high = np.nanpercentile(drawn, [2.5, 97.5])
                    figures[place] |= {f"{name}_low": float(low), f"{name}_high": float(high)}
    return figures


def paired_tests(device: Array, reference: Array) -> dict[str, object]:
    """Shapiro-Wilk's test of the differences, and the paired t-test. Nothing if they are few or all equal."""
    errors = device - reference
    if len(errors) < 3 or errors.std(ddof=1) <= 1e-9:
        return {}
    from scipy import special, stats  # slow to import, which a run of single channels need not pay

    t = errors.mean() / errors.std(ddof=1) * np.sqrt(len(errors))
    with warnings.catch_warnings(action="ignore"):  # SciPy warns when the errors are nearly equal
        return {
            "shapiro_p": stats.shapiro(thinned(errors, _SHAPIRO_MOST)).pvalue,
            "paired_t_p": 2 * special.stdtr(len(errors) - 1, -abs(t)),
        }
