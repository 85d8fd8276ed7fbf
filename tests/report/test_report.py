import shutil
from datetime import timedelta

import openpyxl
import pandas as pd
import pyedflib
import pytest
from playwright.sync_api import sync_playwright

from tests.support import START, cli, pick, run_here, small_night, stored, text_file

ODD_NAME = "=</script><img src=x>#?%"
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def out(simulated, tmp_path_factory):
    folder = shutil.copytree(simulated.parent, tmp_path_factory.mktemp("report") / "in")
    with (folder / "sim002_events.csv").open("a") as file:
        file.write("500,10,<b>Odd</b>\n")
    manifest = text_file(
        folder / "m.csv", simulated.read_text().replace("\nsim002,", f"\n{ODD_NAME},") + "lost,gone.edf\n"
    )
    run_here(manifest, folder.with_name("out"), report=True)
    return folder.with_name("out")


@pytest.fixture
def page():
    """Fails the test on any console error or network request."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        page, faults = playwright.chromium.launch(executable_path=chromium, args=_OFFLINE).new_page(), []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url),
        )
        yield page
    assert faults == []


def follow(page, name):
    page.locator("#nights").get_by_role("link", name=name, exact=True).click()
    page.wait_for_selector("body[data-ready]")


def test_from_the_cohort_to_a_missed_event(page, out):
    page.goto((out / "report/index.html").as_uri())
    assert all(text in page.inner_text("#attention") for text in ("gone.edf: no such file", "<b>Odd</b>"))
    assert (
        "Simulated data" in page.inner_text("body") and page.locator("#panels .js-plotly-plot").count() == 12
    )
    page.select_option("#detector", "adult envelope")
    for row in pick(pd.read_parquet(out / "cohort/severity.parquet"), "envelope").itertuples():
        assert f"{100 * row.concordance_pooled:.1f}\t{row.tp}\t{row.fp}\t{row.fn}" in page.inner_text(
            "table.severity:visible"
        )
    for _ in range(2):
        page.click("#nights th:has-text('Index')")
    assert page.inner_text("#nights tbody tr").startswith("sim004")
    page.fill("#search", "SIM004")
    assert page.locator("#nights tbody tr:visible").count() == 1

    follow(page, "sim004")
    index = pick(stored(out, "indices")).query("subject_id == 'sim004'").iloc[0]
    assert page.inner_text("#index") == f"{index.events_per_hour:.1f} {index.severity}"
    page.keyboard.press("e")
    second = pick(stored(out, "events")).query("subject_id == 'sim004'").iloc[1]
    assert f"2 of {index.event_count}" in page.inner_text("#caption")
    assert page.evaluate("view.event.onset_s") == pytest.approx(second.onset_s, abs=0.01)
    agreement = pick(stored(out, "agreement"), "envelope", "thorax").query("subject_id == 'sim004'").iloc[0]
    page.select_option("#result", label="envelope on thorax")
    page.click("#next-missed")
    assert f" of {agreement.fn}:" in page.inner_text("#caption")
    first_s, last_s = page.evaluate("byId('detail').layout.xaxis.range")
    assert first_s < page.evaluate("view.event.onset_s") < last_s
    assert {"envelope", "baseline", "threshold"} <= set(
        page.evaluate("byId('detail').data.map(trace => trace.name)")
    )


def test_users_text_stays_text(page, out):
    page.goto((out / "report/index.html").as_uri())
    follow(page, ODD_NAME)
    assert page.inner_text("h1").startswith(ODD_NAME) and page.locator("img").count() == 0


def test_one_unscored_night_whose_report_is_made_after_its_file_is_gone(page, tmp_path):
    recording, out = small_night(tmp_path / "a.edf"), tmp_path / "out"
    cli("score", recording, "--out", out, "--no-report")
    assert not (out / "report").exists()
    recording.unlink()
    assert "without signals" in cli("report", out).stdout
    page.goto((out / "report/index.html").as_uri())
    assert "nothing to compare" in page.inner_text("body")
    follow(page, "a")
    assert "1 of 15" in page.inner_text("#caption") and page.is_disabled("#next-missed")


def test_only_changed_nights_are_rendered_again(tmp_path):
    inbox, out = small_night(tmp_path / "in" / "a.edf").parent, tmp_path / "out"
    run_here(inbox, out, report=True)
    before = (out / "report/nights/a/1.html").stat().st_mtime_ns
    small_night(inbox / "b.edf")
    run_here(inbox, out)
    assert cli("report", out).stdout.splitlines()[:-1] == ["rendered b"]
    assert (out / "report/nights/a/1.html").stat().st_mtime_ns == before and len(
        list(out.rglob("plotly*"))
    ) == 1


def test_exports(out, tmp_path):
    assert (
        cli(
            "export",
            out,
            "--out",
            tmp_path,
            *(f"--format={kind}" for kind in ("edf", "csv", "xlsx", "png", "svg")),
        ).returncode
        == 0
    )
    with pyedflib.EdfReader(str(tmp_path / "annotations/sim004/1.edf")) as reader:
        onsets_s, durations_s, texts = reader.readAnnotations()
        assert reader.getStartdatetime() == START - timedelta(days=63)
    events = pick(stored(out, "events")).query("subject_id == 'sim004'")
    assert [*onsets_s, *durations_s] == pytest.approx([*events.onset_s, *events.duration_s], abs=1e-4)
    assert [text.lower().replace(" ", "_") for text in texts] == events.type.tolist()
    assert pd.read_csv(tmp_path / "nights.csv").subject_id.tolist().count(f"'{ODD_NAME}") == 1
    cells = openpyxl.load_workbook(tmp_path / "tables.xlsx")["nights"]["A"]
    assert [cell.data_type for cell in cells if cell.value == ODD_NAME] == ["s"]
    assert (tmp_path / "severity_adult_envelope.png").read_bytes()[:4] == b"\x89PNG"
    assert "SIMULATED" in (tmp_path / "index_adult_adaptive.svg").read_text()
