"""Desaturations, the hypoxic burden and periodic breathing, by hand."""

import numpy as np
import pytest

from apneaflow.detection import desaturations
from apneaflow.detection.patterns import episodes_s
from apneaflow.preprocess.oximeter import find_desaturations
from tests.support import spans, spo2


def test_desaturations_are_peak_to_nadir_and_ignore_flicker():
    values = spo2(600, [(100, 3), (200, 1), (300, 6)])
    assert find_desaturations(values).fall_percent.tolist() == [3, 6]


def test_hypoxic_burden_is_the_area_under_the_baseline():
    values = np.full(900, 96.0)
    values[210:240], values[510:540] = 92, 94
    assert desaturations.desaturation_area_percent_min(values, spans((180, 20), (480, 20))) == pytest.approx(
        3
    )


def test_the_circulation_delay_is_the_patients_own():
    ends_s = np.arange(100, 3000, 100)
    assert desaturations.circulation_delay_s(
        spo2(3100, [(end_s + 33, 5) for end_s in ends_s]), ends_s, 45
    ) == pytest.approx(32, abs=2)


def test_periodic_breathing_needs_three_pauses_over_3_s_at_most_20_s_apart():
    onsets_s = np.array([0.0, 24, 48, 100, 110, 200, 210, 220])
    ends_s = onsets_s + np.array([4, 4, 4, 4, 4, 4, 3, 4])
    assert [values.tolist() for values in episodes_s(onsets_s, ends_s)] == [[0], [52]]
