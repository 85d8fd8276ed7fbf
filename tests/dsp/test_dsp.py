"""Intervals and filters against SciPy's, and their own properties."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from apneaflow.dsp.filters import moving_max, moving_min, moving_percentile, resample
from apneaflow.dsp.intervals import (
    cover,
    long_runs,
    means_between,
    medians_between,
    runs,
    runs_under_levels,
    widen,
)
from tests.support import breathing

masks = st.lists(st.booleans(), min_size=1, max_size=50).map(np.array)


@pytest.mark.parametrize("percent", [20, 80, 95])
def test_the_moving_percentile_is_numpys_and_skips_gaps(percent):
    values = np.random.default_rng(0).permutation(600).astype(float)
    expected = np.percentile(np.lib.stride_tricks.sliding_window_view(values, 101), percent, axis=1)
    assert moving_percentile(values, 101, percent)[50:-50].tolist() == expected.tolist()
    with_gap = np.insert(values, 300, np.full(40, np.nan))
    levels = moving_percentile(with_gap, 101, percent)
    assert np.isfinite(levels).all() and levels[~np.isnan(with_gap)][50:-50].tolist() == expected.tolist()


@given(masks)
def test_runs_and_cover_undo_each_other(mask):
    assert np.array_equal(cover(*runs(mask), len(mask)), mask)


@given(masks, st.integers(1, 5))
def test_interval_logic_agrees_with_morphology(mask, size):
    assert np.array_equal(widen(mask, size), ndimage.binary_dilation(mask, iterations=size))
    assert np.array_equal(long_runs(mask, size), ndimage.binary_opening(mask, np.ones(size)))


@given(st.lists(st.sampled_from([0, 1, 1.5, 2, 3, 4, np.nan]), min_size=1, max_size=40).map(np.array))
def test_runs_under_all_levels_are_the_runs_under_each(values):
    levels = np.array([1, 2, 3])
    expected = [
        (start, stop, index)
        for index, level in enumerate(levels)
        for start, stop in zip(*runs(values <= level), strict=True)
    ]
    assert list(zip(*runs_under_levels(values, levels), strict=True)) == expected


@given(st.lists(st.integers(-9, 9), min_size=8, max_size=8).map(np.array))
def test_means_and_medians_of_every_stretch_agree_with_numpy(whole):
    starts, stops = np.triu_indices(len(whole) + 1, 1)
    cases = ((means_between, np.mean, whole > 0), (means_between, np.mean, whole / 2))
    for ours, theirs, values in (*cases, (medians_between, np.median, whole / 2)):
        expected = [theirs(values[start:stop]) for start, stop in zip(starts, stops, strict=True)]
        assert ours(values, starts, stops).tolist() == expected


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=40), st.integers(0, 12))
def test_moving_extremes_agree_with_scipy(values, reach):
    width = 2 * reach + 1
    for ours, theirs in ((moving_max, ndimage.maximum_filter1d), (moving_min, ndimage.minimum_filter1d)):
        assert np.array_equal(ours(np.array(values), width), theirs(values, width, mode="nearest"))


@pytest.mark.parametrize("rate_hz", [10, 12.8, 25, 32, 100, 256, 487.5])
def test_resampling_keeps_breathing_in_place_and_lets_nothing_alias(rate_hz):
    times_s = np.arange(int(60 * rate_hz)) / rate_hz
    hum = np.sin(2 * np.pi * 7.75 * times_s) * (rate_hz > 16)  # would fold onto the breathing itself
    result = resample(1000 + np.sin(2 * np.pi * 0.25 * times_s) + hum, rate_hz, 8, 480)
    assert result[16:-16] == pytest.approx(1000 + breathing(60, rate_hz=8, noise=0)[16:-16], abs=0.02)
