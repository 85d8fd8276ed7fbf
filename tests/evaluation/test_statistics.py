"""Matching and statistics: hand-worked cases, textbook examples and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from apneaflow.evaluation.matching import Counts, count_matches
from apneaflow.evaluation.signals import error_figures
from tests.support import CONFIG, spans

event_lists = st.lists(st.tuples(st.integers(0, 200), st.integers(0, 40)), max_size=12)


@given(event_lists, event_lists, st.sampled_from(["iou", "overlap"]))
def test_matching_is_optimal(reference, detected, rule):
    close = np.zeros((len(reference), len(detected)))
    for row, (a, a_length) in enumerate(reference):
        for column, (b, b_length) in enumerate(detected):
            overlap = min(a + a_length, b + b_length) - max(a, b)
            close[row, column] = overlap > 0 and (
                rule == "overlap" or overlap >= 0.2 * (a_length + b_length - overlap)
            )
    tp = close[optimize.linear_sum_assignment(close, maximize=True)].sum()
    settings = CONFIG.matching.model_copy(update={"rule": rule})
    assert count_matches(spans(*reference), spans(*detected), settings) == Counts(
        tp, len(detected) - tp, len(reference) - tp
    )


def test_recall_precision_and_concordance():
    def shares(*counts):
        return [Counts(*counts).columns()[name] for name in ("recall", "precision", "concordance")]

    assert shares(6, 2, 4) == [0.6, 0.75, pytest.approx(2 / 3)]
    assert (shares(0, 0, 0), shares(0, 3, 0)) == ([None, None, None], [None, 0, 0])


def test_device_errors_by_hand():
    figures = error_figures(np.array([11.0, 19, 43, np.nan]), np.array([10.0, 20, 40, 5]))
    expected = {
        "n_breaths": 3,
        "mean_error": 1,
        "sd_error": 2,
        "mae": 5 / 3,
        "mape_percent": 7.5,
        "shapiro_p": 1,
    }
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=1e-5)
    assert figures["paired_t_p"] == pytest.approx(
        1 - (3 / 11) ** 0.5
    )  # t = sqrt(3) / 2, two degrees of freedom


@pytest.mark.parametrize("count", [3, 8, 200])
@pytest.mark.parametrize("slope", [0.3, -0.3, 0])
def test_the_p_value_of_a_correlation_is_scipys(count, slope):
    reference, noise = np.random.default_rng(count).standard_normal((2, count))
    figures = error_figures(slope * reference + noise, reference)
    assert figures["pearson_p"] == pytest.approx(stats.pearsonr(slope * reference + noise, reference).pvalue)
