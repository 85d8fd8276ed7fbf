import numpy as np
import pandas as pd
import pyedflib
import pytest

import apneaflow
from apneaflow import InputError, UsageError, score
from apneaflow.detection import amplitude_envelope, baseline, find_drops, remove_spikes
from benchmarks.real_nights import PSG_NIGHTS, side_files
from tests.support import RATE_HZ, breathing, edf, pick, regular_apneas, text_file

APNEAS = regular_apneas(3600)
FLOW = breathing(3600, APNEAS)
SPAN = ["onset_s", "duration_s"]


def read_arrays(path, roles):
    with pyedflib.EdfReader(str(path)) as reader:
        return {role: (reader.readSignal(i), reader.getSampleFrequency(i)) for i, role in enumerate(roles)}


@pytest.mark.parametrize("name", PSG_NIGHTS)
def test_arrays_and_frames_give_what_the_real_files_give(data, name):
    path = data / "psg" / f"{name}.edf"
    from_files = score(path, **side_files(data, name))
    frames = {
        "scoring": pd.read_csv(data / "psg" / "reference" / f"{name}.csv"),
        "hypnogram": from_files["stages"],
    }
    from_arrays = score(read_arrays(path, ("thermistor", "thorax", "spo2")), **frames)
    columns = ["detector", "channel", *SPAN, "type"]
    assert from_arrays["events"][columns].equals(from_files["events"][columns])
    assert from_arrays["agreement"][["tp", "fp", "fn"]].equals(from_files["agreement"][["tp", "fp", "fn"]])


@pytest.mark.parametrize("shaped", [list, lambda x: x[:, None], lambda x: x[None], pd.Series])
def test_any_shape_of_one_series(shaped):
    tables = score({"flow": (shaped(FLOW), RATE_HZ)}, hypnogram=pd.Series(["N2"] * 120))
    assert pick(tables["indices"])[["index_name", "event_count"]].to_numpy().tolist() == [
        ["AHI", len(APNEAS)]
    ]


def test_a_sensors_matrix_and_several_files(tmp_path):
    matrix = np.stack([breathing(3600, APNEAS, seed=seed) for seed in range(3)], axis=1)
    assert len(pick(score({"mattress": (matrix, RATE_HZ)})["events"])) == len(APNEAS)
    psg, bed = edf(tmp_path / "a.edf", {"Flow": FLOW}), edf(tmp_path / "a_mattress.edf", {"c1": FLOW})
    assert score([psg, bed])["channels"].channel.tolist() == ["flow", "mattress"]
    assert score([psg, (bed, "belt")])["channels"].channel.tolist() == ["flow", "belt"]


@pytest.mark.parametrize(
    ("recording", "more", "message"),
    [
        ({"flow": FLOW}, {}, "samples, rate_hz"),
        ({"flow": (FLOW, 0)}, {}, "rate of 0"),
        ({"flow": (np.ones((3, 900)), 10)}, {}, "shape"),
        ({"breath": (FLOW, 20)}, {}, "no usable breathing channel"),
        (FLOW, {}, "role"),
        ({"flow": (FLOW, 20)}, {"scoring": pd.DataFrame({"a": ["x"], "b": ["y"]})}, "onset_s"),
        ({"flow": (FLOW, 20)}, {"scoring": [1, 2]}, "DataFrame"),
    ],
)
def test_wrong_arguments_get_a_clear_error(recording, more, message):
    with pytest.raises((InputError, UsageError), match=message):
        score(recording, **more)


def test_matching_and_agreement_by_hand():
    scored = pd.DataFrame({"onset_s": [10, 100, 200], "duration_s": [20, 20, 20]})
    found = [(212, 20), (15, 20), (117, 20), (500, 10)]  # overlaps of 8/32, 15/25 and 3/37
    assert apneaflow.match_events(scored, found).to_numpy().tolist() == [[2, 0], [0, 1]]
    expected = {"tp": 2, "fp": 2, "fn": 1, "recall": 2 / 3, "precision": 0.5, "concordance": 4 / 7}
    assert apneaflow.event_agreement(scored, found) == pytest.approx(expected)
    assert apneaflow.event_agreement(scored, [])["precision"] is None
    with pytest.raises(UsageError, match="detected"):
        apneaflow.match_events(scored, [1, 2, 3])


def test_events_carry_their_stage_position_and_match(tmp_path):
    rows = [(200, 20, "hypopnea"), (260, 15, "apnea"), (0, 300, "supine"), (300, 3300, "left")]
    scoring = text_file(
        tmp_path / "s.csv", "onset,duration,type\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)
    )
    tables = score({"flow": (FLOW, RATE_HZ)}, scoring=scoring, hypnogram=pd.Series(["N2"] * 10 + ["R"] * 110))
    found, scored = pick(tables["events"]).iloc[:2], tables["reference_events"]
    expected = [["n2", "supine", True], ["rem", "not_supine", False]]
    assert found[["stage", "position", "is_matched"]].to_numpy().tolist() == expected
    assert (found.matched_onset_s.iloc[0], found.matched_type.iloc[0]) == (200, "hypopnea")
    assert scored.is_matched.tolist() == [True, False] and scored.matched_onset_s[0] == found.onset_s.iloc[0]


def by_the_steps(samples, rate_hz):
    amplitude = amplitude_envelope(remove_spikes(samples, np.ones(len(samples)), rate_hz), rate_hz)
    return np.array(find_drops(amplitude, baseline(amplitude, rate_hz), rate_hz)).T


def test_the_array_steps_ignore_offset_drift_shape_and_a_dead_sensor():
    plain = by_the_steps(FLOW, RATE_HZ)
    assert len(plain) == len(APNEAS)
    for changed in (
        FLOW + 2048,
        FLOW + np.linspace(0, 20, len(FLOW)),
        FLOW[:, None],
        np.r_[FLOW, np.zeros(len(FLOW))],
    ):
        assert by_the_steps(changed, RATE_HZ) == pytest.approx(plain, abs=1)
    with pytest.raises(UsageError, match="shape"):
        amplitude_envelope(np.ones((900, 3)), 10)


def test_the_array_steps_give_the_pipelines_events_on_a_real_night(data):
    flow, rate_hz = read_arrays(data / "psg" / "AP05.edf", ["flow"])["flow"]
    config = apneaflow.load_config(
        "paper", ["envelope.spike_factor=1000"]
    )  # no spikes, as with even activity
    tables = score(
        {"flow": (flow, rate_hz)}, hypnogram=pd.Series(["N2"] * int(len(flow) / rate_hz / 30)), config=config
    )
    assert by_the_steps(flow + 2048, rate_hz) == pytest.approx(tables["events"][SPAN].to_numpy(), abs=0.3)


@pytest.mark.parametrize("given", [lambda path: path, lambda path: [path]], ids=["a file", "a list"])
def test_the_sensor_argument_comes_before_the_files_name(tmp_path, given):
    path = edf(tmp_path / "a_mattress.edf", {"c1": breathing(120)})
    assert score(given(path), sensor="belt")["channels"].channel.tolist() == ["belt"]


def test_a_config_may_be_a_dict_and_is_checked_like_a_file():
    arrays = {"flow": (FLOW, RATE_HZ)}
    indices = score(arrays, config={"detectors": "envelope", "envelope": {"min_duration_s": 40}})["indices"]
    assert indices[["detector", "event_count"]].to_numpy().tolist() == [["envelope", 0]]
    for wrong, message in (
        ({"nonsense": 1}, "unknown setting 'nonsense'"),
        ({"envelope": {"threshold": 2}}, "envelope.threshold cannot be 2"),
        ({"envelope.threshold": 0.6}, "nested"),
        (["envelope.threshold=0.6"], "not a list"),
    ):
        with pytest.raises(UsageError, match=message):
            score(arrays, config=wrong)


def test_events_are_matched_within_their_own_night():
    columns = ["subject_id", "night", *SPAN]
    scored = pd.DataFrame([("a", "1", 10, 20), ("a", "2", 100, 20), ("b", "1", 200, 20)], columns=columns)
    found = pd.DataFrame(
        [("b", 1, 10, 20), ("a", 1, 100, 20), ("b", 1, 200, 20)], columns=columns, index=[7, 8, 9]
    )
    assert apneaflow.match_events(scored, found).to_numpy().tolist() == [[2, 2]]
    assert apneaflow.event_agreement(scored, found)["recall"] == pytest.approx(1 / 3)
    assert apneaflow.event_agreement(scored, found.drop(columns="night"))["tp"] == 2
    assert apneaflow.event_agreement(scored, found[SPAN])["tp"] == 3
    assert apneaflow.event_agreement(scored, found[:0])["fn"] == 3
    assert apneaflow.event_agreement(scored[:1], found[:1])["tp"] == 1  # one night, under two files' names
    with pytest.raises(UsageError, match="share no night"):
        apneaflow.event_agreement(scored, found.assign(subject_id=["x", "y", "z"]))
