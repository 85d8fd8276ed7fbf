"""The four steps of the mattress paper, on plain arrays."""

import numpy as np
import pytest

from apneaflow import load_config
from apneaflow.detection import amplitude_envelope, baseline, find_drops, remove_spikes
from tests.support import breathing


def envelope_settings(*overrides):
    return load_config(None, [f"envelope.{override}" for override in overrides]).envelope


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
