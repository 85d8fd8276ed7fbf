"""Unsigned work is neither lost nor used elsewhere. `small_night` has 15 apneas, each 1.8 an hour."""

import pytest

from tests.report.reviewing import open_night, press, shown_index, sign, start_review, wait_until_drawn
from tests.support import breathing, edf, regular_apneas, run_here, small_night, spo2, stored, text_file


@pytest.fixture
def inbox(tmp_path):
    return small_night(tmp_path / "in/P1.edf").parent


@pytest.fixture
def out(inbox, tmp_path):
    run_here(inbox, tmp_path / "out", report=True)
    return tmp_path / "out"


def review(page, out, keys=""):
    open_night(page, out)
    start_review(page)
    press(page, keys)
    return shown_index(page)


def wait_for_index(page, text):
    page.locator("#review-index", has_text=text).wait_for(timeout=5000)


def test_two_tabs_share_one_draft(page, out):
    second = page.context.new_page()
    open_night(second, out)
    assert review(page, out, "ddd") == "REI 21.6, moderate"
    second.locator("#draft", has_text="not signed: REI 21.6").wait_for(timeout=5000)
    start_review(second)
    press(second, "d")
    wait_for_index(page, "REI 19.8")
    press(page, "jd")
    wait_for_index(second, "REI 18.0")
    assert review(page, out) == "REI 18.0, moderate"


def test_a_draft_serves_only_its_own_rule_and_folder(page, tmp_path):
    inbox, out, rule = tmp_path / "in", tmp_path / "out", "adaptive.hypopnea_rule=1A"
    edf(
        inbox / "P1.edf",
        {"Flow": breathing(2000, regular_apneas(2000)), "SpO2": spo2(2000, [(235, 4), (1075, 4)])},
    )
    for folder in (out, tmp_path / "trial"):
        run_here(inbox, folder, report=True)
    assert review(page, out, "dd") == "REI 23.4, moderate"
    sign(page, tmp_path / "downloads")
    press(page, "d")
    run_here(inbox, out, rule, report=True)
    for folder in (out, tmp_path / "trial"):
        assert review(page, folder) == "REI 27.0, moderate" and page.is_hidden("#saved")
        page.click("#stop-review")
        assert "under another rule, folder or release" in page.inner_text("#draft")
    run_here(inbox, out, report=True)
    assert review(page, out) == "REI 21.6, moderate"


def test_a_page_says_signed_only_of_the_index_that_was_signed(page, inbox, out, tmp_path):
    review(page, out, "d")
    sign(page, tmp_path / "downloads")
    assert review(page, out) == "REI 25.2, moderate" and page.is_visible("#saved")
    text_file(inbox / "P1_hypnogram.csv", "onset_s,duration_s,stage\n0,180,W\n180,1820,N2\n")
    run_here(inbox, out, report=True)
    assert review(page, out) == f"AHI {14 / (1820 / 3600):.1f}, moderate" and page.is_hidden("#saved")
    assert "since this review began" in page.inner_text("#review-warning")


def test_edits_after_signing_outlast_the_run_that_reads_the_signature(page, inbox, out):
    review(page, out, "dd")
    sign(page, inbox)
    press(page, "ddd")
    run_here(inbox, out, report=True)
    open_night(page, out)
    assert page.inner_text(".index:visible").startswith("23.4")
    assert "not signed: REI 18.0" in page.inner_text("#draft")
    assert review(page, out, "uuuyyy") == "REI 18.0, moderate"
    page.get_by_role("button", name="the signed review").click()
    assert shown_index(page) == "REI 23.4, moderate"
    assert review(page, out, "u") == "REI 18.0, moderate"
    second = sign(page, inbox)
    assert second.name != "P1_review.csv" and second.name in page.inner_text("#saved")
    run_here(inbox, out, report=True)
    assert stored(out, "nights").final_events_per_hour[0] == pytest.approx(18)
    open_night(page, out)
    assert page.is_hidden("#draft") and page.is_disabled("#undo")


def test_undoing_all_that_was_signed_is_a_change_that_is_not_signed(page, inbox, out):
    review(page, out, "dd")
    sign(page, inbox)
    press(page, "uu")
    for _ in ("before the run", "after it"):
        open_night(page, out)
        assert "not signed: REI 27.0" in page.inner_text("#draft")
        run_here(inbox, out, report=True)


def test_back_and_a_reload_keep_the_work_and_the_place(page, out):
    review(page, out, "ddjj++")
    page.wait_for_url("**width=60*")
    place = page.evaluate("[view.from_s, view.to_s, view.event.onset_s]")
    for is_reload in (True, False):
        if is_reload:
            page.reload()
        else:
            page.get_by_role("link", name="Worklist").click()
            page.wait_for_selector("#nights")
            page.go_back()
        wait_until_drawn(page)
        assert page.is_visible("#review") and shown_index(page) == "REI 23.4, moderate"
        assert page.evaluate("[view.from_s, view.to_s, view.event.onset_s]") == pytest.approx(place, abs=0.1)
