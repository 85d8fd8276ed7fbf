"""Movement is kept out of the envelope."""

import numpy as np

from apneaflow.io.discovery.manifest import FileRow, one_night_spec
from apneaflow.pipeline.night import analyse_night
from tests.support import CONFIG, breathing, edf


def test_a_burst_of_movement_is_not_in_the_published_envelope(tmp_path):
    path = edf(tmp_path / "x.edf", {"Thorax": breathing(900, [(400, 8, 20)])})
    (envelope,) = analyse_night(one_night_spec([FileRow(path)]), CONFIG)[2][0].envelopes
    each_second = envelope.published.samples[:: round(envelope.published.rate_hz)]
    assert np.isnan(each_second[401:407]).all() and not np.isnan(each_second[100:390]).any()
