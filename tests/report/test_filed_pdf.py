"""What a PDF must state to be filed."""

import numpy as np
import pypdf
import pytest

from tests.nights import FLOW, LENGTH_S, ONSETS_S, SECONDS, table
from tests.support import START, breathing, cli, edf, pdf_pages, run_here, spo2, text_file

STAGES = "onset_s,duration_s,type\n0,300,W\n300,2100,N2\n2400,1200,REM\n0,,Supine\n"
SIGNALS = {"Nasal Pressure": FLOW, "Thermistor": FLOW, "Thorax": breathing(SECONDS)}
SPO2 = spo2(SECONDS, [(onset_s + 38, 4) for onset_s in ONSETS_S])


def pdf_of(folder, signals, *settings, **columns):
    edf(folder / "a.edf", signals)
    manifest = table(
        folder / "m.csv", ",".join(["subject_id", "recording", *columns]), [("a", "a.edf", *columns.values())]
    )
    run_here(manifest, folder / "out", "report.outbox=pdf", *settings)
    return " ".join(pdf_pages(folder / "out/outbox/a night 1.pdf"))


def test_it_names_the_rule_its_thresholds_and_its_sensors(tmp_path):
    text = pdf_of(tmp_path, SIGNALS | {"SpO2": SPO2}, "adaptive.hypopnea_rule=1A", lights_off="22:31")
    for expected in (
        "Rule 1A: confirmed by a 3% desaturation. No arousals were used",
        "An apnea drops by 90% on thermistor, else nasal pressure, else the chest",
        "A hypopnea drops by 30% on nasal pressure, else thermistor or the chest",
        "An event lasts at least 10 s",
        "Lights Off: 22:31; on: not given",
        "Cheyne-Stokes breathing not assessed",
    ):
        assert expected in text


@pytest.mark.parametrize(
    ("rule", "words"), [("all", "All that the scorer marked"), ("1B", "that meet Rule 1B")]
)
def test_a_scorers_pdf_has_the_rule_and_the_minutes_behind_each_index(tmp_path, rule, words):
    """Two events lie in the five minutes awake. They have no length, as some files give none."""
    onsets_s = [100, 200, *ONSETS_S[2:]]
    rows = [
        (onset_s, LENGTH_S, "Apnea") if onset_s > 300 else (onset_s, 0, "Central Apnea")
        for onset_s in onsets_s
    ]
    files = {
        "scoring": table(tmp_path / "e.csv", "onset_s,duration_s,type", rows),
        "hypnogram": text_file(tmp_path / "h.csv", STAGES),
    }
    text = pdf_of(tmp_path, SIGNALS | {"SpO2": SPO2}, f"scoring.reference_rule={rule}", **files)
    in_rem = sum(onset_s + LENGTH_S / 2 >= 2400 for onset_s in onsets_s)
    for expected in (
        words,
        "Sensors Recorded: nasal pressure, thermistor, thorax, SpO2",
        f"In REM {in_rem} 20.0 {3 * in_rem:.1f} In non-REM {28 - in_rem} 35.0",
        "Wake or no stage 2",
        "Supine 30 55.0 32.7",
        "Central apnea 2 2.2 \N{EN DASH} \N{EN DASH}",
    ):
        assert expected in text


def test_the_index_on_therapy_names_its_own_rule(tmp_path):
    percent = np.where(np.arange(SECONDS) < 2400, SPO2, 0)
    text = pdf_of(tmp_path, SIGNALS | {"SpO2": percent}, "adaptive.hypopnea_rule=1B", therapy_from=1800)
    assert "Rule 1B" in text and "(graded rule), from minute 30" in text


def test_a_night_without_an_oximeter_is_told_so(tmp_path):
    text = pdf_of(tmp_path, {"Flow": breathing(7500), "Thorax": breathing(7500, seed=1)})
    assert "No breathing sensor had a fault. There was no oximeter" in text
    assert "Cheyne-Stokes breathing absent" in text


def test_it_has_the_chosen_columns_and_the_date_only_if_they_are_asked_for(tmp_path):
    columns = {"Ward": "<b>7", "insurer": "Secret", "age_years": 61}
    plain = pdf_of(tmp_path / "plain", SIGNALS, **columns)
    assert "<b>7" not in plain and "2020" not in plain
    text = pdf_of(
        tmp_path, SIGNALS, "report.columns=[ward, age_years, bmi]", "report.with_dates=true", **columns
    )
    assert "ward: <b>7 · age_years: 61 · bmi: not given" in text and "Secret" not in text
    assert "on 2020-03-04" in text


def test_a_corrected_column_reaches_the_outbox_and_a_misspelt_one_is_told(tmp_path):
    assert "record: 00123" in pdf_of(tmp_path, SIGNALS, "report.columns=record", record="00123")
    manifest = text_file(tmp_path / "m.csv", "subject_id,recording,record\na,a.edf,99999\n")
    summary = run_here(manifest, tmp_path / "out", "report.outbox=pdf", "report.columns=[record, wrad]")
    assert summary.tally() == "1 unchanged" and "'wrad'" in summary.warnings()[0]
    assert "record: 99999" in pdf_pages(tmp_path / "out/outbox/a night 1.pdf")[0]


def test_a_signed_pdf_still_says_that_graded_is_not_the_aasms_rule(tmp_path):
    header = "onset_s,duration_s,type,reviewer,signed_events_per_hour"
    table(tmp_path / "a_review.csv", header, [(onset_s, LENGTH_S, "apnea", "KN", 30) for onset_s in ONSETS_S])
    text = pdf_of(tmp_path, SIGNALS | {"SpO2": SPO2}, "adaptive.hypopnea_rule=1A")
    assert "The review began with Graded rule, which is not the AASM's" in text
    assert "severe (rule 1A without arousals)" in text


@pytest.mark.parametrize("is_replaced", [False, True])
def test_no_export_is_dated_by_another_recording(tmp_path, is_replaced):
    pdf_of(tmp_path, SIGNALS)
    (tmp_path / "a.edf").unlink()
    if is_replaced:
        edf(tmp_path / "a.edf", SIGNALS, START.replace(year=2021))
    done = cli("export", tmp_path / "out", "--format", "pdf", "--format", "edf", "--with-dates", check=True)
    assert "a: its PDF has no date" in done.stderr
    assert "on an unknown date" in pdf_pages(tmp_path / "out/export/pdf/a/1.pdf")[0]
    assert (tmp_path / "out/export/annotations/a/1.edf").read_bytes()[168:176] == b"01.01.85"


def test_an_archived_night_without_a_page_has_the_pdf_that_it_had(tmp_path):
    percent = SPO2.copy()
    percent[:10] = percent[1000:1200] = 0
    assert "SpO2 100%" in pdf_of(tmp_path, SIGNALS | {"SpO2": percent})
    (tmp_path / "a.edf").unlink()
    cli("export", tmp_path / "out", "--format", "pdf", check=True)
    first, later = (
        [page.get_contents().get_data() for page in pypdf.PdfReader(tmp_path / "out" / name).pages]
        for name in ("outbox/a night 1.pdf", "export/pdf/a/1.pdf")
    )
    assert later == first
