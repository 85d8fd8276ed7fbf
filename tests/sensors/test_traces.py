"""Rates and displacement over time, on simulated signals."""

from datetime import timedelta

import numpy as np
import pytest

from apneaflow import score
from apneaflow.simulation import instruments
from apneaflow.simulation.sleeper import simulate_sleeper
from tests.support import START, codes, edf, score_rows

TIMES_S = np.arange(1200 * 50) / 50


def wave(rate_bpm):
    return np.sin(2 * np.pi * np.cumsum(np.broadcast_to(rate_bpm, TIMES_S.shape)) / 60 / 50)


def trace(tables, measure):
    return tables["traces"].query("measure == @measure").set_index("time_s").value


def radar(breath_bpm, heart_bpm, heart_mm=0.1):
    breath = wave(breath_bpm)
    distance_mm = 0.8 * (breath + 0.3 * breath**2 + 0.2 * breath**3) + heart_mm * wave(heart_bpm)
    return score(
        {"radar": (instruments.radar_i_and_q(np.random.default_rng(0), distance_mm), 50)}, age_years=0.2
    )


@pytest.mark.parametrize(("breath_bpm", "heart_bpm"), [(40, 90), (40, 105), (50, 130), (35, 160), (60, 90)])
def test_an_infants_heart_rate_is_no_harmonic_of_its_breathing(breath_bpm, heart_bpm):
    assert radar(breath_bpm, heart_bpm)["channels"].heart_rate_bpm.item() == pytest.approx(heart_bpm, abs=3)


def test_without_a_heartbeat_there_is_no_heart_rate():
    tables = radar(40, 90, heart_mm=0)
    assert tables["channels"].heart_rate_bpm.isna().all() and trace(tables, "heart_rate_bpm").empty


def test_the_radars_rates_follow_a_change():
    tables = radar(np.where(TIMES_S < 600, 40, 50), np.where(TIMES_S < 600, 100, 130))
    for measure, expected in (("breath_rate_bpm", (40, 50)), ("heart_rate_bpm", (100, 130))):
        rates = trace(tables, measure)
        assert (rates.loc[:540].mean(), rates.loc[660:].mean()) == pytest.approx(expected, abs=2)


def test_the_mattresss_heart_rate_follows_a_change():
    bursts = 0.3 * np.clip(wave(np.where(TIMES_S < 600, 55, 75)), 0, 1) ** 6 * np.sin(2 * np.pi * 6 * TIMES_S)
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(TIMES_S))
    rates = trace(score({"mattress": (wave(14) + bursts + noise, 50)}), "heart_rate_bpm")
    assert (rates.loc[:540].mean(), rates.loc[660:].mean()) == pytest.approx((55, 75), abs=2)


def test_the_mattresss_heart_rate_moves_with_its_clock(tmp_path):
    rng = np.random.default_rng(0)
    chest = simulate_sleeper(rng, hours=1200 / 3600, events_per_hour=30).thorax
    bursts = 0.3 * np.clip(wave(np.where(TIMES_S < 600, 55, 75)), 0, 1) ** 6 * np.sin(2 * np.pi * 6 * TIMES_S)
    # It was switched on 120 s after the PSG, by a clock that was 240 s ahead.
    bed = {"bed": (chest + bursts + 0.01 * rng.standard_normal(len(TIMES_S)))[120 * 50 :]}
    tables = score_rows(
        (edf(tmp_path / "psg.edf", {"Thorax": chest}, rate_hz=50),),
        (edf(tmp_path / "bed.edf", bed, START + timedelta(seconds=360), rate_hz=50), "mattress"),
    )
    assert tables["channels"].clock_offset_s.max() == pytest.approx(240, abs=1)
    rates = trace(tables, "heart_rate_bpm")
    assert (rates.loc[:580].max(), rates.loc[620:].min()) == pytest.approx((55, 75), abs=2)


def test_an_infants_displacement_is_the_double_integral():
    path_mm = 4 * wave(45)
    axes = np.outer([0, 0, 1], 9.81 - (2 * np.pi * 0.75) ** 2 * path_mm / 1000)
    axes += 0.002 * np.random.default_rng(0).standard_normal(axes.shape)
    found = trace(score({"imu": (axes, 50, "m/s2")}, age_years=0.1), "displacement_mm").loc[60:1100]
    truth = np.interp(found.index, TIMES_S, path_mm)
    assert min(np.abs(found - truth).mean(), np.abs(found + truth).mean()) < 0.3  # its sign is not known


def imu_beside_a_camera(path_mm, camera, unit, mother_mm=0):
    axes = instruments.imu_axes(np.random.default_rng(0), path_mm + mother_mm, np.zeros(len(path_mm)))
    tables = score({"imu": (axes, 50, "m/s2"), "belt": (camera, 50, unit)}, age_years=0.1)
    return tables["device_agreement"].set_index("measure"), tables["channels"].set_index("channel")


@pytest.mark.parametrize("rate_bpm", [30, 37, 43, 54, 70])
@pytest.mark.parametrize("mother_mm", [0, 10])
def test_an_imus_displacement_is_within_the_papers_error_of_a_cameras(rate_bpm, mother_mm):
    path_mm = (2.5 + np.sin(2 * np.pi * TIMES_S / 100)) * wave(rate_bpm)  # 3 to 7 mm from peak to trough
    errors, channels = imu_beside_a_camera(path_mm, 60 - path_mm / 10, "cm", mother_mm * wave(17.5))
    row = errors.loc["displacement_mm"]
    assert (row.channel, row.reference_channel) == ("imu", "belt") and row.n_breaths > 19 * rate_bpm
    assert row.mae < 0.21 and row.pearson_r > 0.95
    assert channels.displacement_mm.tolist() == pytest.approx([5, 5], rel=0.05)


@pytest.mark.parametrize("mother_bpm", [12, 20, 24])
def test_a_mothers_larger_breaths_are_not_in_the_infants_displacement(mother_bpm):
    _, channels = imu_beside_a_camera(2 * wave(43), 2 * wave(43), "mm", 10 * wave(mother_bpm))
    assert channels.displacement_mm["imu"] == pytest.approx(4, rel=0.05)


def test_a_reference_that_moves_twice_as_far_gives_an_error_of_half():
    row = imu_beside_a_camera(2 * wave(43), 4 * wave(43), "mm")[0].loc["displacement_mm"]
    assert (row.mean_error, row.mae, row.mape_percent) == pytest.approx((-4, 4, 50), rel=0.05)


@pytest.mark.parametrize("tilt_rad", [0, 0.02])
def test_a_tilting_imu_says_that_its_displacement_is_doubtful(tilt_rad):
    axes = instruments.imu_axes(np.random.default_rng(0), 2 * wave(43), tilt_rad * wave(43))
    notes = score({"imu": (axes, 50, "m/s2")}, age_years=0.1)["notes"]
    assert ("imu_tilts" in codes(notes)) == (tilt_rad > 0)


def test_volts_are_no_displacement():
    errors, channels = imu_beside_a_camera(2 * wave(43), wave(43), "V")
    assert "displacement_mm" not in errors.index and np.isnan(channels.displacement_mm["belt"])


@pytest.mark.parametrize("header", ["depth_cm", "Depth (cm)", "depth [CM]", "DEPTH_CM", "Depth Cm"])
def test_a_tables_header_gives_the_unit_of_length(tmp_path, header):
    rows = np.column_stack([TIMES_S, 60 + 0.3 * wave(43)])[:6000]
    np.savetxt(tmp_path / "x.csv", rows, "%.4f", ",", header=f"time_s,{header}", comments="")
    assert score(tmp_path / "x.csv", sensor="belt")["channels"].displacement_mm[0] == pytest.approx(
        6, rel=0.03
    )


@pytest.mark.parametrize("line", [1, 2, 3])
def test_a_bad_time_in_the_first_samples_leaves_the_header_its_unit(tmp_path, line):
    lines = [
        "time_s,depth_cm",
        *(f"{t:.2f},{x:.4f}" for t, x in zip(TIMES_S[:6000], 0.3 * wave(43), strict=False)),
    ]
    lines[line] = "n/a,0.1"
    (tmp_path / "x.csv").write_text("\n".join(lines))
    channel = score(tmp_path / "x.csv", sensor="belt")["channels"].iloc[0]
    assert (channel.label, channel.displacement_mm) == ("depth_cm", pytest.approx(6, rel=0.03))


def test_channels_that_are_headed_by_their_numbers_keep_that_header_under_a_title(tmp_path):
    rows = np.column_stack([TIMES_S, wave(15)])[:6000]
    np.savetxt(tmp_path / "x.csv", rows, "%.4f", ",", header="Ward,North\ntime_s,1", comments="")
    assert score(tmp_path / "x.csv", sensor="belt")["channels"].label[0] == "1"
