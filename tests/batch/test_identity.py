"""A night is its recording: a name that is used again loses nothing, and a new name makes no new night."""

import re
import shutil
import subprocess
from datetime import timedelta

import pytest

from apneaflow import InputError, score
from apneaflow.batch.request import request_for
from apneaflow.batch.run import run_batch
from apneaflow.batch.scoring import in_this_process
from apneaflow.research.rerun import rerun_request
from apneaflow.store.layout import Results
from tests.batch.signing import ANONYMISED, finals, flags_of, move, review, reviewers, study
from tests.support import (
    CONFIG,
    ROOT,
    START,
    breathing,
    cli,
    codes,
    edf,
    pdf_pages,
    regular_apneas,
    run_here,
    spo2,
    stopped_after,
    stored,
    text_file,
    verdicts,
)

SIGNED, LATER = ("review", 10), ("automatic", 4)


@pytest.fixture
def inbox(tmp_path):
    review(study(tmp_path / "in/a.edf").with_name("a_review.csv"))
    return tmp_path / "in"


def empty(folder):
    shutil.rmtree(folder)
    folder.mkdir()


@pytest.mark.parametrize("runs_between", [True, False])
@pytest.mark.parametrize("later_by", [timedelta(days=90), timedelta(minutes=7)])
def test_a_returning_patient_gets_a_night_of_their_own(inbox, tmp_path, runs_between, later_by):
    run_here(inbox, out := tmp_path / "out", "report.outbox=pdf")
    signed_pdf = (out / "outbox/a night 1.pdf").read_bytes()
    empty(inbox)
    if runs_between:
        run_here(inbox, out, "report.outbox=pdf")
    study(inbox / "a.edf", 4, start=START + later_by)
    assert len(run_here(inbox, out, "report.outbox=pdf").warnings()) == 1
    assert finals(out) == {"a/1": SIGNED, "a/2": LATER}
    assert (out / "outbox/a night 1.pdf").read_bytes() == signed_pdf and flags_of(out, "a/2") == []
    summary = run_here(inbox, out, "report.outbox=pdf")
    assert verdicts(summary) == {"a night 2": "unchanged", "a": "archived"} and summary.warnings() == []
    assert stored(out, "nights").kept_reason.notna().tolist() == [True, False]


@pytest.mark.parametrize("way", ["score", "manifest"])
def test_so_does_one_whose_subject_alone_is_named(inbox, tmp_path, way):
    (inbox / "a_review.csv").unlink()
    manifest, out = text_file(inbox / "m.csv", "subject_id,recording\na,a.edf"), tmp_path / "out"
    for apneas, days_later in ((15, 0), (4, 90), (7, 180)):
        study(inbox / "a.edf", apneas, days_later)
        if way == "score":
            cli("score", inbox / "a.edf", "--subject", "a", "--out", out, check=True)
        else:
            run_here(manifest, out)
    assert [count for _, count in finals(out).values()] == [15, 4, 7]


def test_without_a_start_a_signed_night_is_kept_and_an_unsigned_one_corrected_with_a_warning(inbox, tmp_path):
    out = tmp_path / "out"
    study(inbox / "a.edf", start=ANONYMISED)
    run_here(inbox, out)
    (inbox / "a_review.csv").unlink()
    study(inbox / "a.edf", 4, start=ANONYMISED)
    run_here(inbox, out)
    assert finals(out) == {"a/1": SIGNED, "a/2": LATER} and flags_of(out, "a/2") == ["may_be_new_export"]
    study(inbox / "a.edf", 7, start=ANONYMISED)
    assert "were replaced" in run_here(inbox, out, force=True).warnings()[0]
    assert finals(out) == {"a/1": SIGNED, "a/2": ("automatic", 7)} and flags_of(out, "a/2") == []


def test_a_new_export_is_a_correction_that_must_be_signed_again(inbox, out):
    (inbox / "a_review.csv").unlink()
    study(inbox / "a.edf", 4, seed=1)
    for force in (False, True):
        run_here(inbox, out, force=force)
        assert finals(out) == {"a/1": LATER} and reviewers(out) == ["KN"]
        assert flags_of(out, "a/1") == ["no_longer_signed"]
    review(inbox / "a_review.csv", 3)
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("review", 3)} and flags_of(out, "a/1") == []


@pytest.mark.parametrize(
    ("minute", "length_s", "expected"),
    [(0, 2100, ["a/1", "a/2"]), (0, 2000, ["a/1"]), (10, 2100, ["a/1"])],
)
def test_a_start_on_the_hour_shows_a_new_export_only_with_the_same_length(
    inbox, tmp_path, minute, length_s, expected
):
    start, out = START.replace(minute=minute), tmp_path / "out"
    study(inbox / "a.edf", start=start)
    run_here(inbox, out)
    empty(inbox)
    edf(inbox / "a.edf", {"Flow": breathing(length_s, seed=1)}, start)
    run_here(inbox, out)
    assert list(finals(out)) == expected and (finals(out)["a/1"] == SIGNED) == (len(expected) == 2)
    assert ("may_be_new_export" in flags_of(out, expected[-1])) == (len(expected) == 2)


@pytest.mark.parametrize(("days_later", "expected"), [(0, ["same_start"]), (1, [])])
def test_a_new_export_in_another_folder_is_not_counted_twice_in_silence(inbox, out, days_later, expected):
    empty(inbox)
    study(inbox / "2026/a.edf", 14, days_later, seed=1)
    run_here(inbox, out)
    assert finals(out)["a/1"] == SIGNED
    assert flags_of(out, "a/1") == flags_of(out, "a/2026") == expected
    run_here(inbox, out, prune=True)
    assert flags_of(out, "a/2026") == []


def test_archived_nights_that_were_all_given_one_start_are_not_flagged(tmp_path):
    inbox, out = tmp_path / "in", tmp_path / "out"
    for length_s in (2000, 2100):
        flow = breathing(length_s, regular_apneas(length_s))
        edf(inbox / f"{length_s}/a.edf", {"Flow": flow}, START.replace(minute=0))
    run_here(inbox, out)
    shutil.rmtree(inbox / "2000")
    run_here(inbox, out)
    assert flags_of(out, "a/2000") == flags_of(out, "a/2100") == []


def test_a_night_that_the_user_named_is_replaced_with_a_warning_and_signed_again_if_it_returns(
    inbox, tmp_path
):
    manifest = text_file(inbox / "m.csv", "subject_id,night,recording\na,baseline,a.edf")
    run_here(manifest, out := tmp_path / "out")
    (inbox / "a_review.csv").unlink()
    first = move(inbox / "a.edf", tmp_path / "archive/a.edf")
    study(inbox / "a.edf", 4, days_later=90)
    assert any("were replaced" in line for line in run_here(manifest, out).warnings())
    assert finals(out) == {"a/baseline": LATER}
    run_here(text_file(manifest, f"{manifest.read_text()}\na,before,{first}"), out)
    assert finals(out) == {"a/baseline": LATER, "a/before": SIGNED}


def test_a_named_night_takes_another_stored_nights_recording_and_reviews(inbox, tmp_path):
    def run(rows, **options):
        run_here(
            text_file(inbox / "m.csv", f"subject_id,night,recording\n{rows}"), tmp_path / "out", **options
        )
        return finals(tmp_path / "out")

    review(study(inbox / "b.edf", 4, days_later=1).with_name("b_review.csv"), 3)
    run("s,x,a.edf\ns,y,b.edf")
    for path in inbox.glob("*_review.csv"):
        path.unlink()
    assert run("s,x,b.edf") == {"s/x": ("review", 3), "s/x-2": SIGNED}
    assert run("s,x,b.edf", prune=True) == {"s/x": ("review", 3)}
    assert run("s,z,b.edf") == {"s/z": ("review", 3)} and len(reviewers(tmp_path / "out", "s/z")) == 1
    assert run("s,z,a.edf") == {"s/z": SIGNED}


def test_a_study_that_arrives_during_a_run_waits_for_the_next(inbox, out):
    def score_after_it_has_come(jobs):
        study(inbox / "a.edf", 4, days_later=90)
        return in_this_process(jobs)

    config = CONFIG.model_copy(update={"run": CONFIG.run.model_copy(update={"settle_s": 0})})
    summary = run_batch(request_for(inbox, out, config, force=True, report=False), score_after_it_has_come)
    assert verdicts(summary) == {"a": "waiting"} and finals(out) == {"a/1": SIGNED}


def test_the_date_is_in_no_file_of_the_results(inbox, out):
    study(inbox / "a.edf", 4, days_later=90)
    run_here(inbox, out)
    days = [START, START + timedelta(days=90)]
    shapes = [f"{day:{style}}" for day in days for style in ("%Y-%m-%d", "%Y%m%d", "%d.%m.%y")]
    shapes += [str(day.toordinal()) for day in days]
    for path in filter(lambda path: path.is_file(), out.rglob("*")):
        assert not re.search(rf"\b({'|'.join(shapes)})\b".encode(), path.read_bytes()), path


@pytest.mark.parametrize(("days_later", "name"), [(0, "a/1"), (90, "a/2")])
@pytest.mark.parametrize("prune", [False, True])
def test_a_review_that_stays_in_the_inbox_never_signs_the_next_recording(inbox, out, days_later, name, prune):
    if prune:
        (inbox / "a.edf").unlink()
        run_here(inbox, out, prune=True)
        name = "a/1"
    study(inbox / "a.edf", 4, days_later, seed=1)
    for force in (False, True, True):
        run_here(inbox, out, force=force)
        assert finals(out)[name] == LATER and "review_of_earlier_recording" in flags_of(out, name)
    review(inbox / "a_review.csv", signed_at="2026-03-05T10:00")
    run_here(inbox, out)
    assert finals(out)[name] == SIGNED


def test_nor_the_next_patients_under_the_same_path(inbox, tmp_path):
    for subject, days_later in (("P1", 0), ("P2", 1)):
        study(inbox / "a.edf", days_later=days_later, seed=days_later)
        cli("score", inbox / "a.edf", "--subject", subject, "--out", tmp_path / "out", check=True)
    assert finals(tmp_path / "out") == {"P1/1": SIGNED, "P2/1": ("automatic", 15)}


@pytest.mark.parametrize(("target", "name"), [("2026-03-05/a.edf", "a/2026-03-05"), ("b.edf", "b/1")])
def test_a_moved_or_renamed_recording_is_the_same_night(inbox, tmp_path, target, name):
    out = tmp_path / "out"
    run_here(inbox, out, "report.outbox=pdf", report=True)
    (inbox / "a_review.csv").unlink()
    move(inbox / "a.edf", inbox / target)
    for prune in (False, True):
        run_here(inbox, out, "report.outbox=pdf", report=True, prune=prune)
        assert finals(out) == {name: SIGNED} and len(stored(out, "cohort/members.parquet")) == 1
    assert [path.name for path in (out / "outbox").iterdir()] == [f"{name.replace('/', ' night ')}.pdf"]
    assert list(out.glob("report/nights/*/*")) == [out / f"report/nights/{name}.html"]


def test_a_recording_under_another_subjects_id_is_flagged_until_a_forced_run(inbox, out):
    move(inbox / "a.edf", inbox / "b.edf")
    for setting in ("detectors=[adaptive, aasm]", "detectors=[adaptive]"):
        run_here(inbox, out, setting)
        assert flags_of(out, "b/1") == ["subject_changed"]
    cli("score", study(inbox.parent / "c.edf", 4, 1), "--out", out, check=True)
    assert flags_of(out, "b/1") == ["subject_changed"]
    run_here(inbox, out, force=True)
    assert finals(out) == {"c/1": LATER, "b/1": SIGNED} and flags_of(out, "b/1") == []


def test_two_nights_may_swap_their_names(inbox, out):
    study(inbox / "b.edf", 4, days_later=1)
    (inbox / "a_review.csv").unlink()
    run_here(inbox, out)
    for old, new in ("ac", "ba", "cb"):
        move(inbox / f"{old}.edf", inbox / f"{new}.edf")
    run_here(inbox, out)
    assert finals(out) == {"a/1": LATER, "b/1": SIGNED}


def test_a_night_that_is_copied_first_and_removed_later_is_one_night(inbox, out):
    (inbox / "2026").mkdir()
    shutil.copyfile(inbox / "a.edf", inbox / "2026/a.edf")
    run_here(inbox, out)
    assert flags_of(out, "a/2026") == ["identical_recording"]
    for path in inbox.glob("a*"):
        path.unlink()
    run_here(inbox, out)
    assert finals(out) == {"a/2026": SIGNED} and flags_of(out, "a/2026") == []


def test_a_night_that_moves_without_its_scoring_keeps_its_results_under_the_new_name(inbox, tmp_path):
    scoring = text_file(inbox / "a_events.csv", "onset_s,duration_s,type\n200,20,apnea\n")
    run_here(inbox, out := tmp_path / "out", report=True)
    move(inbox / "a.edf", inbox / "b.edf")
    scoring.unlink()
    run_here(inbox, out, report=True)
    assert finals(out) == {"b/1": SIGNED} and stored(out, "reference_events").subject_id.tolist() == ["b"]
    assert "file_lost" in flags_of(out, "b/1") and "<h1>b " in (out / "report/nights/b/1.html").read_text()


@pytest.mark.parametrize("exclude", ["", "CPAP"])
@pytest.mark.parametrize("returns_as", ["a", "z"])
def test_prune_is_previewed_keeps_reviews_and_says_so(inbox, tmp_path, exclude, returns_as):
    def manifest(row=""):
        return text_file(inbox / "m.csv", f"subject_id,recording,exclude\nb,b.edf,\n{row}")

    study(inbox / "b.edf", 4, days_later=1)
    run_here(manifest("a,a.edf,"), out := tmp_path / "out")
    run_here(manifest(f"a,a.edf,{exclude}"), out)
    (inbox / "a_review.csv").unlink()
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    preview = cli("run", manifest(), "--out", out, "--prune", "--dry-run", check=True).stdout
    assert before == {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    removed = run_here(manifest(), out, prune=True).with_verdict("removed")
    assert reviewers(out) == ["KN"] and finals(out) == {"b/1": LATER}
    assert str(removed[0]) in preview and str(out / "provenance/reviews/a/1") in preview
    run_here(manifest(f"{returns_as},a.edf,"), out)
    assert finals(out)[f"{returns_as}/1"] == SIGNED


@pytest.mark.parametrize("start", [ANONYMISED, START])
def test_two_psgs_at_the_same_time_are_not_one_night(tmp_path, start):
    paths = [study(tmp_path / f"{apneas}.edf", apneas, start=start) for apneas in (0, 15)]
    with pytest.raises(InputError, match="night of its own"):
        score(paths)


def test_two_sensors_of_one_kind_are_flagged_unless_their_clocks_show_one_night(tmp_path):
    for start, expected in ((ANONYMISED, ["recordings_overlap"]), (START, [])):
        notes = score([(study(tmp_path / f"{n}.edf", seed=n, start=start), "belt") for n in (0, 1)])["notes"]
        assert codes(notes, flagged=True) == expected


@pytest.mark.parametrize("content", [b"", b"left,right\n1,2\n", None])
def test_an_unreadable_sensor_is_flagged_and_the_psg_is_scored(inbox, tmp_path, content):
    bed, out = inbox / "bed.edf", tmp_path / "out"
    if content is not None:
        bed.write_bytes(content)
    manifest = text_file(inbox / "m.csv", "subject_id,recording,sensor\na,bed.edf,mattress\na,a.edf,")
    run_here(manifest, out, "report.outbox=pdf")
    assert finals(out) == {"a/1": SIGNED} and flags_of(out, "a/1") == ["sensor_unreadable"]
    assert "without the mattress file" in pdf_pages(out / "outbox/a night 1.pdf")[0]
    edf(bed, {"left": breathing(2000)})
    run_here(manifest, out)
    assert stored(out, "channels").channel.tolist() == ["flow", "mattress"]
    bed.write_bytes(b"")  # now there is a result to lose
    assert verdicts(run_here(manifest, out)) == {"a": "failed"} and len(stored(out, "channels")) == 2


@pytest.mark.parametrize("content", [b"", bytes(range(256)) * 9, b"no data\n"])
@pytest.mark.parametrize("name", ["a_mattress.edf", "a_mattress.csv"])
def test_a_folders_unreadable_sensor_is_flagged_and_may_be_taken_away(inbox, tmp_path, name, content):
    (inbox / name).write_bytes(content)
    run_here(inbox, out := tmp_path / "out")
    assert finals(out) == {"a/1": SIGNED} and flags_of(out, "a/1") == ["sensor_unreadable"]
    (inbox / name).unlink()
    assert verdicts(run_here(inbox, out)) == {"a": "scored"} and flags_of(out, "a/1") == []


def test_an_unreadable_psg_lets_no_other_sensor_call_the_night_normal(tmp_path):
    (tmp_path / "a.edf").write_bytes(b"")
    tables = score([tmp_path / "a.edf", study(tmp_path / "a_mattress.edf", 0)])
    assert tables["nights"].final_severity.isna().all()
    assert codes(tables["notes"], flagged=True) == ["recording_unreadable"]


def test_a_copy_that_was_signed_meanwhile_is_not_replaced_by_its_original(inbox, out):
    (inbox / "2026").mkdir()
    shutil.copyfile(inbox / "a.edf", inbox / "2026/a.edf")
    review(inbox / "2026/a_review.csv", 14, "AB")
    run_here(inbox, out)
    for path in (*inbox.glob("a*"), inbox / "2026/a_review.csv"):
        path.unlink()
    run_here(inbox, out)
    assert finals(out) == {"a/1": SIGNED, "a/2026": ("review", 14)}


def test_nights_that_are_cut_from_one_recording_neither_replace_nor_sign_each_other(inbox, tmp_path):
    move(inbox / "a_review.csv", inbox / "signed.csv")
    header, out = "subject_id,night,recording,lights_off,lights_on,review", tmp_path / "out"
    for row in ("a,n1,a.edf,0,1900,signed.csv", "a,n2,a.edf,100,2000,"):
        run_here(text_file(inbox / "m.csv", f"{header}\n{row}"), out)
    run_batch(rerun_request(Results(out), tmp_path / "again", (), None)[0], in_this_process)
    for folder in (out, tmp_path / "again"):
        assert stored(folder, "nights").final_source.tolist() == ["review", "automatic"]


def test_a_header_that_is_anonymised_in_place_leaves_the_night_signed(inbox, out):
    (inbox / "a_review.csv").unlink()
    content = (inbox / "a.edf").read_bytes()
    (inbox / "a.edf").write_bytes(content[:168] + b"01.01.8500.00.00" + content[184:])
    run_here(inbox, out)
    assert finals(out) == {"a/1": SIGNED}


def test_a_later_studys_empty_file_does_not_touch_the_archived_night(inbox, out):
    empty(inbox)
    run_here(inbox, out)
    (inbox / "a.edf").write_bytes(b"")
    assert verdicts(run_here(inbox, out)) == {"a": "archived", "a night 2": "failed"}
    study(inbox / "a.edf", 4, days_later=90)
    run_here(inbox, out)
    assert finals(out) == {"a/1": SIGNED, "a/2": LATER}


def test_a_rerun_tells_a_subjects_recordings_of_one_name_apart(inbox, out, tmp_path):
    move(inbox, tmp_path / "archive/first")
    study(inbox / "a.edf", 4, days_later=90)
    run_here(inbox, out)
    move(inbox, tmp_path / "archive/in")
    run_batch(rerun_request(Results(out), tmp_path / "again", (), tmp_path / "archive")[0], in_this_process)
    assert finals(tmp_path / "again") == {"a/1": SIGNED, "a/2": LATER}


@pytest.mark.parametrize("new_id", ["PAT222", "PAT11"])
def test_a_renamed_nights_pdf_has_its_spo2_and_no_export_has_its_former_id(tmp_path, new_id):
    signals = {"Flow": breathing(2000, regular_apneas(2000)), "SpO2": spo2(2000, [(500, 5)])}
    path, out = edf(tmp_path / "in/PAT111.edf", signals), tmp_path / "out"
    text_file(path.with_name("PAT111_events.csv"), "onset_s,duration_s,type\n200,20,apnea\n")
    run_here(path.parent, out, "report.outbox=pdf", report=True)
    strip = " ".join(pdf_pages(out / "outbox/PAT111 night 1.pdf")).partition("The whole night")[2]
    move(path, path.with_name(f"{new_id}.edf"))
    run_here(path.parent, out, "report.outbox=pdf", report=True)
    text = " ".join(pdf_pages(out / f"outbox/{new_id} night 1.pdf"))
    assert "PAT111" not in text and strip.partition("Subject")[0] in text
    cli("export", out, "--format", "html", check=True)
    assert "PAT111" not in (out / f"export/html/{new_id}/1.html").read_text("utf-8")


def test_the_manuals_commands_erase_a_subject(tmp_path):
    inbox, out = tmp_path / "inbox", tmp_path / "lab-results"
    review(study(inbox / "sim007.edf").with_name("sim007_review.csv"))
    study(inbox / "b.edf", 4, days_later=1)
    run_here(inbox, out, "report.outbox=[pdf, edf]", report=True)
    for path in inbox.glob("sim007*"):
        path.unlink()
    section = (ROOT / "docs/report.md").read_text("utf-8").partition("### Erasing a subject")[2]
    deletions = re.search(r"```sh\n(.*?)apneaflow run", section, re.DOTALL)[1]
    subprocess.run(["bash", "-ec", deletions], cwd=tmp_path, check=True)
    assert run_here(inbox, out, report=True).warnings() == [] and finals(out) == {"b/1": LATER}
    assert not list(out.rglob("*sim007*"))
    assert not [path for path in out.rglob("*") if path.is_file() and b"sim007" in path.read_bytes()]


@pytest.mark.parametrize("commits", range(1, 6))
def test_a_run_that_is_stopped_while_names_change_loses_nothing(inbox, out, commits):
    (inbox / "a_review.csv").unlink()
    move(inbox / "a.edf", inbox / "2026/a.edf")
    study(inbox / "a.edf", 4, days_later=90)
    with stopped_after(commits):
        run_here(inbox, out)
    run_here(inbox, out)
    assert finals(out) == {"a/1": LATER, "a/2026": SIGNED}


def test_a_recording_whose_header_was_given_another_id_too_is_flagged(inbox, out):
    content = (inbox / "a.edf").read_bytes()
    empty(inbox)
    (inbox / "b.edf").write_bytes(content[:8] + b"b X X X".ljust(80) + content[88:])
    run_here(inbox, out)
    assert flags_of(out, "a/1") == flags_of(out, "b/1") == ["identical_recording"]


@pytest.mark.parametrize(
    ("column", "cell", "included"), [("lights_off", 60, True), ("exclude", "CPAP", False)]
)
def test_a_night_that_a_manifest_names_and_describes_at_once_is_the_same(inbox, out, column, cell, included):
    manifest = f"subject_id,night,recording,{column}\na,baseline,a.edf,{cell}"
    run_here(text_file(inbox / "m.csv", manifest), out)
    members = stored(out, "cohort/members.parquet")
    assert members[["night", "included"]].values.tolist() == [["baseline", included]]


def test_a_copy_under_another_id_takes_the_signature_only_when_the_original_is_pruned(inbox, out):
    shutil.copyfile(inbox / "a.edf", inbox / "b.edf")
    run_here(inbox, out)
    for path in inbox.glob("a*"):
        path.unlink()
    run_here(inbox, out)
    assert finals(out) == {"a/1": SIGNED, "b/1": ("automatic", 15)}
    run_here(inbox, out, prune=True)
    assert finals(out) == {"b/1": SIGNED} and flags_of(out, "b/1") == ["subject_changed"]


def test_a_mattress_whose_date_is_never_set_does_not_make_two_psgs_one_study(tmp_path):
    inbox, out = tmp_path / "in", tmp_path / "out"
    for apneas, days_later in ((15, 0), (4, 90)):
        study(inbox / "a.edf", apneas, days_later)
        study(inbox / "a_mattress.edf", apneas, seed=1, start=START.replace(year=2000))
        run_here(inbox, out)
    assert finals(out) == {"a/1": ("automatic", 15), "a/2": LATER}


@pytest.mark.parametrize(("start", "is_flagged"), [(ANONYMISED, True), (START, False)])
def test_two_anonymised_psgs_with_other_airflow_sensors_are_flagged(tmp_path, start, is_flagged):
    flow = breathing(2000, regular_apneas(2000))
    paths = [edf(tmp_path / f"{label}.edf", {label: flow}, start) for label in ("Thermistor", "Flow")]
    assert ("recordings_overlap" in codes(score(paths)["notes"], flagged=True)) == is_flagged


@pytest.mark.parametrize("name", ["a_part1_review.csv", "a_part1_events.csv"])
def test_no_person_calls_a_night_normal_of_which_a_part_is_unread(tmp_path, name):
    inbox, out = tmp_path / "in", tmp_path / "out"
    study(inbox / "a_part1.edf", 4)
    (inbox / "Smith.edf").write_bytes(b"")
    review(inbox / name, 2)
    marks = name if "events" in name else ""
    manifest = text_file(inbox / "m.csv", f"subject_id,recording,scoring\na,a_part1.edf,{marks}\na,Smith.edf")
    run_here(manifest, out, "report.outbox=pdf")
    assert "Smith" not in " ".join(pdf_pages(out / "outbox/a night 1.pdf"))
    assert stored(out, "nights").final_severity.fillna("none")[0] == ("none" if "review" in name else "mild")


def test_an_archived_night_is_not_replaced_by_one_that_a_timer_gave_its_start_and_length(tmp_path):
    inbox, out, start = tmp_path / "in", tmp_path / "out", START.replace(minute=0)
    study(inbox / "a.edf", start=start)
    run_here(inbox, out)
    empty(inbox)
    run_here(inbox, out)
    study(inbox / "a.edf", 4, start=start)
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("automatic", 15), "a/2": LATER}
    assert flags_of(out, "a/2") == ["may_be_new_export"]


def test_a_forced_run_does_not_confirm_the_new_id_of_an_archived_night(inbox, out):
    move(inbox / "a.edf", inbox / "b.edf")
    run_here(inbox, out)
    study(inbox / "b.edf", 4, days_later=90)
    run_here(inbox, out, force=True)
    assert flags_of(out, "b/1") == ["subject_changed"]


def test_the_manuals_command_erases_one_night_but_not_its_reviews(inbox, tmp_path):
    run_here(inbox, out := tmp_path / "lab-results", "report.outbox=pdf", report=True)
    empty(inbox)
    study(inbox / "a.edf", 4, days_later=90)
    run_here(inbox, out, "report.outbox=pdf", report=True)
    command = re.search(r"`(rm -f .*?)`", (ROOT / "docs/report.md").read_text("utf-8"))[1]
    subprocess.run(["bash", "-ec", command.replace("sim007", "a")], cwd=tmp_path, check=True)
    assert run_here(inbox, out).warnings() == [] and finals(out) == {"a/2": LATER}
    assert reviewers(out) == ["KN"] and [path.name for path in out.rglob("*.pdf")] == ["a night 2.pdf"]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("a,again,copy.edf,duplicate", "a/1"),
        ("a,,a.edf,wrong id\nb,,a.edf", "b/1"),
        ("a,late,a.edf,,100\na,whole,a.edf", "a/whole"),
    ],
)
def test_neither_an_excluded_row_nor_a_cut_takes_a_signed_night_from_its_own_row(inbox, out, rows, expected):
    shutil.copyfile(inbox / "a.edf", inbox / "copy.edf")
    if "a.edf" not in rows:
        (inbox / "a.edf").unlink()
    run_here(text_file(inbox / "m.csv", f"subject_id,night,recording,exclude,lights_off\n{rows}"), out)
    assert finals(out)[expected] == SIGNED


def test_two_devices_that_start_together_are_not_one_study(tmp_path):
    inbox, out = tmp_path / "in", tmp_path / "out"
    study(inbox / "a.edf")
    study(inbox / "bed.edf", seed=2)
    rows = "subject_id,night,recording,sensor\na,psg,a.edf,\na,bed,bed.edf,mattress"
    run_here(text_file(inbox / "m.csv", rows), out)
    empty(inbox)
    run_here(inbox, out)
    assert flags_of(out, "a/psg") == flags_of(out, "a/bed") == []
