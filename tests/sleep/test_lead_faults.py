"""Electrodes that come off. The EEG is real, and the faults are simulated."""

import re

import numpy as np
import pytest
from scipy.signal import resample_poly

from apneaflow import load_config, score
from apneaflow.ingest.roles import assign_roles
from apneaflow.io.recording import open_recording
from apneaflow.model.types import Signal
from apneaflow.sleep.leads import microvolts
from benchmarks.lead_faults import FAULTS, RATE_HZ, arousal_index, dreams_night, with_fault
from benchmarks.staging import dynamo_eeg
from tests.nights import flag_text, flags, note_text
from tests.sleep.test_staging import DREAMS, by_yasa, epochs, night, slow_waves
from tests.support import CONFIG, cli, codes, edf, stored, text_file

pytestmark = pytest.mark.slow
SECONDS, FAULT_S = 5010, 3600  # the electrode comes off after 120 of 167 epochs


@pytest.fixture(scope="module")
def eeg(data):
    return resample_poly(dynamo_eeg(data).astype(float), RATE_HZ, 100)


@pytest.fixture(scope="module")
def psg(data):
    return dreams_night(data, repeats=2)


@pytest.fixture(scope="module")
def intact_index(psg, tmp_path_factory):
    index, flagged = arousal_index(psg, tmp_path_factory.mktemp("intact"))
    assert not flagged
    return index


def staged(folder, leads, rate_hz=RATE_HZ):
    return score(night(folder / "a.edf", leads, len(next(iter(leads.values()))) // rate_hz, rate_hz))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_loose_electrode_is_unscored_time(eeg, tmp_path, fault):
    tables = staged(tmp_path, {"C4-M1": with_fault(eeg, fault, FAULT_S, SECONDS - FAULT_S)})
    assert list(epochs(tables) == "unscored") == [False] * 120 + [True] * 47
    assert "28%" in flag_text(tables, "eeg_partly_unusable")


def test_hum_that_a_low_rate_folds_into_the_band_is_no_eeg(eeg, tmp_path):
    faulty = with_fault(resample_poly(eeg, 64, RATE_HZ), "hum", FAULT_S, SECONDS - FAULT_S, rate_hz=64)
    assert set(epochs(staged(tmp_path, {"C4-M1": faulty}, 64))[120:]) == {"unscored"}


def test_an_electrode_that_makes_contact_now_and_then_is_loose(eeg, tmp_path):
    for onset_s in range(FAULT_S, SECONDS - 60, 90):
        eeg = with_fault(eeg, "hum", onset_s, 60)
    assert set(epochs(staged(tmp_path, {"C4-M1": eeg}))[120:164]) == {"unscored"}


def test_hum_and_drift_on_top_of_a_working_lead_lose_no_epoch(eeg, tmp_path):
    disturbed = eeg + with_fault(eeg, "hum", 0, SECONDS) + with_fault(eeg, "drift", 0, SECONDS)
    assert "unscored" not in epochs(staged(tmp_path, {"C4-M1": disturbed}))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("other_is_off_at_first", [False, True])
def test_the_other_side_takes_over(eeg, tmp_path, other_is_off_at_first):
    other = with_fault(eeg, "drift", 0, 3000) if other_is_off_at_first else eeg
    tables = staged(tmp_path, {"C4-M1": with_fault(eeg, "hum", FAULT_S, SECONDS - FAULT_S), "C3-M2": other})
    first = 100 * other_is_off_at_first
    assert list(epochs(tables)[120:]) == list(by_yasa({"eeg": eeg[first * 30 * RATE_HZ :]}, RATE_HZ)[-47:])
    assert re.search("'C4-M1'.* 24 min.*'C3-M2'", note_text(tables, "lead_faulty"))


@pytest.mark.filterwarnings("ignore")
def test_without_its_chin_lead_that_time_is_staged_from_the_others(psg, tmp_path):
    leads = {label: psg[label] for label in ("C4-M1", "E1-M2")}
    tables = staged(tmp_path, leads | {"Chin": with_fault(psg["Chin"], "flat", 2400, 1200)})
    expected = by_yasa({"eeg": psg["C4-M1"], "eog": psg["E1-M2"]}, RATE_HZ)
    assert list(epochs(tables)[80:]) == list(expected[80:])


@pytest.mark.filterwarnings("ignore")
def test_the_confidence_is_yasas(eeg, tmp_path):
    import mne
    import yasa

    raw = mne.io.RawArray(eeg[None] * 1e-6, mne.create_info(["eeg"], RATE_HZ, "eeg"))
    expected = yasa.SleepStaging(raw, eeg_name="eeg").predict().proba.max(axis=1)
    tables = staged(tmp_path, {"C4-M1": eeg})
    for run in tables["stages"].itertuples():
        of_run = expected[int(run.onset_s // 30) :][: int(run.duration_s // 30)]
        assert run.confidence == pytest.approx(of_run.mean(), abs=0.03)
    assert "stages_uncertain" not in flags(tables)


def test_an_electrode_that_wanders_with_the_size_and_slope_of_an_eeg_is_loose(eeg, tmp_path):
    wandering = np.cumsum(np.random.default_rng(0).standard_normal((SECONDS - FAULT_S) * RATE_HZ))
    tables = staged(tmp_path, {"C4-M1": np.append(eeg[: FAULT_S * RATE_HZ], wandering)})
    assert list(epochs(tables) == "unscored") == [False] * 120 + [True] * 47


@pytest.mark.parametrize(("confidence", "is_flagged"), [(0.69, True), (0.71, False)])
def test_a_low_confidence_is_flagged(eeg, tmp_path, monkeypatch, confidence, is_flagged):
    monkeypatch.setattr("apneaflow.sleep.staging.stage_epochs", lambda _: [("n2", confidence)] * 167)
    assert ("stages_uncertain" in flags(staged(tmp_path, {"C4-M1": eeg}))) == is_flagged


@pytest.mark.parametrize("rate_hz", [199.994, 200.02, 255.97])
def test_a_lead_that_ends_early_at_an_odd_rate_lacks_the_last_epochs(eeg, rate_hz):
    from apneaflow.sleep.leads import lead_of

    signal = Signal("C4-M1", eeg[: round(1510 * rate_hz)], rate_hz, "uV")
    for count in range(55, 75):
        assert list(lead_of(signal, None, "eeg", count, CONFIG.sleep).works) == [True] * 50 + [False] * (
            count - 50
        )


def test_a_loose_chin_lead_that_is_shaken_now_and_then_is_still_loose(psg, intact_index, tmp_path):
    chin = with_fault(psg["Chin"], "noise", 1800, 1500)
    for onset_s in range(2000, 3300, 420):
        chin[onset_s * RATE_HZ :][: 2 * RATE_HZ] *= 20
    assert arousal_index(psg | {"Chin": chin}, tmp_path)[0] == pytest.approx(intact_index, rel=0.15)


def test_the_real_eog_with_a_strong_heartbeat_in_it_works(data):
    config = load_config(None, [*DREAMS, "channels.eog=EOG2-A1", "sleep.arousals=true"])
    tables = score(data / "eeg" / "dreams3.edf", config=config)
    assert "'EOG2-A1', 'EMG1'" in note_text(tables, "staged_automatically")
    assert "lead_faulty" not in codes(tables["notes"])


def test_the_page_gives_the_arousal_index_its_own_hours(psg, tmp_path):
    arousal_index(psg | {"Chin": with_fault(psg["Chin"], "flat", 630, 840)}, tmp_path)
    options = (
        "--hypnogram",
        tmp_path / "stages.txt",
        "--set",
        "sleep.arousals=true",
        "--out",
        tmp_path / "out",
    )
    cli("score", tmp_path / "a.edf", *options, check=True)
    count = stored(tmp_path / "out", "arousals").is_counted.sum()
    # Of one hour, the fault takes 14 min, and an epoch on each side of it.
    assert f"({count} in 0.75 h)" in (tmp_path / "out/report/nights/a/1.html").read_text()


def test_hum_on_top_of_a_working_chin_loses_no_time(psg, intact_index, tmp_path):
    hum = 30 * np.sin(2 * np.pi * 50 * np.arange(len(psg["Chin"])) / RATE_HZ)
    hum[1200 * RATE_HZ :] = 0
    assert arousal_index(psg | {"Chin": psg["Chin"] + hum}, tmp_path) == (
        pytest.approx(intact_index, rel=0.03),
        {},
    )


def test_scored_stages_have_no_confidence(tmp_path):
    tables = score(night(tmp_path / "a.edf", {}, 900), hypnogram=text_file(tmp_path / "h.txt", "N2\n" * 30))
    assert tables["stages"].confidence.isna().tolist() == [True]


@pytest.mark.parametrize(
    ("label", "fault"),
    [
        ("Chin", "flat"),
        ("Chin", "hum"),
        ("Chin", "noise"),
        ("Chin", "pops"),
        ("C4-M1", "pink"),
        ("E1-M2", "drift"),
        ("C4-M1", "flat"),
    ],
)
def test_the_arousal_index_is_over_the_time_with_working_leads(psg, intact_index, tmp_path, label, fault):
    index, flagged = arousal_index(psg | {label: with_fault(psg[label], fault, 600, 1500)}, tmp_path)
    kind = {"C4-M1": "EEG", "E1-M2": "EOG", "Chin": "chin EMG"}[label]
    assert index == pytest.approx(intact_index, rel=0.15)
    assert f"of the {kind}," in flagged["arousals_not_sought"]


def test_a_model_that_returns_no_numbers_gives_no_index(psg, tmp_path, monkeypatch):
    monkeypatch.setattr("psgscoring.arousal_unet.predict", lambda x, **_: np.full(x.shape[-1], np.nan))
    index, flagged = arousal_index(psg, tmp_path)
    assert np.isnan(index) and "arousal_model_failed" in flagged


def test_a_model_outside_what_it_was_made_for_is_noted(data):
    config = load_config(None, [*DREAMS, "sleep.arousals=true"])
    tables = score(data / "eeg" / "dreams3.edf", age_years=8, config=config)
    assert "arousals_of_child" in codes(tables["notes"]) and "80 Hz" in note_text(tables, "eeg_slow")


def labels_of(path, role):
    return [s.label for s in assign_roles(open_recording(path, CONFIG.input), None, CONFIG).sources[role]]


def test_the_real_nox_files_chin_leads_are_found(data):
    assert labels_of(data / "formats/noxturnal/subject1.edf", "emg") == ["1-F", "2-F", "1-2"]


@pytest.mark.parametrize("second", ["EEG(sec)", "EEG 2", "EEG sec"])
def test_the_first_eeg_of_shhs_comes_before_its_second(tmp_path, second):
    path = edf(tmp_path / "a.edf", {second: slow_waves(60), "EEG": slow_waves(60)}, rate_hz=100)
    assert labels_of(path, "eeg") == ["EEG", second]


def test_a_real_ecg_under_an_eegs_label_is_not_staged(data, tmp_path):
    sources = open_recording(data / "formats/noxturnal/subject1.edf", CONFIG.input).sources
    ecg = next(source for source in sources if source.label == "ECG").read()
    tables = staged(tmp_path, {"C4-M1": np.tile(microvolts(ecg), 10)}, round(ecg.rate_hz))
    assert "eeg_unusable" in flags(tables) and tables["stages"].empty
