"""What BIDS keeps apart stays apart."""

import pytest

from tests.nights import FLOW, LABELS, ONSETS_S, scoring_file
from tests.support import START, breathing, codes, edf, review_file, run_here, stored, text_file, verdicts


@pytest.fixture
def eeg(tmp_path):
    (folder := tmp_path / "in" / "sub-01" / "eeg").mkdir(parents=True)
    return folder


def run(eeg):
    summary = run_here(eeg.parents[1], out := eeg.parents[2] / "out")
    return stored(out, "nights").set_index("night"), summary


@pytest.mark.parametrize("other", ["derivatives/program", "sourcedata"])
def test_only_raw_data_is_read(eeg, other):
    edf(eeg / "sub-01_task-sleep_eeg.edf", {"Flow": FLOW})
    copy = edf(eeg.parents[1] / other / "sub-01/eeg/sub-01_task-sleep_desc-x_eeg.edf", {"Flow": FLOW / 2})
    scoring_file(copy.with_name("sub-01_task-sleep_events.tsv"), ONSETS_S[:2], LABELS[:2])
    nights, summary = run(eeg)
    assert nights.final_source.to_dict() == {"1": "automatic"} and "BIDS" in " ".join(summary.remarks)


def test_two_tasks_are_two_nights_each_with_its_own_scoring(eeg):
    for task, count in (("night1", 30), ("night2", 0)):
        edf(eeg / f"sub-01_task-{task}_acq-psg_eeg.edf", {"Flow": FLOW if count else breathing(3600)})
        scoring_file(eeg / f"sub-01_task-{task}_events.tsv", ONSETS_S[:count], LABELS[:count])
    assert run(eeg)[0].reference_events_per_hour.to_dict() == {"1": 30, "task-night2-acq-psg": 0}


def test_the_scoring_of_a_task_that_has_not_arrived_is_not_used(eeg):
    edf(eeg / "sub-01_task-night1_eeg.edf", {"Flow": FLOW})
    scoring_file(eeg / "sub-01_task-night2_events.tsv")
    nights, summary = run(eeg)
    assert nights.final_source.item() == "automatic" and "night2_events" in " ".join(summary.remarks)


@pytest.mark.parametrize(
    ("later", "durations_s"),
    [("2020-04-04T23:30:00", {"1": 3600, "task-sleep-run-2": 3600}), ("2020-03-04T23:30:00", {"1": 7200})],
)
def test_runs_are_one_night_unless_scans_dates_them_apart(eeg, later, durations_s):
    edf(eeg / "sub-01_task-sleep_run-1_eeg.edf", {"Flow": FLOW})
    edf(eeg / "sub-01_task-sleep_run-2_eeg.edf", {"Flow": breathing(3600)}, START.replace(hour=23))
    rows = [f"eeg/sub-01_task-sleep_run-{n}_eeg.edf\t{at}" for n, at in ((1, START.isoformat()), (2, later))]
    text_file(eeg.with_name("sub-01_scans.tsv"), "\n".join(["filename\tacq_time", *rows]))
    assert run(eeg)[0].duration_s.to_dict() == durations_s


@pytest.mark.parametrize("name", ["sub-01_task-sleep_run-1_channels.tsv", "sub-01_task-sleep_channels.tsv"])
def test_a_channel_that_is_marked_bad_is_left_out_by_the_next_run(eeg, tmp_path, name):
    edf(eeg / "sub-01_task-sleep_run-1_eeg.edf", {"Flow": breathing(3600), "Thorax": FLOW})
    for status, used in (("good", ["flow", "thorax"]), ("bad", ["thorax"])):
        text_file(eeg / name, f"name\ttype\tstatus\nFlow\tRESP\t{status}\nThorax\tRESP\tgood\n")
        assert verdicts(run(eeg)[1]) == {"sub-01": "scored"}
        assert stored(tmp_path / "out", "channels").channel.tolist() == used


def test_a_later_task_renames_no_night_and_a_scoring_of_either_is_not_used(eeg):
    edf(eeg / "sub-01_task-sleep_eeg.edf", {"Flow": FLOW})
    edf(eeg / "sub-01_task-psg_eeg.edf", {"Flow": breathing(2000)}, START.replace(month=5))
    scoring_file(eeg / "sub-01_events.tsv")
    nights, summary = run(eeg)
    assert nights.duration_s.to_dict() == {"1": 3600, "task-psg": 2000}
    assert set(nights.final_source) == {"automatic"} and "sub-01_events" in " ".join(summary.remarks)


def test_a_run_keeps_its_name_when_an_earlier_one_is_archived(eeg):
    edf(eeg / "sub-01_task-sleep_run-2_eeg.edf", {"Flow": FLOW})
    rows = [f"eeg/sub-01_task-sleep_run-{n}_eeg.edf\t2020-0{n}-04T22:30:00" for n in (1, 2)]
    text_file(eeg.with_name("sub-01_scans.tsv"), "\n".join(["filename\tacq_time", *rows]))
    assert list(run(eeg)[0].index) == ["task-sleep-run-2"]


def test_a_signed_night_that_is_split_keeps_its_review_and_is_scored_in_parts(eeg, tmp_path):
    edf(eeg / "sub-01_task-sleep_run-1_eeg.edf", {"Flow": FLOW})
    edf(eeg / "sub-01_task-sleep_run-2_eeg.edf", {"Flow": breathing(3600)}, START.replace(hour=23))
    review = review_file(eeg / "sub-01_task-sleep_run-1_eeg_review.csv", [202, 5000])
    assert run(eeg)[0].final_source.item() == "review"
    review.unlink()
    rows = [f"eeg/sub-01_task-sleep_run-{n}_eeg.edf\t2020-0{n}-04T22:30:00" for n in (1, 2)]
    text_file(eeg.with_name("sub-01_scans.tsv"), "\n".join(["filename\tacq_time", *rows]))
    nights = run(eeg)[0]
    assert nights.duration_s.tolist() == [3600, 3600] and set(nights.final_source) == {"automatic"}
    assert "review_of_more_parts" in codes(stored(tmp_path / "out", "notes"), flagged=True)
    assert any("5000" in copy.read_text() for copy in (tmp_path / "out/provenance/reviews").rglob("*.csv"))
