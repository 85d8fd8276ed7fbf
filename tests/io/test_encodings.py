"""Text that is not Unicode: read rightly, or with a message that names the setting."""

import pytest

from apneaflow import InputError, load_config, score
from apneaflow.batch.request import find_nights
from tests.io.raw_edf import raw_edf
from tests.nights import EVENTS, flags, night_file, note_text, scored, scoring_file
from tests.support import CONFIG, codes, text_file


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return night_file(tmp_path_factory.mktemp("night"))


def subjects(folder, name, page, config=CONFIG):
    path = text_file(folder / "m.csv", f"subject_id,recording\r\n{name},{name}.edf\r\n", page)
    specs, said = find_nights(path, config)
    return [spec.subject_id for spec in specs], " ".join(said)


@pytest.mark.parametrize(
    ("name", "page"),
    [("Dvořák", "cp1250"), ("Jörg", "cp1252"), ("Zoë", "cp1252"), ("Иванов", "cp1251"), ("Yılmaz", "cp1254")],
)
def test_a_manifests_code_page_is_found_and_named(tmp_path, name, page):
    ids, said = subjects(tmp_path, name, page)
    assert ids == [name] and "read as Windows-125" in said and "input.encoding" in said


@pytest.mark.parametrize(("name", "page"), [("Hélène", "cp1252"), ("Щиф", "cp1251"), ("陳大文", "big5")])
def test_a_guess_that_may_be_wrong_names_the_setting_that_mends_it(tmp_path, name, page):
    assert "input.encoding" in subjects(tmp_path, name, page)[1]
    assert subjects(tmp_path, name, page, load_config(None, [f"input.encoding={page}"])) == ([name], "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_needs_no_note_and_outranks_the_setting(tmp_path, encoding):
    config = load_config(None, ["input.encoding=cp1251"])
    assert subjects(tmp_path, "Dvořák", encoding, config) == (["Dvořák"], "")


def saved_as(path, page, labels):
    return text_file(path, scoring_file(path, labels=labels * 15).read_text(), page)


def test_a_western_scoring_has_a_note_and_no_flag(night, tmp_path):
    tables = score(night, scoring=saved_as(tmp_path / "s.csv", "cp1252", ["Apnée Obstructive", "Hypopnée"]))
    assert scored(tables) == EVENTS and flags(tables) == []
    assert "input.encoding" in note_text(tables, "encoding_guessed")


@pytest.mark.parametrize(("page", "label"), [("big5", "低通氣"), ("euc_jp", "低呼吸")])
def test_a_misjudged_scoring_gives_no_reference_until_the_setting_does(night, tmp_path, page, label):
    path = saved_as(tmp_path / "s.csv", page, ["Obstructive Apnea", label])
    tables = score(night, scoring=path)
    if scored(tables) != EVENTS:
        assert tables["nights"].reference_events_per_hour.isna().all() and "label_garbled" in flags(tables)
    tables = score(night, scoring=path, config={"input": {"encoding": page}})
    assert scored(tables) == EVENTS and "encoding_guessed" not in codes(tables["notes"])


def test_edf_annotations_follow_the_setting_and_still_withhold_the_patient(tmp_path):
    notes = "+1\x1510\x14低通氣\x14\0+20\x14陳大文 醒\x14\0".encode("big5")
    path = tmp_path / "a.edf"
    path.write_bytes(raw_edf(stamps=range(60), notes=notes, patient="X X X 陳大文".encode("big5")))
    tables = score(path, config={"input": {"encoding": "big5"}})
    assert scored(tables) == [[1, 10, "hypopnea"]] and "陳大文" not in tables["notes"].to_csv()


def test_a_patients_name_is_withheld_in_any_code_page(tmp_path):
    path, name = tmp_path / "a.edf", "Иванова".encode("cp1251")
    notes = b"+20\x14" + name + " проснулась и встала".encode("cp1251") + b"\x14\0"
    path.write_bytes(raw_edf(stamps=range(60), notes=notes, patient=b"X X X " + name))
    said = score(path)["notes"].to_csv()
    assert "withheld" in said and "Иванова" not in said


def test_a_reviews_code_page_is_named(night, tmp_path):
    path = text_file(tmp_path / "r.csv", "onset_s,duration_s,type,reviewer\n202,20,apnea,Muñoz\n", "cp1252")
    assert "r.csv" in note_text(score(night, review=path), "encoding_guessed")


def test_an_error_in_a_file_of_a_guessed_code_page_names_the_setting(night, tmp_path):
    path = text_file(tmp_path / "s.csv", "start,duration,type\n下午 10:33:22,20,apnea\n", "big5")
    with pytest.raises(InputError, match="input.encoding"):
        score(night, scoring=path)
