"""A validation study's figures: worked by hand, from papers, and by SciPy and scikit-learn."""

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.metrics import cohen_kappa_score

from apneaflow.evaluation import cohort_agreement, screening
from apneaflow.evaluation.resampling import share_columns
from tests.support import CONFIG


def index_figures(reference, measured):
    return cohort_agreement.index_agreement(np.array(reference, float), np.array(measured, float))


def cohort(seed, size=40):
    """An index that reads low, by more the higher it is."""
    rng = np.random.default_rng(seed)
    reference = rng.uniform(1, 60, size)
    return reference, reference * rng.lognormal(-0.4, 0.3, size) + rng.uniform(0, 6, size)


def test_means_over_subjects_differ_from_pooled_counts():
    counts = np.array([[9.0, 1, 1], [10, 0, 90], [0, 4, 0]])
    figures = cohort_agreement.event_agreement(counts).estimates()
    assert (figures["recall_mean"], figures["recall_pooled"]) == pytest.approx((0.5, 19 / 110))


def test_errors_and_regression():
    reference, measured = [2, 10, 20, 40], [6, 10, 14, 46]
    figures, line = index_figures(reference, measured).estimates(), stats.linregress(reference, measured)
    expected = {"slope": line.slope, "intercept_per_hour": line.intercept, "pearson_r": line.rvalue}
    # The differences are 4, 0, -6 and 6.
    expected |= {"bias_per_hour": 1, "mae_per_hour": 4, "upper_limit_per_hour": 1 + 1.96 * 28**0.5}
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


def test_icc_of_the_first_and_last_judge_of_shrout_and_fleiss():
    # The sums of squares are 113/3 for the six targets, 3 for the judges and 7 for the residual.
    between, judges, residual = 113 / 3 / 5, 3, 7 / 5
    figures = index_figures([9, 6, 8, 7, 10, 6], [8, 2, 8, 6, 9, 7]).estimates()
    assert figures["icc"] == pytest.approx(
        (between - residual) / (between + residual + (judges - residual) / 3)
    )


@pytest.mark.parametrize("spread", ["grows", "grows faster", "shrinks"])
@pytest.mark.parametrize("seed", range(3))
def test_sloped_limits_are_bland_and_altmans_without_a_negative_term(seed, spread):
    rng = np.random.default_rng(seed)
    means = rng.uniform(0, 60, 200)
    sds = {"grows": 3 + means / 6, "grows faster": means**2 / 200, "shrinks": 10 - means / 7}[spread]
    errors = 2 - 0.3 * means + rng.normal(0, sds)
    line = stats.linregress(means, errors)
    left = np.abs(errors - line.intercept - line.slope * means)
    widths = (
        2.46
        * optimize.nnls(np.column_stack([np.ones(200), means]) / (means[:, None] + 5), left / (means + 5))[0]
    )
    figures = index_figures(means - errors / 2, means + errors / 2).estimates()
    names = ("bias_intercept_per_hour", "bias_slope", "limit_intercept_per_hour", "limit_slope")
    assert [figures[name] for name in names] == pytest.approx([line.intercept, line.slope, *widths], rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_kappas_are_scikit_learns_also_where_a_class_is_absent(seed):
    reference, measured = np.random.default_rng(seed).choice([0, 1, 3], (2, 30))
    figures = cohort_agreement.class_agreement(reference, measured).estimates()
    for name, weights in (("kappa", None), ("weighted_kappa", "linear")):
        assert figures[name] == pytest.approx(
            cohen_kappa_score(reference, measured, labels=range(4), weights=weights)
        )


def test_night_to_night_icc_follows_from_scipys_analysis_of_variance():
    subjects = [[4, 6], [10, 14, 18], [30, 22, 26, 34]]
    f, usual_nights = stats.f_oneway(*subjects).statistic, (9 - 29 / 9) / 2
    nights, means, variances = np.array([(len(s), np.mean(s), np.var(s, ddof=1)) for s in subjects]).T
    figures = cohort_agreement.night_to_night(nights, means, variances).estimates()
    assert figures == pytest.approx(
        {"icc": (f - 1) / (f + usual_nights - 1), "within_sd_per_hour": (114 / 6) ** 0.5}
    )


@pytest.mark.parametrize("size", [40, 700, 5000])
def test_the_interval_of_a_bias_is_close_to_students(size):
    reference, measured = cohort(1, size)
    ours = index_figures(reference, measured).with_intervals(np.arange(size), CONFIG.cohort)
    theirs = stats.ttest_rel(measured, reference).confidence_interval()
    assert (ours["bias_per_hour_low"], ours["bias_per_hour_high"]) == pytest.approx(
        theirs, abs=0.05 * np.ptp(theirs)
    )


def test_intervals_of_eight_subjects_hold_the_true_bias_about_95_times_in_100():
    rng, hits = np.random.default_rng(0), 0
    for _ in range(300):
        found = index_figures(np.full(8, 20), rng.normal(17, 4, 8)).with_intervals(
            np.arange(8), CONFIG.cohort
        )
        hits += found["bias_per_hour_low"] < -3 < found["bias_per_hour_high"]
    assert 0.92 < hits / 300 < 0.98


def test_the_interval_of_a_limit_is_bland_and_altmans():
    """With 85 subjects and an SD of 19.61, the standard error is 1.71 * 19.61 / 85 ** 0.5, and t is 1.99."""
    figures = {"bias_per_hour": -16.29, "lower_limit_per_hour": -54.73, "upper_limit_per_hour": 22.15}
    found = cohort_agreement.limit_intervals(figures, np.arange(85))
    assert [found[f"lower_limit_per_hour_{end}"] for end in ("low", "high")] == pytest.approx(
        [-61.9, -47.5], abs=0.1
    )


def test_more_nights_of_the_same_subjects_do_not_narrow_an_interval():
    reference, measured = cohort(2, 12)
    found = []
    for nights in (1, 5):
        subjects, x, y = (values.repeat(nights) for values in (np.arange(12), reference, measured))
        errors = index_figures(x, y).with_intervals(subjects, CONFIG.cohort)
        calls = screening.screening_figures(x >= 30, y >= 20, y, subjects, seed=0)
        found.append(
            [errors["mae_per_hour_low"], *(calls[f"{name}_low"] for name in ("ppv", "auc", "lr_negative"))]
        )
    assert found[0] == pytest.approx(found[1])


def test_there_is_no_interval_of_five_subjects_and_none_without_a_width():
    reference, measured = cohort(3, 10)
    subjects = np.arange(10) // 2
    few = index_figures(reference, measured).with_intervals(subjects, CONFIG.cohort)
    few |= screening.screening_figures(reference > 30, measured > 20, measured, subjects, seed=0)
    assert "auc" in few and not [name for name in few if name.endswith("_low") or "best_cut" in name]
    equal = index_figures(reference, reference).with_intervals(np.arange(10), CONFIG.cohort)
    assert equal["icc"] == pytest.approx(1) and "icc_low" not in equal


@pytest.mark.parametrize("hits", [0, 7, 10])
def test_a_shares_interval_is_scipys_exact_one(hits):
    found = share_columns("x", np.arange(10) < hits, np.arange(10))
    assert (found["x_low"], found["x_high"]) == pytest.approx(stats.binomtest(hits, 10).proportion_ci())


def test_screening_by_hand():
    is_ill, is_called = np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], [80, 20, 30, 70], axis=1).astype(bool)
    figures = screening.screening_figures(is_ill, is_called, is_called * 1.0, np.arange(200), seed=0)
    spread = np.exp(1.96 * (0.2 / 80 + 0.7 / 30) ** 0.5)  # Simel's formula
    expected = {"sensitivity": 0.8, "specificity": 0.7, "ppv": 80 / 110, "npv": 70 / 90, "auc": 0.75}
    expected |= {"lr_positive": 8 / 3, "lr_negative": 2 / 7, "lr_positive_low": 8 / 3 / spread}
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


def test_a_perfect_test_is_not_certain():
    index = np.arange(12.0)
    figures = screening.screening_figures(index > 5, index > 5, index, np.arange(12), seed=0)
    assert (figures["auc"], figures["auc_high"], figures["lr_negative_low"]) == (1, 1, 0)
    assert figures["auc_low"] < 0.8 and figures["lr_negative_high"] > 0.5
    assert np.isnan(figures["lr_positive"]) and 0.5 < figures["lr_positive_low"] < 2
    assert figures["best_cut_per_hour"] == 5.5


def test_the_interval_of_an_auc_holds_the_true_one_about_95_times_in_100():
    rng, is_ill, true = np.random.default_rng(0), np.arange(30) < 12, stats.norm.cdf(1.5 / 2**0.5)
    found = [screening._auc_columns(is_ill, rng.normal(1.5 * is_ill), np.arange(30)) for _ in range(300)]
    assert 0.93 < np.mean([row["auc_low"] < true < row["auc_high"] for row in found]) < 0.99


def test_of_two_equally_good_cuts_the_more_sensitive_one_is_best():
    assert screening.best_cut(np.array([0, 1, 0, 1], bool), np.array([1.0, 3, 5, 9])) == 2


def test_the_best_cut_of_an_index_that_knows_nothing_is_no_better_than_chance():
    rng, sums = np.random.default_rng(0), []
    for _ in range(40):
        is_ill, index = np.arange(20) < 10, rng.uniform(0, 40, 20)
        figures = screening.screening_figures(is_ill, is_ill, index, np.arange(20), seed=0)
        sums.append(figures["best_cut_sensitivity"] + figures["best_cut_specificity"])
    assert np.mean(sums) < 1.08  # on the nights that it was fitted to, it gives about 1.25


@pytest.mark.parametrize("seed", range(4))
def test_a_subjects_held_out_call_does_not_depend_on_its_own_scoring(seed):
    reference, index = cohort(seed, 36)
    is_ill, subjects = reference > 25, np.arange(36) // 3
    calls = screening.held_out_calls(is_ill, index, subjects, seed)
    for is_own in (subjects == subject for subject in range(12)):
        assert (screening.held_out_calls(is_ill ^ is_own, index, subjects, seed) == calls)[is_own].all()
