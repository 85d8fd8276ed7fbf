"""Rates and displacement over time, on simulated signals."""

from datetime import timedelta

import numpy as np
import pytest

from apneaflow import score
from apneaflow.simulation import instruments
from apneaflow.simulation.sleeper import simulate_sleeper
from tests.support import START, edf, score_rows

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
