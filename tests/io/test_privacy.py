"""No word of a header's patient field comes out, whichever of the night's files repeats it."""

import pytest

from apneaflow import InputError, score
from apneaflow.pipeline.inspection import inspect_file
from tests.support import CONFIG, breathing, cli, edf, pick, regular_apneas, run_here, spo2, stored, text_file

SECONDS = 2000
FLOW = breathing(SECONDS, regular_apneas(SECONDS))


def named(path, patient="P4711 F 02-MAY-1951 Zweistein_Ada"):
    raw = bytearray(path.read_bytes())
    raw[8:88] = patient.encode().ljust(80)
    path.write_bytes(raw)
    return path


def scoring(path, *notes):
    rows = [f"{onset_s},20,apnea" for onset_s, _, _ in regular_apneas(SECONDS)]
    rows += [f"{onset_s},0,{note}" for onset_s, note in enumerate(notes, 5)]
    return text_file(path, "\n".join(["onset_s,duration_s,type", *rows]))


def everything(tables):
    return "".join(table.to_csv() for table in tables.values())


def test_no_table_page_export_or_terminal_has_the_name(tmp_path):
    signals = {"Flow (Zweistein)": FLOW, "ECG Zweistein": 0 * FLOW, "SpO2 (P4711)": spo2(SECONDS).repeat(20)}
    inbox, out = named(edf(tmp_path / "in" / "a.edf", signals)).parent, tmp_path / "out"
    scoring(inbox / "a_events.csv", "Mrs Zweistein woke", "Door opened")
    text_file(inbox / "a_review.csv", "onset_s,duration_s,type,reviewer,comment\n200,20,apnea,R,Ada snores\n")
    commands = (
        ("run", inbox, "--dry-run"),
        ("inspect", inbox / "a.edf"),
        ("score", inbox / "a.edf", "--scoring", inbox / "a_events.csv", "--out", out),
        ("export", out, "--format", "csv", "--format", "html"),
    )
    shown = "".join(done.stdout + done.stderr for done in (cli(*command, check=True) for command in commands))
    files = [path for path in out.rglob("*") if path.suffix in (".csv", ".html", ".json")]
    shown += "".join(path.read_text() for path in files)
    assert "Door opened" in shown and "… snores" in stored(out, "nights").to_csv()
    assert [word for word in ("Zweistein", "P4711", "Ada snores") if word in shown] == []


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("Zweistein", "ZWEISTEIN's bed was changed"),
        ("Zweistein", "The Zweisteins' dog barked"),
        ("Roth", "JRoth2 to the toilet"),
        ("Roth", "Roths Bett gemacht"),
        ("JohnSmith", "Mr Smith woke"),
        ("MRN778812", "Checked MRN 778812 again"),
        ("Mueller", "Frau Müller wach"),
        ("Li", "Mr Li woke"),
        ("Muller", "Frau Müller wach"),
        ("Zweistein", "Zweistein has an apnea spell?"),
    ],
)
def test_a_note_is_withheld_however_it_writes_the_name(tmp_path, name, note):
    path = named(edf(tmp_path / "a.edf", {"Flow": FLOW}), f"X X X {name}")
    shown = everything(score(path, scoring=scoring(tmp_path / "a.csv", note)))
    assert "withheld: it repeats" in shown and note[:-4] not in shown


def test_the_name_may_be_in_the_header_of_any_of_the_nights_files(tmp_path):
    stages = named(edf(tmp_path / "h.edf", {}, annotations=[(0, SECONDS, "Sleep stage 2")]))
    path = edf(tmp_path / "a.edf", {"Flow": FLOW, "Zweistein": 0 * FLOW})
    assert "Zweistein" not in everything(score(path, hypnogram=stages))


def test_an_error_that_lists_the_labels_withholds_them_too(tmp_path):
    path = named(edf(tmp_path / "a.edf", {"Ada Zweistein": FLOW, "Lamp": 0 * FLOW}))
    with pytest.raises(InputError, match="Lamp") as caught:
        score(path)
    assert "Zweistein" not in str(caught.value) + str(inspect_file(path, None, CONFIG))


def test_a_name_changes_no_result_and_none_of_our_words(tmp_path):
    signals, results = {"Flow": FLOW, "Chest": FLOW, "Lamp": 0 * FLOW}, []
    for patient in ("X X X X", "X X X Chest_Flow_Not_Used_Is"):
        results.append(score(named(edf(tmp_path / "Chest.edf", signals), patient)))
    assert everything(results[0]) == everything(results[1]) and len(pick(results[0]["events"])) == 15


def test_a_review_that_names_the_patient_is_copied_once(tmp_path):
    inbox = named(edf(tmp_path / "in" / "a.edf", {"Flow": FLOW})).parent
    text_file(inbox / "a_review.csv", "onset_s,duration_s,type,reviewer,comment\n200,20,apnea,R,Ada snores\n")
    for _ in range(2):
        run_here(inbox, tmp_path / "out", force=True)
    assert len(list((tmp_path / "out/provenance/reviews").rglob("*.csv"))) == 1


@pytest.mark.parametrize("remark", ["apneas w/ 'snorts' per Mrs Lefevre", "Mme Lef\u010dvre tousse"])
def test_a_name_in_a_typed_note_or_in_a_misjudged_code_page(tmp_path, remark):
    recording = named(edf(tmp_path / "a.edf", {"Flow": FLOW}), "X F X Lefevre")
    said = everything(score(recording, scoring=scoring(tmp_path / "s.csv", remark)))
    assert "withheld" in said and "vre" not in said
