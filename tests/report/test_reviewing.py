"""A night is reviewed on its page, in a real browser, and the saved file becomes its result."""

import csv
from datetime import timedelta

import pyedflib
import pytest

from apneaflow.store.layout import Results
from apneaflow.store.validation import validate
from tests.calibrations import DOUBLING, by_the_clock, config_file
from tests.support import (
    RATE_HZ,
    START,
    breathing,
    cli,
    edf,
    pdf_pages,
    pick,
    regular_apneas,
    run_here,
    small_night,
    spo2,
    stored,
    text_file,
)

NAME, COMMENT = '=Zoë "K" <b>Ng</b>', "@belt loose, 01:30; </script><img src=x>"
APNEAS = [(onset_s, 20, 0.02) for onset_s in range(800, 2000, 120)]
# Ever shallower, so that the threshold falls somewhere among them.
DIPS = [(2100 + 80 * step, 20, 0.3 + 0.04 * step) for step in range(12)]
SLEEP_H = 1  # ten minutes awake, then an hour asleep


@pytest.fixture
def inbox(tmp_path):
    edf(tmp_path / "in/P1.edf", {"Flow": breathing(4200, APNEAS + DIPS)})
    text_file(tmp_path / "in/P1_hypnogram.csv", "onset_s,duration_s,stage\n0,600,W\n600,3600,N2\n")
    return tmp_path / "in"


def open_night(page, out, name="P1"):
    page.goto((out / f"report/nights/{name}/1.html").as_uri())
    page.wait_for_selector("body[data-ready]")


def start_review(page):
    page.keyboard.press("r")
    page.wait_for_function("view.event?.id !== undefined")


def drag(page, from_s, to_s):
    page.evaluate(f"show({(from_s + to_s) / 2}, 240)")
    box = page.locator("#detail").bounding_box()
    left, width = page.evaluate(
        "[byId('detail')._fullLayout.xaxis._offset, byId('detail')._fullLayout.xaxis._length]"
    )
    first_s, last_s = page.evaluate("byId('detail').layout.xaxis.range")
    start, stop = (
        box["x"] + left + width * (time_s - first_s) / (last_s - first_s) for time_s in (from_s, to_s)
    )
    page.mouse.move(start, box["y"] + 150)
    page.mouse.down()
    page.mouse.move(stop, box["y"] + 150, steps=3)
    page.mouse.up()


def sign(page, inbox, name=NAME, comment=COMMENT):
    page.keyboard.press("s")
    page.fill("#reviewer", name)
    page.type("#comment", comment)  # key by key: its letters must not act as commands
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(path := inbox / download.value.suggested_filename)
    return path


def shown_index(page):
    return page.inner_text("#review-index")


def test_a_review_by_keyboard_and_mouse_becomes_the_result_everywhere(page, inbox, tmp_path):
    run_here(inbox, out := tmp_path / "out", report=True)
    detected = pick(stored(out, "events"))
    count, least_certain = len(detected), detected.sort_values("confidence").onset_s.tolist()
    assert 15 <= count < len(APNEAS + DIPS)
    open_night(page, out)
    start_review(page)
    assert shown_index(page) == f"AHI {count:.1f}, moderate"
    for key, onset_s in zip("dddk", least_certain, strict=False):
        while page.inner_text("#caption").startswith("Near miss"):
            page.keyboard.press("j")
        assert page.evaluate("view.event.onset_s") == onset_s
        page.keyboard.press(key)
    assert shown_index(page).startswith(f"AHI {count - 3:.1f}")
    page.keyboard.press("u")
    page.keyboard.press("u")
    assert shown_index(page).startswith(f"AHI {count - 2:.1f}")
    page.keyboard.press("n")
    added_s = page.evaluate("view.event.onset_s")
    assert page.inner_text("#caption").startswith("Near miss") and added_s not in least_certain
    page.keyboard.press("k")

    drag(page, 3300, 3304)  # a slip of the mouse
    assert "at least 10 s" in page.inner_text("#caption")
    drag(page, 3500, 3515)
    drag(page, 3515, 3530)
    page.keyboard.press("2")
    drag(page, 810, 810)  # a click
    page.keyboard.press("d")
    drag(page, 912, 1068)  # over two apneas, which become one event
    drag(page, 300, 320)
    assert page.inner_text("#caption").endswith("time that is not counted")
    expected = (count - 2 + 1 + 1 - 1 - 1) / SLEEP_H
    severity = "moderate" if expected >= 15 else "mild"
    assert shown_index(page) == f"AHI {expected:.1f}, {severity}"

    page.reload()
    page.wait_for_selector("body[data-ready]")
    assert shown_index(page) == f"AHI {expected:.1f}, {severity}"
    saved = sign(page, inbox)
    assert saved.name == "P1_review.csv" and "beside P1.edf" in page.inner_text("#saved")
    with saved.open(encoding="utf-8-sig") as file:
        assert {(row["reviewer"], row["comment"]) for row in csv.DictReader(file)} == {
            (f"'{NAME}", f"'{COMMENT}")
        }

    assert run_here(inbox, out, report=True).tally() == "1 scored"
    (night,), reviewed = stored(out, "nights").itertuples(), stored(out, "review_events")
    assert (night.final_source, night.final_events_per_hour, night.final_severity) == (
        "review",
        expected,
        severity,
    )
    assert (night.signed_by, night.signed_comment) == (NAME, COMMENT)
    drawn = reviewed.query("type == 'central_apnea'")
    assert [*drawn.onset_s, *drawn.duration_s] == pytest.approx([3500, 30], abs=0.5)
    assert added_s in reviewed.onset_s.tolist() and not set(least_certain[:2]) & set(reviewed.onset_s)
    assert reviewed.is_counted.tolist() == [False] + [True] * (len(reviewed) - 1)
    assert pick(stored(out, "events")).equals(detected) and stored(out, "agreement").empty
    assert validate(Results(out)) == []

    page.goto((out / "report/index.html").as_uri())
    cells = page.locator("#nights td").all_inner_texts()
    assert cells[2:6] == ["signed", f"{expected:.1f}", severity, f"{count:.1f}"] and NAME in cells[-1]
    open_night(page, out)
    assert page.inner_text(".index:visible") == f"{expected:.1f} {severity}"
    assert NAME in page.inner_text(".whose:visible") and COMMENT in page.inner_text("dl:visible")
    assert f"All\t{expected:.0f}\t{expected:.1f}" in page.inner_text(".sections:visible")
    assert page.locator("img").count() == 0 and f"of {expected:.0f}:" in page.inner_text("#caption")
    start_review(page)  # from the signed events, with no edit applied twice
    assert shown_index(page) == f"AHI {expected:.1f}, {severity}" and page.is_disabled("#undo")

    cli("export", out, "--format", "pdf", "--format", "edf", "--named", check=True)
    text = pdf_pages(out / "export/pdf/P1 night 1.pdf")[0]
    assert f"AHI: {expected:.1f} events an hour, {severity} Reviewed and signed by {NAME}" in text
    assert COMMENT in text and f"Automatic index {count:.1f}" in text and "not reviewed" not in text
    with pyedflib.EdfReader(str(out / "export/annotations/P1 night 1.edf")) as reader:
        assert len(reader.readAnnotations()[0]) / SLEEP_H == expected
        assert reader.getRecordingAdditional().startswith(f"review_AHI_{expected:.1f}_=Zoe")


def test_it_says_when_the_unseen_events_cannot_change_the_class(page, tmp_path):
    """15 apneas in 2,000 s are 27 an hour. Nine of them are 16.2, which is moderate whatever the rest are."""
    run_here(small_night(tmp_path / "in/P1.edf").parent, tmp_path / "out", report=True)
    open_night(page, tmp_path / "out")
    start_review(page)
    for _ in range(8):
        page.keyboard.press("k")
    assert page.inner_text("#review-outlook").endswith("from mild to moderate.")
    page.keyboard.press("k")
    assert "can no longer change the class" in page.inner_text("#review-outlook")
    sign(page, tmp_path / "in")
    run_here(tmp_path / "in", tmp_path / "out", report=True)
    open_night(page, tmp_path / "out")
    assert "did not look at 6 of them" in page.inner_text("dl:visible")


def test_nothing_is_settled_while_the_detector_has_left_time_unsearched(page, tmp_path):
    """`aasm` needs the flow, which dies for the last fifth of the night, while the belt goes on."""
    flow = breathing(3600, regular_apneas(3600))
    signals = {
        "Thorax": flow.copy(),
        "Flow": flow,
        "SpO2": spo2(3600, [(at, 4) for at in range(240, 3500, 120)]),
    }
    flow[2880 * RATE_HZ :] = 0
    run_here(edf(tmp_path / "in/P1.edf", signals).parent, tmp_path / "out", "detectors=[aasm]", report=True)
    open_night(page, tmp_path / "out")
    start_review(page)
    assert "the detector did not search 0.20 h of these 1.00 h" in page.inner_text("#review-outlook")


def test_a_review_without_events_is_signed_and_serves_no_other_recording(page, tmp_path):
    inbox, out = small_night(tmp_path / "in/P1.edf").parent, tmp_path / "out"
    small_night(inbox / "P2.edf", seed=1)
    run_here(inbox, out, report=True)
    open_night(page, out)
    start_review(page)
    for _ in range(15):
        page.keyboard.press("d")
    assert shown_index(page) == "REI 0.0, normal"
    saved = sign(page, inbox)
    for name in ("P2_review.csv", "P2_events.csv"):
        (inbox / name).write_bytes(saved.read_bytes())
    run_here(inbox, out, report=True)
    first, second = stored(out, "nights").itertuples()
    assert (first.final_source, first.final_events_per_hour, first.signed_by) == ("review", 0, NAME)
    assert second.final_source == "automatic"
    refused = stored(out, "notes").query("code == 'review_refused' and needs_attention")
    assert "another recording than P2.edf" in refused.query("subject_id == 'P2'").message.str.cat()
    assert stored(out, "agreement").empty
    open_night(page, out)
    assert "normal by the review, but moderate by the automatic result" in page.inner_text(".caution")
    assert (
        "this is a review"
        in cli("score", inbox / "P1.edf", "--scoring", saved, "--out", tmp_path / "x").stderr
    )


def test_a_review_stays_on_its_breaths_when_an_earlier_sensor_comes_and_goes(page, tmp_path):
    inbox, out = small_night(tmp_path / "in/P1.edf").parent, tmp_path / "out"
    belt = edf(inbox / "P1_belt.edf", {"Resp": breathing(2300)}, start=START - timedelta(seconds=300))
    run_here(inbox, out, report=True)
    open_night(page, out)
    start_review(page)
    drag(page, 350, 370)
    shown = shown_index(page)
    sign(page, inbox)
    run_here(inbox, out)
    assert stored(out, "review_events").onset_s[0] == pytest.approx(350, abs=0.5)
    assert shown.startswith(f"REI {stored(out, 'nights').final_events_per_hour[0]:.1f}")
    belt.unlink()
    (inbox / "P1_review.csv").unlink()
    run_here(inbox, out, prune=True)
    assert stored(out, "review_events").onset_s[0] == pytest.approx(50, abs=0.5)


def test_a_calibrated_night_is_signed_as_the_rei_that_its_page_shows(page, tmp_path):
    inbox, out = tmp_path / "in", tmp_path / "out"
    edf(
        inbox / "P1.edf",
        {"Thorax": breathing(5400, [(onset_s, 20, 0.02) for onset_s in range(200, 5300, 170)])},
    )
    calibration = config_file(tmp_path / "home.yaml", by_the_clock(line=DOUBLING))
    run_here(inbox, out, preset=calibration, report=True)
    open_night(page, out)
    assert page.evaluate("inEstimatedWake(primaryResult).length") == 6
    start_review(page)
    assert page.inner_text("#review-index") == "REI 20.0, moderate"  # 30 events, 6 of them in estimated wake
    sign(page, inbox)
    run_here(inbox, out, preset=calibration, report=True)
    night = stored(out, "nights").iloc[0]
    assert (night.final_source, night.final_events_per_hour, night.signed_events_per_hour) == (
        "review",
        20,
        20,
    )
