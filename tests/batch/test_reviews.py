"""How a review is found, read and kept. `small_night` has 15 apneas in 2,000 s: each is 1.8 an hour."""

import shutil
from datetime import timedelta

import pytest

import apneaflow
from apneaflow.batch.run import run_batch
from apneaflow.batch.scoring import in_this_process
from apneaflow.research.rerun import rerun_request
from apneaflow.store.layout import Results
from apneaflow.store.validation import validate
from tests.batch.signing import copies, flags_of, reviewers
from tests.support import (
    START,
    breathing,
    cli,
    codes,
    edf,
    review_file,
    run_here,
    small_night,
    stored,
    text_file,
)

FIVE = [200, 320, 440, 560, 680]
HEADER = "onset_s,duration_s,type,reviewer"


@pytest.fixture
def inbox(tmp_path):
    return small_night(tmp_path / "in/a.edf").parent


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def final(nights):
    (night,) = nights.itertuples()
    return night.final_source, round(night.final_events_per_hour, 6), night.final_severity


def stored_final(out):
    assert validate(Results(out)) == []
    return final(stored(out, "nights"))


def test_a_review_comes_before_the_scorer_and_changes_no_other_table(inbox, out):
    run_here(inbox, out)
    assert stored_final(out) == ("automatic", 27, "moderate")
    text_file(
        inbox / "a_events.csv",
        "onset_s,duration_s,type\n" + "".join(f"{200 + 120 * n},20,apnea\n" for n in range(10)),
    )
    run_here(inbox, out)
    assert stored_final(out) == ("scorer", 18, "moderate")
    names = (
        "events",
        "indices",
        "agreement",
        "reference_events",
        "scorer_agreement",
        "cohort/severity.parquet",
    )
    before = [stored(out, name) for name in names]
    review_file(inbox / "a_review.csv", FIVE)
    run_here(inbox, out)
    assert stored_final(out) == ("review", 9, "mild")
    assert all(stored(out, name).equals(table) for name, table in zip(names, before, strict=True))
    assert run_here(inbox, out).tally() == "1 unchanged"


def test_every_way_in_takes_a_review(inbox, tmp_path):
    named = review_file(tmp_path / "checked.csv", FIVE[:2])
    review_file(inbox / "a_review.csv", FIVE)
    run_here(text_file(inbox / "m.csv", "subject_id,recording\na,a.edf"), tmp_path / "1")
    cli("score", inbox / "a.edf", "--out", tmp_path / "2", check=True)
    run_here(
        text_file(inbox / "m.csv", "subject_id,recording,review\na,a.edf,../checked.csv"), tmp_path / "3"
    )
    cli("score", inbox / "a.edf", "--review", named, "--out", tmp_path / "4", check=True)
    assert [stored_final(tmp_path / name)[1] for name in "1234"] == [9, 9, 3.6, 3.6]
    assert [
        final(apneaflow.score(inbox / "a.edf", review=given)["nights"])[1] for given in (None, named)
    ] == [9, 3.6]


def test_a_labs_own_columns_about_reviews_stay_its_own(inbox, out):
    run_here(text_file(inbox / "m.csv", "subject_id,recording,review,reviewer\na,a.edf,done,KN"), out)
    assert stored(out, "nights").loc[0, ["review", "reviewer"]].tolist() == ["done", "KN"]
    assert stored(out, "notes").query("needs_attention").empty


def test_a_review_serves_only_the_recording_beside_it_and_is_never_a_scoring(tmp_path, out):
    small_night(tmp_path / "in/P2/a.edf")
    for name in ("P1/a_review.csv", "a_review.csv", "P2/a_reviewed.csv", "P2/a_review - Copy.csv"):
        (tmp_path / "in" / name).parent.mkdir(exist_ok=True)
        review_file(tmp_path / "in" / name, FIVE)
    summary = run_here(tmp_path / "in", out)
    assert stored_final(out) == ("automatic", 27, "moderate") and stored(out, "reference_events").empty
    assert sum("a review without its recording" in line for line in summary.remarks) == 4


def test_a_review_one_folder_above_its_recording_is_named_on_every_way_in(inbox, tmp_path):
    review_file(tmp_path / "a_review.csv", FIVE)
    assert "a_review.csv: a review without" in " ".join(run_here(inbox, tmp_path / "1").remarks)
    manifest = text_file(tmp_path / "m.csv", "subject_id,recording\na,in/a.edf")
    run_here(manifest, tmp_path / "2")
    for nights in (stored(tmp_path / "2", "nights"), apneaflow.score(inbox / "a.edf")["nights"]):
        assert nights.final_source[0] == "automatic" and "in the folder above a.edf" in nights.message[0]
    run_here(text_file(manifest, "subject_id,recording,review\na,in/a.edf,a_review.csv"), tmp_path / "2")
    assert stored_final(tmp_path / "2")[0] == "review" and flags_of(tmp_path / "2", "a/1") == []
    for namesake in (tmp_path / "a.edf", tmp_path / "a.rec"):  # the review is this recording's
        small_night(namesake)
        assert codes(apneaflow.score(inbox / "a.edf")["notes"], flagged=True) == []
        namesake.unlink()
    for other in ("a.pdf", "a.edf.md5"):  # these are no recordings
        text_file(tmp_path / other, "")
    assert codes(apneaflow.score(inbox / "a.edf")["notes"], flagged=True) == ["review_refused"]


def test_no_file_in_the_working_folder_signs_a_night_of_arrays(tmp_path, monkeypatch):
    monkeypatch.chdir(review_file(tmp_path / "arrays_review.csv", FIVE).parent)
    assert apneaflow.score({"flow": (breathing(2000), 20)})["nights"].final_source[0] == "automatic"


def test_a_named_review_that_is_missing_or_hides_another_is_flagged(inbox, out):
    review_file(inbox / "first.csv", FIVE)
    manifest = text_file(inbox / "m.csv", "subject_id,recording,review\na,a.edf,first.csv")
    run_here(manifest, out)
    review_file(inbox / "a_review.csv", FIVE[:1])
    run_here(text_file(manifest, "subject_id,recording,review\na,a.edf,secnod.csv"), out)
    message = stored(out, "nights").message[0]
    assert stored_final(out) == ("review", 9, "mild")
    assert flags_of(out, "a/1") == ["review_not_named", "review_refused"]
    assert "secnod.csv" in message and "a_review.csv" in message


def test_a_night_in_parts_needs_a_review_of_each(tmp_path):
    parts = [
        small_night(tmp_path / "a_part1.edf"),
        edf(tmp_path / "a_part2.edf", {"Flow": breathing(2000)}, start=START + timedelta(seconds=2000)),
    ]
    review_file(tmp_path / "a_part1_review.csv", FIVE)
    tables = apneaflow.score(parts)
    assert tables["nights"].final_source[0] == "automatic" and "a_part2.edf" in tables["nights"].message[0]
    assert codes(tables["notes"], flagged=True) == ["review_refused"]
    review_file(tmp_path / "a_part2_review.csv", [100], reviewer="B")
    tables = apneaflow.score(parts)
    assert tables["review_events"].onset_s.tolist() == [*FIVE, 2100]
    assert tables["nights"].signed_by[0] == "Reviewer A, B"
    (tmp_path / "a_part2_review.csv").unlink()
    review_file(tmp_path / "a_part1_review.csv", [*FIVE, 2100])
    assert final(apneaflow.score(parts)["nights"]) == ("review", 5.4, "mild")


@pytest.mark.parametrize("comment", ["loose; doubtful", "a|b"])
def test_a_comment_and_the_settings_for_other_files_do_not_change_how_a_review_reads(inbox, out, comment):
    header = f"{HEADER},signed_events_per_hour,recording_id,comment"
    text_file(inbox / "a_review.csv", header + "".join(f"\n{at}.125,20,apnea,KN,9,,{comment}" for at in FIVE))
    for _ in ("the file", "its stored copy"):
        run_here(inbox, out, "input.decimal=','", "scoring.labels={apnea: ignore}")
        assert (
            stored_final(out) == ("review", 9, "mild") and stored(out, "nights").signed_comment[0] == comment
        )
        assert stored(out, "review_events").onset_s[0] == 200.125
        (inbox / "a_review.csv").unlink(missing_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "Reviewer;Type;Duration (s);Onset (s)\r\nKN;Hypopnoe;20,5;200,5\r\n;OA;20;1320\r\n",
        f"{HEADER},note\n200.5,20.5,hypopnea,KN,\n201,20,hypopnea,KN,other channel\n"
        "230,3,arousal,KN\n1320,20,OA,KN\n",
    ],
)
def test_another_programs_review_is_read(inbox, text):
    text_file(inbox / "a_review.csv", text, "utf-16")
    events = apneaflow.score(inbox / "a.edf")["review_events"][["onset_s", "duration_s", "type", "reviewer"]]
    assert events.to_numpy().tolist() == [
        [200.5, 20.5, "hypopnea", "KN"],
        [1320, 20, "obstructive_apnea", "KN"],
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        (f"{HEADER}\n", "names no reviewer"),
        ("onset_s,duration_s,type\n200,20,apnea\n", "no header row has the columns"),
        (f"{HEADER}\n200,20,apnea,KN\n320,20,apxea,KN\n", "line 3 has the unknown type 'apxea'"),
        (f"{HEADER}\n200,20,apnea,KN\n#VALUE!,20,apnea,KN\n", "line 3 has the onset '#VALUE!'"),
        (f"{HEADER}\n200,-20,apnea,KN\n", "the length '-20'"),
        (f"{HEADER}\n200000,20,apnea,KN\n", "1 of its 1 events lie outside the night"),
        (f"{HEADER}\n200,20000,apnea,KN\n", "lengths are 20000 to 20000 s"),
        (f"{HEADER}\n200,220,apnea,KN\n800,820,apnea,KN\n", "lengths are 220 to 820 s"),
        (f"{HEADER}\n200,0.3,apnea,KN\n", "lengths are 0.3 to 0.3 s"),
        (HEADER + "".join(f"\n{at / 60},20,apnea,KN" for at in FIVE), "4 of its 5 events lie on top"),
        (f"{HEADER},recording_id\n200,20,apnea,KN,r0123\n", "saved for another recording"),
    ],
)
def test_a_bad_review_is_refused_and_the_earlier_one_holds(inbox, out, text, cause):
    review_file(inbox / "a_review.csv", FIVE)
    run_here(inbox, out)
    text_file(inbox / "a_review.csv", text)
    run_here(inbox, out)
    message = stored(out, "nights").message[0]
    assert stored_final(out) == ("review", 9, "mild") and "a_review.csv" in message and cause in message
    assert flags_of(out, "a/1") == ["review_refused"] and str(inbox) not in message  # the PDF shows it


def test_of_two_saved_reviews_the_later_holds_and_both_are_kept(inbox, out):
    text_file(inbox / "a_review.csv", f"{HEADER},signed_at\n200,20,apnea,First,2026-01-05T08:00:00Z\n")
    run_here(inbox, out)
    text_file(inbox / "a_review (1).csv", f"{HEADER},signed_at\n,,,Second,2026-01-06T08:00:00Z\n")
    run_here(inbox, out)
    assert stored_final(out) == ("review", 0, "normal") and stored(out, "reference_events").empty
    assert reviewers(out) == ["First", "Second"]
    (inbox / "a_review (1).csv").unlink()
    run_here(inbox, out)
    assert stored_final(out) == ("review", 0, "normal")
    assert codes(stored(out, "notes")) == ["far_fewer_events", "review_superseded"]


@pytest.mark.parametrize(
    ("first", "second", "is_flagged"),
    [
        ("2026-01-05T12:00:00+05:30", "2026-01-05 08:00:00Z", False),
        ("31.12.2025", "2026-01-05T08:00:00Z", False),
        ("last week", "2026-01-05T08:00:00Z", True),
    ],
)
def test_signatures_are_ordered_as_times_not_as_text(inbox, first, second, is_flagged):
    text_file(inbox / "a_review.csv", f"{HEADER},signed_at\n200,20,apnea,First,{first}\n")
    text_file(inbox / "a_review (1).csv", f"{HEADER},signed_at\n200,20,apnea,Second,{second}\n")
    tables = apneaflow.score(inbox / "a.edf")
    assert tables["nights"].signed_by[0] == "Second"
    assert ("reviews_not_ordered" if is_flagged else "review_superseded") in codes(
        tables["notes"], is_flagged
    )


def test_a_review_outlasts_its_file_new_settings_a_new_version_and_archiving(
    inbox, out, tmp_path, monkeypatch
):
    def assert_kept(folder=out):
        assert stored_final(folder) == ("review", 9, "mild")
        assert stored(folder, "review_events").onset_s.tolist() == FIVE

    review_file(inbox / "a_review.csv", FIVE)
    run_here(inbox, out)
    (inbox / "a_review.csv").unlink()
    request, changes = rerun_request(Results(out), tmp_path / "again", (), None)
    run_batch(request, in_this_process)
    assert_kept(tmp_path / "again")
    assert changes == [] and stored(tmp_path / "again", "nights").message.isna().all()
    assert run_here(inbox, out, "detectors=[envelope]", prune=True).tally() == "1 scored"
    assert_kept()
    cli("score", inbox / "a.edf", "--out", out, check=True)
    assert_kept()
    with monkeypatch.context() as patch:
        patch.setattr("apneaflow.store.standing.code_hash", lambda: "another version")
        assert run_here(inbox, out).tally() == "1 scored"
    assert_kept()
    assert len(copies(out)) == 1
    shutil.move(inbox / "a.edf", tmp_path)
    assert run_here(inbox, out, "adaptive.threshold=2", report=True).tally() == "1 archived"
    assert_kept()
    worklist = (out / "report/index.html").read_text()
    assert "signed by Reviewer A" in worklist
    assert not stored(out, "cohort/members.parquet").included.any()


def test_a_review_that_comes_after_its_recording_has_left_is_not_passed_over_in_silence(inbox, out):
    manifest = text_file(inbox / "m.csv", "subject_id,recording\na,a.edf")
    review_file(inbox / "a_review.csv", FIVE)
    run_here(manifest, out)
    (inbox / "a.edf").unlink()
    assert [outcome.warning for outcome in run_here(manifest, out).outcomes] == [None]
    review_file(inbox / "a_review.csv", FIVE[:2])
    assert run_here(manifest, out).warnings() and flags_of(out, "a/1") == ["file_lost"]
    assert stored_final(out) == ("review", 9, "mild")


def test_an_archived_nights_review_is_remarked_on_only_if_it_was_not_read(inbox, out):
    review_file(inbox / "a_review.csv", FIVE)
    run_here(inbox, out)
    (inbox / "a.edf").unlink()
    assert run_here(inbox, out).remarks == []
    review_file(inbox / "a_review.csv", FIVE[:2])
    assert "put the recording back" in run_here(inbox, out).remarks[0]


def test_the_worklist_says_that_an_archived_night_cannot_be_reviewed(inbox, out):
    for is_archived in (False, True):
        run_here(inbox, out, report=True)
        assert ("Put its files back in the inbox" in (out / "report/index.html").read_text()) == is_archived
        (inbox / "a.edf").unlink(missing_ok=True)


def test_a_signed_night_that_is_excluded_fails_and_leaves_keeps_its_review(inbox, out):
    review_file(inbox / "a_review.csv", FIVE)
    small_night(inbox / "b.edf", seed=1)
    for row in ("a,a.edf,", "a,a.edf,CPAP", "a,gone.edf,", "b,b.edf,"):
        run_here(text_file(inbox / "m.csv", f"subject_id,recording,exclude\n{row}"), out)
    assert len(copies(out)) == 1


def test_a_scoring_that_is_named_like_a_review_says_how_to_go_on(inbox, out):
    scoring = text_file(inbox / "a_review.csv", "onset_s,duration_s,type\n200,20,apnea\n")
    cli("score", inbox / "a.edf", "--scoring", scoring, "--out", out, check=True)
    assert run_here(inbox, out).warnings() and flags_of(out, "a/1")[0] == "scoring_named_as_review"


def test_our_own_export_is_flagged_as_a_scoring(inbox, out):
    run_here(inbox, out, "report.outbox=edf")
    notes = apneaflow.score(inbox / "a.edf", scoring=out / "outbox/a night 1.edf")["notes"]
    assert codes(notes, flagged=True) == ["own_export_as_scoring"]


def test_the_outbox_has_each_scored_nights_present_result(inbox, tmp_path):
    out = inbox / "results"  # where its own annotations could be taken for a scoring
    run_here(inbox, out, "report.outbox=[pdf, edf]")
    assert sorted(path.name for path in (out / "outbox").iterdir()) == ["a night 1.edf", "a night 1.pdf"]
    cli("export", out, "--format", "edf", "--named", check=True)
    assert run_here(inbox, out, "report.lab_name=North").tally() == "1 unchanged"
    review_file(inbox / "a_review.csv", FIVE)
    (warning,) = run_here(inbox, out, "report.outbox=edf").warnings()
    assert "1 file(s) leave the outbox" in warning and "report.outbox" in warning
    assert [path.name for path in (out / "outbox").iterdir()] == ["a night 1.edf"]
    assert b"review_REI_9.0_Reviewer_A" in (out / "outbox/a night 1.edf").read_bytes()[:256]
