"""A sick patient is never called normal because a sensor failed, nor a healthy one sick."""

import numpy as np
import pytest

from apneaflow import InputError, score
from apneaflow.simulation import instruments
from apneaflow.simulation.sleeper import simulate_sleeper
from benchmarks.edf_files import write_edf
from tests.nights import flag_text, flags
from tests.support import RATE_HZ, START, breathing, edf, pick, regular_apneas, score_rows, spo2, text_file

SECONDS = 7200
APNEAS = regular_apneas(SECONDS)
FLOW = breathing(SECONDS, APNEAS)
NOISE = np.random.default_rng(1).standard_normal(len(FLOW))
FAULTS = {
    "flat": np.zeros(len(FLOW)),
    "stuck at the rail": np.full(len(FLOW), 5.0),
    "faint noise": 0.01 * NOISE,
    "loud noise": NOISE,
    "drift": 0.01 * np.cumsum(NOISE),
    "flickering last bit": 0.001 * np.round(NOISE / 5),
}
PULSE = 0.1 * breathing(SECONDS, period_s=0.9)


def primary(tables):
    return pick(tables["indices"]).iloc[0]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_sensor_leaves_both_the_events_and_the_hours(tmp_path, fault):
    flow = np.where(np.arange(len(FLOW)) < 4500 * RATE_HZ, FLOW, FAULTS[fault])
    for row in (
        score(edf(tmp_path / "x.edf", {"Flow": flow}))["indices"].query("detector != 'aasm'").itertuples()
    ):
        assert row.hours == pytest.approx(1.25, abs=0.05) and row.events_per_hour == pytest.approx(
            29, abs=1.5
        )


@pytest.mark.parametrize("sensor", [None, "belt", "mattress", "imu", "radar", "capacitive"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_night_without_breathing_has_no_index_and_says_why(tmp_path, fault, sensor):
    samples = FAULTS[fault][: 3600 * RATE_HZ]
    tables = score(edf(tmp_path / "x.edf", {"Flow": samples, "Thorax": samples[::-1]}), sensor=sensor)
    assert tables["indices"].events_per_hour.isna().all() and tables["indices"].severity.isna().all()
    assert "too_little_signal" in flags(tables)


def reason_for_no_index(tables, code):
    row = primary(tables)
    assert np.isnan(row.events_per_hour) and row.reason in flag_text(tables, code)
    return row.reason


def test_a_short_healthy_remnant_of_a_lost_night_is_not_normal(tmp_path):
    tables = score(edf(tmp_path / "x.edf", {"Flow": breathing(SECONDS, [(2400, SECONDS, 0)])}))
    assert "0.67 h of 2.00 h" in reason_for_no_index(tables, "too_little_signal")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_dead_thermistor_neither_erases_nor_invents_events(tmp_path, fault):
    signals = {
        "Thermistor": FAULTS[fault],
        "Thorax": FLOW,
        "SpO2": spo2(SECONDS, [(on + 35, 4) for on, _, _ in APNEAS]),
    }
    assert primary(score(edf(tmp_path / "x.edf", signals))).event_count == len(APNEAS)


@pytest.mark.parametrize("reading", [0, 127, 96])
def test_a_dead_or_frozen_oximeter_hides_no_hypopnea(tmp_path, reading):
    dips = [(onset_s, 20, 0.4) for onset_s, _, _ in APNEAS]
    signals = {"Thorax": breathing(SECONDS, dips), "SpO2": np.full(SECONDS, reading)}
    assert primary(score(edf(tmp_path / "x.edf", signals))).event_count == len(dips)


@pytest.mark.parametrize(("duration_s", "every_s"), [(28, 40), (60, 76), (100, 140)])
def test_the_baseline_does_not_sink_in_very_severe_apnea(tmp_path, duration_s, every_s):
    dips = [(onset_s, duration_s, 0.02) for onset_s in range(40, SECONDS - 150, every_s)]
    events = pick(score(edf(tmp_path / "x.edf", {"Flow": breathing(SECONDS, dips)}))["events"])
    assert len(events) == len(dips) and events.duration_s.median() == pytest.approx(duration_s, abs=2)


def test_sighs_and_steps_in_gain_are_no_events(tmp_path):
    changes = [(1000, 1000, 0.3), (3000, 1000, 3), *((onset_s, 4, 3) for onset_s in range(4500, 7000, 100))]
    assert primary(score(edf(tmp_path / "x.edf", {"Thorax": breathing(SECONDS, changes)}))).event_count == 0


def test_a_normal_index_beside_many_desaturations_is_doubted(tmp_path):
    signals = {"Flow": breathing(SECONDS), "SpO2": spo2(SECONDS, [(on, 5) for on, _, _ in APNEAS])}
    tables = score(edf(tmp_path / "x.edf", signals))
    assert primary(tables).event_count == 0 and " 29 " in flag_text(tables, "normal_with_desaturations")


@pytest.mark.parametrize("seed", range(4))
def test_a_simulated_healthy_night_stays_under_five(tmp_path, seed):
    rng = np.random.default_rng(seed)
    sleeper = simulate_sleeper(rng, hours=4, events_per_hour=1.5)
    write_edf(tmp_path / "x.edf", instruments.psg(rng, sleeper), START)
    assert pick(score(tmp_path / "x.edf")["indices"], "adaptive").events_per_hour.max() < 5


def test_scored_events_never_reach_a_detector(simulated):
    recording, scoring = simulated.with_name("sim004.edf"), simulated.with_name("sim004_events.csv")
    context = ["position", "has_arousal", "is_matched", "matched_onset_s", "matched_type"]  # of the scoring
    with_scoring, without = (
        score(recording, scoring=own)["events"].drop(columns=context) for own in (scoring, None)
    )
    assert with_scoring.equals(without)


def test_indices_by_stage_position_and_lights(tmp_path):
    text = "onset,duration,type\n0,1200,W\n1200,2400,N2\n3600,2900,REM\n6500,700,W\n"
    text += "0,,Left\n3600,,Supine\n6000,0,Lights on\n"
    dips = [dip for dip in APNEAS if dip[0] < 1100 or dip[0] > 3600]
    recording = edf(tmp_path / "x.edf", {"Flow": breathing(SECONDS, dips)})
    row = primary(score(recording, hypnogram=text_file(tmp_path / "h.csv", text)))
    assert (row.index_name, row.denominator, row.hours, row.events_per_hour) == (
        "AHI",
        "sleep",
        pytest.approx(4 / 3),
        pytest.approx(15),
    )
    assert [
        row.rem_per_hour,
        row.non_rem_per_hour,
        row.supine_per_hour,
        row.non_supine_per_hour,
    ] == pytest.approx([30, 0, 30, 0])
    row = primary(score_rows((recording,), lights_off="23:30"))
    assert (row.index_name, row.denominator, row.hours) == ("REI", "monitoring", 1)


def test_position_codes_are_used_only_when_configured(tmp_path):
    path = edf(tmp_path / "x.edf", {"Flow": FLOW, "Position": np.repeat([2.0, 1], 3600)})
    assert (
        np.isnan(primary(score(path)).supine_per_hour)
        and primary(score(path, config="shhs")).supine_per_hour == 29
    )


@pytest.mark.parametrize("scale", [1, 0.01, 0.99948])
def test_oximetry_whatever_the_scale_or_calibration_and_despite_dropouts(tmp_path, scale):
    values = spo2(3600, [(500, 3), (1000, 4), (1500, 6), (2000, 8)])
    values[2500:2600], values[3000:3100] = 0, 127
    night = score(edf(tmp_path / "x.edf", {"Flow": breathing(3600), "SpO2": values * scale}))["nights"].iloc[
        0
    ]
    assert night.spo2_hours == pytest.approx((3600 - 208) / 3600)
    assert [night.odi3_per_hour * night.spo2_hours, night.odi4_per_hour * night.spo2_hours] == pytest.approx(
        [4, 3]
    )
    assert night.under_90_s == np.count_nonzero((values < 90) & (values > 0))


@pytest.mark.parametrize("label", ["Nasal Pressure", "Flow", "Thermistor"])
def test_belts_that_strain_on_hide_no_obstructive_hypopnea(tmp_path, label):
    flow, effort = (breathing(SECONDS, [(on, 20, share) for on, _, _ in APNEAS]) for share in (0.5, 1.3))
    signals = {
        label: flow,
        "Thorax": effort,
        "Abdomen": effort,
        "SpO2": spo2(SECONDS, [(on + 35, 5) for on, _, _ in APNEAS]),
    }
    assert primary(score(edf(tmp_path / "x.edf", signals))).event_count == len(APNEAS)


def test_a_sensor_that_feels_only_the_pulse_is_not_breathing(tmp_path):
    slipped = np.where(np.arange(len(FLOW)) < 600 * RATE_HZ, FLOW, PULSE)
    tables = score(edf(tmp_path / "x.edf", {"Thorax": slipped}))
    assert np.isnan(primary(tables).events_per_hour) and "rhythm_too_fast" in flags(tables)
    assert primary(score(edf(tmp_path / "y.edf", {"Flow": PULSE, "Thorax": FLOW}))).event_count == len(APNEAS)


def test_silences_too_long_for_apneas_withhold_normal(tmp_path):
    flow = breathing(SECONDS, [(onset_s, 130, 0) for onset_s in range(300, 7000, 400)])
    assert " 17 " in reason_for_no_index(score(edf(tmp_path / "x.edf", {"Flow": flow})), "signal_lost_often")


def test_a_night_that_is_mostly_lost_is_never_normal(tmp_path):
    path = edf(tmp_path / "x.edf", {"Flow": breathing(4 * 3600, [(5400, 9999, 0)])})
    assert reason_for_no_index(score(path), "too_little_signal_for_normal")


def test_lights_within_the_analysed_period_win(tmp_path):
    text = (
        "onset,duration,type\n0,0,ANALYSIS-START\n900,0,LIGHTS-OFF\n4500,0,LIGHTS-ON\n7000,0,ANALYSIS-STOP\n"
    )
    path = edf(tmp_path / "x.edf", {"Flow": FLOW})
    assert primary(score(path, scoring=text_file(tmp_path / "s.csv", text))).hours == 1
    with pytest.raises(InputError, match="22:45"):
        score_rows((path,), lights_off="22.45")
