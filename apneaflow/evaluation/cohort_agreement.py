"""How well events, indices and classes agree over many nights.

Each figure follows from the sums of a few terms, which each night or subject adds to. So it is found for
2,000 resamplings at once, for which a library's function would take minutes.
"""

import numpy as np

from apneaflow.config.names import SEVERITIES
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.resampling import Summed, Sums
from apneaflow.evaluation.statistics import NAN, NORMAL_95, agreement_shares, ratio, regression

_NO_VARIANCE = 1e-9  # less is rounding
_FEWEST_FOR_LINE = 3  # two points always fit one
_FEWEST_FOR_SLOPED_LIMITS = 6  # they take four parameters
_SD_PER_MEAN_DEVIATION = np.sqrt(np.pi / 2)  # of a normal distribution
_PRODUCTS = ("x x", "x y", "y y", "error error", "mean mean", "mean error", "mean residual")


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


def _covariance(sums: Sums, first: str, second: str) -> Array:
    excess = (sums[f"{first} {second}"] - sums[first] * sums[second] / sums["n"]) / sums["n"]
    return np.where(np.abs(excess) < _NO_VARIANCE, 0, excess) * ratio(sums["n"], sums["n"] - 1)


def _line(sums: Sums, x: str, y: str, fewest: int) -> tuple[Array, Array]:
    """The intercept and the slope of least squares."""
    slope = np.where(sums["n"] >= fewest, ratio(_covariance(sums, x, y), _covariance(sums, x, x)), NAN)
    return (sums[y] - slope * sums[x]) / sums["n"], slope


def _sloped_limits(sums: Sums) -> Sums:
    """Bland and Altman (1999): a line for the errors, and one for the size of that line's residuals.

    The second is fitted without a negative term, so that the limits never cross.
    """
    intercept, slope = _line(sums, "mean", "error", _FEWEST_FOR_SLOPED_LIMITS)
    width, growth = _line(sums, "mean", "residual", _FEWEST_FOR_SLOPED_LIMITS)
    width, growth = (
        np.where(growth < 0, sums["residual"] / sums["n"], np.maximum(width, 0)),
        np.where(width < 0, ratio(sums["mean residual"], sums["mean mean"]), np.maximum(growth, 0)),
    )
    return {
        "bias_intercept_per_hour": intercept,
        "bias_slope": slope,
        "limit_intercept_per_hour": NORMAL_95 * _SD_PER_MEAN_DEVIATION * width,
        "limit_slope": NORMAL_95 * _SD_PER_MEAN_DEVIATION * growth,
    }


def _index_figures(sums: Sums) -> Sums:
    bias, error_variance = sums["error"] / sums["n"], _covariance(sums, "error", "error")
    between_nights, residual = 2 * _covariance(sums, "mean", "mean"), error_variance / 2
    intercept, slope = _line(sums, "x", "y", _FEWEST_FOR_LINE)
    pearson_r = slope * np.sqrt(ratio(_covariance(sums, "x", "x"), _covariance(sums, "y", "y")))
    return {
        "bias_per_hour": bias,
        "lower_limit_per_hour": bias - NORMAL_95 * np.sqrt(error_variance),
        "upper_limit_per_hour": bias + NORMAL_95 * np.sqrt(error_variance),
        "mae_per_hour": sums["distance"] / sums["n"],
        "icc": ratio(
            between_nights - residual, between_nights + residual + bias**2 - error_variance / sums["n"]
        ),
        "intercept_per_hour": intercept,
        "slope": slope,
        "pearson_r": pearson_r.clip(-1, 1),
        **_sloped_limits(sums),
    }


def index_agreement(reference: Array, measured: Array) -> Summed:
    """Bland and Altman's bias and limits, the regression, and ICC(2,1) of Shrout and Fleiss (1979)."""
    errors, means = measured - reference, (measured + reference) / 2
    slope, intercept, _ = np.nan_to_num(regression(means, errors))
    terms = {"n": np.ones(len(errors)), "x": reference, "y": measured, "error": errors, "mean": means}
    terms |= {"distance": np.abs(errors), "residual": np.abs(errors - intercept - slope * means)}
    terms |= {product: np.multiply(*(terms[name] for name in product.split())) for product in _PRODUCTS}
    return Summed(terms, _index_figures)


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
