"""How well events, indices and classes agree over many nights.

Each figure follows from the sums of a few terms, which each night or subject adds to. So it is found for
2,000 resamplings at once, for which a library's function would take minutes.
"""

from functools import partial
from statistics import linear_regression

import numpy as np

from apneaflow.config.names import ERROR_OFFSET_PER_HOUR, SEVERITIES
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.resampling import TAIL, Summed, Sums, are_enough, effective_count
from apneaflow.evaluation.statistics import NAN, NORMAL_95, agreement_shares, ratio

_NO_VARIANCE = 1e-9  # less is rounding
_FEWEST_FOR_LINE = 3  # two points always fit one
_FEWEST_FOR_SLOPED_LIMITS = 6  # they take four parameters
_SD_PER_MEAN_DEVIATION = np.sqrt(np.pi / 2)  # of a normal distribution


def event_agreement(counts: Array) -> Summed:
    """Recall, precision and concordance, pooled and as means. `counts` has TP, FP and FN for each subject."""
    terms, shares = dict(zip(("tp", "fp", "fn"), counts.T, strict=True)), agreement_shares(*counts.T)
    for name, share in shares.items():
        terms |= {name: np.nan_to_num(share), f"has {name}": ~np.isnan(share)}

    def figures(sums: Sums) -> Sums:
        pooled = agreement_shares(sums["tp"], sums["fp"], sums["fn"])
        means = {f"{name}_mean": ratio(sums[name], sums[f"has {name}"]) for name in shares}
        return means | {f"{name}_pooled": share for name, share in pooled.items()}

    return Summed(terms, figures)


def _pair_terms(pair: str, x: Array, y: Array, weights: Array) -> dict[str, Array]:
    """What a line through these points needs."""
    products = {"n": np.ones(len(x)), "x": x, "y": y, "xx": x * x, "xy": x * y, "yy": y * y}
    return {f"{pair} {name}": weights * values for name, values in products.items()}


class _Pair:
    """The means, variances and least-squares line of two values, in each sample."""

    def __init__(self, sums: Sums, pair: str) -> None:
        self.count = sums[f"{pair} n"]
        self.x, self.y, self.xx, self.xy, self.yy = (
            sums[f"{pair} {name}"] / self.count for name in ("x", "y", "xx", "xy", "yy")
        )
        self.x_variance, self.y_variance = (
            np.where(excess < _NO_VARIANCE, 0, excess)
            for excess in (self.xx - self.x**2, self.yy - self.y**2)
        )
        self.slope = ratio(self.xy - self.x * self.y, self.x_variance)
        self.intercept = self.y - self.slope * self.x


def _sloped_limits(errors: _Pair, residuals: _Pair) -> Sums:
    """Bland and Altman (1999): a line for the errors, and one for the size of that line's residuals.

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


def _index_figures(sums: Sums, nights: int) -> Sums:
    indices, errors = _Pair(sums, "indices"), _Pair(sums, "errors")
    bias, unbiased = errors.y, ratio(errors.count, errors.count - 1)
    sd, between_nights = np.sqrt(unbiased * errors.y_variance), 2 * unbiased * errors.x_variance
    figures = {
        "bias_per_hour": bias,
        "lower_limit_per_hour": bias - NORMAL_95 * sd,
        "upper_limit_per_hour": bias + NORMAL_95 * sd,
        "mae_per_hour": sums["distance"] / errors.count,
        "icc": ratio(between_nights - sd**2 / 2, between_nights + sd**2 / 2 + bias**2 - sd**2 / errors.count),
    }
    if nights >= _FEWEST_FOR_LINE:
        pearson_r = indices.slope * np.sqrt(ratio(indices.x_variance, indices.y_variance))
        figures |= {"intercept_per_hour": indices.intercept, "slope": indices.slope}
        figures["pearson_r"] = pearson_r.clip(-1, 1)
    if nights >= _FEWEST_FOR_SLOPED_LIMITS:
        figures |= _sloped_limits(errors, _Pair(sums, "residuals"))
    return figures


def index_agreement(reference: Array, measured: Array) -> Summed:
    """Bland and Altman's bias and limits, the regression, and ICC(2,1) of Shrout and Fleiss (1979)."""
    errors, averages, ones = measured - reference, (measured + reference) / 2, np.ones(len(reference))
    has_line = len(averages) >= _FEWEST_FOR_LINE and np.ptp(averages) > 0
    slope, intercept = linear_regression(averages.tolist(), errors.tolist()) if has_line else (0, 0)
    residuals = np.abs(errors - intercept - slope * averages)
    terms = {
        "distance": np.abs(errors),
        **_pair_terms("indices", reference, measured, ones),
        **_pair_terms("errors", averages, errors, ones),
        # Weighted, so that a few severe nights do not decide how wide the limits are for normal ones.
        **_pair_terms("residuals", averages, residuals, (averages + ERROR_OFFSET_PER_HOUR) ** -2.0),
    }
    return Summed(terms, partial(_index_figures, nights=len(errors)))


def limit_intervals(figures: dict[str, float], subjects: Array) -> dict[str, float]:
    """Those of the two limits, by Bland and Altman's formula. Resampling makes them far too narrow."""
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
    terms = {
        f"{row} {column}": (reference == row) & (measured == column) for row in ranks for column in ranks
    }

    def figures(sums: Sums) -> Sums:
        found = np.column_stack(list(sums.values())).reshape(-1, *distances.shape)
        rows, columns, total = (found.sum(axis, keepdims=True) for axis in (2, 1, (1, 2)))
        by_chance = rows * columns / total
        return {
            name: 1 - ratio(np.sum(costs * found, (1, 2)), np.sum(costs * by_chance, (1, 2)))
            for name, costs in (("kappa", distances > 0), ("weighted_kappa", distances))
        }

    return Summed(terms, figures)


def night_to_night(nights: Array, means: Array, variances: Array) -> Summed:
    """ICC(1,1) for unequal numbers of nights, from each subject's number, mean and variance."""
    terms = {"subjects": np.ones(len(nights)), "nights": nights, "nights squared": nights**2}
    terms |= {"indices": nights * means, "between": nights * means**2, "within": (nights - 1) * variances}

    def figures(sums: Sums) -> Sums:
        within = sums["within"] / (sums["nights"] - sums["subjects"])
        between = ratio(sums["between"] - sums["indices"] ** 2 / sums["nights"], sums["subjects"] - 1)
        usual_nights = ratio(sums["nights"] - sums["nights squared"] / sums["nights"], sums["subjects"] - 1)
        spread = between + (usual_nights - 1) * within
        icc = np.where(spread > _NO_VARIANCE, ratio(between - within, spread), NAN)
        return {"icc": icc, "within_sd_per_hour": np.sqrt(within)}

    return Summed(terms, figures)
