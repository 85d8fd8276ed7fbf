"""What a physician reads: the worklist's order, the PDF's lines, the files' names and the colours."""

from itertools import combinations

import numpy as np
import pytest

from apneaflow.cli.summary import show_summary
from apneaflow.report.wording import TYPE_COLOURS
from tests.support import (
    RATE_HZ,
    breathing,
    cli,
    edf,
    pdf_pages,
    regular_apneas,
    review_file,
    run_here,
    small_night,
    spo2,
    text_file,
)

# Full protanopia, deuteranopia and tritanopia in linear RGB: Machado, Oliveira and Fernandes 2009.
EYES = [
    np.eye(3),
    [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
]
RGB_TO_XYZ = np.array([[0.4339, 0.3762, 0.1899], [0.2126, 0.7152, 0.0722], [0.0177, 0.1095, 0.8728]])


def cielab(colour, eye):
    rgb = np.array(list(bytes.fromhex(colour[1:]))) / 255
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    xyz = RGB_TO_XYZ @ np.clip(eye @ linear, 0, 1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("eye", EYES)
def test_the_types_colours_differ_for_every_reader(eye):
    for first, second in combinations(TYPE_COLOURS.values(), 2):
        assert np.linalg.norm(cielab(first, eye) - cielab(second, eye)) > 25


def test_the_worklist_has_what_is_to_review_worst_first_and_then_what_is_done(page, tmp_path):
    inbox = tmp_path / "in"
    for seed, (name, every_s) in enumerate({"a": 400, "b": 60, "c": 150, "d": 60, "e": 60}.items()):
        edf(inbox / f"{name}.edf", {"Flow": breathing(2000, regular_apneas(2000, every_s), seed=seed)})
    edf(inbox / "f.edf", {"Flow": breathing(600)})
    text_file(inbox / "g.edf", "not a recording")
    review_file(inbox / "d_review.csv", [200, 260, 320])
    text_file(
        inbox / "e_events.csv",
        "onset_s,duration_s,type\n" + "".join(f"{n},20,apnea\n" for n in range(200, 1900, 60)),
    )
    run_here(inbox, tmp_path / "out", report=True)
    page.goto((tmp_path / "out/report/index.html").as_uri())
    rows = [row.split("\t") for row in page.locator("#nights tbody tr").all_inner_texts()]
    assert [(row[0], row[2], row[4]) for row in rows] == [
        ("g", "failed", ""),
        ("f", "to review", "no index"),
        ("b", "to review", "severe"),
        ("c", "to review", "moderate"),
        ("a", "to review", "mild"),
        ("e", "lab's scoring", "severe"),
        ("d", "signed", "mild"),
    ]
    assert "mild by the review, but severe by the automatic result" in rows[-1][-1]
    page.select_option("#show", label="to review")
    assert page.locator("#nights td.name:visible").all_inner_texts() == list("fbca")


def test_the_cohorts_pages_do_not_take_a_machine_for_a_scorer(page, tmp_path, capsys):
    inbox = tmp_path / "in"
    for seed, name in enumerate("abc"):
        edf(inbox / f"{name}.edf", {"Flow": breathing(3600, regular_apneas(3600, 400), seed=seed)})
    marks = [(220, 20, "Obstructive Apnea"), (620, 20, "Obstructive Apnea")]
    edf(inbox / "b_EVE.edf", {}, annotations=[(0, 0, "Recording starts"), *marks])
    text_file(inbox / "a.csv", "onset_s,duration_s,type\n200,20,apnea\n600,20,apnea\n1000,20,apnea\n")
    text_file(inbox / "c.csv", "onset_s,duration_s,type\n200,20,apnea\n")
    manifest = "subject_id,recording,scoring\na,a.edf,a.csv\nb,b.edf,b_EVE.edf\nc,c.edf,c.csv\n"
    summary = run_here(text_file(inbox / "manifest.csv", manifest), tmp_path / "out", report=True)
    show_summary(summary, tmp_path / "out", verbose=False)
    assert capsys.readouterr().out.count("(machine)") == 1
    page.goto((tmp_path / "out/report/nights/b/1.html").as_uri())
    assert "the share of the machine's events" in page.text_content("body")
    page.goto((tmp_path / "out/report/index.html").as_uri())
    page.get_by_text("Scorer (/h)").click()
    assert page.locator("#nights td:nth-child(7)").all_inner_texts() == ["1.0", "2.0 (machine)", "3.0"]
    page.goto((tmp_path / "out/report/validation.html").as_uri())
    assert "In 1 night the scorer is a ResMed machine" in page.inner_text("body")


@pytest.mark.parametrize("reference_rule", ["all", "1A"])
@pytest.mark.parametrize("has_arousals", [False, True])
def test_the_cohorts_pages_say_if_a_rule_had_no_arousals(
    page, tmp_path, capsys, has_arousals, reference_rule
):
    falls = [(onset_s, 4) for onset_s in range(240, 3500, 400)]
    flow = breathing(3600, regular_apneas(3600, 400))
    edf(tmp_path / "in/a.edf", {"Flow": flow, "SpO2": spo2(3600, falls)})
    marks = "onset_s,duration_s,type\n200,20,hypopnea\n" + "225,5,arousal\n" * has_arousals
    text_file(tmp_path / "in/a_events.csv", marks)
    settings = ("adaptive.hypopnea_rule=1A", f"scoring.reference_rule={reference_rule}")
    summary = run_here(
        tmp_path / "in", tmp_path / "out", *settings, f"linking.use_arousals={has_arousals}", report=True
    )
    rule = "rule 1A" if has_arousals else "rule 1A without arousals"
    show_summary(summary, tmp_path / "out", verbose=False)
    assert ("without arousals" in capsys.readouterr().out) != has_arousals
    page.goto((tmp_path / "out/report/index.html").as_uri())
    assert page.inner_text("td.basis").endswith(rule)
    page.goto((tmp_path / "out/report/validation.html").as_uri())
    text = page.inner_text("body")
    assert f"Its hypopneas count by {rule}." in text
    assert (f"The scorer's hypopneas count by {rule}." in text) == (reference_rule == "1A")


def test_the_validation_page_names_every_rule_of_its_scored_nights(tmp_path):
    """Without an oximeter, the combined result stays graded."""
    oximeters = {"a": {"SpO2": spo2(3600, [(onset_s, 4) for onset_s in range(240, 3500, 400)])}, "b": {}}
    for seed, (name, oximeter) in enumerate(oximeters.items()):
        sensors = {"Flow": breathing(3600, seed=seed), "Thorax": 2 * breathing(3600, seed=seed)}
        edf(tmp_path / f"in/{name}.edf", sensors | oximeter)
        text_file(tmp_path / f"in/{name}_events.csv", "onset_s,duration_s,type\n200,20,hypopnea\n")
    run_here(tmp_path / "in", tmp_path / "out", "adaptive.hypopnea_rule=1B", report=True)
    assert "count by graded rule, or rule 1B." in (tmp_path / "out/report/validation.html").read_text()


def test_a_signed_pdf_names_the_rule_that_its_review_began_with(tmp_path):
    falls = [(onset_s, 4) for onset_s in range(240, 3500, 600)]
    edf(tmp_path / "in/a.edf", {"Flow": breathing(3600), "SpO2": spo2(3600, falls)})
    text_file(
        tmp_path / "in/a_review.csv",
        "onset_s,duration_s,type,reviewer,hypopnea_rule\n200,20,hypopnea,KN,1A\n",
    )
    run_here(tmp_path / "in", tmp_path / "out", "report.outbox=pdf")
    text = pdf_pages(tmp_path / "out/outbox/a night 1.pdf")[0]
    assert "began with Rule 1A" in text and "No arousals were used" in text


@pytest.mark.parametrize("use_arousals", [False, True])
def test_the_pdf_names_the_rules_the_lost_signal_the_pulse_and_the_lab(tmp_path, use_arousals):
    """An hour with 20 reviewed hypopneas, of which 6 have a fall of 3% and 2 one of 5%."""
    onsets_s = range(200, 3000, 140)
    falls = [(onset_s + 40, depth) for onset_s, depth in zip(onsets_s, [3] * 6 + [5] * 2, strict=False)]
    flow, pulse = breathing(3600), np.repeat([50.0, 60, 70], 1200)
    flow[3000 * RATE_HZ : 3420 * RATE_HZ] = 0
    pulse[2000:2002] = 180
    signals = {"Flow": flow, "Thorax": breathing(3600), "SpO2": spo2(3600, falls), "Pulse": pulse}
    recording = edf(tmp_path / "in/a.edf", signals, annotations=[(3500, 5, "Arousal")])
    review_file(tmp_path / "in/a_review.csv", onsets_s, "hypopnea")
    settings = [
        "report.lab_name=North <b>Lab",
        "quality.frozen_spo2_s=5000",
        f"linking.use_arousals={use_arousals}",
    ]
    run_here(recording.parent, tmp_path / "out", "report.outbox=pdf", *settings)
    text = pdf_pages(tmp_path / "out/outbox/a night 1.pdf")[0]
    rule = "3% rule with arousals" if use_arousals else "3% rule without arousals"
    for expected in (
        "North <b>Lab Subject a",
        "REI: 20.0 events an hour, moderate",
        f"it would be mild by the {rule} and normal by the 4% rule",
        f"REI, {rule} 8.0 /h REI, 4% rule 2.0 /h",
        "Unusable: flow 7 min Pulse Mean 60 a minute, lowest 50, highest 70",
    ):
        assert expected in text


def test_one_subjects_files_are_exported_under_their_own_names(tmp_path):
    for seed, name in enumerate(("monday/a.edf", "tuesday/a.edf", "monday/b.edf")):
        small_night(tmp_path / "in" / name, seed)
    run_here(tmp_path / "in", out := tmp_path / "out")
    cli("export", out, "--format=pdf", "--subject=a", "--named", check=True)
    assert sorted(path.name for path in (out / "export/pdf").iterdir()) == [
        "a night monday.pdf",
        "a night tuesday.pdf",
    ]
    assert "no night has the subject 'c'" in cli("export", out, "--format=pdf", "--subject=c").stderr
    assert cli("export", out, "--format=csv", "--subject=a").returncode == 2
    cli("export", out, "--format=edf", "--subject=a", "--subject=b", check=True)
    assert sorted(path.name for path in (out / "export/annotations").iterdir()) == ["a", "b"]


def pdf_of(inbox, *settings):
    run_here(inbox, out := inbox.parent / "out", "report.outbox=pdf", *settings, report=True)
    return pdf_pages(out / "outbox/a night 1.pdf")[0]


def test_an_index_on_therapy_says_so_in_its_headline(tmp_path):
    manifest = text_file(tmp_path / "m.csv", "subject_id,recording,therapy_from\na,a.edf,0")
    edf(tmp_path / "a.edf", {"Flow": breathing(2000)})
    assert "REI on therapy: 0.0 events an hour" in pdf_of(manifest)


def test_an_index_that_is_not_the_signed_one_is_to_review_again(tmp_path):
    inbox = small_night(tmp_path / "in/a.edf").parent
    text_file(
        inbox / "a_review.csv", "onset_s,duration_s,type,reviewer,signed_events_per_hour\n200,20,apnea,KN,27"
    )
    text = pdf_of(inbox)
    assert "changed from the 27.0 that was signed by KN" in text and "Reviewed and signed" not in text
    assert "1 to review" in (tmp_path / "out/report/index.html").read_text()


def test_an_index_that_rounds_up_to_a_cut_says_so(tmp_path):
    """Five events in 3,620 s are 4.97 an hour."""
    edf(tmp_path / "in/a.edf", {"Flow": breathing(3620)})
    review_file(tmp_path / "in/a_review.csv", range(200, 700, 100))
    text = pdf_of(tmp_path / "in")
    assert "5.0 events an hour, normal" in text and "the index is just under 5." in text


@pytest.mark.parametrize("has_belt", [False, True])
def test_the_strip_marks_time_without_any_breathing_signal(tmp_path, has_belt):
    flow = breathing(3600)
    flow[2400 * RATE_HZ :] = 0
    edf(tmp_path / "in/a.edf", {"Flow": flow} | ({"Thorax": breathing(3600)} if has_belt else {}))
    assert ("No breathing signal" in pdf_of(tmp_path / "in")) != has_belt
