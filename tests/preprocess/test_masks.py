"""Each fault of a sensor is masked under its own name."""

import pytest

from apneaflow import score
from tests.support import RATE_HZ, breathing, edf


@pytest.mark.parametrize("rail", [3, -3])
def test_a_signal_held_at_its_limit_is_clipped_and_no_apnea(tmp_path, rail):
    flow = breathing(2400)
    flow[1000 * RATE_HZ : 1030 * RATE_HZ] = rail
    tables = score(edf(tmp_path / "x.edf", {"Flow": flow}))
    clipped = tables["masks"].query("reason == 'clipped'")
    assert [clipped.onset_s.item(), clipped.duration_s.item()] == pytest.approx([1000, 30], abs=4)
    assert tables["events"].empty
