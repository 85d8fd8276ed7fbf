"""How well events, indices and classes agree over many nights.

Each function takes `weights` first, with a row for each sample and a column for each night or subject, and
gives its figures for every sample at once. A library's function would take minutes for 2,000 samples.
"""

import numpy as np

from apneaflow.config.names import SEVERITIES
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.statistics import NAN, NORMAL_95, agreement_shares, ratio

_NO_VARIANCE = 1e-9  # less is rounding
_FEWEST_FOR_LINE = 3  # two points always fit one
_FEWEST_FOR_SLOPED_LIMITS = 6  # they take four parameters
_SD_PER_MEAN_DEVIATION = np.sqrt(np.pi / 2)  # of a normal distribution


def _mean(weights: Array, values: Array) -> Array:
    """`values` has one for each night, or a row of them for each sample."""
    totals = weights @ values if values.ndim == 1 else np.sum(weights * values, axis=1)
    return ratio(totals, weights.sum(axis=1))


def _covariance(weights: Array, first: Array, second: Array) -> Array:
    count = weights.sum(axis=1)
    excess = _mean(weights, first * second) - _mean(weights, first) * _mean(weights, second)
    return np.where(np.abs(excess) < _NO_VARIANCE, 0, excess) * ratio(count, count - 1)


def _line(weights: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """The intercept and the slope of least squares."""
    slope = ratio(_covariance(weights, x, y), _covariance(weights, x, x))
    return _mean(weights, y) - slope * _mean(weights, x), slope


def event_figures(weights: Array, counts: Array) -> dict[str, Array]:
    """Recall, precision and concordance, pooled and as means. `counts` has TP, FP and FN for each subject."""
    figures = {f"{name}_pooled": share for name, share in agreement_shares(*(weights @ counts).T).items()}
    for name, shares in agreement_shares(*counts.T).items():
        figures[f"{name}_mean"] = _mean(weights * ~np.isnan(shares), np.nan_to_num(shares))
    return figures


def _sloped_limits(weights: Array, means: Array, errors: Array) -> dict[str, Array]:
    """Bland and Altman (1999): a line for the errors, and one for the size of what is left of them.

    The second is fitted without a negative term, so that the limits never cross.
    """
    intercept, slope = _line(weights, means, errors)
    left = np.abs(errors - intercept[:, None] - slope[:, None] * means)
    width, growth = _line(weights, means, left)
    through_zero = ratio(_mean(weights, means * left), _mean(weights, means**2))
    width, growth = (
        np.where(growth < 0, _mean(weights, left), np.maximum(width, 0)),
        np.where(width < 0, through_zero, np.maximum(growth, 0)),
    )
    return {
        "bias_intercept_per_hour": intercept,
        "bias_slope": slope,
        "limit_intercept_per_hour": NORMAL_95 * _SD_PER_MEAN_DEVIATION * width,
        "limit_slope": NORMAL_95 * _SD_PER_MEAN_DEVIATION * growth,
    }


def index_figures(weights: Array, reference: Array, measured: Array) -> dict[str, Array]:
    """Bland and Altman's bias and limits, the regression, and ICC(2,1) of Shrout and Fleiss (1979)."""
    errors, means = measured - reference, (measured + reference) / 2
    bias, error_variance = _mean(weights, errors), _covariance(weights, errors, errors)
    between_nights, residual = 2 * _covariance(weights, means, means), error_variance / 2
    total = between_nights + residual + bias**2 - error_variance / weights.sum(axis=1)
    figures = {
        "bias_per_hour": bias,
        "lower_limit_per_hour": bias - NORMAL_95 * np.sqrt(error_variance),
        "upper_limit_per_hour": bias + NORMAL_95 * np.sqrt(error_variance),
        "mae_per_hour": _mean(weights, np.abs(errors)),
        "icc": ratio(between_nights - residual, total),
    }
    if len(errors) >= _FEWEST_FOR_LINE:
        figures["intercept_per_hour"], figures["slope"] = _line(weights, reference, measured)
        variances = _covariance(weights, reference, reference) * _covariance(weights, measured, measured)
        figures["pearson_r"] = ratio(_covariance(weights, reference, measured), np.sqrt(variances)).clip(
            -1, 1
        )
    if len(errors) >= _FEWEST_FOR_SLOPED_LIMITS:
        figures |= _sloped_limits(weights, means, errors)
    return figures


def kappas(weights: Array, reference: Array, measured: Array) -> dict[str, Array]:
    """Cohen's kappa of the classes' ranks: plain, and with each miss weighted by its distance in classes."""
    ranks = np.arange(len(SEVERITIES))
    distances = np.abs(ranks[:, None] - ranks)
    first, second = (weights @ (found[:, None] == ranks) for found in (reference, measured))
    figures = {}
    for name, costs in (("kappa", distances > 0), ("weighted_kappa", distances)):
        by_chance = np.sum(first @ costs * second, axis=1) / weights.sum(axis=1)
        figures[name] = 1 - ratio(weights @ costs[reference, measured], by_chance)
    return figures


def night_to_night(weights: Array, nights: Array, means: Array, variances: Array) -> dict[str, Array]:
    """ICC(1,1) for unequal numbers of nights, from each subject's number, mean and variance."""
    subjects, total = weights.sum(axis=1), weights @ nights
    within = weights @ ((nights - 1) * variances) / (total - subjects)
    between = ratio(weights @ (nights * means**2) - (weights @ (nights * means)) ** 2 / total, subjects - 1)
    usual_nights = ratio(total - weights @ nights**2 / total, subjects - 1)
    spread = between + (usual_nights - 1) * within
    icc = np.where(spread > _NO_VARIANCE, ratio(between - within, spread), NAN)
    return {"icc": icc, "within_sd_per_hour": np.sqrt(within)}
