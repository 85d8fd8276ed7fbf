"""`adaptive` on planted events, whose number, lengths and depths are known by construction."""

import numpy as np
import pytest

from apneaflow import load_config, score
from apneaflow.simulation import instruments
from apneaflow.simulation.sleeper import simulate_sleeper
from benchmarks.edf_files import write_edf
from benchmarks.planted import length_errors_s
from tests.nights import flags, note_text
from tests.support import RATE_HZ, START, breathing, codes, edf, pick, spo2, text_file


def primary(tmp_path, signals, *overrides, table="events", **options):
    return pick(
        score(edf(tmp_path / "x.edf", signals), config=load_config(None, overrides), **options)[table]
    )


@pytest.mark.parametrize("period_s", [3, 4, 5.5])
@pytest.mark.parametrize("label", ["Nasal Pressure", "Thermistor", "Thorax"])
def test_hypopneas_of_12_to_95_s_are_each_found_once_with_their_length(tmp_path, label, period_s):
    errors_s, event_count = length_errors_s(tmp_path, label, period_s)
    assert not np.isnan(errors_s).any() and event_count == len(errors_s)
    assert np.abs(errors_s).max() <= 4


@pytest.mark.parametrize("share", [0.02, 0.4])
def test_a_drop_of_7_s_is_no_event_even_with_a_desaturation(tmp_path, share):
    dips = [(onset_s, 7, share) for onset_s in range(200, 1700, 103)]
    signals = {"Flow": breathing(1800, dips), "SpO2": spo2(1800, [(on + 22, 5) for on, _, _ in dips])}
    assert primary(tmp_path, signals).empty


@pytest.mark.parametrize("label", ["Nasal Pressure", "Flow", "Thorax"])
def test_one_halving_in_steady_breathing_counts_without_an_oximeter(tmp_path, label):
    events = primary(tmp_path, {label: breathing(2400, [(1000, 20, 0.5)])})
    assert events[["onset_s", "duration_s"]].to_numpy() == pytest.approx(np.array([[1000, 20]]), abs=3)
    assert events["drop"].item() == pytest.approx(0.5, abs=0.05)


def test_a_hypopnea_that_deepens_to_an_apnea_is_one_apnea(tmp_path):
    events = primary(tmp_path, {"Flow": breathing(900, [(400, 24, 0.45), (424, 16, 0.02)])})
    assert events.type.tolist() == ["apnea"] and events.duration_s.item() == pytest.approx(40, abs=3)


@pytest.mark.parametrize("period_s", [3, 4, 5])
def test_an_uneven_dip_lasts_from_its_first_reduced_breath_to_the_first_normal_one(tmp_path, period_s):
    onsets_s = np.arange(200, 1700, 103)
    dips = [dip for on in onsets_s for dip in ((on, 14, 0.75), (on + 7, 6, 0.35))]
    flow = breathing(1800, dips, period_s)
    events = primary(tmp_path, {"Thermistor": flow, "SpO2": spo2(1800, [(on + 30, 4) for on in onsets_s])})
    assert events.onset_s.tolist() == pytest.approx(onsets_s, abs=4)
    assert events.duration_s.tolist() == pytest.approx([14] * len(onsets_s), abs=4)


def test_an_apneas_drop_is_that_of_its_silence_and_it_holds_no_normal_breath(tmp_path):
    # Normal breaths, a silence and reduced breaths, all between two spells of larger ones.
    dips = [(380, 8, 2), (412, 14, 0.05), (426, 12, 0.5), (438, 8, 2)]
    (event,) = primary(tmp_path, {"Flow": breathing(900, dips), "SpO2": spo2(900, [(455, 6)])}).itertuples()
    assert (event.onset_s, event.duration_s) == pytest.approx((412, 26), abs=2.5)
    assert (event.type, event.drop) == ("apnea", pytest.approx(0.95, abs=0.03))


@pytest.mark.parametrize(("length_s", "count"), [(6, 0), (14, 2)])
def test_a_normal_breath_parts_two_dips(tmp_path, length_s, count):
    dips = [(400 - length_s, length_s, 0.4), (406, length_s, 0.4)]
    assert len(primary(tmp_path, {"Flow": breathing(900, dips), "SpO2": spo2(900, [(435, 6)])})) == count


def test_a_fall_in_the_first_half_of_a_long_dip_belongs_to_it(tmp_path):
    signals = {"Flow": breathing(900, [(400, 110, 0.6)]), "SpO2": spo2(900, [(452, 5)])}
    assert primary(tmp_path, signals).desaturation_percent.tolist() == [5]


def test_a_halving_of_the_flow_is_no_apnea_on_nasal_pressure(tmp_path):
    flow = breathing(900, [(300, 20, 0.45), (600, 20, 0.1)])
    assert primary(tmp_path, {"Nasal Pressure": flow * np.abs(flow)}).type.tolist() == ["hypopnea", "apnea"]


@pytest.mark.parametrize(
    ("airflow", "has_spo2", "is_doubted"),
    [("Thermistor", False, True), ("Thermistor", True, False), ("Flow", False, False)],
)
def test_a_thermistor_without_spo2_cannot_clear_the_belts_events(tmp_path, airflow, has_spo2, is_doubted):
    signals = {
        airflow: breathing(1800),
        "Thorax": breathing(1800, [(200 * n, 20, 0.58) for n in range(1, 9)]),
    }
    signals |= {"SpO2": spo2(1800, [(900, 1)])} if has_spo2 else {}
    (row,) = primary(tmp_path, signals, table="indices").itertuples()
    assert (row.severity, row.is_borderline, row.events_per_hour_high) == (
        "normal",
        is_doubted,
        2 * 16 * is_doubted,  # doubled, since the night has no stages
    )


def uneven_belt(share):
    """Two hours in which the breaths differ by 12% in turn, with eight drops an hour."""
    sizes = np.repeat(np.tile([1, 0.88, 0.77, 0.88], 450), 4 * RATE_HZ)
    return sizes * breathing(7200, [(200 + 448 * n, 24, share) for n in range(16)])


def thresholds_reach_another_class(row):
    """These nights have no stages, so the upper end of their range is doubled."""
    return len(set(np.digitize([row.events_per_hour_low, row.events_per_hour_high / 2], [5, 15, 30]))) > 1


@pytest.mark.parametrize(
    ("share", "severity", "is_doubted"), [(0.1, "mild", False), (0.57, "normal", True), (1, "normal", False)]
)
def test_a_class_that_rests_on_the_margin_is_borderline_and_says_so(tmp_path, share, severity, is_doubted):
    tables = score(edf(tmp_path / "x.edf", {"Thorax": uneven_belt(share)}))
    (row,) = pick(tables["indices"]).itertuples()
    assert (row.severity, thresholds_reach_another_class(row)) == (severity, is_doubted)
    assert ("doubtful_dips" in codes(tables["notes"], flagged=False)) == is_doubted
    assert "doubtful_dips" not in flags(tables)


@pytest.mark.parametrize(("fall_percent", "severity"), [(1, "normal"), (4, "mild")])
def test_spo2_settles_such_a_class(tmp_path, fall_percent, severity):
    falls = [(240 + 448 * n, fall_percent) for n in range(16)]
    signals = {"Thorax": uneven_belt(0.57), "SpO2": spo2(7200, falls)}
    (row,) = primary(tmp_path, signals, table="indices").itertuples()
    assert (row.severity, thresholds_reach_another_class(row)) == (severity, False)


def test_an_apneas_drop_is_that_of_the_airflow_while_the_belts_strain(tmp_path):
    signals = {"Flow": breathing(900, [(400, 20, 0.02)]), "Thorax": breathing(900, [(400, 20, 2.5)])}
    (event,) = primary(tmp_path, signals).itertuples()
    assert (event.type, event.sensor) == ("obstructive_apnea", "flow") and 0.85 < event.drop <= 1


@pytest.mark.parametrize(
    ("rule", "own_rule", "name", "index"),
    [
        ("1A", "", "graded", 30),
        ("1B", "", "1B", 10),
        ("1A", "1A", "1A", 20),
        ("1A", "1B", "1B", 10),
        ("1A", "chicago", "chicago", 30),
        ("1B", "graded", "graded", 30),
    ],
)
def test_the_labs_hypopnea_rule_reaches_the_primary_index(tmp_path, rule, own_rule, name, index):
    dips = [(60 + 115 * n, 20, 0.25) for n in range(30)]
    falls = [(onset_s + 35, (2, 3, 4)[n % 3]) for n, (onset_s, _, _) in enumerate(dips)]
    signals = {"Flow": breathing(3600, [(on, 20, 0.35) for on, _, _ in dips]), "SpO2": spo2(3600, falls)}
    rules = f"aasm.hypopnea_rule={rule}", f"adaptive.hypopnea_rule={own_rule}"
    (row,) = primary(tmp_path, signals, *rules, table="indices").itertuples()
    assert (row.detector, row.hypopnea_rule, row.events_per_hour) == ("adaptive", name, index)
    assert (row.ahi3_per_hour, row.ahi4_per_hour) == (20, 10)


@pytest.mark.parametrize(
    ("rule", "use_arousals", "marks", "is_flagged"),
    [
        ("1A", True, [], True),
        ("1A", True, [(500, 5, "Arousal")], False),
        ("1B", True, [], False),
        ("1A", False, [], False),
    ],
)
def test_a_night_without_the_arousals_that_its_rule_expects_is_flagged(
    tmp_path, rule, use_arousals, marks, is_flagged
):
    signals = {"Flow": breathing(1500), "SpO2": spo2(1500, [(600, 4)])}
    config = {"adaptive": {"hypopnea_rule": rule}, "linking": {"use_arousals": use_arousals}}
    tables = score(edf(tmp_path / "x.edf", signals, annotations=marks), config=config)
    assert ("rule_without_arousals" in flags(tables)) == is_flagged


@pytest.mark.parametrize("setting", ["aasm.hypopnea_rule=1B", "adaptive.hypopnea_rule=1A"])
@pytest.mark.parametrize(
    ("oximeter", "code", "is_flagged"),
    [
        ({}, "rule_without_oximeter", False),
        ({"SpO2": np.append(spo2(300, [(100, 4)]), np.zeros(3300))}, "rule_without_enough_spo2", True),
        ({"SpO2": np.zeros(3600)}, "rule_without_enough_spo2", True),
    ],
    ids=["none", "comes off", "never on"],
)
def test_a_rule_without_spo2_calls_nobody_normal(tmp_path, setting, oximeter, code, is_flagged):
    signals = {"Flow": breathing(3600, [(60 + 95 * n, 20, 0.4) for n in range(36)]), **oximeter}
    tables = score(edf(tmp_path / "x.edf", signals), config=load_config(None, [setting]))
    assert pick(tables["indices"]).severity.item() == "severe"
    assert setting[-2:] in note_text(tables, code, is_flagged)


@pytest.mark.parametrize(("weak_share", "high", "is_borderline"), [(0.58, 20, True), (0.9, 10, False)])
def test_the_range_spans_the_events_that_are_near_the_threshold(tmp_path, weak_share, high, is_borderline):
    # The convincing drop on flow is 45%, so drops of 42% count only at a lower threshold.
    dips = [(100 + 170 * n, 40, weak_share if n % 2 else 0.1) for n in range(20)]
    asleep = text_file(tmp_path / "h.csv", "onset_s,duration_s,stage\n0,3600,N2\n")
    tables = score(edf(tmp_path / "x.edf", {"Flow": breathing(3600, dips)}), hypnogram=asleep)
    (row,) = pick(tables["indices"]).itertuples()
    assert (row.events_per_hour_low, row.events_per_hour, row.events_per_hour_high) == (10, 10, high)
    assert row.is_borderline == is_borderline


def jolted(samples, onsets_s, shift=0):
    """With a movement of 4 s at each onset, which may leave the level shifted."""
    rng, samples = np.random.default_rng(3), samples.copy()
    for onset_s in onsets_s:
        samples[onset_s * RATE_HZ : (onset_s + 4) * RATE_HZ] += np.repeat(
            rng.choice([-12, 0, 12], 4), RATE_HZ
        )
        samples[(onset_s + 2) * RATE_HZ :] += rng.choice([-shift, shift])
    return samples


def test_ordinary_breaths_between_movements_are_no_events(tmp_path):
    onsets_s = [start_s + later_s for start_s in range(300, 6900, 600) for later_s in (0, 25, 65)]
    gains = [(start_s + 2, 600, 0.35) for start_s in range(300, 6900, 1200)]
    assert primary(tmp_path, {"x": jolted(breathing(7200, gains), onsets_s, shift=6)}, sensor="belt").empty


@pytest.mark.parametrize("sensor", ["belt", "mattress"])
@pytest.mark.parametrize("share", [0.03, 0.3])
def test_events_that_each_end_in_a_movement_are_still_severe(tmp_path, sensor, share):
    dips = [(onset_s, 25, share) for onset_s in range(100, 7100, 75)]
    samples = jolted(breathing(7200, dips), [onset_s + 25 for onset_s, _, _ in dips])
    assert primary(tmp_path, {"x": samples}, sensor=sensor, table="indices").severity.item() == "severe"


def test_sustained_restlessness_leaves_the_hours_and_is_shown(tmp_path):
    path = edf(tmp_path / "x.edf", {"x": jolted(breathing(7200), range(1800, 3600, 22), shift=6)})
    tables = score(path, sensor="belt")
    (row,) = pick(tables["indices"]).itertuples()
    assert [row.hours, row.restless_hours] == pytest.approx([1.5, 0.5], abs=0.1) and row.event_count == 0
    assert tables["masks"].query("reason == 'restless'").duration_s.sum() == pytest.approx(
        row.restless_hours * 3600
    )


@pytest.mark.parametrize("sensor", ["belt", "capacitive", "mattress"])
@pytest.mark.parametrize(("events_per_hour", "lowest", "highest"), [(0, 0, 1.5), (40, 15, 45)])
@pytest.mark.parametrize("seed", range(3))
def test_a_simulated_night_on_one_sensor_without_spo2_or_stages(
    tmp_path, seed, events_per_hour, lowest, highest, sensor
):
    rng = np.random.default_rng(seed)
    write_edf(
        tmp_path / "x.edf", instruments.DEVICES[sensor](rng, simulate_sleeper(rng, 3, events_per_hour)), START
    )
    (row,) = pick(score(tmp_path / "x.edf", sensor=sensor)["indices"]).itertuples()
    assert lowest <= row.events_per_hour <= highest and row.hours > 0.8 * 3


@pytest.mark.parametrize("reading", [None, "segment", "start"])
def test_the_published_rule_finds_planted_drops_of_60_percent(tmp_path, reading):
    signals = {"Thorax": breathing(3600, [(200 + 160 * n, 20, 0.4) for n in range(20)])}
    overrides = [f"envelope.long_segment_baseline={reading}"] if reading else []
    assert len(primary(tmp_path, signals, "detectors=envelope", *overrides)) == 20
