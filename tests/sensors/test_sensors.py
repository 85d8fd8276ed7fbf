"""Each paper's own figures, on simulated signals with noise."""

from datetime import timedelta

import numpy as np
import pytest
from scipy.signal import butter, freqz_sos

from apneaflow import load_config, score
from apneaflow.evaluation.matching import count_matches
from apneaflow.model.types import Signal
from apneaflow.preprocess.channel import SensorContext
from apneaflow.sensors import belt, radar
from apneaflow.simulation import instruments
from apneaflow.simulation.sleeper import simulate_sleeper
from benchmarks.edf_files import write_edf
from tests.nights import flags, note_text
from tests.support import (
    CONFIG,
    START,
    as_events,
    breathing,
    codes,
    edf,
    pick,
    regular_apneas,
    score_rows,
    spans,
)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def wave(seconds, rate_bpm, dips=()):
    return breathing(seconds, dips, 60 / rate_bpm, rate_hz=50, noise=0)


def scored(tmp_path, sensor, rows, *overrides, rate_hz=50, unit="", **options):
    path = edf(
        tmp_path / "x.edf", {f"c{index}": row for index, row in enumerate(rows)}, rate_hz=rate_hz, unit=unit
    )
    return score(path, sensor=sensor, config=load_config(None, overrides), **options)


def pauses(tables):
    return pick(tables["events"], "pause")[["onset_s", "duration_s"]].to_numpy()


@pytest.mark.parametrize("rate_bpm", [4, 8, 15, 40, 60, 90])
@pytest.mark.parametrize("sensor", ["belt", "capacitive"])
def test_breaths_from_4_to_90_a_minute(tmp_path, rng, sensor, rate_bpm):
    tables = scored(tmp_path, sensor, [wave(300, rate_bpm) + 0.05 * rng.standard_normal(15000)])
    breaths = tables["breaths"]
    assert len(breaths) == pytest.approx(5 * rate_bpm, abs=1) and tables["events"].empty
    assert [breaths.rate_bpm.median(), breaths.mean_rate_bpm.median()] == pytest.approx(
        [rate_bpm] * 2, rel=0.02
    )


def test_inspiration_and_expiration_times_from_volume_and_from_flow(tmp_path):
    turn = np.interp(np.arange(6000) / 20 % 5, [0, 2, 5], [0, np.pi, 2 * np.pi])
    breaths = score(
        edf(tmp_path / "x.edf", {"Thorax": -np.cos(turn), "Flow": np.gradient(-np.cos(turn)) * 20})
    )["breaths"]
    for _, own in breaths.groupby("channel"):
        assert [
            own.inspiration_s.median(),
            own.expiration_s.median(),
            (own.peak_s % 5).median(),
        ] == pytest.approx([2, 3, 2], abs=0.25)


@pytest.mark.parametrize("method", ["swings", "peaks", "zero_crossings"])
def test_only_zero_crossings_invent_breaths_in_a_pause(tmp_path, rng, method):
    signal = wave(300, 15, [(100, 40, 0)]) + 0.03 * rng.standard_normal(15000)
    breaths = scored(tmp_path, "belt", [signal], f"breaths.method={method}")["breaths"]
    assert breaths.rate_bpm.median() == pytest.approx(15, abs=0.3)
    assert breaths.peak_s.between(105, 135).any() == (method == "zero_crossings")


def test_the_belts_threshold_is_absolute_in_volts(tmp_path):
    signal = wave(400, 15, [(100, 20, 0.1), (200, 20, 0.4), (300, 6, 0)])
    assert pauses(scored(tmp_path, "belt", [2 * signal], unit="V")) == pytest.approx(
        np.array([[100, 20]]), abs=5
    )
    assert len(pauses(scored(tmp_path, "belt", [1000 * signal], unit="mV"))) >= 2
    assert (
        "does not suit"
        in pick(scored(tmp_path, "belt", [signal / 100], unit="V")["indices"], "pause").reason.iloc[0]
    )


@pytest.mark.parametrize("rate_bpm", [6, 20, 60, 75])
def test_the_belts_filter_has_the_papers_gain(rate_bpm):
    """The paper's filter, run once at its 32 Hz. A sine's mean magnitude is 2 / pi of its height."""
    papers = butter(2, (0.1, 1), "bandpass", fs=32, output="sos")
    gain = abs(freqz_sos(papers, [rate_bpm / 60], fs=32)[1][0])
    volts = Signal("belt", np.sin(2 * np.pi * rate_bpm / 60 * np.arange(300 * 32) / 32 + 0.2), 32, "V")
    level = belt.breathing([volts], SensorContext("belt", 300, CONFIG)).stillness.level
    assert np.median(level) == pytest.approx(2 / np.pi * gain, rel=0.03)


def test_shallow_breathing_at_60_a_minute_is_no_pause_to_the_belt(tmp_path):
    """0.8 V gives 0.8 x 0.71 x 2 / pi = 0.36 V, over the 0.3 V threshold. A gain of 0.5 would give 0.25 V."""
    volts = wave(600, 60) * np.where((np.arange(30000) >= 10000) & (np.arange(30000) < 12000), 0.8, 2)
    assert not len(pauses(scored(tmp_path, "belt", [volts], unit="V")))


@pytest.mark.parametrize(("level", "hertz"), [(1, False), (-1, False), (1, True)])
def test_capacitive_rate_and_a_25_s_hold_at_either_end_of_a_breath(tmp_path, rng, level, hertz):
    steady, at = wave(300, 15), (101 if level > 0 else 103) * 50
    counts = instruments.gate_counts(
        rng, np.concatenate([steady[:at], np.full(25 * 50, level), steady[at:]]) / 2
    )
    tables = scored(tmp_path, "capacitive", [counts * (20 if hertz else 1)], rate_hz=20)
    rates_bpm = tables["breaths"].rate_bpm.dropna()
    assert len(pauses(tables)) == 1 and pauses(tables)[0, 1] == pytest.approx(25, abs=1)
    assert len(tables["breaths"]) == 75 and rates_bpm[rates_bpm > 10].std() < 0.97
    assert (tables["breaths"].inspiration_s + tables["breaths"].expiration_s).max() == pytest.approx(
        29, abs=1
    )
    assert tables["breaths"].amplitude.median() == pytest.approx(8000, rel=0.05)


@pytest.mark.parametrize("scale", [1, 1 / 9.80665])
def test_imu_tells_infant_from_mother_in_either_unit(tmp_path, rng, scale):
    axes = instruments.imu_axes(
        rng, 5 * wave(300, 43, [(150, 20, 0)]) + 10 * wave(300, 17.5), np.zeros(15000)
    )
    tables = scored(tmp_path, "imu", axes * scale, age_years=0)
    channel = tables["channels"].iloc[0]
    assert channel.method_rate_bpm / 60 == pytest.approx(43 / 60, abs=0.0056)
    assert channel.mother_rate_bpm / 60 == pytest.approx(17.5 / 60, abs=0.012)
    assert channel.displacement_mm == pytest.approx(10, rel=0.1)
    assert pauses(tables) == pytest.approx(np.array([[150, 20]]), abs=3)


def test_an_infant_alone_has_no_mother_rate(tmp_path, rng):
    axes = instruments.imu_axes(rng, 5 * wave(300, 43), np.zeros(15000))
    assert np.isnan(scored(tmp_path, "imu", axes, age_years=0)["channels"].mother_rate_bpm[0])


@pytest.mark.parametrize("age_years", [0.1, None])
def test_radar_rates_a_3_s_pause_and_a_3_min_apnea_in_which_the_heart_goes_on(tmp_path, rng, age_years):
    distance_mm = 0.8 * wave(900, 50, [(120, 3, 0), (480, 180, 0)]) + 0.1 * wave(900, 138)
    tables = scored(tmp_path, "radar", instruments.radar_i_and_q(rng, distance_mm), age_years=age_years)
    channel = tables["channels"].iloc[0]
    assert [channel.method_rate_bpm, channel.breath_rate_bpm, channel.heart_rate_bpm] == pytest.approx(
        [50, 50, 138], abs=5
    )
    assert pauses(tables) == pytest.approx(np.array([[120, 3], [480, 180]]), abs=1)
    assert pick(tables["events"]).duration_s.max() == pytest.approx(180, abs=2)
    assert not tables["breaths"].peak_s.between(482, 658).any()


@pytest.mark.parametrize(("excursion_mm", "tolerance"), [(0.8, 0.3), (4, 0.1), (12, 0.03)])
def test_radar_displacement_on_short_and_long_arcs(rng, excursion_mm, tolerance):
    truth_mm = excursion_mm / 2 * wave(120, 20)
    i, q = instruments.radar_i_and_q(rng, truth_mm)
    path_mm = radar.displacement_mm(i + 1j * q, 50, carrier_ghz=24)
    assert np.corrcoef(path_mm, truth_mm)[0, 1] > 0.99 and path_mm.std() == pytest.approx(
        truth_mm.std(), rel=tolerance
    )
    assert radar.displacement_mm(i + 1j * q, 50, carrier_ghz=60) == pytest.approx(path_mm * 0.4)


@pytest.mark.parametrize("sensor", instruments.DEVICES)
def test_every_sensor_finds_a_simulated_nights_events(tmp_path, rng, sensor):
    sleeper = simulate_sleeper(rng, hours=2, events_per_hour=35)
    write_edf(tmp_path / "x.edf", instruments.DEVICES[sensor](rng, sleeper), START)
    tables = score(tmp_path / "x.edf", sensor=sensor)
    truth = spans(*((event.onset_s, event.duration_s) for event in sleeper.events))
    assert count_matches(truth, as_events(pick(tables["events"])), CONFIG.matching).concordance > 0.7
    assert tables["channels"].valid_s[0] > 0.98 * 7200


def bed(rng, dips=(), seconds=3600):
    """Four postures, each begun by a movement."""
    times_s = np.arange(seconds * 50) / 50
    movement = 4.0 * ((times_s + 4) % 900 < 8) * (times_s > 10) * (times_s < seconds - 10)
    return instruments.mattress_channels(
        rng, wave(seconds, 14, dips) / 2, (times_s // 900).astype(int), movement, 1.1 * times_s
    )


def test_turning_over_is_no_apnea_and_the_heart_rate_is_found(tmp_path, rng):
    tables = scored(tmp_path, "mattress", bed(rng))
    assert tables["events"].empty and tables["channels"].heart_rate_bpm[0] == pytest.approx(66, abs=2)


def test_dead_and_noisy_channels_are_ignored(tmp_path, rng):
    dips = [(onset_s, 20, 0.02) for onset_s in range(100, 3600, 180)]
    rows = [*bed(rng, dips), np.zeros(180_000), 1000 * rng.standard_normal(180_000)]
    tables = scored(tmp_path, "mattress", rows)
    assert pick(tables["events"]).onset_s.to_numpy() == pytest.approx([dip[0] for dip in dips], abs=3)
    assert "c8" in note_text(tables, "dead_mattress_channels")


@pytest.mark.parametrize("away_s", [80, 900])
def test_an_empty_bed_is_neither_an_apnea_nor_monitoring_time(tmp_path, rng, away_s):
    rows = bed(rng)
    rows[:, 904 * 50 : (896 + away_s) * 50] = 0.02 * rng.standard_normal((8, (away_s - 8) * 50))
    rows[:, (896 + away_s) * 50 : (904 + away_s) * 50] += 3 * rng.standard_normal((8, 400))
    tables = scored(tmp_path, "mattress", rows)
    assert tables["events"].empty and pick(tables["indices"]).hours.iloc[0] * 3600 == pytest.approx(
        3600 - away_s, abs=70
    )
    assert "empty_bed" in set(tables["masks"].reason)


def test_a_vendors_respiration_and_activity_as_csv(tmp_path):
    respiration, activity = breathing(2400, regular_apneas(2400), rate_hz=10), np.zeros(24000)
    respiration[10000:10100], activity[10000:10100] = 30, 9
    table = np.column_stack([np.arange(24000) / 10, respiration, activity])
    np.savetxt(tmp_path / "bed.csv", table, "%.4f", ",", header="time,Respiration,Activity", comments="")
    tables = score(tmp_path / "bed.csv", sensor="mattress")
    assert tables["channels"].label.tolist() == ["Respiration"]
    assert tables["indices"].query("detector != 'aasm'").event_count.tolist() == [18, 18]


@pytest.mark.parametrize(("offset_s", "drift"), [(0, 0), (-47.3, 3e-4), (1234.5, -1e-4)])
def test_the_mattress_clock_is_measured_and_corrected(tmp_path, rng, offset_s, drift):
    sleeper = simulate_sleeper(rng, hours=2, events_per_hour=30)
    write_edf(tmp_path / "psg.edf", instruments.psg(rng, sleeper), START)
    true_s = (60 + sleeper.times_s[: 7000 * 50] - offset_s) / (1 + drift)
    rows = {
        s.label: np.interp(true_s, sleeper.times_s, s.samples) for s in instruments.mattress(rng, sleeper)
    }
    tables = score_rows(
        (tmp_path / "psg.edf",), (edf(tmp_path / "bed.edf", rows, START + timedelta(seconds=60), rate_hz=50),)
    )
    channel = tables["channels"].set_index("channel").loc["mattress"]
    assert channel.clock_offset_s == pytest.approx(
        offset_s, abs=0.3
    ) and channel.clock_drift_ppm == pytest.approx(drift * 1e6, abs=40)
    found = as_events(pick(tables["events"], "adaptive", "mattress"))
    truth = spans(*((event.onset_s, event.duration_s) for event in sleeper.events))
    assert count_matches(truth, found, CONFIG.matching).columns()["precision"] > 0.85


def test_another_sleepers_mattress_keeps_its_own_clock(simulated):
    tables = score_rows((simulated.with_name("sim003.edf"),), (simulated.with_name("sim004_mattress.edf"),))
    assert tables["channels"].clock_offset_s.isna().all()
    assert "clock_not_corrected" in codes(tables["notes"])


def test_two_belts_are_compared_breath_by_breath(tmp_path, rng):
    volume = simulate_sleeper(rng, hours=0.25, events_per_hour=0).abdomen
    first, second = (
        edf(
            tmp_path / f"{n}.edf",
            {"x": np.roll(volume, 40 * n) + 0.01 * rng.standard_normal(len(volume))},
            rate_hz=50,
        )
        for n in (0, 1)
    )
    rate = (
        score_rows((first, "belt"), (second, "belt"))["device_agreement"].set_index("measure").loc["rate_bpm"]
    )
    assert (rate.channel, rate.reference_channel) == ("belt_2", "belt")
    assert rate.n_breaths > 150 and abs(rate.mean_error) < 0.1 and rate.pearson_r > 0.95


def test_periodic_breathing_in_an_infant_who_has_no_severity(tmp_path):
    path = edf(
        tmp_path / "x.edf",
        {"Abdomen": breathing(2400, [(600 + 18 * n, 6, 0) for n in range(5)], period_s=1.5)},
    )
    tables = score(path, config="infant")
    assert tables["nights"].periodic_breathing_s[0] == pytest.approx(78, abs=2)
    assert tables["indices"].severity.isna().all() and np.isnan(score(path)["nights"].periodic_breathing_s[0])


def test_breathing_is_not_movement_on_a_clean_mattress_in_very_severe_apnea(tmp_path, rng):
    dips = [(onset_s, 35, 0) for onset_s in range(60, 3500, 50)]
    rows = np.outer(rng.uniform(-1, 1, 8), wave(3600, 15, dips)) + 0.002 * rng.standard_normal((8, 180_000))
    rows[0, 70_000:] = 0  # and one channel dies
    assert len(pick(scored(tmp_path, "mattress", rows)["events"])) == len(dips)


def test_an_imu_without_an_age_is_flagged(tmp_path, rng):
    axes = instruments.imu_axes(rng, 5 * wave(300, 43), np.zeros(15000))
    assert "imu_without_age" in flags(scored(tmp_path, "imu", axes))
