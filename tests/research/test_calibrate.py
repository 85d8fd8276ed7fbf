"""`calibrate` from a lab's files to nights at home."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

from apneaflow import load_config, score, score_cohort
from apneaflow.evaluation.learning import LabNight
from apneaflow.io.discovery.manifest import FileRow, NightSpec
from apneaflow.research.calibrate import CalibrationTrial
from apneaflow.research.trials import run_trial
from apneaflow.simulation.cohort import write_cohort
from apneaflow.system.errors import UsageError
from benchmarks import real_nights
from benchmarks.calibration import HOME_TEST, calibrate, healthy_nights
from benchmarks.edf_files import write_edf
from tests.laws.nights import assert_same_rows
from tests.support import CONFIG, START, breathing, cli, edf, pick, run_here, stored, text_file


def test_the_command_writes_a_config_that_keeps_the_labs_settings_and_names_nobody(
    simulated, tmp_path, cli_flow
):
    lab = text_file(tmp_path / "lab.yaml", "report:\n  lab_name: North\n")
    done = cli_flow("calibrate", simulated, "--out", tmp_path / "home.yaml", "--config", lab, check=True)
    assert "[4/4]" in done.stdout and "it needs 10 scored subjects, and has 4" in done.stdout
    config = load_config(tmp_path / "home.yaml")
    assert config.report.lab_name == "North"
    assert config.calibration.origin == "4 SIMULATED adult subjects, with mattress"
    assert not any("sim00" in (tmp_path / name).read_text() for name in ("home.yaml", "home.html"))

    run_here(simulated, out := tmp_path / "out", preset=tmp_path / "home.yaml", report=True)
    assert "the calibration learned from 4 of these nights" in (out / "report/validation.html").read_text()
    # The same sleepers, with nothing but the mattress: the law Alone.
    cli("simulate", "--out", tmp_path / "h", "--hours", 1, "--seed", 1, "--at-home", check=True)
    run_here(tmp_path / "h/manifest.csv", at_home := tmp_path / "at-home", preset=tmp_path / "home.yaml")
    in_lab, alone = stored(out, "indices").query("channel == 'home'"), pick(stored(at_home, "indices"))
    assert set(alone.staging) == {"estimated"} and len(list(tmp_path.glob("h/*"))) == 5
    assert_same_rows(
        *(rows.drop(columns=["channel", "is_primary", "home_sensors"]) for rows in (in_lab, alone))
    )
    assert (
        pick(stored(out, "cohort/index_agreement.parquet"), "adaptive", "home").n_nights_learned_from.item()
        == 4
    )


def test_under_three_subjects_leave_an_earlier_file_as_it_is(simulated, tmp_path):
    rows = pd.read_csv(simulated)
    rows.loc[rows.subject_id == "sim003", "hypnogram"] = None
    rows["exclude"] = np.where(rows.subject_id == "sim004", "CPAP", "")
    for column in ("recording", "scoring", "hypnogram"):
        rows[column] = f"{simulated.parent}/" + rows[column]
    rows.to_csv(tmp_path / "manifest.csv", index=False)
    earlier = text_file(tmp_path / "home.yaml", "population: adult\n")
    with pytest.raises(UsageError, match=r"(?s)and found 2.*sim003: it has no sleep stages.*sim004: .*CPAP"):
        calibrate(tmp_path / "manifest.csv", earlier)
    assert earlier.read_text() == "population: adult\n"


def test_a_recording_under_several_names_is_one_subject(simulated, tmp_path):
    files = [simulated.parent / name for name in ("sim001.edf", "sim001_hypnogram.csv")]
    rows = "".join(f"{name},{files[0]},{files[1]}\n" for name in "abc")
    manifest = text_file(tmp_path / "m.csv", f"subject_id,recording,hypnogram\n{rows}")
    with pytest.raises(UsageError, match=r"(?s)and found 1.*b: it is the same recording as a"):
        calibrate(manifest, tmp_path, "home.sensors=thorax")


def test_a_config_is_not_overwritten_if_its_settings_would_be_lost(simulated, tmp_path, cli_flow):
    lab = text_file(tmp_path / "lab.yaml", text := "report:\n  lab_name: North\nhome:\n  sensors: thorax\n")
    done = cli_flow("calibrate", simulated, "--out", lab)
    assert done.returncode == 2 and "report.lab_name would be lost" in done.stderr and lab.read_text() == text
    cli_flow("calibrate", simulated, "--out", lab, "--config", lab, check=True)
    assert load_config(lab).calibration.made_for.sensors == ("thorax",)
    assert load_config(lab, ["calibration=null"]).calibration is None
    with pytest.raises(UsageError, match="a calibration is used whole"):
        load_config(lab, ["calibration.line=null"])


def test_the_labs_stages_are_put_on_the_home_sensors_clock(tmp_path):
    """The belt starts 5 min after the PSG, which has 15 min of wake and ends 10 min before the belt."""
    stages = text_file(tmp_path / "h.csv", "onset_s,duration_s,stage\n0,900,W\n900,3300,N2\n")
    rows = (
        FileRow(edf(tmp_path / "psg.edf", {"Flow": breathing(4200)}), hypnogram=stages),
        FileRow(edf(tmp_path / "b.edf", {"Resp": breathing(4500)}, START.replace(minute=35)), "belt"),
    )
    (night,) = run_trial(CalibrationTrial(NightSpec("s", "1", rows), CONFIG, points=[])).rows
    assert isinstance(night, LabNight) and night.scorers_per_hour is None
    assert night.is_staged.tolist() == [True] * 130 + [False] * 20
    assert night.is_awake[night.is_staged].tolist() == [True] * 20 + [False] * 110


@pytest.mark.slow
def test_learned_on_thirty_simulated_subjects_it_helps_on_thirty_others(tmp_path):
    learned, tried = (write_cohort(tmp_path / str(seed), 30, 3, seed) for seed in (0, 1))
    without, found = (
        score_cohort(tried, tmp_path / name, config=config)["index_agreement"]
        .query("channel == 'home'")
        .iloc[0]
        for name, config in (("without", None), ("with", calibrate(learned, tmp_path / "h.yaml").config_file))
    )
    assert found.n_nights == 30 and found.mae_per_hour < without.mae_per_hour
    assert found.in_range_share_low <= 0.9 <= found.in_range_share_high
    assert "learned from" not in (tmp_path / "with/report/validation.html").read_text()


@pytest.mark.slow
def test_real_nights_get_the_same_sleep_at_any_gain_polarity_and_rate(data, tmp_path):
    config = calibrate(data / "psg/manifest.csv", tmp_path / "home.yaml", HOME_TEST).config_file

    def asleep(signals, start):
        write_edf(tmp_path / "n.edf", signals, start)
        stages = score(tmp_path / "n.edf", config=config)["stages"]
        return np.repeat(stages.stage == "sleep", stages.duration_s.astype(int)).to_numpy()

    for name in real_nights.PSG_NIGHTS:
        (flow, effort, oximeter), start = real_nights.read_night(data, name)
        original = asleep([flow, effort, oximeter], start)
        assert 0.2 < original.mean() < 0.95
        for gains in ((-3, 1), (1, -0.01), (-1, -1)):
            turned = [replace(s, samples=g * s.samples) for s, g in zip((flow, effort), gains, strict=True)]
            assert np.mean(asleep([*turned, oximeter], start) == original) > 0.995
        slower = [replace(s, rate_hz=16, samples=resample_poly(s.samples, 1, 2)) for s in (flow, effort)]
        assert np.mean(asleep([*slower, oximeter], start) == original) > 0.98


@pytest.mark.slow
def test_healthy_nights_do_not_become_ill(data, tmp_path):
    config = calibrate(data / "psg/manifest.csv", tmp_path / "home.yaml", "home.sensors=thorax").config_file
    nights = healthy_nights(data, config)
    assert set(nights.index_name) == {"estimated AHI"}
    assert nights.severity[nights.uncalibrated_per_hour < 5].tolist() == ["normal"] * 16
