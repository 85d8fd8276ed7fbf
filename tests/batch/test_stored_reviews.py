"""The stored copies of reviews: all are kept, the one signed last holds, and none is lost in silence."""

import os
import shutil
from datetime import timedelta

import pytest

from apneaflow import score
from apneaflow.io.review import recording_id
from tests.batch.signing import copies, finals, flags_of, move, review, reviewers, study
from tests.support import START, cli, codes, run_here, stored, text_file, verdicts


@pytest.fixture
def inbox(tmp_path):
    review(study(tmp_path / "in/a.edf").with_name("a_review.csv"), signed_at="2026-03-06T08:00:00Z")
    return tmp_path / "in"


DAMAGES = {
    "deleted": lambda path: path.unlink(),
    "with its folder": lambda path: shutil.rmtree(path.parents[2]),
    "emptied": lambda path: path.write_bytes(b""),
    "cut after a row": lambda path: path.write_text("".join(path.read_text().splitlines(True)[:4])),
    "cut within a row": lambda path: path.write_bytes(path.read_bytes()[:-55]),
}


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("has_checksum", [True, False])
def test_a_damaged_copy_is_found_and_costs_no_signed_result(inbox, out, damage, has_checksum):
    """An earlier review of the night must not take its place either."""
    signed = review(inbox / "a_review.csv", 7, signed_at="2026-03-07T08:00:00Z").read_bytes()
    run_here(inbox, out)
    (inbox / "a_review.csv").unlink()
    path = copies(out)[-1]
    DAMAGES[damage](path if has_checksum else path.rename(path.with_name("0002.csv")))
    done = cli("validate", out)
    assert done.returncode == 1 and "provenance/reviews/a/1" in done.stdout
    assert verdicts(run_here(inbox, out)) == {"a": "failed"}
    assert len(stored(out, "review_events")) == 7 and flags_of(out, "a/1") == ["fails_now"]
    (inbox / "a_review.csv").write_bytes(signed)
    run_here(inbox, out)
    assert stored(out, "nights").message.isna().all()
    (inbox / "a_review.csv").unlink()
    assert verdicts(run_here(inbox, out)) == {"a": "scored"} and len(stored(out, "review_events")) == 7


def test_a_run_restores_a_copy_from_the_inbox_and_names_one_that_an_archived_night_has_lost(inbox, out):
    copies(out)[0].unlink()
    run_here(inbox, out)
    (path,) = copies(out)
    path.unlink()
    shutil.rmtree(inbox)
    inbox.mkdir()
    assert str(path) in run_here(inbox, out).warnings()[0]


def test_a_pruned_nights_copy_that_is_cut_short_does_not_sign_it(inbox, out, tmp_path):
    (inbox / "a_review.csv").unlink()
    (inbox / "a.edf").rename(tmp_path / "a.edf")
    run_here(inbox, out, prune=True)
    DAMAGES["cut after a row"](copies(out)[0])
    assert cli("validate", out).returncode == 1
    (tmp_path / "a.edf").rename(inbox / "a.edf")
    assert verdicts(run_here(inbox, out)) == {"a": "failed"}


def test_more_counted_time_does_not_make_a_signed_night_normal(inbox):
    text_file(
        inbox / "a_review.csv", "onset_s,duration_s,type,reviewer,signed_events_per_hour\n200,20,apnea,KN,6"
    )
    tables = score(inbox / "a.edf")
    assert tables["nights"].final_severity.isna().all()
    assert codes(tables["notes"], flagged=True) == ["review_without_index"]


def test_a_review_is_withdrawn_by_a_file_and_still_kept(inbox, out):
    (out / "provenance/reviews/a/1/withdrawn").touch()
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("automatic", 15)}
    (inbox / "a_review.csv").unlink()
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("automatic", 15)} and flags_of(out, "a/1") == ["no_longer_signed"]
    review(inbox / "a_review.csv", 7, "AB", "2026-03-01T08:00:00Z")
    run_here(inbox, out)
    (inbox / "a_review.csv").unlink()
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("review", 7)} and reviewers(out) == ["KN", "AB"]


@pytest.mark.parametrize("prune", [False, True])
def test_a_withdrawn_review_does_not_come_back_from_an_earlier_names_folder(inbox, out, tmp_path, prune):
    (inbox / "a_review.csv").unlink()
    path = move(inbox / "a.edf", inbox / "2025/a.edf")
    run_here(inbox, out)
    (out / "provenance/reviews/a/2025/withdrawn").touch()
    run_here(inbox, out)
    path = move(path, tmp_path / "a.edf")
    run_here(inbox, out, prune=prune)
    move(path, inbox / "2026/a.edf")
    run_here(inbox, out)
    assert finals(out) == {"a/2026": ("automatic", 15)}


def test_a_review_that_was_replaced_does_not_displace_one_without_a_time(inbox, out):
    first = (inbox / "a_review.csv").read_bytes()
    review(inbox / "a_review.csv", 7, "AB")
    run_here(inbox, out)
    (inbox / "a_review.csv").write_bytes(first)
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("review", 7)} and flags_of(out, "a/1") == ["reviews_not_ordered"]


def test_a_review_does_not_sign_a_part_that_came_after_it(inbox, out):
    (inbox / "a_review.csv").unlink()
    study(inbox / "a_part2.edf", seed=1, start=START + timedelta(seconds=2000))
    run_here(inbox, out)
    assert stored(out, "nights").final_source[0] == "automatic" and "part_not_reviewed" in flags_of(
        out, "a/1"
    )


def test_two_reviews_that_arrive_before_one_run_are_both_stored_once(inbox, tmp_path):
    review(inbox / "a_review (1).csv", 7, "AB", "2026-03-05T08:00:00Z")
    for force in (False, True):
        run_here(inbox, tmp_path / "out", force=force)
        assert reviewers(tmp_path / "out") == ["AB", "KN"] and flags_of(tmp_path / "out", "a/1") == []


@pytest.mark.parametrize(
    ("signed_at", "holds", "is_flagged"),
    [
        ("05.03.2026 10:00", "KN", False),
        ("07.03.2026 10:00", "AB", False),
        ("05.03.2026", "KN", False),
        ("3/25/2026 10:00 AM", "AB", False),
        ("2/1/2026 10:00", "KN", False),  # February or January
        ("05/03/2026 10:00", "KN", True),  # March or May
        ("06.03.2026", "KN", True),  # the same day
        ("46086.41", "KN", True),
    ],
)
def test_a_review_replaces_a_stored_one_only_if_it_is_known_to_be_later(
    inbox, out, signed_at, holds, is_flagged
):
    review(inbox / "a_review.csv", 7, "AB", signed_at)
    for force in (False, True):
        run_here(inbox, out, force=force)
        assert stored(out, "nights").signed_by[0] == holds and "AB" in reviewers(out)
        assert flags_of(out, "a/1") == ["reviews_not_ordered"] * is_flagged


@pytest.mark.parametrize(
    "folders", [["nights/a"], ["nights/a", "provenance/nights/a"], ["nights", "provenance"]]
)
def test_query_and_validate_name_a_folder_that_they_may_not_read(out, folders, monkeypatch):
    """As for another user. The tests may run as root, whom permissions do not stop."""

    def guarded(function):
        def call(path=".", *more):
            if any(str(path).startswith(str(out / folder)) for folder in folders):
                raise PermissionError(13, "Permission denied", str(path))
            return function(path, *more)

        return call

    for name in ("listdir", "scandir"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    assert str(out / folders[0]) in cli("query", out, "select count(*) from nights").stderr
    assert str(out / folders[0]) in cli("validate", out).stdout


@pytest.mark.parametrize("prune", [False, True])
def test_a_review_that_stays_beside_a_beds_file_never_signs_the_next_patient(inbox, tmp_path, prune):
    def run(rows, **options):
        run_here(text_file(inbox / "m.csv", f"subject_id,recording\n{rows}"), tmp_path / "out", **options)
        return finals(tmp_path / "out")

    run("P1,a.edf")
    move(inbox / "a.edf", inbox / "done/P1.edf")
    study(inbox / "a.edf", 7, days_later=30, seed=1)
    for force in (False, True):
        found = run("P2,a.edf" if prune else "P2,a.edf\nP1,done/P1.edf", prune=prune, force=force)
        assert found["P2/1"] == ("automatic", 7)
        assert flags_of(tmp_path / "out", "P2/1") == ["review_of_earlier_recording"]


@pytest.mark.parametrize(
    ("signed_at", "expected"), [("2020-03-09T10:00", ("automatic", 7)), ("02.06.2020", ("review", 2))]
)
def test_a_review_that_came_after_its_night_left_does_not_sign_a_later_one(inbox, out, signed_at, expected):
    move(inbox / "a.edf", out.parent / "archive/a.edf")
    review(inbox / "a_review.csv", 2, signed_at=signed_at)
    run_here(inbox, out)
    study(inbox / "a.edf", 7, days_later=90, seed=1)  # on 2 June 2020
    run_here(inbox, out)
    assert finals(out)["a/2"] == expected


@pytest.mark.parametrize("way", ["stored", "with its id", "without an id", "never stored"])
def test_a_sensors_review_does_not_sign_a_psg_that_comes_later(tmp_path, way):
    inbox, out = tmp_path / "in", tmp_path / "out"
    bed = study(inbox / "a_mattress.edf", 1, seed=3)
    row = f"200,20,apnea,KN,2026-03-05T10:00,{'' if way == 'without an id' else recording_id(bed)}"
    header = "onset_s,duration_s,type,reviewer,signed_at,recording_id"
    path = text_file(inbox / "a_mattress_review.csv", f"{header}\n{row}\n")
    if way != "never stored":
        run_here(inbox, out)
        assert finals(out) == {"a/1": ("review", 1)}
    if way == "stored":
        path.unlink()
    study(inbox / "a.edf")
    for force in (False, True):
        run_here(inbox, out, force=force)
        assert finals(out) == {"a/1": ("automatic", 15)}
        assert ("review_refused" if way == "never stored" else "no_longer_signed") in flags_of(out, "a/1")
    review(inbox / "a_review.csv", signed_at="2026-03-06T10:00")
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("review", 10)}


@pytest.mark.parametrize("signed_at", ["", "05.03.2026"])
def test_a_review_does_not_displace_its_correction_whose_file_is_tidied_away(inbox, tmp_path, signed_at):
    review(inbox / "a_review.csv", 2, "KN", signed_at)
    run_here(inbox, out := tmp_path / "out")
    correction = review(inbox / "a_review (1).csv", 7, "AB", signed_at)
    run_here(inbox, out)
    correction.unlink()
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("review", 7)}


def test_a_withdrawn_review_stays_withdrawn_under_the_nights_earlier_name(inbox, out):
    (inbox / "a_review.csv").unlink()
    move(inbox / "a.edf", inbox / "2026/a.edf")
    run_here(inbox, out)
    (out / "provenance/reviews/a/2026/withdrawn").touch()
    run_here(inbox, out)
    move(inbox / "2026/a.edf", inbox / "a.edf")
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("automatic", 15)}


def test_withdrawing_a_review_leaves_signed_the_night_that_had_its_name_before(inbox, out):
    move(inbox / "a.edf", inbox / "2026/a.edf")
    study(inbox / "a.edf", 4, days_later=90)
    review(inbox / "a_review.csv", 3)
    run_here(inbox, out)
    (inbox / "a_review.csv").unlink()
    (out / "provenance/reviews/a/1/withdrawn").touch()
    run_here(inbox, out, force=True)
    assert finals(out) == {"a/1": ("automatic", 4), "a/2026": ("review", 10)}


def test_a_review_from_the_future_is_flagged_as_it_would_outlast_all_others(inbox, out):
    review(inbox / "a_review.csv", signed_at="2206-03-05T10:00")
    run_here(inbox, out)
    assert flags_of(out, "a/1") == ["review_in_future"]


def test_a_run_says_that_an_archived_night_cannot_be_unsigned(inbox, out):
    shutil.rmtree(inbox)
    inbox.mkdir()
    (out / "provenance/reviews/a/1/withdrawn").touch()
    (warning,) = run_here(inbox, out).warnings()
    assert warning.startswith("a: ") and finals(out) == {"a/1": ("review", 10)}


@pytest.mark.parametrize("signed_at", ["", "05.03.2026"])
def test_of_reviews_whose_times_do_not_tell_the_one_that_came_or_changed_last_holds(
    inbox, tmp_path, signed_at
):
    for name, events in (("a_review", 12), ("a_review", 2), ("a_review", 12), ("a_review_2", 7)):
        review(inbox / f"{name}.csv", events, signed_at=signed_at)
        for force in (False, True):
            run_here(inbox, tmp_path / "out", force=force)
            assert finals(tmp_path / "out") == {"a/1": ("review", events)}


def test_a_psg_that_comes_back_has_its_own_review_and_not_its_sensors(inbox, tmp_path):
    study(inbox / "a_mattress.edf", 4, seed=3)
    run_here(inbox, out := tmp_path / "out")
    psg = move(inbox / "a.edf", tmp_path / "a.edf")
    (inbox / "a_review.csv").unlink()
    path = review(inbox / "a_mattress_review.csv", 3, signed_at="2026-03-07T10:00")
    run_here(inbox, out, prune=True)
    path.unlink()
    move(psg, inbox / "a.edf")
    run_here(inbox, out)
    assert finals(out) == {"a/1": ("review", 10)}
