"""Data moves between the night's time line and a span of it, and is searched for events only once."""

from dataclasses import replace
from datetime import timedelta
from unittest.mock import patch

import numpy as np

from apneaflow.detection.adaptive import detector
from apneaflow.model.spans import moved
from apneaflow.model.types import Signal
from apneaflow.preprocess.channel import SensorContext
from apneaflow.sensors import psg
from tests.support import CONFIG, RATE_HZ, START, breathing, edf, score_rows


def test_a_channel_is_missing_where_its_device_did_not_record():
    channel = psg.breathing([Signal("x", breathing(300), RATE_HZ)], SensorContext("flow", 300, CONFIG))
    channel = replace(channel, traces={"heart_rate_bpm": (np.array([15.0]), np.array([60.0]))})
    on_night = moved(channel, slice(100, 400), slice(0, 450))
    assert np.flatnonzero(~on_night.masks["missing"]).tolist() == list(range(100, 400))
    assert np.isfinite(on_night.samples).all() and on_night.traces["heart_rate_bpm"][0].tolist() == [115]
    assert np.array_equal(moved(on_night, slice(0, 450), slice(100, 400)).samples, channel.samples)


def test_a_device_of_under_a_second_is_unknown_all_night():
    assert np.isnan(moved(np.empty(0), slice(2, 2), slice(0, 5))).tolist() == [True] * 5


def test_a_sensor_that_outlasts_the_psg_is_searched_once_alone_and_once_with_it(tmp_path):
    flow = edf(tmp_path / "psg.edf", {"Flow": breathing(3600)}, START + timedelta(minutes=10))
    bed = edf(tmp_path / "bed.edf", {"x": breathing(5400)})
    with patch.object(detector, "find_dips", wraps=detector.find_dips) as find_dips:
        score_rows((flow,), (bed, "mattress"))
    searched = [call.args[0].roles.tolist() for call in find_dips.call_args_list]
    assert searched[:3] == [["flow"], ["mattress"], ["flow", "mattress"]]
