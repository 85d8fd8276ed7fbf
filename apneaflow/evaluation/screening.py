"""How well an index tells the ill from the healthy, at one class boundary.

scikit-learn and SciPy are imported late: they take a second, and a single night needs neither.
"""

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.resampling import are_enough, effective_count, folds, share_columns
from apneaflow.evaluation.statistics import NAN, NORMAL_95, ratio

_NEARLY_NOTHING = 1e-12


def has_both(is_ill: Array) -> bool:
    """Say whether there are both ill and healthy nights."""
    return bool(is_ill.any() and not is_ill.all())


def roc_points(is_ill: Array, index: Array) -> tuple[Array, Array, Array]:
    """Give the ROC curve's corners: thresholds from the highest down, with sensitivity and specificity."""
    from sklearn.metrics import roc_curve

    false_share, sensitivity, thresholds = roc_curve(is_ill, index)
    return thresholds[1:], sensitivity[1:], 1 - false_share[1:]  # the first calls nobody ill


def best_cut(is_ill: Array, index: Array) -> float:
    """Find the cut with the largest sum of sensitivity and specificity (Youden).

    If several are equal, the most sensitive one wins. It lies halfway between two nights' indices.
    """
    thresholds, sensitivity, specificity = roc_points(is_ill, index)
    sums = sensitivity + specificity
    best = thresholds[sums > sums.max() - _NEARLY_NOTHING][-1]
    return float(best + max(index[index < best], default=best)) / 2


def held_out_calls(is_ill: Array, index: Array, subjects: Array, seed: int) -> Array | None:
    """Call each night by the best cut of other subjects. Return None if those are all ill or all healthy."""
    is_called = np.zeros(len(index), dtype=bool)
    for is_held_out in folds(subjects, seed):
        if not has_both(is_ill[~is_held_out]):
            return None
        is_called[is_held_out] = index[is_held_out] >= best_cut(is_ill[~is_held_out], index[~is_held_out])
    return is_called


def _auc_columns(is_ill: Array, index: Array, subjects: Array) -> dict[str, float]:
    """Give the area under the curve with Newcombe's interval (Stat Med 2006), which has a width even at 1."""
    from scipy.optimize import brentq
    from sklearn.metrics import roc_auc_score

    auc = float(roc_auc_score(is_ill, index))
    if not are_enough(subjects):
        return {"auc": auc}
    ill, healthy = effective_count(subjects[is_ill]), effective_count(subjects[~is_ill])

    def beyond_limit(area: float) -> float:
        growth = 1 + ((ill + healthy) / 2 - 1) * ((1 - area) / (2 - area) + area / (1 + area))
        return float(abs(area - auc) - NORMAL_95 * np.sqrt(area * (1 - area) * growth / (ill * healthy)))

    inside = np.clip(auc, _NEARLY_NOTHING, 1 - _NEARLY_NOTHING)
    low = brentq(beyond_limit, 0, inside) if auc > _NEARLY_NOTHING else 0.0
    high = brentq(beyond_limit, inside, 1) if auc < 1 - _NEARLY_NOTHING else 1.0
    return {"auc": auc, "auc_low": low, "auc_high": high}


def _likelihood_ratio(name: str, has_result: Array, is_ill: Array, subjects: Array) -> dict[str, float]:
    """Give how many times as often the ill get this result, with the interval of Simel et al. (1991).

    It is infinite if no healthy night gets the result, and then has only a lower end.
    """
    shares = np.array([has_result[side].mean() for side in (is_ill, ~is_ill)])
    figures = {name: float(ratio(*shares))}
    if are_enough(subjects) and shares.any():
        counts = np.array([effective_count(subjects[side]) for side in (is_ill, ~is_ill)])
        hits = shares * counts
        if not shares.all() or shares.min() == 1:  # an empty cell gives no variance, so each cell gets a half
            hits, counts = hits + 0.5, counts + 1
        centre = hits[0] / counts[0] / (hits[1] / counts[1])
        factor = np.exp(NORMAL_95 * np.sqrt(np.sum(1 / hits - 1 / counts)))
        figures[f"{name}_low"] = centre / factor if shares[0] else 0.0
        figures[f"{name}_high"] = centre * factor if shares[1] else NAN
    return figures


def screening_figures(
    is_ill: Array, is_called: Array, index: Array, subjects: Array, seed: int
) -> dict[str, float]:
    """Give the columns of `screening`, from each night's true and called state, its index and subject."""
    figures: dict[str, float] = {
        "n_positive": int(np.sum(is_ill)),
        "n_negative": int(np.sum(~is_ill)),
        "n_true_positive": int(np.sum(is_ill & is_called)),
        "n_true_negative": int(np.sum(~is_ill & ~is_called)),
    }
    groups = {"sensitivity": is_ill, "specificity": ~is_ill, "ppv": is_called, "npv": ~is_called}
    for name, among in groups.items():
        figures |= share_columns(name, is_called == is_ill, subjects, among)
    if not has_both(is_ill):
        return figures
    figures |= _likelihood_ratio("lr_positive", is_called, is_ill, subjects)
    figures |= _likelihood_ratio("lr_negative", ~is_called, is_ill, subjects)
    figures |= _auc_columns(is_ill, index, subjects)
    if are_enough(subjects) and (held_out := held_out_calls(is_ill, index, subjects, seed)) is not None:
        figures["best_cut_per_hour"] = best_cut(is_ill, index)
        figures |= share_columns("best_cut_sensitivity", held_out, subjects, is_ill)
        figures |= share_columns("best_cut_specificity", ~held_out, subjects, ~is_ill)
    return figures
