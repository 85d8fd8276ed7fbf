"""How well events, indices and classes agree over many nights.

Each figure follows from a few sums over the nights or subjects. So it is found for 2,000 resamplings at once,
for which a library's function would take minutes.
"""

import numpy as np

from apneaflow.config.names import ERROR_OFFSET_PER_HOUR, SEVERITIES
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.resampling import (
    TAIL,
    BySample,
    Sum,
    Summed,
    are_enough,
    effective_count,
    sum_of_all,
)
from apneaflow.evaluation.statistics import NAN, NORMAL_95, agreement_shares, ratio

_NO_VARIANCE = 1e-9  # less is rounding
_FEWEST_FOR_LINE = 3  # two points always fit one
_FEWEST_FOR_SLOPED_LIMITS = 6  # they take four parameters
_SD_PER_MEAN_DEVIATION = np.sqrt(np.pi / 2)  # of a normal distribution


def event_agreement(counts: Array) -> Summed:
    """Recall, precision and concordance, pooled and as means. `counts` has TP, FP and FN for each subject."""

    def figures(sum_of: Sum) -> BySample:
        row = {f"{name}_pooled": share for name, share in agreement_shares(*sum_of(*counts.T)).items()}
        for name, shares in agreement_shares(*counts.T).items():
            row[f"{name}_mean"] = ratio(*sum_of(np.nan_to_num(shares), ~np.isnan(shares)))
        return row

    return Summed(figures)


class _Pair:
    """The weighted means, variances and least-squares line of two values, in each sample."""

    def __init__(self, sum_of: Sum, x: Array, y: Array, weights: Array | float = 1.0) -> None:
        sums = sum_of(*(weights * term for term in (np.ones(len(x)), x, y, x * x, x * y, y * y)))
        self.count = sums[0]
        self.x, self.y, self.xx, self.xy, self.yy = sums[1:] / self.count
        self.x_variance, self.y_variance = (
            np.where(excess < _NO_VARIANCE, 0, excess)
            for excess in (self.xx - self.x**2, self.yy - self.y**2)
        )
        self.slope = ratio(self.xy - self.x * self.y, self.x_variance)
        self.intercept = self.y - self.slope * self.x


def _sloped_limits(errors: _Pair, residuals: _Pair) -> BySample:
    """As Bland and Altman (1999), fit a line to the errors, and one to the size of that line's residuals.

    The second has no negative term, so that the limits never cross: it is level if it would fall, and goes
    through zero if it would begin below.
    """
    cases = [residuals.slope < 0, residuals.intercept < 0]
    width = np.select(cases, [residuals.y, 0], residuals.intercept)
    growth = np.select(cases, [0, ratio(residuals.xy, residuals.xx)], residuals.slope)
    return {
        "bias_intercept_per_hour": errors.intercept,
        "bias_slope": errors.slope,
        "limit_intercept_per_hour": NORMAL_95 * _SD_PER_MEAN_DEVIATION * width,
        "limit_slope": NORMAL_95 * _SD_PER_MEAN_DEVIATION * growth,
    }


def index_agreement(reference: Array, measured: Array) -> Summed:
    """Bland and Altman's bias and limits, the regression, and ICC(2,1) of Shrout and Fleiss (1979)."""
    differences, averages = measured - reference, (measured + reference) / 2
    fit = _Pair(sum_of_all, averages, differences)
    residuals = np.abs(differences - np.nan_to_num(fit.intercept + fit.slope * averages))

    def figures(sum_of: Sum) -> BySample:
        errors = _Pair(sum_of, averages, differences)
        count, bias, unbiased = errors.count, errors.y, ratio(errors.count, errors.count - 1)
        sd, between_nights = np.sqrt(unbiased * errors.y_variance), 2 * unbiased * errors.x_variance
        row = {
            "bias_per_hour": bias,
            "lower_limit_per_hour": bias - NORMAL_95 * sd,
            "upper_limit_per_hour": bias + NORMAL_95 * sd,
            "mae_per_hour": sum_of(np.abs(differences))[0] / count,
            "icc": ratio(between_nights - sd**2 / 2, between_nights + sd**2 / 2 + bias**2 - sd**2 / count),
        }
        if len(reference) >= _FEWEST_FOR_LINE:
            line = _Pair(sum_of, reference, measured)
            row |= {"intercept_per_hour": line.intercept, "slope": line.slope}
            row["pearson_r"] = np.clip(line.slope * np.sqrt(ratio(line.x_variance, line.y_variance)), -1, 1)
        if len(reference) >= _FEWEST_FOR_SLOPED_LIMITS:
            # The weights keep a few severe nights from deciding how wide the limits are for normal ones.
            weights = (averages + ERROR_OFFSET_PER_HOUR) ** -2.0
            row |= _sloped_limits(errors, _Pair(sum_of, averages, residuals, weights))
        return row

    return Summed(figures)


def limit_intervals(figures: dict[str, float], subjects: Array) -> dict[str, float]:
    """Give the two limits' intervals by Bland and Altman's formula. Resampling makes them far too narrow."""
    sd = (figures["upper_limit_per_hour"] - figures["bias_per_hour"]) / NORMAL_95
    count = effective_count(subjects)
    if not (are_enough(subjects) and sd):
        return {}
    from scipy import special  # slow to import

    reach = special.stdtrit(count - 1, 1 - TAIL) * sd * np.sqrt(1 / count + NORMAL_95**2 / (2 * (count - 1)))
    names = ("lower_limit_per_hour", "upper_limit_per_hour")
    return {
        f"{name}_{end}": figures[name] + step
        for name in names
        for end, step in (("low", -reach), ("high", reach))
    }


def class_agreement(reference: Array, measured: Array) -> Summed:
    """Cohen's kappa of the classes' ranks: plain, and with each miss weighted by its distance in classes."""
    ranks = np.arange(len(SEVERITIES))
    distances = np.abs(ranks[:, None] - ranks)
    cells = [(reference == row) & (measured == column) for row in ranks for column in ranks]

    def figures(sum_of: Sum) -> BySample:
        confusion = sum_of(*cells).T.reshape(-1, *distances.shape)
        rows, columns, total = (confusion.sum(axis, keepdims=True) for axis in (2, 1, (1, 2)))
        by_chance = rows * columns / total
        return {
            name: 1 - ratio(np.sum(costs * confusion, (1, 2)), np.sum(costs * by_chance, (1, 2)))
            for name, costs in (("kappa", distances > 0), ("weighted_kappa", distances))
        }

    return Summed(figures)


def night_to_night(nights: Array, means: Array, variances: Array) -> Summed:
    """ICC(1,1) for unequal numbers of nights, from each subject's number, mean and variance."""

    def figures(sum_of: Sum) -> BySample:
        subject_count, night_count, nights_squared = sum_of(np.ones(len(nights)), nights, nights**2)
        total, squares, squares_within = sum_of(nights * means, nights * means**2, (nights - 1) * variances)
        within = squares_within / (night_count - subject_count)
        between = ratio(squares - total**2 / night_count, subject_count - 1)
        usual_nights = ratio(night_count - nights_squared / night_count, subject_count - 1)
        spread = between + (usual_nights - 1) * within
        icc = np.where(spread > _NO_VARIANCE, ratio(between - within, spread), NAN)
        return {"icc": icc, "within_sd_per_hour": np.sqrt(within)}

    return Summed(figures)
