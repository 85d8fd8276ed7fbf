"""The stored copies of reviews: all are kept, the one signed last holds, and none is lost in silence."""

import os
import shutil
from datetime import timedelta

import pytest

from apneaflow import score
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
