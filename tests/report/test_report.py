import shutil
from datetime import UTC, datetime, timedelta

import openpyxl
import pandas as pd
import pyedflib
import pytest

from apneaflow import __version__
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.report.night_pdf import night_pdf
from apneaflow.store.night_tables import unscored_tables
from benchmarks.calibration import calibrate
from tests.support import CONFIG, START, cli, pdf_pages, pick, run_here, small_night, stored, text_file

ODD_NAME = "=</script><img src=x>#?%"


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


def follow(page, name):
    page.locator("#nights").get_by_role("link", name=name, exact=True).click()
    page.wait_for_selector("body[data-ready]")


def unfolded(page, title):
    page.get_by_text(title, exact=True).click()
    part = page.locator("details.result", has_text=title)
    part.locator(".js-plotly-plot").first.wait_for()
    return part


def test_from_the_cohort_to_a_missed_event(page, out):
    page.goto((out / "report/index.html").as_uri())
    assert all(text in page.inner_text("#nights") for text in ("gone.edf: no such file", "<b>Odd</b>"))
    page.get_by_role("link", name="Validation").click()
    page.wait_for_selector(".js-plotly-plot")
    assert "Simulated data" in page.inner_text("body") and page.locator(".js-plotly-plot").count() == 3
    assert page.inner_text(".verdict").startswith("The home result (mattress)")
    combined = unfolded(page, "adaptive on combined")
    fit = pick(stored(out, "cohort/index_agreement.parquet"), "adaptive", "combined").iloc[0]
    assert f"{fit.slope:.2f} x, r = {fit.pearson_r:.2f}" in combined.locator(".plot").first.text_content()
    pairs = pick(stored(out, "events")).query("is_matched == True and matched_type != 'hypopnea'")
    swapped = (pairs.type == "hypopnea").sum()
    assert f"{len(pairs)} apneas were called hypopneas {swapped} times" in combined.inner_text()
    table = unfolded(page, "envelope on thorax").locator("table.severity").inner_text()
    for row in pick(stored(out, "cohort/severity.parquet"), "envelope", "thorax").itertuples():
        assert f"{100 * row.concordance_pooled:.0f}\t{row.tp}\t{row.fp}\t{row.fn}" in table
    page.get_by_role("link", name="Worklist").click()
    page.wait_for_selector("#nights")
    page.wait_for_load_state()
    for _ in range(2):
        page.click("#nights th:has-text('Final index')")
    assert page.inner_text("#nights tbody tr").startswith("sim004")
    page.fill("#search", "SIM004")
    assert page.locator("#nights tbody tr:visible").count() == 1

    follow(page, "sim004")
    scored = stored(out, "reference_events").query("subject_id == 'sim004' and is_counted")
    hours = stored(out, "nights").query("subject_id == 'sim004'").sleep_s.item() / 3600
    assert page.inner_text(".index:visible") == f"{len(scored) / hours:.1f} severe"
    assert page.inner_text(".whose:visible") == "Scored by the lab's scorer"
    assert f"1 of {len(scored)}" in page.inner_text("#caption")
    page.select_option("#result", label="adaptive on combined (primary)")
    page.evaluate("show(0, 240)")
    page.keyboard.press("e")
    index = pick(stored(out, "indices")).query("subject_id == 'sim004'").iloc[0]
    assert page.inner_text(".index:visible").startswith(f"{index.events_per_hour:.1f} {index.severity}")
    page.keyboard.press("e")
    second = pick(stored(out, "events")).query("subject_id == 'sim004'").iloc[1]
    assert f"2 of {index.event_count}" in page.inner_text("#caption")
    assert page.evaluate("view.event.onset_s") == pytest.approx(second.onset_s, abs=0.01)
    page.select_option("#result", label="adaptive on home")
    shown = page.inner_text("[data-result]:visible")
    assert (
        "Sleep was not measured" in shown
        and "Sleep efficiency" not in shown
        and "SpO2" not in page.inner_text(".sections:visible")
    )
    agreement = pick(stored(out, "agreement"), "envelope", "thorax").query("subject_id == 'sim004'").iloc[0]
    page.select_option("#result", label="envelope on thorax")
    other = pick(stored(out, "indices"), "envelope", "thorax").query("subject_id == 'sim004'").iloc[0]
    assert page.inner_text(".index:visible").startswith(f"{other.events_per_hour:.1f} ")
    page.check("#show-threshold")
    page.click("#next-missed")
    assert f" of {agreement.fn}:" in page.inner_text("#caption")
    first_s, last_s = page.evaluate("byId('detail').layout.xaxis.range")
    assert first_s < page.evaluate("view.event.onset_s") < last_s
    assert {"envelope", "baseline", "threshold"} <= set(
        page.evaluate("byId('detail').data.map(trace => trace.name)")
    )


def test_the_worklist_says_what_is_new_and_when_it_is_overdue(page, tmp_path):
    inbox, out = small_night(tmp_path / "in" / "old.edf").parent, tmp_path / "out"
    run_here(inbox, out, report=True)
    small_night(inbox / "fresh.edf", seed=1)
    (inbox / "broken.edf").write_bytes((inbox / "old.edf").read_bytes()[:300])
    due = datetime.now(UTC) + timedelta(days=1)
    run_here(inbox, out, report=True, next_due=due)
    page.goto((out / "report/index.html").as_uri())
    names = page.locator("#nights td.name:visible")
    assert names.all_inner_texts() == ["broken", "fresh", "old"]
    assert "This run scored 1 night." in page.inner_text(".lead") and page.is_hidden("#overdue")
    page.select_option("#show", label="this run's")
    assert names.all_inner_texts() == ["broken", "fresh"]
    page.select_option("#show", ".urgent")
    assert names.all_inner_texts() == ["broken"]
    page.clock.set_fixed_time(due + timedelta(hours=3))
    page.reload()
    assert "out of date" in page.inner_text("#overdue")


def drawn(page, plot):
    return set(page.evaluate(f"byId('{plot}').data.map(trace => trace.name)"))


def test_an_exported_page_works_alone_and_has_its_switches(page, out, tmp_path):
    cli("export", out, "--out", tmp_path / "export", "--format", "html", check=True)
    page.goto((tmp_path / "export/html/sim004/1.html").rename(tmp_path / "mailed.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    assert page.is_hidden("#no-assets") and page.locator("nav").count() == 0
    assert {"hypopnea", "obstructive"} <= drawn(page, "overview") and "agreed" not in drawn(page, "overview")
    lanes = set(page.evaluate("byId('detail').layout.yaxis2.ticktext"))
    assert {"desaturations", "arousals", "movement"} <= lanes
    assert page.evaluate("byId('overview').layout.xaxis.ticktext")[0] == f"{START:%H:%M}"
    page.check("#by-agreement")
    page.wait_for_function("byId('overview').data.some(trace => trace.name === 'agreed')")
    assert "agreed" in drawn(page, "overview") and "hypopnea" not in drawn(page, "overview")
    assert {"envelope", "baseline"} <= drawn(page, "detail")
    page.uncheck("#show-envelope")
    page.wait_for_function("!byId('detail').data.some(trace => trace.name === 'envelope')")
    assert "baseline" in drawn(page, "detail")
    assert stored(out, "events")["drop"].dropna().between(0, 1).all()


def test_a_pdf_has_the_tables_numbers_and_a_date_only_on_request(out, tmp_path):
    cli("export", out, "--out", tmp_path, "--format", "pdf", check=True)
    pages = pdf_pages(tmp_path / "pdf/sim004/1.pdf")
    night, index = (
        table.query("subject_id == 'sim004'").iloc[0]
        for table in (stored(out, "nights"), pick(stored(out, "indices")))
    )
    scored = stored(out, "reference_events").query("subject_id == 'sim004' and is_counted")
    lengths_s, hours = scored.query("type == 'hypopnea'").duration_s, night.sleep_s / 3600
    for expected in (
        f"AHI: {len(scored) / hours:.1f} events an hour, severe Scored by the lab's scorer",
        f"Automatic index {index.events_per_hour:.1f}, {index.severity}",
        f"Sleep time {night.sleep_s / 60:.1f} min",
        f"Falls of 3% (ODI) {night.odi3_per_hour:.1f}",
        f"Hypopnea {len(lengths_s)} {len(lengths_s) / hours:.1f} {lengths_s.mean():.0f} "
        f"{lengths_s.max():.0f}",
        "SIMULATED",
    ):
        assert expected in pages[0]
    assert len(pages) <= 2 and "2020" not in "".join(pages)
    assert all(
        f"sim004, night 1 · apneaflow {__version__}" in page and "not a medical device" in page
        for page in pages
    )
    assert "no such file" in pdf_pages(tmp_path / "pdf/lost/1.pdf")[0]
    cli("export", out, "--out", tmp_path, "--format", "pdf", "--with-dates", check=True)
    assert "on 2020-01-01" in pdf_pages(tmp_path / "pdf/sim004/1.pdf")[0]


@pytest.mark.parametrize("name", ["Zoë <b>&amp; $x$", "Щиф Ωμέγα", "山田 张伟 한국"])
def test_users_text_stays_text_in_a_pdf(tmp_path, name):
    tables = unscored_tables(spec := NightSpec(name, "1", ()), "failed", "a cause")
    (tmp_path / "x.pdf").write_bytes(night_pdf(tables, spec, CONFIG, None, None))
    assert name.replace(" ", "") in pdf_pages(tmp_path / "x.pdf")[0].replace(" ", "")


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
    assert "nothing to compare" in (out / "report/validation.html").read_text()
    follow(page, "a")
    assert "1 of 15" in page.inner_text("#caption") and page.is_disabled("#next-missed")


def test_only_changed_nights_are_rendered_again(tmp_path):
    inbox, out = small_night(tmp_path / "in" / "a.edf").parent, tmp_path / "out"
    run_here(inbox, out, report=True)
    before = (out / "report/nights/a/1.html").stat().st_mtime_ns
    small_night(inbox / "b.edf", seed=1)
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
    cli(
        "export", out, "--format=edf", "--detector=adaptive", "--channel=combined", "--out", tmp_path / "auto"
    )
    for folder, events, whose in (
        (tmp_path, stored(out, "reference_events").query("is_counted"), "scorer"),
        (tmp_path / "auto", pick(stored(out, "events")), "automatic"),
    ):
        with pyedflib.EdfReader(str(folder / "annotations/sim004/1.edf")) as reader:
            onsets_s, durations_s, texts = reader.readAnnotations()
            assert reader.getStartdatetime() == START - timedelta(days=63)
            assert reader.getRecordingAdditional().startswith(whose)
        events = events.query("subject_id == 'sim004'")
        assert [*onsets_s, *durations_s] == pytest.approx([*events.onset_s, *events.duration_s], abs=1e-4)
        assert [text.lower().replace(" ", "_") for text in texts] == events.type.tolist()
    assert pd.read_csv(tmp_path / "nights.csv").subject_id.tolist().count(f"'{ODD_NAME}") == 1
    cells = openpyxl.load_workbook(tmp_path / "tables.xlsx")["nights"]["A"]
    assert [cell.data_type for cell in cells if cell.value == ODD_NAME] == ["s"]
    assert (tmp_path / "severity_adult_envelope.png").read_bytes()[:4] == b"\x89PNG"
    for kind in ("flow", "scatter", "bland_altman", "roc", "events"):
        figure = (tmp_path / f"{kind}_adult_adaptive_home.svg").read_text()
        assert "SIMULATED" in figure and figure.count('id="axes_') == 1
    assert "SIMULATED" in (tmp_path / "index_adult_adaptive.svg").read_text()


def test_the_calibrations_page_draws_its_plots_without_any_other_file(page, simulated, tmp_path):
    page.goto(calibrate(simulated, tmp_path / "home.yaml").page_file.as_uri())
    assert page.locator(".plot .main-svg").first.is_visible() and page.locator(".plot").count() == 4
    assert "4 SIMULATED adult subjects" in page.inner_text(".verdict") and page.is_hidden("#no-assets")


def test_the_validation_page_keeps_its_open_parts_through_a_reload(page, out):
    page.goto((out / "report/validation.html").as_uri())
    unfolded(page, "envelope on thorax")
    page.reload()
    assert page.locator("details.result[open] > summary").all_inner_texts() == ["envelope on thorax"]
    assert page.locator("details.result[open] .js-plotly-plot").count()
