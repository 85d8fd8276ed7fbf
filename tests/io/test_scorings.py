from datetime import datetime

import openpyxl
import pytest

from apneaflow import InputError, load_config, score
from apneaflow.io.scorings.labels import meaning_of
from apneaflow.pipeline.inspection import inspect_file
from tests.io.layouts import HYPNOGRAMS, LAYOUTS
from tests.nights import flags
from tests.support import CONFIG, START, breathing, codes, edf, pick, regular_apneas, score_rows, text_file

# The recording starts at 23:58:00, so the second event lies past midnight.
EVENTS = [[60, 12.0, "obstructive_apnea"], [300, 20.0, "hypopnea"]]
LATE = START.replace(hour=23, minute=58)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return edf(tmp_path_factory.mktemp("night") / "night.edf", {"Flow": breathing(600)}, LATE)


def scored_events(tables):
    return tables["reference_events"][["onset_s", "duration_s", "type"]].to_numpy().tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_events(night, tmp_path, layout, encoding):
    path = text_file(tmp_path / "scoring.dat", LAYOUTS[layout].replace("\n", "\r\n"), encoding)
    tables = score(night, scoring=path)
    assert scored_events(tables) == EVENTS
    assert "Zweistein" not in tables["notes"].to_csv()
    assert inspect_file(path, None, CONFIG)["event_counts"] == {"obstructive_apnea": 1, "hypopnea": 1}


@pytest.mark.parametrize("layout", HYPNOGRAMS)
def test_every_hypnogram_gives_the_same_stages(night, tmp_path, layout):
    stages = score(night, hypnogram=text_file(tmp_path / "stages.dat", HYPNOGRAMS[layout]))["stages"]
    assert stages[["onset_s", "stage"]].to_numpy().tolist()[:3] == [[0, "wake"], [60, "n2"], [150, "rem"]]


def test_korean_remlogic(night, tmp_path):
    text = "Time [hh:mm:ss]\tEvent\tDuration[s]\n"
    text += "오후 11:59:00\tAPNEA-OBSTRUCTIVE\t12\n오전 12:03:00\tHYPOPNEA\t20\n"
    assert scored_events(score(night, scoring=text_file(tmp_path / "k.txt", text, "cp949"))) == EVENTS


def test_xlsx(night, tmp_path):
    workbook = openpyxl.Workbook()
    for row in (
        ["Events"],
        [],
        ["Start", "Duration", "Type"],
        [LATE.replace(minute=59), 12, "OA"],
        [300, 20, "Hypopnea"],
    ):
        workbook.active.append(row)
    workbook.save(tmp_path / "scoring.xlsx")
    assert scored_events(score(night, scoring=tmp_path / "scoring.xlsx")) == EVENTS


def test_embedded_annotations(tmp_path):
    path = edf(
        tmp_path / "x.edf",
        {"Flow": breathing(600)},
        annotations=[(60, 12, "Obstructive Apnea"), (300, 20, "Hypopnea")],
    )
    assert scored_events(score(path)) == EVENTS


def test_separate_annotations_on_their_own_clock_stamped_at_the_end(night, tmp_path):
    marks = [(79, 12, "Obstructive Apnea"), (327, 20, "Hypopnea")]
    path = edf(tmp_path / "eve.edf", {}, LATE.replace(minute=57, second=53), marks)
    assert scored_events(score(night, scoring=path, config="resmed")) == EVENTS


def test_integer_stages_are_never_guessed(night, tmp_path):
    path = text_file(tmp_path / "stage.txt", "0\n1\n2\n8\n" + "3\n" * 16)
    with pytest.raises(InputError, match="integer codes.*scoring.labels"):
        score(night, hypnogram=path)
    tables = score(night, hypnogram=path, config="ucddb")
    assert tables["stages"].stage.tolist() == ["wake", "rem", "n1", "unscored", "n2"]
    assert tables["notes"][["label", "count"]].dropna().to_numpy().tolist() == [["8", 1]]


def test_a_missing_stage_row_is_a_hole(night, tmp_path):
    rows = "".join(f"{onset_s},N2\n" for onset_s in range(0, 600, 30) if onset_s != 90)
    assert (
        score(night, hypnogram=text_file(tmp_path / "h.csv", "onset,stage\n" + rows))["nights"].sleep_s[0]
        == 570
    )


def test_a_scoring_of_another_time_is_flagged_and_gives_no_recall(night, tmp_path):
    tables = score(night, scoring=text_file(tmp_path / "s.csv", "start,duration,type\n11:00:00,12,apnea\n"))
    assert tables["agreement"].empty and "scoring_not_used" in flags(tables)


def test_a_scoring_of_another_date_is_flagged(night, tmp_path):
    tables = score(
        night, scoring=text_file(tmp_path / "s.csv", "start,duration,type\n2020-06-20 23:59:00,12,apnea\n")
    )
    assert "scoring_of_other_date" in flags(tables)


def test_unknown_labels_are_counted_and_never_make_a_normal_reference(night, tmp_path):
    path = text_file(tmp_path / "s.csv", "onset,duration,type\n60,12,Unsure\n300,20,Unsure\n")
    tables = score(night, scoring=path)
    assert tables["agreement"].empty
    assert tables["notes"][["label", "count"]].dropna().to_numpy().tolist() == [["Unsure", 2]]
    assert score(night, scoring=path, config="mesa")["reference_events"].type.tolist() == ["hypopnea"] * 2


def test_a_scoring_without_rows_is_a_night_without_events(night, tmp_path):
    agreement = pick(
        score(night, scoring=text_file(tmp_path / "s.csv", "onset_s,duration_s,type\n"))["agreement"]
    )
    assert agreement.fn.tolist() == [0] and agreement.recall.isna().all()


def test_two_scorers_are_compared_with_each_other(night, tmp_path):
    first = text_file(tmp_path / "a.csv", LAYOUTS["plain"])
    second = text_file(tmp_path / "b.csv", "onset,duration,type\n61,12,apnea\n400,10,apnea\n500,10,apnea\n")
    tables = score_rows((night, None, first), (night, None, second))
    assert tables["scorer_agreement"][["tp", "fp", "fn", "concordance"]].to_numpy().tolist() == [
        [1, 2, 1, 0.4]
    ]
    assert set(tables["agreement"].scorer) == {"scorer_1", "scorer_2"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,duration,type\n60,12,apnea\n7x,12,apnea\n", "line 3: the onset '7x'"),
        ("start,end,type\n60,50,apnea\n", "line 2: the event ends before"),
        ('onset,duration,type\n"1,234",12,apnea\n', "decimal mark or a thousands"),
        ("start,duration,type\n43894.93,12,apnea\n43894.95,12,apnea\n", "serial dates"),
        ("5,20,apnea\n", "a duration or an end"),
        ("Dear colleague\n", "known layout"),
        ("<PSGAnnotation><ScoredEvents>", "broken XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><PSGAnnotation>&b;</PSGAnnotation>', "XML entities"),
    ],
)
def test_bad_scorings_name_the_file_and_the_cause(night, tmp_path, text, cause):
    with pytest.raises(InputError, match=f"bad.txt: .*{cause}"):
        score(night, scoring=text_file(tmp_path / "bad.txt", text))


def test_the_decimal_setting_settles_an_ambiguous_number(night, tmp_path):
    path = text_file(tmp_path / "s.csv", 'onset,duration,type\n"100,250",12,apnea\n')
    assert (
        scored_events(score(night, scoring=path, config=load_config(None, ["input.decimal=,"])))[0][0]
        == 100.25
    )


@pytest.mark.parametrize(
    ("label", "meaning"),
    [
        ("AROUSAL-APNEA", "arousal"),
        ("Arousal (ARO RES)", "arousal"),
        ("Flow Limitation", "ignore"),
        ("Body event", "ignore"),
        ("Central apnea|Central Apnea", "central_apnea"),
        ("Apnée Centrale", "central_apnea"),
        ("A. Mixte", "mixed_apnea"),
        ("H. Obstructive", "hypopnea"),
        ("hypopnea:obstructive", "hypopnea"),
        ("Stage 4 sleep|4", "n3"),
        ("Sleep stage ?", "unscored"),
        ("S. Paradoxal", "rem"),
        ("A", "unscored"),
        ("5", None),
        ("呼吸", None),
    ],
)
def test_labels(label, meaning):
    assert meaning_of(label, {}) == meaning


def test_times_that_fit_both_as_clock_and_as_elapsed_are_flagged(night, tmp_path):
    tables = score(night, scoring=text_file(tmp_path / "s.csv", "start,duration,type\n0:01:00,12,apnea\n"))
    assert scored_events(tables)[0][0] == 180 and "times_may_be_elapsed" in flags(tables)


def test_annotations_with_an_anonymised_start_count_from_the_recordings(night, tmp_path):
    path = edf(tmp_path / "a.edf", {}, datetime(1985, 1, 1), [(60, 12, "OA"), (300, 20, "Hypopnea")])
    assert scored_events(score(night, scoring=path)) == EVENTS


def test_a_second_export_of_one_scoring_is_no_second_scorer(night, tmp_path):
    rows = [(night, None, text_file(tmp_path / name, LAYOUTS[name])) for name in ("plain", "NSRR")]
    assert score_rows(*rows)["scorer_agreement"].empty


def test_another_nights_scoring_is_doubted(tmp_path):
    path = edf(tmp_path / "x.edf", {"Flow": breathing(7200, regular_apneas(7200))})
    text = "onset,duration,type\n" + "".join(f"{onset_s},20,apnea\n" for onset_s in range(140, 7000, 120))
    assert "scoring_fits_nowhere" in flags(score(path, scoring=text_file(tmp_path / "s.csv", text)))


def test_a_manifest_column_that_was_meant_as_ours_is_flagged(night):
    notes = score_rows((night,), extras={"Age": "8", "hypnogam": "h.txt", "site": "A"})["notes"]
    notes = notes.query("kind == 'manifest'")
    assert codes(notes, flagged=True) == ["column_misspelt"] * 2
    assert notes.message.str.findall(r"'(\w+)'").tolist() == [["Age", "age_years"], ["hypnogam", "hypnogram"]]
