"""Matching and statistics: hand-worked cases, textbook examples and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from apneaflow.evaluation import statistics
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


def test_means_over_subjects_differ_from_pooled_counts():
    (figures,) = statistics.group_figures([np.array([[9.0, 1, 1], [10, 0, 90], [0, 4, 0]])], 500, seed=0)
    assert (figures["recall_mean"], figures["recall_pooled"]) == pytest.approx((0.5, 19 / 110))
    assert (figures["recall_mean_low"], figures["recall_mean_high"]) == pytest.approx((0.1, 0.9))


def test_the_bootstrap_agrees_with_scipy():
    counts = np.random.default_rng(0).integers(1, 80, (40, 3)).astype(float)
    theirs = stats.bootstrap(
        [counts[:, 0] / counts[:, :2].sum(axis=1)], np.mean, method="percentile", random_state=0
    )
    (ours,) = statistics.group_figures([counts], 20_000, seed=0)
    assert (ours["precision_mean_low"], ours["precision_mean_high"]) == pytest.approx(
        theirs.confidence_interval, abs=0.004
    )


def test_icc_of_shrout_and_fleiss_table_2():
    ratings = np.array(
        [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]], float
    )
    assert statistics.icc(ratings) == pytest.approx(0.29, abs=0.001)


def test_kappa_by_hand():
    first, second = np.repeat([1, 1, 0, 0], [20, 5, 10, 15]), np.repeat([1, 0, 1, 0], [20, 5, 10, 15])
    assert statistics.cohens_kappa(first, second) == pytest.approx((0.7 - 0.5) / (1 - 0.5))


def test_regression_limits_and_screening():
    reference, measured = np.array([2.0, 10, 20, 40]), np.array([6.0, 10, 14, 46])
    line = stats.linregress(reference, measured)
    assert statistics.regression(reference, measured) == pytest.approx(
        (line.slope, line.intercept, line.rvalue)
    )
    assert statistics.limits_of_agreement(reference, measured) == pytest.approx(
        (1, 1 - 1.96 * 28**0.5, 1 + 1.96 * 28**0.5)
    )
    assert statistics.sensitivity_and_specificity(reference >= 15, measured >= 15) == (0.5, 1)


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


def test_a_groups_figures_do_not_depend_on_the_groups_beside_it():
    groups = [
        np.random.default_rng(seed).integers(0, 9, (size, 3)) * 1.0 for seed, size in enumerate((6, 4, 6))
    ]
    for counts, figures in zip(groups, statistics.group_figures(groups, 200, seed=0), strict=True):
        assert figures == pytest.approx(statistics.group_figures([counts], 200, seed=0)[0])
