"""Rules 1A and 1B hold the manual's drops, on the manual's sensors. Each night is an hour with 20 dips."""

import numpy as np
import pytest

from apneaflow import score
from tests.support import RATE_HZ, breathing, codes, pick, spo2

ONSETS_S = np.arange(200, 3400, 160)
COUNT = len(ONSETS_S)


def dipping(share, length_s=20, seed=0):
    return breathing(3600, [(onset_s, length_s, share) for onset_s in ONSETS_S], seed=seed)


def night(fall_percent, rule="graded", age_years=None, **shares):
    """Each sensor has a share of its breaths left in the dips, or comes as samples."""
    signals = {
        role: (dipping(share, seed=seed) if np.isscalar(share) else share, RATE_HZ)
        for seed, (role, share) in enumerate(shares.items())
    }
    falls = spo2(3600, [(onset_s + 38, fall_percent) for onset_s in ONSETS_S])
    config = {"adaptive": {"hypopnea_rule": rule}, "aasm": {"hypopnea_rule": "1B" if rule == "1B" else "1A"}}
    config["quality"] = {"frozen_spo2_s": 5000}
    return score(signals | {"spo2": (falls, 1)}, config=config, age_years=age_years)


def primary(tables):
    return pick(tables["indices"]).iloc[0]


@pytest.mark.parametrize("role", ["thermistor", "nasal_pressure", "flow", "thorax"])
@pytest.mark.parametrize(
    ("share", "fall_percent", "by_1a", "by_1b", "kind"),
    [
        (0.05, 0, COUNT, COUNT, "apnea"),
        (0.15, 0, 0, 0, None),
        (0.15, 3, COUNT, 0, "hypopnea"),
        (0.15, 4, COUNT, COUNT, "hypopnea"),
        (0.65, 4, COUNT, COUNT, "hypopnea"),
        (0.75, 5, 0, 0, None),
    ],
)
def test_an_apnea_drops_by_90_percent_and_a_hypopnea_by_30_with_a_fall(
    role, share, fall_percent, by_1a, by_1b, kind
):
    graded = primary(night(fall_percent, **{role: share}))
    assert graded.event_count > 0
    assert (graded.ahi3_per_hour, graded.ahi4_per_hour) == pytest.approx((by_1a, by_1b), 0.01)
    assert pick(night(fall_percent, "1A", **{role: share})["events"]).type.tolist() == [kind] * by_1a


@pytest.mark.parametrize(
    ("shares", "count"),
    [
        ({"nasal_pressure": 0.85, "thermistor": 0.5, "thorax": 0.5}, 0),
        ({"flow": 1, "thorax": 0.4}, 0),
        ({"nasal_pressure": 0.6, "thermistor": 0.85, "thorax": 0.8}, COUNT),
        ({"thermistor": 0.85, "thorax": 0.5}, COUNT),
        ({"nasal_pressure": np.zeros(3600 * RATE_HZ), "thermistor": 0.5, "thorax": 0.8}, COUNT),
        ({"nasal_pressure": np.clip(dipping(0.5), -0.55, 0.55), "thermistor": 0.5, "thorax": 0.8}, COUNT),
    ],
)
def test_another_sensor_shows_a_hypopnea_only_where_nasal_pressure_does_not_work(shares, count):
    row = primary(night(5, **shares))
    assert (row.event_count, row.ahi4_per_hour) == (COUNT, pytest.approx(count, 0.01))


@pytest.mark.parametrize(("pressure", "thermistor", "count"), [(0.02, 0.25, 0), (0.2, 0.05, COUNT)])
def test_the_thermistor_decides_an_apnea(pressure, thermistor, count):
    events = pick(night(0, "1B", nasal_pressure=pressure, thermistor=thermistor, thorax=0.6)["events"])
    assert events.type.tolist() == ["obstructive_apnea"] * count


@pytest.mark.parametrize(("silence_s", "kind"), [(7, "hypopnea"), (11, "apnea")])
def test_an_apneas_drop_lasts_10_s(silence_s, kind):
    dips = [dip for at_s in ONSETS_S for dip in ((at_s, 25, 0.5), (at_s + 8, silence_s, 0.02))]
    assert pick(night(4, "1B", flow=breathing(3600, dips))["events"]).type.tolist() == [kind] * COUNT


def test_a_sigh_before_it_makes_no_apnea_of_a_hypopnea():
    dips = [dip for at_s in ONSETS_S for dip in ((at_s, 20, 0.25), (at_s - 80, 8, 4))]
    row = primary(night(0, thermistor=breathing(3600, dips)))
    assert (row.event_count, row.ahi4_per_hour) == (COUNT, 0)


@pytest.mark.parametrize(("share", "count"), [(0.4, COUNT), (0.6, 0)])
def test_the_chicago_rule_takes_a_drop_of_over_half_alone(share, count):
    """A fall of just 3% confirms a graded event, but is too little for this rule."""
    counts = [primary(night(3, rule, flow=share)).event_count for rule in ("graded", "chicago")]
    assert counts == [COUNT, count]


@pytest.mark.parametrize("age_years", [0.9, 8, 17.9, 18])
def test_children_have_no_4_percent_rule(age_years):
    period_s = 1.5 if age_years < 1 else 3
    flow = breathing(3600, [(onset_s, 20, 0.4) for onset_s in ONSETS_S], period_s)
    tables, is_child = night(3, "1B", age_years, flow=flow), age_years < 18
    for detector in ("adaptive", "aasm"):
        row = pick(tables["indices"], detector, "combined").iloc[0]
        assert (row.hypopnea_rule, row.event_count) == (("1A", COUNT) if is_child else ("1B", 0))
        assert np.isnan(row.ahi4_per_hour) == is_child
    assert ("rule_not_for_children" in codes(tables["notes"])) == is_child


@pytest.mark.parametrize(("share", "stage"), [(0.85, "N2"), (0.4, "W")])
def test_a_dip_that_does_not_count_takes_no_fall_from_a_hypopnea(share, stage):
    """The later dip is too shallow on nasal pressure, or lies in an epoch of wake."""
    onsets_s = np.arange(210, 3400, 180)

    def signal(later_share):
        dips = [dip for at_s in onsets_s for dip in ((at_s, 20, 0.4), (at_s + 34, 14, later_share))]
        return breathing(3600, dips), RATE_HZ

    falls = spo2(3600, [(onset_s + 57, 5) for onset_s in onsets_s])
    signals = {"nasal_pressure": signal(share), "thorax": signal(0.4), "spo2": (falls, 1)}
    stages = ["N2", "N2", stage, "N2", "N2", "N2"] * 20
    events = pick(score(signals, hypnogram=stages, config={"adaptive": {"hypopnea_rule": "1B"}})["events"])
    assert events.onset_s.tolist() == pytest.approx(onsets_s, abs=4)


def test_a_hypopnea_with_a_fall_of_its_own_does_not_take_the_next_dips():
    def signal(later_share):
        dips = [dip for at_s in ONSETS_S for dip in ((at_s, 20, 0.4), (at_s + 34, 14, later_share))]
        return breathing(3600, dips), RATE_HZ

    falls = spo2(3600, [fall for at_s in ONSETS_S for fall in ((at_s + 25, 3), (at_s + 62, 5))])
    row = primary(score({"nasal_pressure": signal(0.85), "thorax": signal(0.4), "spo2": (falls, 1)}))
    assert (row.event_count, row.ahi3_per_hour, row.ahi4_per_hour) == (2 * COUNT, COUNT, 0)


def test_the_odi_counts_a_fall_in_wake_whether_or_not_the_rule_confirms_its_event():
    onsets_s = np.arange(205, 3400, 180)
    flow = breathing(3600, [(onset_s, 30, 0.4) for onset_s in onsets_s])
    signals = {"flow": (flow, RATE_HZ), "spo2": (spo2(3600, [(onset_s + 65, 3) for onset_s in onsets_s]), 1)}
    stages = ["N2", "N2", "W", "W", "N2", "N2"] * 20
    night = score(signals, hypnogram=stages, config={"adaptive": {"hypopnea_rule": "1B"}})["nights"].iloc[0]
    assert (night.final_event_count, night.odi3_per_hour) == (0, pytest.approx(len(onsets_s) / (2 / 3)))


def test_the_hypoxic_burden_is_of_all_events_whatever_the_rule():
    """A fall of 3% from the helper has an area of 3% times 13.5 s."""
    for rule in ("graded", "1A", "1B"):
        indices = night(3, rule, flow=0.4)["indices"].query("channel == 'combined'")
        burdens = indices.hypoxic_burden_percent_min_per_hour.tolist()
        assert burdens == pytest.approx([COUNT * 3 * 13.5 / 60] * 2, 0.05)
