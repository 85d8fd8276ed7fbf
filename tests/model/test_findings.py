"""One table words every finding, and every output shows the same ones."""

import ast
import html
import re
import shutil
from string import Formatter
from types import SimpleNamespace

import numpy as np
import pytest

from apneaflow import score
from apneaflow.batch.outcomes import RunSummary
from apneaflow.evaluation.plausibility import index_notes
from apneaflow.model import findings
from tests.batch.signing import flags_of, review, study
from tests.nights import FLOW, night_file, scoring_file
from tests.support import (
    CONFIG,
    ROOT,
    breathing,
    cli,
    codes,
    edf,
    pdf_pages,
    regular_apneas,
    run_here,
    spo2,
    stored,
    text_file,
)

NODES = [node for path in ROOT.glob("apneaflow/**/*.py") for node in ast.walk(ast.parse(path.read_bytes()))]


def test_every_code_is_raised_somewhere():
    texts = {node.value for node in NODES if isinstance(node, ast.Constant)}
    assert findings.codes().keys() <= texts


def test_every_finding_is_given_the_facts_of_its_wording():
    """Some are raised only by rare files, and a missing fact would then fail the night."""
    calls = [n for n in NODES if isinstance(n, ast.Call) and getattr(n.func, "id", None) == "finding"]
    calls = [call for call in calls if isinstance(call.args[0], ast.Constant)]
    assert len(calls) > 100
    for call in calls:
        entry, given = findings.codes()[call.args[0].value], {keyword.arg for keyword in call.keywords}
        needed = {name for _, name, _, _ in Formatter().parse(f"{entry.says}{entry.remedy}") if name}
        needed |= {"share"} if entry.flag_over is not None else set()
        assert given == needed or (None in given and given - {None} < needed), call.args[0].value


def test_what_withholds_a_result_or_may_be_a_flag_has_a_remedy():
    assert all(e.remedy for e in findings.codes().values() if e.withholds or e.flag_over is not None)


@pytest.mark.parametrize("whose", ["scoring", "review"])
def test_three_of_thirty_events_are_flagged_whoever_marked_them(tmp_path, whose):
    path = edf(tmp_path / "a.edf", {"Flow": breathing(3800, regular_apneas(3800))})
    tables = score(path, **{whose: review(tmp_path / "marks.csv", 3)})
    assert tables["nights"].final_severity[0] == "normal" and tables["nights"].message.notna().all()
    assert codes(tables["notes"], flagged=True) == ["far_fewer_events"]


@pytest.mark.parametrize(("share", "expected"), [(1, ["airflow_misses_events"]), (0.05, [])])
def test_an_airflow_sensor_that_breathes_through_the_events_is_flagged(share, expected):
    dips = regular_apneas(3600)
    signals = {
        "thermistor": (breathing(3600, [(onset_s, 20, share) for onset_s, _, _ in dips]), 20),
        "thorax": (breathing(3600, [(onset_s, 20, 0.2) for onset_s, _, _ in dips], seed=1), 20),
        "spo2": (spo2(3600, [(onset_s + 35, 5) for onset_s, _, _ in dips]), 1),
    }
    assert codes(score(signals)["notes"], flagged=True) == expected


def test_each_night_that_is_left_out_has_its_code(tmp_path):
    chance = 50 + np.cumsum(np.random.default_rng(0).integers(30, 80, 60))
    scoring_file(tmp_path / "chance.csv", chance, ["Hypopnea"] * 60)
    scoring_file(tmp_path / "good.csv")
    for place, name in enumerate("abcde"):
        edf(tmp_path / f"{name}.edf", {"Flow": FLOW + place * 1e-3})
    rows = ["a,a.edf,good.csv", "b,b.edf,chance.csv", "c,c.edf,,CPAP", "d,d.edf,,,0", "e,gone.edf"]
    manifest = "\n".join(["subject_id,recording,scoring,exclude,therapy_from", *rows])
    run_here(text_file(tmp_path / "m.csv", manifest), tmp_path / "out")
    members = stored(tmp_path / "out", "cohort/members.parquet")
    assert members.included.tolist() == [True, False, False, False, False]
    assert members.code.fillna("").tolist() == [
        "",
        "scoring_fits_nowhere",
        "excluded",
        "on_therapy",
        "failed",
    ]
    assert set(stored(tmp_path / "out", "cohort/severity.parquet").n_nights) == {1}


def plain(page):
    return " ".join(html.unescape(page.read_text()).split())


def test_every_output_has_the_same_flags_and_a_pdf_no_other_id_or_path(tmp_path):
    inbox, out = tmp_path / "the inbox", tmp_path / "out"
    study(inbox / "first.edf")
    text_file(inbox / "first_events.csv", "onset_s,duration_s,type\n200,20,apnea\n500,20,Xq\n")
    run_here(inbox, out, "report.outbox=pdf", report=True)
    shutil.copyfile(inbox / "first.edf", inbox / "second.edf")
    (inbox / "first_events.csv").write_bytes(b"")
    (inbox / "third.edf").write_bytes(b"")
    run_here(inbox, out, "report.outbox=pdf", report=True)
    cli("export", out, "--format", "pdf", "--format", "html", check=True)
    assert "identical" in plain(out / "report/nights/first/1.html")
    assert flags_of(out, "first/1")[:2] == ["fails_now", "identical_recording"]
    pages = ("report/index.html", "report/nights/first/1.html", "export/html/first/1.html")
    pdfs = [
        " ".join(pdf_pages(out / name)) for name in ("outbox/first night 1.pdf", "export/pdf/first/1.pdf")
    ]
    for message in stored(out, "notes").query("needs_attention and subject_id == 'first'").message:
        assert all(message in text for text in (*pdfs, *(plain(out / name) for name in pages)))
    failed = pdf_pages(out / "export/pdf/third/1.pdf")[0]
    assert "third.edf" in failed and not re.search("second|inbox|/tmp", " ".join([*pdfs, failed]))


def test_the_terminal_says_each_thing_once(cli_flow, tmp_path):
    for name in "ab":
        night_file(tmp_path / "in", f"{name}.edf")
    (tmp_path / "in/c.edf").write_bytes(b"")
    done = cli_flow(
        "run", tmp_path / "in", "--out", tmp_path / "out", "--no-report", "--set", "run.settle_s=0"
    )
    said = done.stdout + done.stderr
    assert (said.count("the file is empty"), said.count("identical")) == (1, 1) and "warning: a, b: " in said


def test_a_warning_names_its_nights_in_one_order_whichever_ended_first(tmp_path):
    flags = [{"name": name, "message": "doubt"} for name in "ba"]
    assert RunSummary(tmp_path, [], [], {}, {}, False, flags).night_warnings() == ["a, b: doubt"]


@pytest.mark.parametrize(
    ("detector", "channel", "is_flagged"),
    [
        ("adaptive", "nasal_pressure", True),
        ("envelope", "thorax", True),
        ("envelope", "nasal_pressure", False),
    ],
)
def test_a_normal_night_is_flagged_for_another_result_that_can_be_believed(detector, channel, is_flagged):
    primary = {"hypopnea_rule": "graded", "severity": "normal", "hours": 7, "central_apnea_per_hour": 0}
    primary["detector"] = "adaptive"
    other = {"detector": detector, "channel": channel, "severity": "moderate", "events_per_hour": 20}
    notes = index_notes(SimpleNamespace(spo2=None, rule_for=str), [primary, other], {}, CONFIG)
    assert [note.code for note in notes] == ["normal_but_other_result_high"] * is_flagged


@pytest.mark.parametrize("recording", ["P1.edf", "gone/P22.edf"])
def test_what_leaves_the_lab_names_only_files_that_are_named_after_its_subject(tmp_path, recording):
    edf(tmp_path / "P1.edf", {"Flow": FLOW})
    text_file(tmp_path / "P12 events.csv", "onset_s,duration_s,type\n200,20,apnea\n300,20,zzz\n")
    rows = f"P1,{recording},P12 events.csv\nP1,P1_bed.edf,,mattress"
    manifest = text_file(tmp_path / "m.csv", f"subject_id,recording,scoring,sensor\n{rows}")
    run_here(manifest, out := tmp_path / "out", "report.outbox=pdf", report=True)
    cli("export", out, "--format", "pdf", "--format", "html", check=True)
    texts = [" ".join(pdf_pages(path)) for path in out.rglob("*.pdf")]
    texts += [path.read_text("utf-8") for path in (out / "export").rglob("*.html")]
    for text in texts:
        assert "P12" not in text and "P22" not in text and str(tmp_path) not in text
        assert ("P1_bed.edf" if recording == "P1.edf" else "the recording file") in text
    assert texts and stored(out, "nights").message.str.contains("P12 events.csv|P22.edf").all()


@pytest.mark.parametrize(("shown", "expected"), [(None, "automatic"), (4, "scorer")])
def test_a_scoring_that_fits_nowhere_is_final_only_where_the_night_would_else_be_normal(
    tmp_path, shown, expected
):
    chance = 50 + np.cumsum(np.random.default_rng(0).integers(30, 80, 60))
    path = edf(tmp_path / "a.edf", {"Flow": breathing(3800, regular_apneas(3800)[:shown])})
    tables = score(path, scoring=scoring_file(tmp_path / "chance.csv", chance, ["Hypopnea"] * 60))
    assert tables["nights"].final_source[0] == expected
    assert {"scoring_fits_nowhere", "far_fewer_events"} & {*codes(tables["notes"])} == {
        "scoring_fits_nowhere"
    }
