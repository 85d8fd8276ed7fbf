"""Time that a review's file takes out. The night has two hours, and 30 apneas in the second."""

from datetime import timedelta

import pytest

from apneaflow.store.layout import Results
from apneaflow.store.validation import validate
from tests.support import START, breathing, codes, edf, run_here, stored, text_file

ONSETS_S = range(3650, 7200, 120)


def reviewed(tmp_path, *rows, settings=()):
    if not (recording := tmp_path / "in/a.edf").exists():
        edf(recording, {"Flow": breathing(7200, [(at, 20, 0.02) for at in ONSETS_S])})
    lines = [f"{at},20,apnea" for at in ONSETS_S] + list(rows)
    text_file(tmp_path / "in/a_review.csv", "onset_s,duration_s,type,reviewer\n" + ",A\n".join([*lines, ""]))
    run_here(tmp_path / "in", tmp_path / "out", *settings)
    assert validate(Results(tmp_path / "out")) == []
    return stored(tmp_path / "out", "nights").iloc[0], codes(stored(tmp_path / "out", "notes"), flagged=True)


@pytest.mark.parametrize(
    ("rows", "per_hour"),
    [
        (["0,3600,marked_awake"], 30),
        (["0,1800,estimated_wake", "900,2700,marked_unusable"], 30),
        (["0,3600,awake", "0,,Wake"], 15),  # stages, as in earlier releases
    ],
)
def test_the_index_is_over_the_time_that_is_left(tmp_path, rows, per_hour):
    night, found = reviewed(tmp_path, *rows)
    taken_out_s = night.review_marked_awake_s + night.review_estimated_wake_s + night.review_marked_unusable_s
    assert (night.final_events_per_hour, found) == (pytest.approx(per_hour), [])
    assert night.final_hours + taken_out_s / 3600 == pytest.approx(2)


def test_a_night_that_is_mostly_marked_unusable_is_not_called_normal(tmp_path):
    marks = ("0,600,marked_unusable", "3900,3300,marked_unusable")
    night, found = reviewed(tmp_path, *marks, settings=["quality.min_hours_if_mostly_lost=0.5"])
    assert "too little usable signal" in night.final_reason and found == ["review_without_index"]


def test_another_programs_review_is_not_normal_if_its_marks_take_out_most_of_its_events(tmp_path):
    assert reviewed(tmp_path, "3960,3240,marked_awake")[1] == ["review_without_index"]


def test_marks_that_leave_too_little_time_are_named_as_the_cause(tmp_path):
    assert reviewed(tmp_path, "0,6300,marked_awake")[0].final_reason.endswith("takes out leaves only 0.25 h")


def test_a_mark_outside_the_night_refuses_the_file(tmp_path):
    night, found = reviewed(tmp_path, "3600000,60000,marked_awake")
    assert (night.final_source, found) == ("automatic", ["review_refused"])


def test_a_changed_mark_is_a_new_review_and_stays_in_its_place_without_its_file(tmp_path):
    reviewed(tmp_path, "0,1800,marked_awake")
    assert reviewed(tmp_path, "0,3600,marked_awake")[0].final_events_per_hour == 30
    (tmp_path / "in/a_review.csv").unlink()
    edf(tmp_path / "in/a_belt.edf", {"Resp": breathing(7500)}, start=START - timedelta(seconds=300))
    run_here(tmp_path / "in", tmp_path / "out")
    assert stored(tmp_path / "out", "nights").final_events_per_hour[0] == 30
    assert stored(tmp_path / "out", "review_marks").onset_s.tolist() == [300]
