"""A ResMed card and a BIDS folder, as they come."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from apneaflow import score
from apneaflow.batch.request import find_nights
from apneaflow.io.discovery.manifest import manifest_text, read_manifest
from apneaflow.io.edf.writer import EdfSignal
from benchmarks.edf_files import write_edf
from tests.io.raw_edf import raw_edf
from tests.nights import FLOW, ONSETS_S, flags, night_file, scoring_file
from tests.support import CONFIG, edf, run_here, spo2, stored, text_file, verdicts


def card_file(card, start, kind, signals=(), marks=()):
    path = card / "DATALOG" / f"{start - timedelta(hours=12):%Y%m%d}" / f"{start:%Y%m%d_%H%M%S}_{kind}.edf"
    path.parent.mkdir(parents=True, exist_ok=True)
    write_edf(path, [EdfSignal(label, "", *signal) for label, signal in dict(signals).items()], start, marks)
    path.with_suffix(".crc").write_bytes(b"\1\0\2\0")
    return path


def session(card, start, oximeter):
    noise = 0.01 * np.random.default_rng(start.day).standard_normal(len(FLOW))  # no two nights are the same
    card_file(card, start, "BRP", {"Flow.40ms": (20, FLOW + noise)})
    card_file(card, start, "PLD", {"Leak.2s": (1, np.zeros(3600))})
    card_file(card, start + timedelta(seconds=1), "SAD", {"SpO2.1s": (1, oximeter)})


def events(card, start, sessions_s):
    ends = [(at_s + s + 20 + 7, 20, "Obstructive Apnea") for at_s in sessions_s for s in ONSETS_S]
    card_file(card, start - timedelta(seconds=7), "EVE", marks=[(0, 0, "Recording starts"), *ends])
    card_file(card, start - timedelta(seconds=7), "CSL", marks=[(0, 0, "Recording starts")])


@pytest.mark.parametrize("preset", [None, "resmed"])
def test_a_card_gives_one_night_a_day(tmp_path, preset):
    card, first, second = tmp_path / "in" / "P7", datetime(2021, 6, 14, 23, 20), datetime(2021, 6, 16, 0, 30)
    for at_s in (0, 4000):  # with one file of events, and no oximeter
        session(card, first + timedelta(seconds=at_s), np.full(3600, -1.0))
        session(card, second + timedelta(seconds=at_s), spo2(3600, [(s + 35, 4) for s in ONSETS_S]))
        events(card, second + timedelta(seconds=at_s), [0])
    events(card, first, [0, 4000])
    card_file(card, first.replace(hour=13), "BRP", {"Flow.40ms": (20, FLOW[:12_000])})
    card_file(card, first.replace(minute=10), "BRP", {"Flow.40ms": (20, FLOW)}).write_bytes(raw_edf()[:512])
    edf(card / "STR.edf", {"Mask On": np.zeros(400)})
    text_file(card / "Identification.tgt", "#IMF 0001")

    summary = run_here(tmp_path / "in", tmp_path / "out", preset=preset)
    assert verdicts(summary) == {"P7 night 20210614": "scored", "P7 night 20210615": "scored"}
    assert ["a nap" in remark for remark in summary.remarks] == [True]
    nights = stored(tmp_path / "out", "nights")
    assert nights.odi3_per_hour.notna().tolist() == [False, True] and nights.message.isna().all()
    for _, marks in stored(tmp_path / "out", "reference_events").groupby("night"):
        assert marks.onset_s.tolist() == [at_s + s for at_s in (0, 4000) for s in ONSETS_S]


@pytest.mark.parametrize(
    "name",
    [
        "sub-01_ses-1_task-psg_annotations.csv",
        "sub-01_ses-1_sleep_scoring.csv",
        "sub-01_ses-1_desc-a_Xltek.txt",
    ],
)
def test_a_bids_side_file_may_have_any_suffix(tmp_path, name):
    for visit in (1, 2):
        night_file(tmp_path / "sub-01" / f"ses-{visit}" / "eeg", f"sub-01_ses-{visit}_task-psg_eeg.edf")
    path = scoring_file(tmp_path / "sub-01" / "ses-1" / "eeg" / name)
    specs, left_over = find_nights(tmp_path, CONFIG)
    assert [spec.rows[0].scoring for spec in specs] == [path, None] and left_over == []


@pytest.mark.parametrize(
    ("files", "age_years"),
    [
        ({"participants.tsv": "participant_id\tage\nsub-02\t50\nsub-01\t6\n"}, 6),
        ({"participants.tsv": "participant_id\tAge\n01\t89+\n"}, 89),
        ({"participants.tsv": "participant_id\tage\nsub-01\tn/a\n"}, None),
        ({"participants.tsv": "participant_id\tage_months\nsub-01\t30\n"}, 2.5),
        (
            {
                "participants.tsv": "participant_id\tage\nsub-01\t30\n",
                "participants.json": '{"age": {"Units": "months"}}',
            },
            2.5,
        ),
        (
            {
                "participants.tsv": "participant_id\tage\nsub-01\t17\n",
                "sub-01/sub-01_sessions.tsv": "session_id\tage\nses-2\t19\n",
            },
            19,
        ),
    ],
)
def test_the_age_comes_from_the_participants(tmp_path, files, age_years):
    path = night_file(tmp_path / "study" / "sub-01" / "ses-2" / "eeg", "sub-01_ses-2_task-sleep_eeg.edf")
    for name, text in files.items():
        text_file(tmp_path / "study" / name, text)
    for folder in (tmp_path, path.parent):
        ((spec,), _) = find_nights(folder, CONFIG)
        assert (spec.age_years, spec.notes) == (age_years, ())


def test_the_first_column_is_the_id_even_if_its_heading_repeats(tmp_path):
    text_file(tmp_path / "participants.tsv", "id\tage\tid\nsub-01\t6\tsub-02\nsub-02\t40\tsub-01\n")
    night_file(tmp_path / "sub-01", "sub-01_task-sleep_eeg.edf")
    ((spec,), _) = find_nights(tmp_path, CONFIG)
    assert spec.age_years == 6


@pytest.mark.parametrize("row", ["sub-01\t5-10", "sub-02\t6"])
def test_an_age_that_cannot_be_had_is_flagged(tmp_path, row):
    text_file(tmp_path / "participants.tsv", f"participant_id\tage\n{row}\n")
    assert "age_unknown" in flags(score(night_file(tmp_path / "sub-01", "sub-01_task-sleep_eeg.edf")))


def test_a_child_gets_a_childs_rules_and_the_labs_columns(tmp_path):
    night_file(tmp_path / "in" / "sub-01" / "eeg", "sub-01_task-sleep_eeg.edf")
    text_file(
        tmp_path / "in" / "participants.tsv", "participant_id\tage\tsex\trecording\nsub-01\t6\tF\thome\n"
    )
    run_here(tmp_path / "in", tmp_path / "out")
    night = stored(tmp_path / "out", "nights").iloc[0]
    assert (night.population, night.sex, night.participant_recording) == ("child", "F", "home")
    specs = find_nights(tmp_path / "in", CONFIG)[0]
    again = read_manifest(text_file(tmp_path / "manifest.csv", manifest_text(specs)), CONFIG.input)
    assert again == [replace(spec, is_named=True) for spec in specs]


def test_a_nap_as_long_as_the_night_is_flagged(tmp_path):
    for start, samples in ((datetime(2021, 6, 14, 21), 400), (datetime(2021, 6, 15, 3), 500)):
        card_file(tmp_path, start, "BRP", {"Flow.40ms": (20, FLOW[:samples])})
    ((spec,), _) = find_nights(tmp_path, CONFIG)
    (note,) = spec.notes
    assert spec.files[0].name == "20210615_030000_BRP.edf"
    assert note.code == "long_nap_left_out" and note.needs_attention and "21:00" in note.message


def test_two_patients_cards_of_one_name_stay_apart(tmp_path):
    for patient in "AB":
        card_file(
            tmp_path / patient / "SD", datetime(2021, 6, 14, 23), "BRP", {"Flow.40ms": (20, FLOW[:400])}
        )
    assert [spec.key for spec in find_nights(tmp_path, CONFIG)[0]] == [
        ("A-SD", "20210614"),
        ("B-SD", "20210614"),
    ]


def test_names_and_dates_of_birth_are_not_carried(tmp_path):
    night_file(tmp_path / "sub-01", "sub-01_task-sleep_eeg.edf")
    text = "participant_id\tname\tdob\tage_at_scan\tbmi\nsub-01\tAda\t2015-01-02\t6\t17\n"
    text_file(tmp_path / "participants.tsv", text)
    ((spec,), _) = find_nights(tmp_path, CONFIG)
    assert (spec.age_years, spec.extras) == (6, {"bmi": "17"})


def test_a_side_file_without_a_session_goes_by_its_folder(tmp_path):
    for visit in (1, 2):
        night_file(tmp_path / "sub-01" / f"ses-{visit}", f"sub-01_ses-{visit}_task-sleep_eeg.edf")
    path = scoring_file(tmp_path / "sub-01" / "ses-2" / "sub-01_task-sleep_scoring.csv")
    assert [spec.rows[0].scoring for spec in find_nights(tmp_path, CONFIG)[0]] == [None, path]


def test_a_manifest_as_pandas_and_a_chat_window_save_it(tmp_path):
    text = "```csv\nsubject_id,night,recording,scoring_shift_s\n"
    text += 'A,1.0,a.edf,\nA,,b.edf,\nB,2.0,c.edf,"1,240"\n```\n'
    first, second = read_manifest(text_file(tmp_path / "manifest.csv", text), CONFIG.input)
    assert (first.key, len(first.rows), first.problem) == (("A", "1"), 2, None)
    assert "scoring_shift_s '1,240'" in second.problem
