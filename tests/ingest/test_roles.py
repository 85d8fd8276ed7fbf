import numpy as np
import pytest

from apneaflow import InputError, score
from apneaflow.ingest.roles import assign_roles
from apneaflow.io.channel_vocabulary import known_role
from apneaflow.io.edf.writer import EdfSignal
from apneaflow.io.recording import open_recording
from apneaflow.pipeline.inspection import inspect_file
from benchmarks.edf_files import write_edf
from tests.nights import FLOW, ONSETS_S, flag_text, flags
from tests.support import CONFIG, START, breathing, edf, regular_apneas, spo2

ROLES = {
    "nasal_pressure": ["Resp PTAF", "Resp nasal", "Nasal Pressure (cmH2O)", "Cannula-Ref", "DC3 Cannula"],
    "thermistor": ["Resp Airflow", "Resp oro-nasal", "Flow Therm", "THERM.1"],
    "thorax": ["Resp chest", "Resp Thorax-Ref", "Effort THO", "Chest [uV]", "Thorax1"],
    "abdomen": ["Resp abdomen", "ABD-GND", "Abdomen RIP"],
    "spo2": ["SpO2.1s", "SaO2 finger", "SaO2 SaO2", "SpO2 (%)", "SpO2-Ref"],
    None: [
        "O2",
        "EEG O2-M1",
        "SpO2 B-B",
        "SpO2 status",
        "Resp CPAP Flow",
        "Resp Sum",
        "RIP Flow",
        "Flow Limitation",
        "Resp Rate",
        "Nasal Snore",
        "Temp rectal",
        "Pleth",
        "EtCO2",
    ],
}


@pytest.mark.parametrize(
    ("label", "expected"), [(label, r) for r, labels in ROLES.items() for label in labels]
)
def test_affixes_are_understood_and_look_alikes_stay_out(label, expected):
    assert known_role(label) == expected


def test_the_unit_and_the_transducer_settle_a_vague_label():
    assert known_role("Airflow", unit="cmH2O") == "nasal_pressure"
    assert known_role("Flow", transducer="Thermistor") == "thermistor"
    assert known_role("DC4", transducer="chest inductance belt") == "thorax"
    assert known_role("X7", unit="%", transducer="pulse oximeter") == "spo2"
    assert known_role("Temp", transducer="thermistor") is None


@pytest.mark.parametrize(
    ("signals", "code", "setting"),
    [
        ({"Aux7": breathing(2000, regular_apneas(2000))}, "airflow_not_named", "channels.flow to 'Aux7'"),
        (
            {"Flow": breathing(2000), "Oxy finger 2b": np.repeat(spo2(2000), 20)},
            "channel_in_doubt",
            "channels.spo2 to 'Oxy finger 2b'",
        ),
    ],
)
def test_an_unused_channel_that_the_night_lacks_needs_attention(tmp_path, signals, code, setting):
    tables = score(edf(tmp_path / "x.edf", {"Thorax": breathing(2000), **signals}))
    assert setting in flag_text(tables, code)


def test_unknown_labels_get_the_channels_that_breathe_as_a_suggestion(tmp_path):
    noise = np.random.default_rng(0).standard_normal(12_000)
    path = edf(tmp_path / "x.edf", {"K1": noise, "K2": breathing(600), "K3": np.cumsum(noise)})
    with pytest.raises(InputError, match="look like breathing: K2\\."):
        score(path)
    assert inspect_file(path, None, CONFIG)["looks_like_breathing"] == ["K2"]


def test_the_real_excerpt_names_its_breathing_channels(data):
    found = inspect_file(data / "eeg" / "dreams3.edf", None, CONFIG)["looks_like_breathing"]
    assert {"NAF1", "VTH", "VAB"} <= set(found)
    assert not [label for label in found if label.startswith(("C3", "EOG", "EMG", "ECG"))]


def with_signal(path, label, unit, values):
    """Two hours of a belt, and one more signal."""
    write_edf(
        path,
        [EdfSignal("Thorax", "", 20, breathing(7200)), EdfSignal(label, unit, len(values) // 7200, values)],
        START,
        (),
    )
    return path


SATURATION = spo2(7200, [(nadir_s, 5) for nadir_s in range(100, 7200, 150)])
STEP = np.where(np.arange(7200) < 3600, 0.0, 8.0)


@pytest.mark.parametrize(
    ("label", "unit", "values", "expected", "is_flagged"),
    [
        ("Nox SpO2", "", SATURATION, "spo2", False),
        ("X1 (Abdomen)", "", breathing(7200), "abdomen", False),
        ("[Embla] Cannula", "", breathing(7200), "nasal_pressure", False),
        ("O2 Flow", "", STEP / 4, None, False),
        ("Phono Abdomen", "", np.random.default_rng(0).standard_normal(144_000), None, False),
        ("Happi", "%", SATURATION, "spo2", False),
        ("Happi", "%", SATURATION - 12, "spo2", False),
        ("Happi", "", SATURATION, None, True),
        ("DC3", "", STEP, None, True),
        ("Battery", "%", SATURATION, None, False),
        ("Index", "%", SATURATION - 90, None, False),
        ("Druck (PAP)", "cmH2O", STEP * 0 + 8, "mask_pressure", False),
        ("Fluss (PAP)", "L/min", STEP, "mask_flow", False),
        ("Leck (PAP)", "L/min", STEP, None, False),
        ("Hoitopaine", "cmH2O", STEP, "mask_pressure", False),
        ("Hoitopaine", "cmH2O", STEP * 0 + 8, None, True),
        ("Druck", "", STEP, None, True),
        ("Ronflement", "cmH2O", np.sin(np.arange(7200)), None, False),
    ],
)
def test_an_unknown_channel_is_used_only_without_doubt(tmp_path, label, unit, values, expected, is_flagged):
    path = with_signal(tmp_path / "x.edf", label, unit, values)
    facts = inspect_file(path, None, CONFIG)
    assert facts["channels"][1]["role"] == expected
    notes = assign_roles(open_recording(path, CONFIG.input), None, CONFIG).notes
    doubts = [note.message for note in notes if note.code == "channel_in_doubt"]
    assert bool(doubts) == is_flagged and set(doubts) <= set(facts["repairs"])


def test_an_unknown_masks_pressure_splits_the_night_unless_its_role_is_turned_off(tmp_path):
    path = with_signal(tmp_path / "x.edf", "Hoitopaine", "cmH2O", STEP)
    assert score(path)["nights"].therapy_from_s[0] == pytest.approx(3600, abs=10)
    assert score(path, config={"channels": {"mask_pressure": []}})["nights"].therapy_from_s.isna().all()


TRUE_SPO2 = spo2(3600, [(onset_s + 35, 4) for onset_s in ONSETS_S])
DECOYS = {
    "SQI": 98.0 + np.random.default_rng(0).integers(0, 3, 3600),
    "Target SpO2": spo2(3600, [(nadir_s, 4) for nadir_s in range(50, 3600, 171)]),
    "Charge": np.linspace(100, 80, 3600),
}


@pytest.mark.parametrize("decoy", DECOYS)
def test_a_guessed_spo2_must_fall_after_the_drops_in_breathing(tmp_path, decoy):
    signals = [EdfSignal("Flow", "", 20, FLOW), EdfSignal(decoy, "%", 1, DECOYS[decoy])]
    write_edf(tmp_path / "a.edf", signals, START, ())
    write_edf(tmp_path / "b.edf", [*signals, EdfSignal("Happi", "%", 1, TRUE_SPO2)], START, ())
    without, beside = score(tmp_path / "a.edf"), score(tmp_path / "b.edf")
    assert without["channels"].label.tolist() == ["Flow"]
    assert f"'{decoy}'" in flag_text(without, "channel_in_doubt")
    assert beside["channels"].label.tolist() == ["Flow", "Happi"] and flags(beside) == []


def test_a_configured_label_is_missed_only_where_its_role_is(tmp_path):
    config = {"channels": {"flow": "Virtaus", "mask_pressure": "Paine", "spo2": "Happi"}}
    tables = score(edf(tmp_path / "x.edf", {"Thermistor": FLOW}), config=config)
    assert flags(tables) == ["named_channel_missing"]
    assert "x.edf: channels.spo2 " in flag_text(tables, "named_channel_missing")
