"""The origins, dates and epoch numbers that a scoring states."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from apneaflow import score
from tests.nights import EVENTS, FLOW, LABELS, ONSETS_S, clock, flag_text, flags, night_file, scored, table
from tests.support import START, breathing, edf, text_file

PAIRS = list(zip(ONSETS_S, LABELS, strict=True))
ISO = "%Y-%m-%dT%H:%M:%S"


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    return night_file(tmp_path_factory.mktemp("night"))


def stating(layout, early_s, length_s, counted_from_s):
    """A scoring of a study that says it began `early_s` before the recording."""
    rows = [(s + counted_from_s, label) for s, label in PAIRS]
    if layout == "Alice":
        session = f"<RecordingStart>{clock(-early_s, ISO)}</RecordingStart><Duration>{length_s}</Duration>"
        events = "".join(f'<Event Type="{label}" Start="{s}" Duration="20"/>' for s, label in rows)
        body = f"<Session>{session}</Session><ScoringData><Events>{events}</Events></ScoringData>"
        return f"<PatientStudy>{body}</PatientStudy>"
    if layout == "NSRR":
        entry = "<ScoredEvent><EventConcept>{}</EventConcept>"
        entry += "<Start>{}</Start><Duration>{}</Duration>{}</ScoredEvent>"
        began = f"<ClockTime>00.00.00 {clock(-early_s, '%H.%M.%S')}</ClockTime>"
        entries = [("Recording Start Time", 0, length_s, began), *((label, s, 20, "") for s, label in rows)]
        body = "".join(entry.format(*cells) for cells in entries)
        return f"<PSGAnnotation><ScoredEvents>{body}</ScoredEvents></PSGAnnotation>"
    if layout == "Luna":
        lines = [f"{label.replace(' ', '_')}\t{s}\t{s + 20}" for s, label in rows]
        return "\n".join([f"start_hms\t{clock(-early_s, '%H.%M.%S')}", f"duration_sec\t{length_s}", *lines])
    lines = [f"{s},20,{label}" for s, label in rows]
    return "\n".join([f"Recording start:,{clock(-early_s, ISO)}", "onset,duration,type", *lines])


@pytest.mark.parametrize("early_s", [900, -60])
@pytest.mark.parametrize("layout", ["Alice", "NSRR", "Luna", "a title"])
def test_seconds_count_from_the_stated_start(night, tmp_path, layout, early_s):
    path = text_file(tmp_path / "s.txt", stating(layout, early_s, 5000, early_s))
    assert scored(score(night, scoring=path)) == EVENTS


@pytest.mark.parametrize("layout", ["Alice", "NSRR", "Luna"])
def test_an_equally_long_study_on_another_clock_is_the_same_recording(night, tmp_path, layout):
    assert (
        scored(score(night, scoring=text_file(tmp_path / "s.txt", stating(layout, 900, 3600, 0)))) == EVENTS
    )


@pytest.mark.parametrize(
    ("header", "stamp"),
    [("start", "%Y-%m-%d %H:%M:%S"), ("start", "%d/%m/%Y %H:%M:%S"), ("date,time", "%d.%m.%Y,%H:%M:%S")],
)
@pytest.mark.parametrize("onsets_s", [[87_000, 88_000], [88_000, 600]])
def test_dates_place_events_in_a_recording_of_two_nights(tmp_path, header, stamp, onsets_s):
    night = edf(tmp_path / "x.edf", {"Flow": breathing(90_000, rate_hz=2)}, rate_hz=2)
    path = table(
        tmp_path / "s.csv", f"{header},duration,type", [(clock(s, stamp), 20, "OA") for s in onsets_s]
    )
    tables = score(night, scoring=path, config={"detectors": "envelope"})
    assert tables["reference_events"].onset_s.tolist() == sorted(onsets_s)


def test_the_next_nights_rows_do_not_fall_on_this_one(night, tmp_path):
    rows = [(clock(s, ISO), 20, label) for s, label in [*PAIRS, (86_400 + 50, "OA")]]
    assert scored(score(night, scoring=table(tmp_path / "s.csv", "start,duration,type", rows))) == EVENTS


def test_a_date_that_does_not_advance_at_midnight(tmp_path):
    start = START.replace(hour=23, minute=40)
    rows = [(f"{start:%Y-%m-%d} {start + timedelta(seconds=s):%H:%M:%S}", 20, label) for s, label in PAIRS]
    path = table(tmp_path / "s.csv", "start,duration,type", rows)
    assert scored(score(edf(tmp_path / "x.edf", {"Flow": FLOW}, start), scoring=path)) == EVENTS


def paused_scoring(path, pauses, with_stages=True):
    """`pauses` maps a second of the recording to the time that the clock ran on there."""
    marks = [(s, 20, label) for s, label in PAIRS] + [
        (s, 30, "N2") for s in range(0, 3600, 30) if with_stages
    ]
    rows = [
        (s // 30 + 1, clock(s + sum(length_s for at_s, length_s in pauses.items() if s >= at_s)), *rest)
        for s, *rest in sorted(marks)
    ]
    return table(path, "epoch,time,duration,event", rows)


@pytest.mark.parametrize("pauses", [{}, {1800: 210}, {900: 17, 2400: 600}])
def test_epoch_numbers_take_out_the_pauses(night, tmp_path, pauses):
    tables = score(night, scoring=paused_scoring(tmp_path / "s.csv", pauses))
    assert scored(tables) == EVENTS and tables["nights"].sleep_s[0] == 3600
    assert flags(tables) == ["recording_paused"] * bool(pauses)
    assert not pauses or f" {sum(pauses.values())} s" in flag_text(tables, "recording_paused")


def test_without_stages_a_pause_is_known_to_a_few_seconds(night, tmp_path):
    tables = score(night, scoring=paused_scoring(tmp_path / "s.csv", {1800: 210}, with_stages=False))
    assert tables["reference_events"].onset_s.tolist() == pytest.approx(ONSETS_S, abs=5)


def test_a_recording_that_kept_its_pause_keeps_the_clock(tmp_path):
    night = edf(tmp_path / "x.edf", {"Flow": np.insert(FLOW, 1800 * 20, np.zeros(210 * 20))})
    tables = score(night, scoring=paused_scoring(tmp_path / "s.csv", {1800: 210}))
    assert tables["reference_events"].onset_s.tolist() == [s + 210 * (s >= 1800) for s in ONSETS_S]


def test_epochs_of_another_length_are_no_pauses(night, tmp_path):
    rows = [(s // 60 + 1, clock(s), 20, label) for s, label in PAIRS]
    assert (
        scored(score(night, scoring=table(tmp_path / "s.csv", "epoch,time,duration,event", rows))) == EVENTS
    )


def test_epoch_numbers_give_an_anonymised_start(tmp_path):
    night = edf(tmp_path / "x.edf", {"Flow": FLOW}, datetime(1985, 1, 1))
    tables = score(night, scoring=paused_scoring(tmp_path / "s.csv", {}, with_stages=False))
    assert tables["reference_events"].onset_s.tolist() == pytest.approx(ONSETS_S, abs=3)


def test_a_blank_stretch_shows_that_the_recording_kept_its_pause(tmp_path):
    night = edf(tmp_path / "x.edf", {"Flow": np.insert(FLOW, 1800 * 20, np.zeros(210 * 20))})
    tables = score(night, scoring=paused_scoring(tmp_path / "s.csv", {1800: 210}, with_stages=False))
    assert tables["reference_events"].onset_s.tolist() == [s + 210 * (s >= 1800) for s in ONSETS_S]


@pytest.mark.parametrize("start", ["2020-03-04T21:30:00Z", "10:30:00"])
def test_a_stated_start_on_another_kind_of_clock_moves_nothing(night, tmp_path, start):
    path = table(tmp_path / "s.csv", f"Start time: {start}\nonset,duration,type", EVENTS)
    assert scored(score(night, scoring=path)) == EVENTS
