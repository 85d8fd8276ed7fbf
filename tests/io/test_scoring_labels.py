import pytest

from apneaflow import load_config, score
from apneaflow.io.scorings.labels import meaning_of
from tests.nights import flag_text
from tests.support import breathing, edf, pick, text_file

MEANINGS = {
    "obstructive_apnea": [
        "Obstructive Apnea@@Flow",
        "SRO:ObstructiveApnea",
        "Obst. Apnea",
        "Apnea|Obstructive Apnea",
        "RESPIRATORY EVENT - DUR: 18.0 SEC. - OBSTRUCTIVE APNEA - DESAT 88 %",
        "Apnea (obstructive)",
    ],
    "central_apnea": ["Unknown|Central Apnea", "Cnt. Apnea", "Resp Event: Central apnea (12 s)"],
    "hypopnea": [
        "Hypopnea|Hyp@@Nasal",
        "SRO:Hypopnea",
        "Obs Hyp",
        "Desat 4%, Hypopnea",
    ],
    "arousal": ["AROUSAL - DUR: 5 SEC. - OBSTRUCTIVE APNEA", "Arousal|Arousal ()"],
    "sleep": ["Sleep", "asleep"],
    None: [
        "Apnea - rejected",
        "Apnea index: 12",
        "possible; hypopnea",
        "Desaturation 4%",  # the number may be the fall's depth, or only the scorer's threshold
        # Each of these may be the event, or only the fall after an event that has a row of its own.
        "O2 Desat, Hypopnea",
        "O2 Desaturation (Obstructive Apnea)",
    ],
}
EVENTS = [[60, 12.0, "obstructive_apnea"], [300, 20.0, "hypopnea"]]
MARKED = {
    "in the text": [(60, 0, "Obstructive apnea (12 s)"), (300, 0, "Hypopnea - Dur: 20,0 sec.")],
    "as pairs": [
        (60, 0, "Obstructive Apnea start"),
        (72, 0, "Obstructive Apnea end"),
        (300, 0, "Begin of Hypopnea"),
        (320, 0, "End of Hypopnea"),
    ],
    "on two channels": [
        (60, 12, "OA@@Flow"),
        (60, 12, "OA@@Therm"),
        (300, 20, "Hypopnea@@Flow"),
        (301, 18, "Hypopnea@@Thorax"),
    ],
}


@pytest.mark.parametrize(
    ("label", "expected"), [(label, m) for m, labels in MEANINGS.items() for label in labels]
)
def test_labels(label, expected):
    assert meaning_of(label, {}) == expected


@pytest.mark.parametrize("shape", MARKED)
def test_each_way_of_marking_gives_the_same_events(tmp_path, shape):
    tables = score(edf(tmp_path / "x.edf", {"Flow": breathing(600)}, annotations=MARKED[shape]))
    assert tables["reference_events"][["onset_s", "duration_s", "type"]].to_numpy().tolist() == EVENTS


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return edf(tmp_path_factory.mktemp("night") / "night.edf", {"Flow": breathing(3600)})


def reference_per_hour(tables):
    return tables["nights"].reference_events_per_hour.dropna().tolist()


@pytest.mark.parametrize("label", ["Apnoe-Ereignis Typ 4", "ZZ_hypopn_auto2"])
def test_an_unread_label_like_an_apnea_leaves_no_reference_index(night, tmp_path, label):
    text = "onset,duration,type\n60,12,OA\n300,20,{}\n"
    assert reference_per_hour(score(night, scoring=text_file(tmp_path / "a.csv", text.format("Cough")))) == [
        1
    ]
    path = text_file(tmp_path / "b.csv", text.format(label))
    assert reference_per_hour(score(night, scoring=path)) == []
    assert reference_per_hour(
        score(night, scoring=path, config=load_config(None, [f"scoring.labels={{{label}: hypopnea}}"]))
    ) == [2]


def test_sleep_is_a_stage(night, tmp_path):
    path = text_file(tmp_path / "h.csv", "onset,duration,stage\n0,900,Wake\n900,2700,Sleep\n")
    assert pick(score(night, hypnogram=path)["indices"]).hours.item() == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("page", "apnea", "hypopnea"),
    [
        ("cp1251", "Обструктивное апноэ", "Гипопноэ"),
        ("gbk", "阻塞性呼吸暂停", "低通气"),
        ("cp932", "閉塞性無呼吸", "低呼吸"),
        ("cp949", "폐쇄성 무호흡", "저호흡"),
    ],
)
def test_code_pages(night, tmp_path, page, apnea, hypopnea):
    path = text_file(tmp_path / "s.csv", f"onset,duration,type\n60,12,{apnea}\n300,20,{hypopnea}\n", page)
    events = score(night, scoring=path)["reference_events"]
    assert events[["onset_s", "duration_s", "type"]].to_numpy().tolist() == EVENTS


def test_an_unknown_code_page_names_the_setting(night, tmp_path):
    path = text_file(
        tmp_path / "s.csv", "onset,duration,type\n60,12,OA\n300,20,Остановка дыхания\n", "cp1251"
    )
    tables = score(night, scoring=path)
    assert "input.encoding" in flag_text(tables, "label_garbled")
    assert "Остановка дыхания" in flag_text(tables, "label_garbled")
    settings = ["input.encoding=cp1251", "scoring.labels={Остановка дыхания: apnea}"]
    assert reference_per_hour(score(night, scoring=path, config=load_config(None, settings))) == [2]
