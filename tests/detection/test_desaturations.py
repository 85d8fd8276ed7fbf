"""Desaturations, the hypoxic burden and periodic breathing, by hand."""

import numpy as np
import pytest

from apneaflow.detection import desaturations
from apneaflow.detection.patterns import episodes_s
from apneaflow.preprocess.oximeter import find_desaturations
from tests.support import spans, spo2


def test_flicker_is_no_desaturation():
    values = spo2(600, [(100, 3), (200, 1), (300, 6)])
    assert find_desaturations(values, True).fall_percent.tolist() == [3, 6]


@pytest.mark.parametrize(("peak_s", "fall_percent"), [(4, 2), (12, 4)])
def test_a_peak_is_the_level_before_a_fall_only_if_it_was_held(peak_s, fall_percent):
    values = np.full(600, 96.0)
    values[300 - peak_s : 300], values[300:320] = 98, 94
    assert find_desaturations(values, True).fall_percent.tolist() == [fall_percent]


def test_the_level_does_not_sink_when_one_fall_follows_another():
    values = np.tile(np.interp(np.arange(50), [0, 12, 37, 40, 50], [96, 96, 90, 90, 96]), 20)
    assert find_desaturations(np.append(values, [96] * 20), True).fall_percent.tolist() == [6] * 20


@pytest.mark.parametrize("cycle_s", [25, 30, 40, 50])
@pytest.mark.parametrize("fall_percent", [3, 4])
def test_a_brief_recovery_between_falls_is_the_level_too(cycle_s, fall_percent):
    cycle = np.interp(np.arange(cycle_s), [0, 0.6 * cycle_s, cycle_s], [96, 96 - fall_percent, 96])
    values = np.concatenate([[96] * 100, np.tile(np.round(cycle), 20), [96] * 20])
    assert find_desaturations(values, True).fall_percent.tolist() == [fall_percent] * 20


def test_tenths_are_kept_though_the_reading_mostly_rests_on_a_whole_percent():
    values = np.round(np.interp(np.arange(600), [300, 315, 325, 335], [100, 97.7, 97.7, 100]), 1)
    assert find_desaturations(values, False).fall_percent.tolist() == pytest.approx([2.3])


def test_a_fall_does_not_depend_on_where_the_second_begins():
    readings = np.repeat(np.round(np.interp(np.arange(600), [285, 300, 315], [96, 93.45, 96])), 4)
    for cut in range(4):
        each_second = readings[cut : cut + 2000].reshape(-1, 4).mean(axis=1)
        assert find_desaturations(each_second, True).fall_percent.tolist() == [3]


def trace(*points):
    return np.round(np.interp(np.arange(900), *zip(*points, strict=True)))


def test_a_later_flicker_does_not_move_the_nadir():
    values = trace((520, 96), (524, 92), (540, 92), (541, 93), (569, 93), (570, 92), (600, 92), (610, 96))
    assert find_desaturations(values, True).nadir_s.tolist() == [524]


def test_an_earlier_dip_does_not_cut_a_fall_short():
    values = trace((465, 96), (470, 94), (475, 94), (476, 95), (526, 95), (538, 91), (545, 91), (555, 96))
    assert find_desaturations(values, True).fall_percent.tolist() == [2, 4]


def test_a_fall_that_stays_down_ends_a_minute_after_its_nadir():
    assert find_desaturations(trace((520, 96), (524, 92)), True).duration_s.tolist() == [64]


def test_hypoxic_burden_is_the_area_under_the_baseline():
    values = np.full(900, 96.0)
    values[210:240], values[510:540] = 92, 94
    assert desaturations.desaturation_area_percent_min(values, spans((180, 20), (480, 20))) == pytest.approx(
        3
    )


def test_periodic_breathing_needs_three_pauses_over_3_s_at_most_20_s_apart():
    onsets_s = np.array([0.0, 24, 48, 100, 110, 200, 210, 220])
    ends_s = onsets_s + np.array([4, 4, 4, 4, 4, 4, 3, 4])
    assert [values.tolist() for values in episodes_s(onsets_s, ends_s)] == [[0], [52]]
