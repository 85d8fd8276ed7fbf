"""One sensor's fault changes no result while the other sensors are sound."""

import numpy as np
import pytest
from scipy import signal

from apneaflow import score
from apneaflow.simulation import instruments
from tests.nights import flag_text
from tests.support import RATE_HZ, breathing, edf, pick, regular_apneas, spo2

SECONDS = 3600
APNEAS = regular_apneas(SECONDS)
FALLS = spo2(SECONDS, [(onset_s + 35, 5) for onset_s, _, _ in APNEAS])
LABELS = {
    "Nasal Pressure": "nasal_pressure",
    "Thermistor": "thermistor",
    "Thorax": "thorax",
    "Abdomen": "abdomen",
}


def montage(dips=APNEAS, labels=LABELS):
    return {label: breathing(SECONDS, dips, seed=seed) for seed, label in enumerate(labels)}


def smooth_noise(band_hz):
    noise = np.random.default_rng(5).standard_normal(SECONDS * RATE_HZ)
    return signal.sosfilt(signal.butter(2, band_hz, "bandpass", fs=RATE_HZ, output="sos"), noise)


@pytest.mark.parametrize("band_hz", [(0.02, 0.3), (0.1, 0.5)])
@pytest.mark.parametrize(
    ("noisy", "others"), [*((label, LABELS) for label in LABELS), ("Thorax", ["Nasal Pressure"])]
)
def test_a_channel_of_smooth_noise_is_masked_and_named(tmp_path, noisy, others, band_hz):
    tables = score(
        edf(tmp_path / "x.edf", montage(labels=others) | {noisy: smooth_noise(band_hz), "SpO2": FALLS})
    )
    expected = "central_apnea" if len(others) > 1 else "apnea"
    for detector in ("adaptive", "aasm"):
        assert pick(tables["events"], detector, "combined").type.tolist() == [expected] * len(APNEAS)
    valid_s = tables["channels"].set_index("channel").valid_s
    assert valid_s.pop(LABELS[noisy]) < 0.05 * SECONDS and (valid_s == SECONDS).all()
    assert LABELS[noisy] in flag_text(tables, "channel_unrelated")


def test_a_belt_that_turns_to_noise_is_masked_from_then_on(tmp_path):
    signals = montage()
    signals["Thorax"][1800 * RATE_HZ :] = 3 * smooth_noise((0.05, 0.4))[1800 * RATE_HZ :]
    masks = score(edf(tmp_path / "x.edf", signals))["masks"]
    assert set(masks.channel) == {"thorax"} and masks.duration_s.sum() == pytest.approx(1800, abs=200)


def test_paradoxical_belts_are_not_taken_for_unrelated(tmp_path):
    dips = [(onset_s, 30, 0.02) for onset_s in range(100, 3500, 60)]
    signals = montage(dips) | {
        label: breathing(SECONDS, [(onset_s, 30, share) for onset_s, _, _ in dips])
        for label, share in (("Thorax", -0.9), ("Abdomen", 0.9))
    }
    tables = score(edf(tmp_path / "x.edf", signals))
    assert tables["masks"].empty and pick(tables["events"]).type.tolist() == ["obstructive_apnea"] * len(dips)


@pytest.mark.parametrize("share", [0.03, 0.3])
@pytest.mark.parametrize("oximeter", [{}, {"SpO2": 96 + np.arange(SECONDS) // 70 % 2}])
def test_mouth_breathing_is_no_event(tmp_path, share, oximeter):
    cannula = breathing(SECONDS, [(onset_s, 45, share) for onset_s, _, _ in APNEAS])
    assert pick(
        score(edf(tmp_path / "x.edf", montage(()) | {"Nasal Pressure": cannula} | oximeter))["events"]
    ).empty


def test_the_same_fade_with_a_desaturation_is_a_hypopnea(tmp_path):
    cannula = breathing(SECONDS, [(onset_s, 20, 0.3) for onset_s, _, _ in APNEAS])
    events = pick(
        score(edf(tmp_path / "x.edf", montage(()) | {"Nasal Pressure": cannula, "SpO2": FALLS}))["events"]
    )
    assert events.type.tolist() == ["hypopnea"] * len(APNEAS)


@pytest.mark.parametrize("heart_bpm", [46, 55, 75])
def test_a_heartbeat_on_the_belts_is_not_effort(tmp_path, heart_bpm):
    heart = 0.3 * breathing(SECONDS, period_s=60 / heart_bpm, noise=0)
    signals = {label: values + heart * (label != "Thermistor") for label, values in montage().items()}
    events = score(edf(tmp_path / "x.edf", signals | {"SpO2": FALLS}))["events"].query(
        "channel == 'combined'"
    )
    assert events.type.tolist() == ["central_apnea"] * 2 * len(APNEAS)


def test_a_frozen_oximeter_gives_no_odi_and_no_aasm_index(tmp_path):
    tables = score(edf(tmp_path / "x.edf", montage() | {"SpO2": np.full(SECONDS, 94.0)}))
    assert (
        tables["nights"].odi3_per_hour.isna().all()
        and pick(tables["indices"], "aasm").events_per_hour.isna().all()
    )
    assert pick(tables["indices"]).event_count.item() == len(APNEAS) and set(tables["masks"].reason) == {
        "frozen"
    }


def test_an_oximeter_that_freezes_midway_does_not_dilute_the_odi(tmp_path):
    saturation = np.append(FALLS, np.full(2400, 96.0))
    night = score(edf(tmp_path / "x.edf", {"Flow": breathing(SECONDS + 2400), "SpO2": saturation}))["nights"]
    assert night.odi3_per_hour.item() == pytest.approx(len(APNEAS), rel=0.05)


@pytest.mark.parametrize("limits", [(-0.5, 0.5), (-0.8, 0.8), (-2, 0.4)])
def test_a_clipped_cannula_gives_aasm_no_index_rather_than_a_low_one(tmp_path, limits):
    signals = montage(
        [(onset_s, 20, 0.5) for onset_s, _, _ in APNEAS], ["Nasal Pressure", "Thorax", "Abdomen"]
    )
    signals["Nasal Pressure"] = np.clip(signals["Nasal Pressure"], *limits)
    indices = score(edf(tmp_path / "x.edf", signals | {"SpO2": FALLS}))["indices"]
    assert "cut off" in pick(indices, "aasm").reason.item() and pick(indices).event_count.item() == len(
        APNEAS
    )


@pytest.mark.parametrize("sensor", ["imu", "radar", "mattress"])
@pytest.mark.parametrize("fast_bpm", [70, 90])
def test_an_infants_spell_of_fast_breathing_is_no_apnea(tmp_path, sensor, fast_bpm):
    rng, times_s = np.random.default_rng(2), np.arange(900 * 50) / 50
    chest = np.sin(2 * np.pi * np.cumsum(np.where(abs(times_s - 422.5) < 22.5, fast_bpm, 40)) / 60 / 50)
    chest[abs(times_s - 710) < 10] = 0
    rows = {
        "imu": instruments.imu_axes(rng, 4 * chest, np.zeros(len(chest))),
        "radar": instruments.radar_i_and_q(rng, 0.8 * chest),
        "mattress": [chest + 0.02 * rng.standard_normal(len(chest))],
    }[sensor]
    path = edf(tmp_path / "x.edf", {f"c{n}": row for n, row in enumerate(rows)}, rate_hz=50)
    events = score(path, sensor=sensor, age_years=0.1)["events"].query("detector != 'envelope'")
    assert len(events) and events.onset_s.to_numpy() == pytest.approx(700, abs=3)
