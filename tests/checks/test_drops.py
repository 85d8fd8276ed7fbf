"""A scoring's times and labels, held against the breathing."""

import numpy as np
import pandas as pd
import pytest
import yaml

from apneaflow import load_config, score
from apneaflow.io.discovery.manifest import FileRow, NightSpec
from apneaflow.research.trials import Trial, run_trial
from benchmarks import real_nights
from tests.nights import (
    EVENTS,
    LABELS,
    ONSETS_S,
    clock,
    flag_text,
    flags,
    night_file,
    reference_per_hour,
    scored,
    scoring_file,
    table,
)
from tests.support import CONFIG, breathing, cli, codes, edf, run_here, stored, tables_of, text_file


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return night_file(tmp_path_factory.mktemp("night"))


def shift_of(tables):
    return tables["nights"].scoring_shift_s.dropna().tolist()


def flags_naming(file, tables):
    return codes(tables["notes"][tables["notes"].message.str.contains(file, regex=False)], flagged=True)


@pytest.mark.parametrize("late_s", [-90, 25, 240])
def test_a_shifted_scoring_is_flagged_and_never_moved(night, tmp_path, late_s):
    tables = score(night, scoring=scoring_file(tmp_path / "s.csv", np.add(ONSETS_S, late_s)))
    assert shift_of(tables) == [pytest.approx(late_s, abs=2)]
    assert scored(tables)[0][0] == ONSETS_S[0] + late_s
    flag = flag_text(tables, "scoring_shifted")
    assert "scoring_shift_s" in flag and flag in tables["nights"].message[0]


@pytest.mark.parametrize("late_s", [0, 6])
@pytest.mark.parametrize("config", [None, "paper", {"detectors": "aasm"}])
def test_a_correct_scoring_is_not_doubted_whatever_the_detector(night, tmp_path, late_s, config):
    tables = score(night, scoring=scoring_file(tmp_path / "s.csv", np.add(ONSETS_S, late_s)), config=config)
    assert shift_of(tables) == [] and flags_naming("s.csv", tables) == []


def test_a_part_that_is_shifted_is_named(night, tmp_path):
    onsets_s = [onset_s + 200 * (index >= 15) for index, onset_s in enumerate(ONSETS_S)]
    tables = score(night, scoring=scoring_file(tmp_path / "s.csv", onsets_s))
    assert shift_of(tables) == [pytest.approx(200, abs=2)]
    minutes = f" {onsets_s[15] / 60:.0f} to {onsets_s[-1] / 60:.0f} "
    assert minutes in flag_text(tables, "scoring_partly_shifted")


def test_the_manifests_shift_returns_a_night_to_the_cohort(tmp_path):
    night_file(tmp_path), scoring_file(tmp_path / "s.csv", np.add(ONSETS_S, 240))

    def run(shift):
        text = f"subject_id,recording,scoring,scoring_shift_s\nA,night.edf,s.csv,{shift}\n"
        summary = run_here(text_file(tmp_path / "manifest.csv", text), tmp_path / "out")
        found = stored(tmp_path / "out", "nights").scoring_shift_s.dropna().tolist()
        return (
            found,
            summary.cohort_tables["members"]["included"].to_pylist(),
            summary.cohort_tables["severity"],
        )

    for wrong in ("", -120):
        found, included, severity = run(wrong)
        assert (found, included, len(severity)) == ([pytest.approx(240, abs=2)], [False], 0)
    assert run(0)[:2] == ([], [True])  # the user accepts the times as they are
    found, included, severity = run(240)
    assert (found, included) == ([], [True]) and max(severity["recall_mean"].to_pylist()) == 1
    assert stored(tmp_path / "out", "reference_events").onset_s.tolist() == ONSETS_S


def test_a_hypnogram_moves_only_by_its_own_shift(night, tmp_path):
    stages = text_file(tmp_path / "h.csv", "onset_s,duration_s,stage\n60,600,W\n660,3000,N2\n")
    for shift_s, asleep_from_s in ((None, 660), (60, 600)):
        row = FileRow(night, None, scoring_file(tmp_path / "s.csv"), stages, hypnogram_shift_s=shift_s)
        found = tables_of(NightSpec("s", "1", (row,)), CONFIG)["stages"]
        assert found.query("stage == 'n2'").onset_s.tolist() == [asleep_from_s]


def test_sweep_and_tune_leave_a_shifted_night_out(night, tmp_path):
    row = FileRow(night, None, scoring_file(tmp_path / "s.csv", np.add(ONSETS_S, 240)))
    assert run_trial(Trial(NightSpec("s", "1", (row,)), CONFIG, [{}])).left_out == "scored on another clock"


@pytest.mark.parametrize("name", ["AP01", "AP03", "AP05"])
def test_real_scorings_are_flagged_only_when_shifted(data, tmp_path, name):
    recording, sides = data / "psg" / f"{name}.edf", real_nights.side_files(data, name)
    assert flags_naming("Flow Events", score(recording, **sides, config="paper")) == []
    events = pd.read_csv(data / "psg" / "reference" / f"{name}.csv")
    for late_s in (45, -300, 1200):
        shifted = events.assign(onset_s=events.onset_s + late_s)
        tables = score(recording, scoring=shifted, hypnogram=sides["hypnogram"], config={"detectors": "aasm"})
        assert shift_of(tables) == [pytest.approx(late_s, abs=5)]


UNKNOWN = {
    "one label": ["Typ 7", "Hypopnea"] * 15,
    "each with a number": [label if label == "Hypopnea" else f"Ev {i}" for i, label in enumerate(LABELS)],
}


@pytest.mark.parametrize("shape", UNKNOWN)
def test_an_unknown_label_on_drops_withholds_the_index(night, tmp_path, shape):
    tables = score(night, scoring=scoring_file(tmp_path / "s.csv", labels=UNKNOWN[shape]))
    assert reference_per_hour(tables) == [] and tables["nights"].final_source[0] == "automatic"
    assert tables["agreement"].tp.isna().all()
    first = tables["notes"].query("code == 'label_may_be_apnea' and needs_attention").message.iloc[0]
    assert f"'{UNKNOWN[shape][0]}'" in first and "drops" in first


def test_an_unknown_label_in_pairs_is_judged_and_mapped_as_one(night, tmp_path):
    rows = [(s, "(x7") for s in ONSETS_S[::2]] + [(s + 20, "x7)") for s in ONSETS_S[::2]]
    rows += [(s, "(resp_hypopnea") for s in ONSETS_S[1::2]] + [
        (s + 20, "resp_hypopnea)") for s in ONSETS_S[1::2]
    ]
    path = table(tmp_path / "s.csv", "time,label", sorted(rows))
    assert reference_per_hour(score(night, scoring=path)) == []
    assert (
        scored(score(night, scoring=path, config={"scoring": {"labels": {"x7": "obstructive_apnea"}}}))
        == EVENTS
    )


@pytest.mark.parametrize(("after_s", "length_s"), [(25, 20), (0, 20), (5, 2)])
def test_other_unknown_labels_leave_the_index(night, tmp_path, after_s, length_s):
    """They follow the events, lie on events that are scored already, or are too short."""
    known = EVENTS if length_s > 2 else EVENTS[::2]
    rows = [*known, *((onset_s + after_s, length_s, "Typ 9") for onset_s in ONSETS_S)]
    tables = score(night, scoring=table(tmp_path / "s.csv", "onset_s,duration_s,type", rows))
    assert reference_per_hour(tables) == [len(known)]


def test_an_abbreviated_apnea_withholds_the_index_without_any_drop(tmp_path):
    night = edf(tmp_path / "x.edf", {"Flow": breathing(3600)})
    path = scoring_file(tmp_path / "s.csv", [300, 600], ["A. Ostruttiva", "Hypopnea"])
    assert reference_per_hour(score(night, scoring=path)) == []


def test_a_label_is_suggested_only_if_its_name_and_the_signal_agree(night, tmp_path):
    labels = ["Hypopnea", "Ipopnea 'x' #7", "Typ 7"]
    rows = [(s, 20, labels[i % 3]) for i, s in enumerate(ONSETS_S)] + [(50, 20, "Apneu"), (5, 30, "Fase 2")]
    path = table(tmp_path / "s.csv", "onset_s,duration_s,type", rows)
    said = cli("score", night, "--scoring", path, "--out", tmp_path / "out", "--no-report").stderr
    pasted = said[said.index("\nscoring:") :].partition("\n\n")[0]
    assert yaml.safe_load(pasted) == {"scoring": {"labels": {"Ipopnea 'x' #7": "hypopnea"}}}
    others = ["scoring.labels={Typ 7: apnea, Apneu: ignore, Fase 2: ignore}"]
    tables = score(night, scoring=path, config=load_config(text_file(tmp_path / "lab.yaml", pasted), others))
    assert reference_per_hour(tables) == [30] and flags(tables) == []


def test_unknown_marks_without_a_length_are_judged_too(night, tmp_path):
    rows = [*EVENTS[:4], *((onset_s, "", "Typ 7") for onset_s in ONSETS_S[4:])]
    assert (
        reference_per_hour(score(night, scoring=table(tmp_path / "s.csv", "onset,duration,type", rows))) == []
    )


@pytest.mark.parametrize("late_s", [43_200, -43_200, 3600])
def test_the_manifest_corrects_a_clock_that_is_hours_off(night, tmp_path, late_s):
    path = table(
        tmp_path / "s.csv", "start,duration,type", [(clock(s + late_s), *rest) for s, *rest in EVENTS]
    )
    tables = tables_of(NightSpec("s", "1", (FileRow(night, None, path, scoring_shift_s=late_s),)), CONFIG)
    assert scored(tables) == EVENTS and flags(tables) == []
