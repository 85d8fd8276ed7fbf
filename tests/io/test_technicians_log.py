"""A mark is read in its context: who made it, and what the file's other marks look like."""

import numpy as np
import pytest

from apneaflow import load_config, score
from tests.nights import (
    EVENTS,
    FLOW,
    flag_text,
    flags,
    night_file,
    note_text,
    reference_per_hour,
    scored,
    table,
)
from tests.support import RATE_HZ, breathing, codes, edf, pick, run_here, stored, text_file

HEADER = "onset_s,duration_s,type"
CHANGES = [(0, "W"), (90, "N1"), (300, "N2"), (1500, "N3"), (2400, "R")]
SLEEP_S = 3600 - 90


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return night_file(tmp_path_factory.mktemp("night"))


def log(folder, *rows, events=EVENTS):
    return table(folder / "log.csv", HEADER, sorted([*events, *rows], key=lambda row: row[0]))


def changes(style="{}"):
    return [(onset_s, "", style.format(stage)) for onset_s, stage in CHANGES]


def sleep_s(tables):
    return tables["nights"].sleep_s.item()


@pytest.mark.parametrize(
    ("stages", "typed"),
    [
        (changes("Stage - {}"), (600, "", "Movement")),
        (changes("Sleep stage {}"), (600, "", "wake")),
        (changes("Sleep_stage_{}"), (30, "", "asleep")),
        (changes(), (600, "", "awake")),
        (changes("Stage - {}"), (600, "", "W")),
        (changes(), (611, "", "Movement")),
        ([(0, 90, "W"), (90, 3510, "N2")], (30, "", "REM")),
    ],
)
def test_a_typed_word_is_no_change_of_stage(night, tmp_path, stages, typed):
    tables = score(night, scoring=log(tmp_path, *stages, typed))
    assert sleep_s(tables) == SLEEP_S
    is_long = typed[0] >= 600  # as a stage it would hold until 1500 s, over a tenth of the night
    assert f"'{typed[2]}'" in note_text(tables, "typed_note", flagged=is_long)


@pytest.mark.parametrize("word", ["wake", "Movement", "light", "asleep"])
def test_a_typed_word_is_no_hypnogram(night, tmp_path, word):
    tables = score(night, scoring=log(tmp_path, (600, "", word)))
    assert pick(tables["indices"]).index_name.item() == "REI" and reference_per_hour(tables) == [30]


def test_a_system_may_write_only_some_stages_with_a_prefix(night, tmp_path):
    stages = [
        (0, "", "Wake"),
        (90, "", "Stage 2"),
        (600, "", "Movement"),
        (630, "", "Stage 3"),
        (900, "", "REM"),
    ]
    tables = score(night, scoring=log(tmp_path, *stages))
    assert sleep_s(tables) == SLEEP_S - 30 and "typed_note" not in codes(tables["notes"])


def test_a_label_that_the_config_names_is_used_by_the_next_run(tmp_path):
    night_file(tmp_path / "in", "log.edf")
    log(tmp_path / "in", *changes("Stage - {}"), (600, "", "wake"))
    for overrides, expected_s in (([], SLEEP_S), (["scoring.labels={wake: wake}"], SLEEP_S - 900)):
        run_here(tmp_path / "in", tmp_path / "out", *overrides)
        assert stored(tmp_path / "out", "nights").sleep_s.item() == expected_s


@pytest.mark.parametrize("remark", ["hypopneas", "Hypopnea?", "apnea", "long apneas on his back"])
def test_a_remark_is_no_event(night, tmp_path, remark):
    tables = score(night, scoring=log(tmp_path, (50, "", remark)))
    assert scored(tables) == EVENTS and reference_per_hour(tables) == [30] and flags(tables) == []


def test_events_that_lost_their_lengths_still_count(night, tmp_path):
    assert reference_per_hour(score(night, scoring=log(tmp_path, (50, "", "Central Apnea")))) == [31]
    events = [(s, "" if kind == "hypopnea" else length_s, kind) for s, length_s, kind in EVENTS]
    assert reference_per_hour(score(night, scoring=log(tmp_path, events=events))) == [30]


@pytest.mark.parametrize(
    "marks",
    [
        [(60, "Lights Out"), (1800, "Lights On"), (3600, "Lights On")],
        [(60, "Lights Out"), (1800, "Lights On")],
        [(60, "Lights Out"), (1200, "Lights Out")],
    ],
)
def test_a_lights_mark_drops_no_staged_sleep(night, tmp_path, marks):
    tables = score(night, scoring=log(tmp_path, *changes(), *((s, "", label) for s, label in marks)))
    assert sleep_s(tables) == SLEEP_S and flags(tables) == ["lights_mark_passed_over"]


def test_a_lights_mark_near_the_end_of_sleep_holds(night, tmp_path):
    tables = score(night, scoring=log(tmp_path, *changes(), (3480, "", "Lights On")))
    assert sleep_s(tables) == SLEEP_S - 120 and flags(tables) == []


def test_without_stages_a_much_later_lights_on_ends_the_night(tmp_path):
    night = edf(tmp_path / "a.edf", {"Flow": np.tile(FLOW, 3)})
    tables = score(night, scoring=log(tmp_path, (3600, "", "Lights On"), (9000, "", "Lights On")))
    assert pick(tables["indices"]).hours.item() == pytest.approx(2.5, abs=0.01)


@pytest.fixture(scope="module")
def split_night(tmp_path_factory):
    flow = np.concatenate([FLOW, breathing(3600)])
    return edf(tmp_path_factory.mktemp("split") / "a.edf", {"Flow": flow})


@pytest.mark.parametrize(
    "marks",
    [
        [(0, "Treatment - None"), (3600, "Treatment - Start")],
        [(3600, "CPAP 5 cmH2O"), (4500, "CPAP: 7")],
        [(0, "CPAP on"), (200, "CPAP off"), (3600, "Start CPAP")],
    ],
)
def test_therapy_that_only_the_log_shows(split_night, tmp_path, marks):
    tables = score(split_night, scoring=log(tmp_path, *((s, "", label) for s, label in marks)))
    assert tables["nights"].therapy_from_s.item() == 3600 and flags(tables) == ["therapy_from_log"]
    assert pick(tables["indices"]).events_per_hour.item() == pytest.approx(30, abs=0.5)


def test_an_unknown_mark_about_therapy_asks_and_can_be_mapped(split_night, tmp_path):
    path = log(tmp_path, (3600, "", "Maske auf"))
    assert "therapy_on" in flag_text(score(split_night, scoring=path), "therapy_mentioned")
    tables = score(split_night, scoring=path, config={"scoring": {"labels": {"Maske auf": "therapy_on"}}})
    assert tables["nights"].therapy_from_s.item() == 3600


@pytest.mark.parametrize("label", ["PAP Patient Flow", "CPAPFlow Tx", "Fluss Maske", "Spare"])
def test_a_masks_flow_without_a_unit_is_found_or_asked_about(tmp_path, label):
    silent = np.zeros(3600 * RATE_HZ)
    signals = {"Nasal Pressure": np.append(FLOW, silent), label: np.append(silent, breathing(3600))}
    tables = score(path := edf(tmp_path / "a.edf", signals))
    if label == "Spare":
        assert "channels.mask_flow" in flag_text(tables, "breathes_without_airflow")
        tables = score(path, config={"channels": {"mask_flow": label}})
    assert tables["nights"].therapy_from_s.item() == pytest.approx(3600, abs=30)


def test_stages_with_their_source_and_a_persons_correction(night, tmp_path):
    rows = [(0, 3600, "sleep-n2,Automatic"), (0, 90, "sleep-wake,Manual"), (900, 600, "sleep-rem,Manual")]
    path = edf(tmp_path / "a.edf", {"Flow": FLOW}, annotations=rows)
    assert score(path)["stages"].stage.tolist() == ["wake", "n2", "rem", "n2"]


EXTRA = [(onset_s - 25, 12) for onset_s, _, _ in EVENTS[:10]]


@pytest.mark.parametrize(
    ("heading", "by_hand", "by_program"),
    [
        ("", '"{},Manual"', '"Hypopnea,Automatic"'),
        ("", "{}", "Hypopnea (auto)"),
        ("", "{}", "Auto Hypopnea"),
        ("", "{}", "Hypopnea (predicted)"),
        (",Source", "{},Manual", "Hypopnea,Auto"),
        (",Auto scored", "{},FALSE", "Hypopnea,TRUE"),
    ],
)
def test_a_programs_events_are_no_reference(night, tmp_path, heading, by_hand, by_program):
    rows = [(s, length_s, by_hand.format(kind)) for s, length_s, kind in EVENTS]
    path = table(tmp_path / "s.csv", HEADER + heading, rows + [(*span_s, by_program) for span_s in EXTRA])
    for setting, per_hour, flagged in (
        (None, 30, ["automatic_marks_left_out"]),
        (False, 30, []),
        (True, 40, []),
    ):
        tables = score(night, scoring=path, config={"scoring": {"count_automatic": setting}})
        assert reference_per_hour(tables) == [per_hour] and flags(tables) == flagged


def test_a_programs_scoring_alone_is_never_final(night, tmp_path):
    tables = score(
        night, scoring=log(tmp_path, events=[(*span_s, "Hypopnea (auto)") for span_s in EXTRA[:2]])
    )
    assert tables["nights"][["reference_scorer", "final_source"]].iloc[0].tolist() == [
        "automatic scoring",
        "automatic",
    ]
    assert "only_automatic_events" in flags(tables)


def test_a_scorer_called_auto_comes_last(night, tmp_path):
    rows = sorted(
        [(*event, "Zed") for event in EVENTS] + [(*span_s, "Hypopnea", "Autoscore v2") for span_s in EXTRA]
    )
    assert reference_per_hour(score(night, scoring=table(tmp_path / "s.csv", HEADER + ",scorer", rows))) == [
        30
    ]


@pytest.mark.parametrize(
    "sensor", ['<BodyPositionState><BodyPositionItem Position="Supine" Start="0"/></BodyPositionState>', ""]
)
def test_a_scorers_position_replaces_the_sensors(tmp_path, sensor):
    correction = '<Event Type="BodyPositionOverride" Start="900" Duration="1800">'
    correction += "<BodyPosition>Right</BodyPosition></Event>"
    rml = f"<PatientStudy><ScoringData><Events>{correction}</Events></ScoringData>{sensor}</PatientStudy>"
    night = edf(tmp_path / "a.edf", {"Flow": FLOW, "Position": np.full(3600, 2.0)})
    config = load_config(None, [] if sensor else ["input.supine_codes=2"])
    tables = score(night, scoring=text_file(tmp_path / "a.rml", rml), config=config)
    assert pick(tables["indices"]).supine_hours.item() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    "words", [("awake", "light", "deep", "rem"), ("Awake", "AsleepCore", "AsleepDeep", "AsleepREM")]
)
def test_a_wearables_stages(night, tmp_path, words):
    path = table(tmp_path / "h.csv", "start,stage", zip((0, 97, 1211, 2000), words, strict=True))
    tables = score(night, hypnogram=path)
    assert tables["stages"][["onset_s", "stage"]].to_numpy().tolist() == [
        [0, "wake"],
        [97, "nrem"],
        [2000, "rem"],
    ]
    assert flags(tables) == []


@pytest.mark.parametrize("word", ["Unscored", "No Stage", "?"])
def test_a_systems_word_for_no_stage_is_no_note(night, tmp_path, word):
    assert (
        sleep_s(score(night, scoring=log(tmp_path, *changes("Stage - {}"), (3000, "", word))))
        == SLEEP_S - 600
    )


def test_wake_at_the_start_and_the_end_need_not_lie_on_the_epochs(night, tmp_path):
    stages = [(7, "", "Wake"), *changes()[1:], (3011, "", "Wake")]
    assert sleep_s(score(night, scoring=log(tmp_path, *stages))) == 3011 - 90


@pytest.mark.parametrize("stages", [("W", "N2", "N1"), ("W", "2", "1")])
def test_a_corrected_epoch_lasts_one_epoch(night, tmp_path, stages):
    rows = [(30 * n, stages[n < 60], "Auto") for n in range(120)]
    rows[10] = (300, stages[2], "Manual")
    assert sleep_s(score(night, hypnogram=table(tmp_path / "h.csv", "onset_s,stage,source", rows))) == 1800


def test_the_rooms_light_is_no_stage(night, tmp_path):
    assert reference_per_hour(score(night, scoring=log(tmp_path, (0, 150, "Light")))) == [30]


@pytest.mark.parametrize(
    "marks",
    [
        [(3600, "", "Start CPAP?")],
        [(3600, 120, "CPAP 5")],
        [(60, "", "CPAP on"), (200, "", "CPAP discontinued")],
    ],
)
def test_a_question_or_a_short_trial_is_no_therapy(split_night, tmp_path, marks):
    assert score(split_night, scoring=log(tmp_path, *marks))["nights"].therapy_from_s.isna().all()


def test_a_programs_true_events_beside_one_of_a_persons_are_no_normal_night(night, tmp_path):
    events = [EVENTS[0], *((s, length_s, f"{kind} (auto)") for s, length_s, kind in EVENTS[1:])]
    tables = score(night, scoring=log(tmp_path, events=events))
    assert tables["nights"].final_source.item() == "automatic" and "automatic_events_on_drops" in flags(
        tables
    )


@pytest.mark.parametrize(
    ("heading", "cell", "source"),
    [
        ("scorer", "Automatic", "automatic"),
        ("Manual", "False", "automatic"),
        ("PAP mode", "Auto", "scorer"),
        ("scorer", "AI", "scorer"),
    ],
)
def test_whose_scoring_it_is(night, tmp_path, heading, cell, source):
    path = table(tmp_path / "s.csv", f"{HEADER},{heading}", [(*event, cell) for event in EVENTS])
    assert score(night, scoring=path)["nights"].final_source.item() == source


def test_a_correction_of_the_first_epoch_is_no_list_of_its_own(night, tmp_path):
    rows = [*changes("{} (auto)"), (0, "", "N1 (manual)")]
    assert sleep_s(score(night, scoring=log(tmp_path, *rows))) == 3600
    assert score(night, scoring=log(tmp_path, *rows))["stages"].stage.tolist() == ["n1", "n2", "n3", "rem"]


def test_a_persons_changes_of_stage_beside_a_programs_epochs(night, tmp_path):
    rows = [*changes("{} (manual)"), *((30 * n, "", "W (auto)") for n in range(120))]
    tables = score(night, scoring=log(tmp_path, *rows))
    assert sleep_s(tables) == SLEEP_S and flags(tables) == ["stages_of_two_sources"]
