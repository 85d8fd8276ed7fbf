"""Agreement between two lists of events, or two measurements of the same nights.

NaN is a figure that the data cannot give.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from apneaflow.dsp.intervals import Array, thinned

NAN = float("nan")
NORMAL_95 = 1.96
_SHAPIRO_MOST = 5000  # beyond it the test's p-value is not accurate


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """Divide, and give NaN where the denominator is zero."""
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
        """Give the counts with their recall, precision and concordance, each None if it is undefined."""
        shares = agreement_shares(self.tp, self.fp, self.fn).items()
        return vars(self) | {name: None if np.isnan(share) else float(share) for name, share in shares}

    @property
    def concordance(self) -> float | None:
        concordance: float | None = self.columns()["concordance"]
        return concordance


def correlation(device: Array, reference: Array) -> dict[str, float]:
    from scipy import stats  # slow to import

    with warnings.catch_warnings(action="ignore"):  # SciPy warns of a constant series, and gives NaN
        return dict(zip(("pearson_r", "pearson_p"), stats.pearsonr(device, reference), strict=True))


def paired_tests(device: Array, reference: Array) -> dict[str, object]:
    """Run Shapiro-Wilk's test and the paired t-test, unless the differences are too few or all equal."""
    errors = device - reference
    if len(errors) < 3 or errors.std(ddof=1) <= 1e-9:
        return {}
    from scipy import stats  # slow to import, which a run of single channels need not pay

    with warnings.catch_warnings(action="ignore"):  # SciPy warns when the errors are nearly equal
        return {
            "shapiro_p": stats.shapiro(thinned(errors, _SHAPIRO_MOST)).pvalue,
            "paired_t_p": stats.ttest_rel(device, reference).pvalue,
        }
