"""Every stored night has a row that says what to do next, and the list shows what its controls say."""

import pytest

from tests.support import breathing, cli, edf, review_file, run_here, small_night, spo2, text_file


def rows(page, out=None):
    """Each night's status and next step."""
    if out:
        page.goto((out / "report/index.html").as_uri())
    cells = (row.locator("td").all_inner_texts() for row in page.locator("#nights tbody tr:visible").all())
    return {own[0]: (own[2], own[-2]) for own in cells}


def test_every_stored_night_has_a_row_and_a_next_step(page, tmp_path):
    inbox, out = tmp_path / "in", tmp_path / "out"
    for seed, name in enumerate(("archived", "damaged", "fails", "plain", "signed")):
        small_night(inbox / f"{name}.edf", seed)
    review_file(inbox / "signed_review.csv", range(200, 1900, 120))
    run_here(inbox, out, report=True)
    for path in (inbox / "archived.edf", inbox / "damaged.edf", out / "events/damaged/1.parquet"):
        path.unlink()
    text_file(inbox / "fails.edf", "x" * 300_000)
    for settings in ((), ("adaptive.threshold=1.1",)):
        run_here(inbox, out, *settings, report=True)
        assert rows(page, out) == {
            "damaged": ("failed", "Mend the cause, and run again"),
            "fails": ("failed", "Mend the cause, and run again"),
            "archived": ("to review", "Put its files back in the inbox and run, then review and sign"),
            "plain": ("to review", "Review and sign"),
            "signed": ("signed", "Nothing"),
        }
        assert "2 failed" in page.inner_text(".lead") and ".;" not in page.inner_text("#nights")
        assert page.get_by_text("scored with other settings").count() == 2 * len(settings)


def test_report_keeps_the_files_that_were_not_scored_and_takes_a_new_lab_name(tmp_path):
    inbox, out = small_night(tmp_path / "in/a.edf").parent, tmp_path / "out"
    review_file(inbox / "stray_review.csv", [200])
    run_here(inbox, out, "report.lab_name=Old Lab", report=True)
    cli(
        "report", out, "--config", text_file(tmp_path / "lab.yaml", "report: {lab_name: New Lab}"), check=True
    )
    worklist, night = ((out / f"report/{name}.html").read_text() for name in ("index", "nights/a/1"))
    assert "Files that were not scored (1)" in worklist and "stray_review.csv" in worklist
    assert all('<p class="lab">New Lab</p>' in text for text in (worklist, night))
    refused = cli("report", out, "--set", "adaptive.threshold=2")
    assert refused.returncode == 2 and "takes only report.lab_name" in refused.stderr


@pytest.mark.parametrize("leave", ["Back", "link", "reload"])
def test_the_filter_the_order_and_the_place_stay(page, tmp_path, leave):
    inbox, out = tmp_path / "in", tmp_path / "out"
    for seed, name in enumerate(("a1", "a2", "a3", "a4", "b27")):
        small_night(inbox / f"{name}.edf", seed)
    review_file(inbox / "a2_review.csv", [200, 320, 440, 560])
    run_here(inbox, out, report=True)
    page.set_viewport_size({"width": 1366, "height": 150})
    assert len(rows(page, out)) == 5
    page.fill("#search", "27")  # which is also four nights' index
    assert list(rows(page)) == ["b27"] and page.inner_text("#count") == "1 of 5 nights"
    page.fill("#search", "a")
    page.select_option("#show", label="to review")
    page.get_by_role("button", name="Night", exact=True).focus()
    page.keyboard.press("Enter")
    page.keyboard.press("Space")
    page.get_by_role("link", name="a1").scroll_into_view_if_needed()
    page.wait_for_url("**place=*")
    place = page.evaluate("byId('list').scrollTop")
    if leave != "reload":
        page.get_by_role("link", name="a1").dispatch_event("click")  # a real click would scroll first
        page.wait_for_selector("body[data-ready]")
    {"Back": page.go_back, "link": page.locator("nav a").click, "reload": page.reload}[leave]()
    page.wait_for_selector("#count:not(:empty)")
    assert list(rows(page)) == ["b27", "a4", "a3", "a1"]  # "moderate" has an a
    assert (page.input_value("#search"), page.input_value("#show")) == ("a", ".to-review")
    assert page.evaluate("byId('list').scrollTop") == place > 0


def test_a_signed_index_is_not_said_to_be_by_the_rule_that_its_review_began_with(page, tmp_path):
    edf(tmp_path / "in/a.edf", {"Flow": breathing(3600), "SpO2": spo2(3600, [(1000, 4)])})
    review = "onset_s,duration_s,type,reviewer,hypopnea_rule\n200,20,hypopnea,AB,1A\n"
    text_file(tmp_path / "in/a_review.csv", review)
    run_here(tmp_path / "in", tmp_path / "out", "adaptive.hypopnea_rule=1A", report=True)
    page.goto((tmp_path / "out/report/index.html").as_uri())
    assert "no stages, the review began with rule 1A without arousals" in page.inner_text("td.basis")
