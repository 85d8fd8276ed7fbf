"""Indices of nights whose events and hours are known by construction."""

import numpy as np
import pytest

from apneaflow import score
from apneaflow.evaluation.indices import severity
from tests.support import CONFIG, RATE_HZ, breathing, edf, pick, regular_apneas, spo2, text_file


@pytest.mark.parametrize(
    ("population", "events_per_hour", "expected"),
    [
        ("adult", 4.99, "normal"),
        ("adult", 5, "mild"),
        ("adult", 14.99, "mild"),
        ("adult", 15, "moderate"),
        ("adult", 29.99, "moderate"),
        ("adult", 30, "severe"),
        ("adult", None, None),
        ("child", 0.99, "normal"),
        ("child", 1, "mild"),
        ("child", 4.99, "mild"),
        ("child", 5, "moderate"),
        ("child", 9.99, "moderate"),
        ("child", 10, "severe"),
        ("infant", 40, None),
    ],
)
def test_severity_cuts(population, events_per_hour, expected):
    assert severity(events_per_hour, CONFIG.rules_for(population)) == expected


def test_each_types_index_is_its_count_over_the_hours(tmp_path):
    dips = [(700 * n, 20, 0.4 if n > 6 else 0.02) for n in range(1, 10)]
    signals = {"Flow": breathing(7200, dips), "SpO2": spo2(7200, [(on + 35, 5) for on, _, _ in dips])}
    indices = score(edf(tmp_path / "x.edf", signals))["indices"].query("channel == 'combined'")
    columns = ["events_per_hour", "apnea_per_hour", "hypopnea_per_hour", "central_apnea_per_hour"]
    assert indices[columns].to_numpy().tolist() == [[4.5, 3, 1.5, 0]] * 2


def test_hypoxic_burden_is_in_percent_minutes_an_hour(tmp_path):
    dips, saturation = [(600 * n, 20, 0.02) for n in range(1, 11)], np.full(7200, 96.0)
    for onset_s, _, _ in dips:
        saturation[onset_s + 30 : onset_s + 60] = 92
    tables = score(edf(tmp_path / "x.edf", {"Flow": breathing(7200, dips), "SpO2": saturation}))
    # Ten falls of 4% for half a minute, in two hours.
    assert pick(tables["indices"]).hypoxic_burden_percent_min_per_hour.item() == pytest.approx(10)


def test_spo2_dropouts_leave_the_hours_of_aasm_alone(tmp_path):
    saturation = spo2(3600, [(onset_s, 2) for onset_s in range(100, 3600, 200)])
    saturation[1000:1600] = 0
    indices = score(edf(tmp_path / "x.edf", {"Flow": breathing(3600), "SpO2": saturation}))["indices"]
    # The dropout, and 2 s on each side of it.
    assert pick(indices, "aasm").hours.item() == pytest.approx((3600 - 604) / 3600)
    assert pick(indices).hours.item() == 1


def test_without_a_hypnogram_the_reference_index_is_over_valid_hours(tmp_path):
    flow = breathing(3 * 3600, regular_apneas(7200))
    flow[7200 * RATE_HZ :] = 0
    rows = "".join(f"{200 + 120 * n},20,apnea\n" for n in range(20))
    scoring = text_file(tmp_path / "s.csv", "onset,duration,type\n" + rows)
    night = score(edf(tmp_path / "x.edf", {"Flow": flow}), scoring=scoring)["nights"]
    assert night.reference_events_per_hour.item() == pytest.approx(20 / 2, rel=0.01)


def test_oximetry_counts_only_sleep_and_an_unscored_epoch_is_not_sleep(tmp_path):
    saturation = spo2(7200, [(500, 5), (1000, 5), (3700, 5), (6000, 5)])
    saturation[2000:2030] = saturation[4500:4590] = 85
    stages = text_file(tmp_path / "h.csv", "onset,duration,stage\n0,3600,N2\n3600,1800,W\n5400,1800,?\n")
    path = edf(tmp_path / "x.edf", {"Flow": breathing(7200), "SpO2": saturation})
    night = score(path, hypnogram=stages)["nights"].iloc[0]
    assert (night.sleep_s, night.odi4_per_hour, night.under_90_s) == (3600, 3, 30)


def test_a_sensor_that_saw_half_of_the_night_is_not_primary(tmp_path):
    signals = {"Flow": breathing(7200, [(4000, 3200, 0)], noise=0), "Thorax": breathing(7200)}
    assert pick(score(edf(tmp_path / "x.edf", signals), config="paper")["indices"]).channel.item() == "thorax"
