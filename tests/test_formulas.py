"""Hand-computed cases, textbook examples and properties of the arithmetic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize, stats

from apneaflow import load_config
from apneaflow.detection import amplitude_envelope, baseline, find_drops, oxygen, remove_spikes
from apneaflow.detection.periodic import episodes_s
from apneaflow.evaluation import statistics
from apneaflow.evaluation.devices import error_figures
from apneaflow.evaluation.matching import Counts, count_matches
from apneaflow.filters import moving_max, resample
from apneaflow.intervals import cover, long_runs, runs, widen
from tests.support import CONFIG, breathing, spans, spo2

masks = st.lists(st.booleans(), min_size=1, max_size=50).map(np.array)
event_lists = st.lists(st.tuples(st.integers(0, 200), st.integers(0, 40)), max_size=12)


def envelope_settings(*overrides):
    return load_config(None, [f"envelope.{override}" for override in overrides]).envelope


@given(masks)
def test_runs_and_cover_undo_each_other(mask):
    assert np.array_equal(cover(*runs(mask), len(mask)), mask)


@given(masks, st.integers(1, 5))
def test_interval_logic_agrees_with_morphology(mask, size):
    assert np.array_equal(widen(mask, size), ndimage.binary_dilation(mask, iterations=size))
    assert np.array_equal(long_runs(mask, size), ndimage.binary_opening(mask, np.ones(size)))


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=40), st.integers(0, 12))
def test_moving_max_agrees_with_scipy(values, reach):
    assert np.array_equal(
        moving_max(np.array(values), 2 * reach + 1),
        ndimage.maximum_filter1d(values, 2 * reach + 1, mode="nearest"),
    )


@pytest.mark.parametrize("rate_hz", [10, 12.8, 25, 32, 100, 256, 487.5])
def test_resampling_keeps_breathing_in_place_and_lets_nothing_alias(rate_hz):
    times_s = np.arange(int(60 * rate_hz)) / rate_hz
    hum = np.sin(2 * np.pi * 7.75 * times_s) * (rate_hz > 16)  # would fold onto the breathing itself
    result = resample(1000 + np.sin(2 * np.pi * 0.25 * times_s) + hum, rate_hz, 8, 480)
    assert result[16:-16] == pytest.approx(1000 + breathing(60, rate_hz=8, noise=0)[16:-16], abs=0.02)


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
    counts = Counts(tp=6, fp=2, fn=4)
    assert (counts.recall, counts.precision, counts.concordance) == (0.6, 0.75, pytest.approx(2 / 3))
    assert (Counts(0, 0, 0).concordance, Counts(0, 3, 0).recall, Counts(0, 3, 0).precision) == (None, None, 0)


def test_means_over_subjects_differ_from_pooled_counts():
    figures = statistics.group_figures(np.array([[9.0, 1, 1], [10, 0, 90], [0, 4, 0]]), 500, seed=0)
    assert (figures["recall_mean"], figures["recall_pooled"]) == pytest.approx((0.5, 19 / 110))
    assert (figures["recall_mean_low"], figures["recall_mean_high"]) == pytest.approx((0.1, 0.9))


def test_the_bootstrap_agrees_with_scipy():
    counts = np.random.default_rng(0).integers(1, 80, (40, 3)).astype(float)
    theirs = stats.bootstrap(
        [counts[:, 0] / counts[:, :2].sum(axis=1)], np.mean, method="percentile", random_state=0
    )
    ours = statistics.group_figures(counts, 20_000, seed=0)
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
    assert statistics.sensitivity_and_specificity(reference, measured, 15) == (0.5, 1)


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


def test_spike_removal_discards_only_movement():
    activity = 1 + 0.1 * np.random.default_rng(0).standard_normal(900)
    activity[400:405] = 20
    assert np.flatnonzero(np.isnan(remove_spikes(np.ones(900), activity, 1))).tolist() == [
        400,
        401,
        402,
        403,
        404,
    ]
    assert (
        np.isnan(remove_spikes(np.ones(900), activity, 1, envelope_settings("spike_factor=1"))).mean() > 0.25
    )
    assert not np.isnan(remove_spikes(np.ones(900), activity, 1, envelope_settings("spike_floor=25"))).any()


def test_the_envelope_is_peak_to_trough_ignores_ripples_and_falls_in_a_pause():
    ripple = 0.03 * breathing(300, period_s=0.8, noise=0)
    amplitude = amplitude_envelope(breathing(300, [(100, 20, 0), (200, 20, 0.4)], noise=0) + ripple, 20)
    assert amplitude[np.array([50, 110, 210]) * 20] == pytest.approx([2, 0, 0.8], abs=0.07)


@pytest.mark.parametrize(("kind", "expected"), [("moving", 4), ("segment", 3), ("start", 1)])
def test_baseline_of_a_long_segment(kind, expected):
    amplitude = np.repeat([1.0, 4, 4], 60)
    assert baseline(amplitude, 1, envelope_settings(f"long_segment_baseline={kind}"))[120] == pytest.approx(
        expected
    )


def test_baseline_of_a_short_segment_is_recursive_from_a_60_s_mean():
    levels = baseline(np.array([*[2.0] * 60, np.nan, 1, 1, 4]), 1, envelope_settings("mu=0.5"))
    assert levels[60:] == pytest.approx([np.nan, 1.5, 1.25, 2.625], nan_ok=True)


def test_an_event_is_under_half_for_ten_seconds():
    amplitude = np.ones(100)
    amplitude[10:20], amplitude[30:39], amplitude[50:70] = 0.49, 0, 0.5
    assert [values.tolist() for values in find_drops(amplitude, np.ones(100), 1)] == [[10], [10]]


def test_desaturations_are_peak_to_nadir_and_ignore_flicker():
    values = spo2(600, [(100, 3), (200, 1), (300, 6)])
    assert oxygen.find_desaturations(values).fall_percent.tolist() == [3, 6]


def test_hypoxic_burden_is_the_area_under_the_baseline():
    values = np.full(900, 96.0)
    values[210:240], values[510:540] = 92, 94
    assert oxygen.desaturation_area_percent_min(values, np.array([200.0, 500]), 45) == pytest.approx(3)


def test_the_circulation_delay_is_the_patients_own():
    ends_s = np.arange(100, 3000, 100)
    assert oxygen.circulation_delay_s(
        spo2(3100, [(end_s + 33, 5) for end_s in ends_s]), ends_s, 45
    ) == pytest.approx(32, abs=2)


def test_periodic_breathing_needs_three_pauses_over_3_s_at_most_20_s_apart():
    onsets_s = np.array([0.0, 24, 48, 100, 110, 200, 210, 220])
    ends_s = onsets_s + np.array([4, 4, 4, 4, 4, 4, 3, 4])
    assert [values.tolist() for values in episodes_s(onsets_s, ends_s)] == [[0], [52]]
