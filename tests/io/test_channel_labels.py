import numpy as np
import pytest

from apneaflow import InputError, score
from apneaflow.ingest.inspection import inspect_file
from apneaflow.io.channel_vocabulary import known_role
from apneaflow.io.parsed import Source
from tests.support import CONFIG, breathing, edf, regular_apneas, spo2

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


def role(label, unit="", transducer=""):
    return known_role(Source(label=label, unit=unit, rate_hz=20, read=None, transducer=transducer))


@pytest.mark.parametrize(
    ("label", "expected"), [(label, r) for r, labels in ROLES.items() for label in labels]
)
def test_affixes_are_understood_and_look_alikes_stay_out(label, expected):
    assert role(label) == expected


def test_the_unit_and_the_transducer_settle_a_vague_label():
    assert role("Airflow", unit="cmH2O") == "nasal_pressure"
    assert role("Flow", transducer="Thermistor") == "thermistor"
    assert role("DC4", transducer="chest inductance belt") == "thorax"
    assert role("X7", unit="%", transducer="pulse oximeter") == "spo2"
    assert role("Temp", transducer="thermistor") is None


@pytest.mark.parametrize(
    ("signals", "setting"),
    [
        ({"Aux7": breathing(2000, regular_apneas(2000))}, "channels.flow to 'Aux7'"),
        (
            {"Flow": breathing(2000), "Oxy finger 2b": np.repeat(spo2(2000), 20)},
            "channels.spo2 to 'Oxy finger 2b'",
        ),
    ],
)
def test_an_unused_channel_that_the_night_lacks_needs_attention(tmp_path, signals, setting):
    notes = score(edf(tmp_path / "x.edf", {"Thorax": breathing(2000), **signals}))["notes"]
    assert notes[notes.message.str.contains(setting)].needs_attention.tolist() == [True]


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
