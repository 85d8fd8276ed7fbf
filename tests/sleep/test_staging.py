from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

from apneaflow import load_config, score
from apneaflow.evaluation.matching import count_matches
from apneaflow.io.channel_vocabulary import mastoid_for
from apneaflow.io.edf.writer import EdfSignal
from apneaflow.io.recording import open_recording
from apneaflow.sleep import night as eeg_module
from apneaflow.sleep import staging
from benchmarks.edf_files import write_edf
from tests.nights import flag_text, flags
from tests.support import (
    CONFIG,
    START,
    as_events,
    breathing,
    codes,
    edf,
    pick,
    run_here,
    stored,
    text_file,
    verdicts,
)

DREAMS = ["channels.flow=NAF1", "channels.thorax=VTH", "channels.abdomen=VAB"]


def night(path, signals, seconds, rate_hz=100, unit="uV"):
    rows = [EdfSignal(label, unit, rate_hz, samples) for label, samples in signals.items()]
    write_edf(path, [*rows, EdfSignal("Thorax", "", 20, breathing(seconds))], START)
    return path


def epochs(tables):
    stages = tables["stages"]
    return np.repeat(stages.stage.to_numpy(), (stages.duration_s // 30).astype(int))


def by_yasa(signals_uv, rate_hz):
    import mne
    import yasa

    kinds = list(signals_uv)
    raw = mne.io.RawArray(np.array(list(signals_uv.values())) * 1e-6, mne.create_info(kinds, rate_hz, kinds))
    raw = raw.resample(100) if rate_hz < 100 else raw
    return yasa.SleepStaging(raw, **{f"{k}_name": k for k in kinds}).predict().hypno.str.lower().to_numpy()


def slow_waves(seconds, seed=0):
    """Noise with a falling spectrum and large slow waves, which YASA takes for sleep."""
    rng, times_s = np.random.default_rng(seed), np.arange(100 * seconds) / 100
    spectrum = (
        np.fft.rfft(rng.standard_normal(len(times_s)))
        / np.maximum(np.fft.rfftfreq(len(times_s), 0.01), 1) ** 1.3
    )
    noise = np.fft.irfft(spectrum)
    return 40 * noise / noise.std() + 40 * np.sin(2 * np.pi * 0.9 * times_s)


@pytest.fixture(scope="module")
def dynamo(data):
    return open_recording(data / "eeg" / "dynamo.edf", CONFIG.input).sources[0].read().samples.astype(float)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("unit", "scale", "rate_hz"), [("uV", 1, 100), ("mV", 1e-3, 256), ("V", 1e-6, 512), ("", 1e-3, 200)]
)
def test_stages_are_those_of_yasa_in_any_unit_and_at_any_rate(
    dynamo, tmp_path, monkeypatch, unit, scale, rate_hz
):
    samples = resample_poly(dynamo, rate_hz, 100)
    path = night(tmp_path / "x.edf", {"EEG C4-M1": samples}, 5010, rate_hz, unit)
    # Our writer rounds a range to whole units, so the unit is changed in the header alone.
    raw = bytearray(path.read_bytes())
    count = int(raw[252:256])
    for field in (104, 112):
        at = 256 + field * count
        raw[at : at + 8] = (
            f"{float(raw[at : at + 8]) * scale:.6f}".replace("0.", ".", scale < 1e-3)[:8].ljust(8).encode()
        )
    path.write_bytes(raw)
    tables = score(path)
    assert set(tables["indices"].staging) == {"automatic"}
    assert np.mean(epochs(tables) == by_yasa({"eeg": samples}, rate_hz)) >= 0.99
    assert (tables["nights"].staging.item(), pick(tables["indices"]).index_name.item()) == (
        "automatic",
        "AHI",
    )


@pytest.mark.filterwarnings("ignore")
def test_the_real_psg_from_eeg_to_stages_arousals_and_events(data):
    path = data / "eeg" / "dreams3.edf"
    tables = score(path, config=load_config(None, [*DREAMS, "sleep.arousals=true", "quality.min_hours=0.25"]))
    signals = {source.label: source.read().samples for source in open_recording(path, CONFIG.input).sources}
    leads = {"eeg": signals["C3-A1"], "eog": signals["EOG1-A1"], "emg": signals["EMG1"]}
    assert np.mean(epochs(tables) == by_yasa(leads, 50)) >= 0.99
    assert "unscored" not in epochs(tables)
    assert not {"lead_faulty", "eeg_partly_unusable", "channel_unreadable"} & set(codes(tables["notes"]))
    marks = as_events(pd.read_csv(data / "eeg" / "reference" / "dreams3_arousals.csv"))
    assert count_matches(marks, as_events(tables["arousals"]), CONFIG.matching).concordance >= 0.7
    assert pick(tables["indices"]).severity.item() == "severe"


def test_a_bare_electrode_is_referenced_to_the_opposite_mastoid(tmp_path, monkeypatch):
    assert [mastoid_for(label, ["M1", "M2"]) for label in ("C4", "EEG C3", "E1", "C4-M1")] == [
        "M1",
        "M2",
        "M2",
        None,
    ]
    eeg, common = slow_waves(900), 80 * np.random.default_rng(1).standard_normal(90_000)
    given = []
    monkeypatch.setattr(
        staging, "stage_epochs", lambda montages: given.append(montages[0].leads["eeg"]) or [("n2", 1)] * 30
    )
    score(night(tmp_path / "a.edf", {"C4": eeg + common, "M2": -common, "M1": common}, 900))
    assert given[0].label == "C4 minus M1"
    assert np.abs(given[0].samples_uv - eeg).max() < 0.1


@pytest.mark.parametrize("fault", ["flat", "railed", "faint"])
def test_a_dead_eeg_gives_no_stages_and_the_other_side_is_tried(tmp_path, fault):
    eeg = slow_waves(900)
    dead = {"flat": 0 * eeg, "railed": 250 * np.sign(eeg), "faint": eeg / 1000}[fault]
    tables = score(night(tmp_path / "a.edf", {"C4-M1": dead}, 900))
    assert tables["stages"].empty and pick(tables["indices"]).index_name.item() == "REI"
    assert "eeg_unusable" in flags(tables)
    assert (
        score(night(tmp_path / "b.edf", {"C4-M1": dead, "C3-M2": eeg}, 900))["nights"].staging.item()
        == "automatic"
    )


def test_time_after_the_electrode_fell_off_is_unscored(tmp_path):
    eeg = slow_waves(1800)
    eeg[120_000:] = 0
    tables = score(night(tmp_path / "x.edf", {"C4-M1": eeg}, 1800))
    assert list(epochs(tables) == "unscored") == [False] * 40 + [True] * 20


def test_a_hypnogram_wins_and_infants_are_not_staged(tmp_path, monkeypatch):
    monkeypatch.setattr(eeg_module, "_leads", None)  # the EEG is not even read
    path = night(tmp_path / "x.edf", {"C4-M1": slow_waves(900)}, 900)
    tables = score(path, hypnogram=text_file(tmp_path / "h.txt", "R\n" * 30))
    assert (tables["nights"].staging.item(), set(epochs(tables))) == ("scored", {"rem"})
    assert score(path, age_years=0.3)["stages"].empty


def test_a_night_is_staged_once_and_as_soon_as_the_extra_is_there(tmp_path, monkeypatch):
    inbox, out = tmp_path / "in", tmp_path / "out"
    inbox.mkdir()
    night(inbox / "x.edf", {"C4-M1": slow_waves(900)}, 900)
    with monkeypatch.context() as without:
        without.setattr("apneaflow.system.installation.find_spec", lambda name: None)
        run_here(inbox, out)
        flag = flag_text({"notes": stored(out, "notes")}, "eeg_extra_missing")
        assert "pip install 'apneaflow[eeg]'" in flag
        assert verdicts(run_here(inbox, out)) == {"x": "unchanged"}
    assert verdicts(run_here(inbox, out)) == {"x": "scored"}
    stages = stored(out, "stages")
    monkeypatch.setattr(staging, "stage_epochs", None)
    assert verdicts(run_here(inbox, out, "adult.min_event_s=11")) == {"x": "scored"}
    assert len(stages) and stored(out, "stages").equals(stages)


def test_architecture_by_hand(tmp_path):
    hypnogram = "W\n" * 4 + "N1\n" * 2 + "N2\n" * 8 + "W\n" * 3 + "N3\n" * 6 + "R\n" * 4 + "W\n" * 3
    row = score(night(tmp_path / "x.edf", {}, 900), hypnogram=text_file(tmp_path / "h.txt", hypnogram))[
        "nights"
    ].iloc[0]
    times_s = ["in_bed_s", "sleep_s", "sleep_latency_s", "rem_latency_s", "wake_after_onset_s"]
    assert row[times_s].tolist() == [900, 600, 120, 570, 180]
    shares = ["sleep_efficiency", "n1_share", "n2_share", "n3_share", "rem_share"]
    assert row[shares].tolist() == pytest.approx([2 / 3, 0.1, 0.4, 0.3, 0.2])


def test_another_eeg_under_the_same_name_is_staged_anew(tmp_path, monkeypatch):
    inbox, out = tmp_path / "in", tmp_path / "out"
    inbox.mkdir()
    for seed, stage in enumerate(("n2", "rem")):
        monkeypatch.setattr(staging, "stage_epochs", lambda montages, stage=stage: [(stage, 1)] * 30)
        night(inbox / "x.edf", {"C4-M1": slow_waves(900, seed)}, 900)
        run_here(inbox, out)
        assert stored(out, "stages").stage.tolist() == [stage]


def test_scored_events_after_the_electrode_fell_off_are_not_compared(tmp_path):
    eeg = slow_waves(7200)
    eeg[360_000:] = 0
    scoring = pd.DataFrame({"onset_s": range(60, 7200, 120), "duration_s": 20, "type": "apnea"})
    tables = score(night(tmp_path / "x.edf", {"C4-M1": eeg}, 7200), scoring=scoring)
    assert tables["reference_events"].is_counted.tolist() == [True] * 30 + [False] * 30
    row = tables["nights"].iloc[0]
    assert row.reference_events_per_hour == pytest.approx(30 * 3600 / row.sleep_s)


def test_a_sensor_that_runs_longer_changes_no_automatic_stage(tmp_path):
    psg = night(tmp_path / "x.edf", {"C4-M1": slow_waves(900)}, 900)
    bed = edf(tmp_path / "bed.edf", {"x": breathing(4000)}, START - timedelta(seconds=1007))
    alone, beside = score(psg), score([psg, (bed, "mattress")])
    staged = beside["stages"].query("stage != 'unscored'").reset_index(drop=True)
    assert len(staged) and staged.assign(onset_s=staged.onset_s - 1007).equals(alone["stages"])
    columns = ["in_bed_s", "sleep_s", "sleep_latency_s"]
    assert beside["nights"][columns].equals(alone["nights"][columns])
