"""A night is reviewed on its page, in a real browser, and the saved file becomes its result."""

import csv
import shutil
from datetime import timedelta

import pyedflib
import pytest

from apneaflow.store.layout import Results
from apneaflow.store.validation import validate
from tests.calibrations import DOUBLING, by_the_clock, config_file
from tests.report.reviewing import (
    COMMENT,
    NAME,
    drag,
    open_night,
    point_at,
    press,
    shown_index,
    sign,
    start_review,
)
from tests.support import (
    RATE_HZ,
    START,
    breathing,
    cli,
    codes,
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

APNEAS = [(onset_s, 20, 0.02) for onset_s in range(800, 2000, 120)]
# Ever shallower, so that the threshold falls somewhere among them.
DIPS = [(2100 + 80 * step, 20, 0.3 + 0.04 * step) for step in range(12)]
SLEEP_H = 1  # ten minutes awake, then an hour asleep


@pytest.fixture
def inbox(tmp_path):
    edf(tmp_path / "in/P1.edf", {"Flow": breathing(4200, APNEAS + DIPS)})
    text_file(tmp_path / "in/P1_hypnogram.csv", "onset_s,duration_s,stage\n0,600,W\n600,3600,N2\n")
    return tmp_path / "in"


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
    drag(page, 930, 930)
    page.keyboard.press("d")
    drag(page, 912, 950)  # over the deleted apnea, whose place it takes
    drag(page, 300, 320)
    assert page.inner_text("#caption").endswith("time that is not counted")
    expected = (count - 2 + 1 + 1 - 1 - 1 + 1) / SLEEP_H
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
    assert page.inner_text("#review-outlook").endswith(
        "from mild to moderate. Time awake can change the class too."
    )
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


def spans_s(page):
    return page.evaluate("review.present.map((event) => [event.onset_s, event.end_s, event.type])")


@pytest.fixture
def reviewing(page, tmp_path):
    """15 apneas of 20 s, one every 120 s from 200 s on, in 2,000 s."""
    run_here(small_night(tmp_path / "in/P1.edf").parent, tmp_path / "out", report=True)
    open_night(page, tmp_path / "out")
    start_review(page)
    return page


def test_an_end_stops_at_its_neighbour_and_the_middle_moves_an_event(reviewing):
    page = reviewing
    drag(page, 210, 210)
    press(page, "2")
    first, second, *rest = spans_s(page)
    drag(page, first[0] + 10, first[0] + 40)
    moved = spans_s(page)[0]
    assert moved[:2] == pytest.approx([first[0] + 30, first[1] + 30], abs=0.5) and moved[2] == "central_apnea"
    drag(page, moved[1], second[0] + 8)
    assert spans_s(page) == [[moved[0], second[0], "central_apnea"], second, *rest]
    drag(page, second[1] + 40, rest[0][1] + 20)  # a new event, drawn over the third
    assert spans_s(page)[2:] == [[pytest.approx(second[1] + 40, abs=0.5), rest[0][0], "hypopnea"], *rest]
    assert "Unseen: 14 events" in page.inner_text("#review-progress")


def test_delete_acts_on_the_event_in_view_or_says_that_none_is_chosen(reviewing):
    page = reviewing
    drag(page, 810, 810)
    press(page, ["ArrowRight", "ArrowLeft", "Delete"])
    assert len(spans_s(page)) == 14 and not any(start < 810 < end for start, end, _ in spans_s(page))
    press(page, ["ArrowRight"] * 3)
    place = page.evaluate("view.from_s")
    press(page, ["Delete"])
    assert page.inner_text("#caption").startswith("No event is chosen")
    assert len(spans_s(page)) == 14 and page.evaluate("view.from_s") == place
    press(page, ["Control+z"])
    assert len(spans_s(page)) == 15
    press(page, ["Control+y"])
    assert len(spans_s(page)) == 14


def test_escape_drops_a_drag(reviewing):
    page = reviewing
    page.evaluate("show(280, 300)")
    press(page, "w")
    point_at(page, 240)
    page.mouse.down()
    point_at(page, 300)
    press(page, ["Escape"])
    page.mouse.up()
    assert page.is_disabled("#undo")


def test_a_second_signer_sees_whose_night_it_is_and_an_empty_dialog(reviewing, tmp_path):
    page = reviewing
    assert page.inner_text("#review .live").startswith("P1, night 1")
    sign(page, tmp_path / "in")
    for is_read in (False, True):
        press(page, "s")
        assert "P1, night 1" in page.inner_text("#signing h3")
        assert page.input_value("#comment") == page.input_value("#reviewer") == ""
        assert (f"replace the review by {NAME}" in page.inner_text("#signing")) == is_read
        run_here(tmp_path / "in", tmp_path / "out", report=True)
        open_night(page, tmp_path / "out")
        start_review(page)


def test_five_channels_spo2_and_the_time_axis_fit_the_window_at_a_width_that_stays(page, tmp_path):
    labels = ("Nasal Pressure", "Thermistor", "Thorax", "Abdomen", "Mattress")
    signals = {label: breathing(4200, APNEAS, seed=seed) for seed, label in enumerate(labels)}
    signals["Abdomen"][2400 * RATE_HZ : 3000 * RATE_HZ] = 0
    edf(tmp_path / "in/P1.edf", signals | {"SpO2": spo2(4200, [(at + 35, 4) for at, *_ in APNEAS])})
    text_file(tmp_path / "in/P1_hypnogram.csv", "onset_s,duration_s,stage\n0,2700,N2\n2700,1500,R\n")
    run_here(tmp_path / "in", tmp_path / "out", report=True)
    open_night(page, tmp_path / "out")
    start_review(page)
    assert len(page.evaluate("DATA.channels")) == 5
    for width, height in ((1366, 650), (1100, 700), (1366, 650)):
        page.set_viewport_size({"width": width, "height": height})
        page.wait_for_function(f"Math.abs(byId('detail').layout.width - Math.min(1240, {width} - 48)) < 20")
        page.wait_for_function("Math.abs(byId('review').getBoundingClientRect().top) < 1")
        plots = (page.locator(f"#{plot} .main-svg").first.bounding_box() for plot in ("overview", "detail"))
        above, below = (box["y"] + box["height"] for box in plots)
        assert above <= 1 and below <= height
    page.get_by_role("button", name="30 s").click()
    press(page, "ke")
    assert page.evaluate("view.to_s - view.from_s") == 30
    assert page.inner_text("#moving [aria-pressed=true]") == "30 s"
    page.evaluate("show(2700, 300)")
    assert page.locator("#detail .shape-label-text").all_text_contents() == [
        "N2",
        "REM",
        "unusable",
        "unusable",
    ]  # the abdomen, and the SpO2 that has not changed for half an hour


def test_rule_1a_offers_the_dips_that_it_rejected_and_the_falls_without_an_event(page, tmp_path):
    """In an hour: ten dips with a fall of 4%, eight with one of 2%, and seven falls in steady breathing."""
    confirmed, rejected, falls = range(200, 1400, 120), range(1400, 2360, 120), range(2600, 3440, 120)
    flow = breathing(3600, [(at, 20, 0.35) for at in (*confirmed, *rejected)])
    nadirs = [(at + 35, 4) for at in (*confirmed, *falls)] + [(at + 35, 2) for at in rejected]
    edf(tmp_path / "in/P1.edf", {"Nasal Pressure": flow, "SpO2": spo2(3600, nadirs)})
    text_file(tmp_path / "in/P1_hypnogram.csv", "onset_s,duration_s,stage\n0,3600,N2\n")
    run_here(tmp_path / "in", tmp_path / "out", "adaptive.hypopnea_rule=1A", report=True)
    open_night(page, tmp_path / "out")
    start_review(page)
    assert shown_index(page) == "AHI 10.0, mild"
    assert "Unseen: 10 events, 15 near misses" in page.inner_text("#review-progress")
    assert page.inner_text("#review-outlook").endswith("from normal to moderate.")
    assert "rejected by the hypopnea rule" in page.inner_text("#caption")
    assert "by the AASM's measure, SpO2 falls 2%" in page.inner_text("#caption")
    press(page, "d" * 8)
    assert "a fall of SpO2 by 4% without an event" in page.inner_text("#caption")
    drag(page, 2600, 2622)
    assert page.inner_text("#caption").endswith("SpO2 falls 4%")
    assert "Unseen: 10 events, 6 near misses" in page.inner_text("#review-progress")
    drag(page, 2450, 2470)
    assert page.inner_text("#caption").endswith("no fall of SpO2")
    press(page, "uj" + "d" * 3 + "k" * 10)
    assert page.inner_text("#review-outlook").endswith(
        "To be moderate, it needs at least 1 event beyond the offers."
    )
    sign(page, tmp_path / "in")
    run_here(tmp_path / "in", tmp_path / "out", "adaptive.hypopnea_rule=1A")
    assert stored(tmp_path / "out", "review_events").desaturation_percent.tolist() == [4] * 11


def test_a_review_of_the_labs_scoring_begins_at_the_scorers_index(page, inbox, tmp_path):
    """Six events in the hour asleep, and one in wake, which counts for a scorer."""
    rows = "".join(f"{at},20,Central Apnea\n" for at in (300, *range(800, 1500, 120)))
    text_file(inbox / "P1_events.csv", f"onset_s,duration_s,type\n{rows}")
    run_here(inbox, out := tmp_path / "out", report=True)
    open_night(page, out)
    page.get_by_role("button", name="Review the lab's scoring").click()
    page.wait_for_function("view.event?.id !== undefined")
    assert shown_index(page) == "AHI 7.0, mild" and "found by the detector" in page.inner_text("#caption")
    press(page, "k")
    sign(page, inbox)
    run_here(inbox, out, report=True)
    night = stored(out, "nights").iloc[0]
    assert (night.final_events_per_hour, night.signed_events_per_hour, night.review_began_as) == (
        8,
        8,
        "scorer",
    )
    assert stored(out, "review_events").type.tolist().count("central_apnea") == 7
    open_night(page, out)
    assert "began with the lab's scoring" in page.inner_text("dl:visible")


def review_the_scoring(page, inbox, out, onsets_s, *settings, more=""):
    rows = "".join(f"{at},20,Obstructive Apnea\n" for at in onsets_s)
    text_file(inbox / "P1_events.csv", f"onset_s,duration_s,type\n{rows}{more}")
    run_here(inbox, out, *settings, report=True)
    open_night(page, out)
    page.get_by_role("button", name="Review the lab's scoring").click()
    page.wait_for_function("view.review")


def test_a_dead_oximeter_takes_no_event_from_a_scorer_who_marked_the_falls(page, tmp_path):
    inbox, out, onsets_s = tmp_path / "in", tmp_path / "out", range(4900, 7100, 110)
    percent = spo2(7200, [(at, 4) for at in range(300, 4800, 600)])
    percent[4800:] = 0
    edf(inbox / "P1.edf", {"Flow": breathing(7200, [(at, 20, 0.02) for at in onsets_s]), "SpO2": percent})
    review_the_scoring(
        page,
        inbox,
        out,
        onsets_s,
        rule := "scoring.reference_rule=1B",
        more="265,20,Hypopnea\n285,25,Desaturation\n",
    )
    assert shown_index(page) == "REI 10.5, mild"
    sign(page, inbox)
    run_here(inbox, out, rule)
    night = stored(out, "nights").iloc[0]
    assert (night.final_source, night.final_events_per_hour, night.signed_hypopnea_rule) == (
        "review",
        10.5,
        "1B",
    )


def test_a_scoring_of_only_one_part_is_not_offered_as_a_start(page, tmp_path):
    for part in range(2):
        flow = breathing(2000, regular_apneas(2000), seed=part)
        edf(tmp_path / f"in/{part}.edf", {"Flow": flow}, start=START + timedelta(seconds=2000 * part))
    text_file(tmp_path / "in/s.csv", "onset_s,duration_s,type\n200,20,Apnea\n320,20,Apnea\n440,20,Apnea\n")
    manifest = text_file(tmp_path / "in/m.csv", "subject_id,recording,scoring\nP1,0.edf,s.csv\nP1,1.edf,\n")
    run_here(manifest, tmp_path / "out", report=True)
    open_night(page, tmp_path / "out")
    assert page.inner_text(".whose:visible") == "Scored by the lab's scorer"
    assert page.locator("[data-start=scorer]").count() == 0


def test_a_review_of_a_scoring_that_was_cut_off_stays_flagged(page, inbox, tmp_path):
    review_the_scoring(page, inbox, out := tmp_path / "out", [800, 920])
    sign(page, inbox)
    run_here(inbox, out)
    assert codes(stored(out, "notes"), flagged=True) == ["far_fewer_events"]
    with (inbox / "P1_events.csv").open("a") as file:
        file.writelines(f"{at},20,Obstructive Apnea\n" for at in range(1040, 2000, 120))
    run_here(inbox, out)
    assert "review_far_under_scoring" in codes(stored(out, "notes"), flagged=True)


def test_time_that_is_marked_leaves_the_hours_and_the_index(page, tmp_path):
    """Two hours, with 30 apneas in the second."""
    inbox, out = tmp_path / "in", tmp_path / "out"
    edf(inbox / "P1.edf", {"Flow": breathing(7200, [(at, 20, 0.02) for at in range(3650, 7200, 120)])})
    run_here(inbox, out, report=True)
    open_night(page, out)
    start_review(page)
    assert shown_index(page) == "REI 15.0, moderate"
    press(page, "w")
    drag(page, -100, 3900, plot="overview")
    press(page, "g")
    drag(page, 3600, 4000, 600)
    press(page, "x")
    drag(page, 6480, 7200, 1800)  # a fifth of an hour, with six of the apneas
    assert shown_index(page) == "REI 30.0, severe" and "24 events in 0.80 h" in page.inner_text(
        "#review-progress"
    )
    sign(page, inbox)
    run_here(inbox, out, report=True)
    night, marks = stored(out, "nights").iloc[0], stored(out, "review_marks")
    assert night.final_events_per_hour == night.signed_events_per_hour == pytest.approx(30, abs=0.05)
    assert [night.review_marked_awake_s, night.review_marked_unusable_s] == pytest.approx([3600, 720], abs=2)
    assert (
        marks.type.tolist() == ["marked_awake", "marked_unusable"]
        and stored(out, "notes").needs_attention.sum() == 0
    )
    cli("export", out, "--format", "pdf", check=True)
    text = pdf_pages(out / "export/pdf/P1/1.pdf")[0]
    assert "24 events in 0.80 h" in text and "1.00 h marked as awake, 0.20 h marked as unusable" in text
    open_night(page, out)
    start_review(page)
    press(page, "g")
    drag(page, -100, 7300, plot="overview")
    assert shown_index(page) == "REI 15.0, moderate"
    press(page, "x")
    drag(page, 3500, 7300, plot="overview")
    assert shown_index(page).startswith("no index")
    press(page, "uw")
    drag(page, 3960, 7300, plot="overview")  # all but three of the apneas
    assert shown_index(page) == "REI 2.7, normal"
    sign(page, inbox)
    assert "it would be REI 15.0, moderate" in page.text_content("#signing-what")
    run_here(inbox, out)
    assert codes(stored(out, "notes"), flagged=True) == ["events_in_marked_time"]


def test_a_real_night_with_its_wake_marked_is_within_a_tenth_of_its_index_with_a_hypnogram(
    page, data, tmp_path
):
    (inbox := tmp_path / "in").mkdir()
    for name in ("AP01.edf", "AP01 Sleep profile.txt"):
        shutil.copy(data / "psg" / name, inbox)
    run_here(inbox, staged := tmp_path / "staged")
    (inbox / "AP01 Sleep profile.txt").unlink()
    run_here(inbox, out := tmp_path / "out", report=True)
    open_night(page, out, "AP01")
    start_review(page)
    press(page, "w")
    for wake in stored(staged, "stages").query("stage == 'wake'").itertuples():
        drag(page, wake.onset_s, wake.onset_s + wake.duration_s, plot="overview")
    sign(page, inbox)
    run_here(inbox, out)
    with_hypnogram, marked = (stored(folder, "nights").final_events_per_hour[0] for folder in (staged, out))
    assert marked == pytest.approx(with_hypnogram, rel=0.1)


def calibrated_review(page, tmp_path, onsets_s, **calibration):
    """An hour and a half, of which the calibration takes the first twenty minutes for wake."""
    edf(tmp_path / "in/P1.edf", {"Thorax": breathing(5400, [(onset_s, 20, 0.02) for onset_s in onsets_s])})
    preset = config_file(tmp_path / "home.yaml", by_the_clock(**calibration))
    run_here(tmp_path / "in", tmp_path / "out", preset=preset, report=True)
    open_night(page, tmp_path / "out")
    start_review(page)


def test_a_review_begins_without_estimated_wake_and_keeps_its_index_without_the_calibration(page, tmp_path):
    calibrated_review(page, tmp_path, range(200, 5300, 170), line=DOUBLING)
    assert page.evaluate("inEstimatedWake(primaryResult).length") == 6
    assert shown_index(page) == f"REI {24 / (4200 / 3600):.1f}, moderate"
    press(page, "g")
    drag(page, 600, 1300, 1800)
    assert "27 events in 1.33 h" in page.inner_text("#review-progress")
    sign(page, tmp_path / "in")
    run_here(tmp_path / "in", tmp_path / "out")
    night = stored(tmp_path / "out", "nights").iloc[0]
    assert night.final_events_per_hour == night.signed_events_per_hour == pytest.approx(20.25, abs=0.01)
    assert night.review_estimated_wake_s == pytest.approx(600, abs=1)


def test_estimated_wake_alone_does_not_make_a_review_begin_as_normal(page, tmp_path):
    calibrated_review(page, tmp_path, [*range(150, 1150, 100), 2000, 3000, 4000, 5000], line=DOUBLING)
    assert shown_index(page) == f"REI {14 / 1.5:.1f}, mild"
