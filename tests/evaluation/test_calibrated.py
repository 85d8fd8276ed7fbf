"""A night under a calibration that takes its first 20 minutes for wake."""

import numpy as np
import pytest

from apneaflow import load_config, score
from apneaflow.io.discovery.manifest import FileRow, NightSpec
from apneaflow.research.trials import Trial, run_trial
from apneaflow.store.layout import Results
from apneaflow.store.validation import validate
from tests.calibrations import DOUBLING, by_the_clock, config_file
from tests.support import (
    RATE_HZ,
    START,
    breathing,
    cli,
    codes,
    edf,
    pdf_pages,
    pick,
    review_file,
    run_here,
    spo2,
    stored,
    text_file,
)

SECONDS = 8400  # two hours after the wake
IN_WAKE, IN_SLEEP = list(range(200, 1100, 150)), list(range(1400, 8300, 300))  # 6 and 23
FALLS = [(onset_s + 35, 5) for onset_s in IN_WAKE + IN_SLEEP]
WITH_SPO2 = {"sensors": ["spo2", "thorax"]}
REI = 29 / (SECONDS / 3600)


def night(path, onsets_s=IN_WAKE + IN_SLEEP, label="Thorax", seconds=SECONDS, lost=slice(0), **more):
    samples = breathing(seconds, [(onset_s, 20, 0.02) for onset_s in onsets_s])
    samples[lost] = 0
    return edf(path, {label: samples, **more})


def scored(tmp_path, settings, overrides=(), **options):
    files = {name: options.pop(name) for name in ("hypnogram", "scoring", "age_years") if name in options}
    tables = score(night(tmp_path / "n.edf", **options), config=load_config(settings, overrides), **files)
    return tables, tables["indices"].iloc[0], dict(tables["notes"][["code", "message"]].to_numpy())


def test_the_index_is_of_the_events_in_estimated_sleep(tmp_path):
    tables, index, _ = scored(tmp_path, by_the_clock())
    assert tables["stages"][["onset_s", "stage"]].to_numpy().tolist() == [[0, "wake"], [1200, "sleep"]]
    assert (index.index_name, index.denominator, index.staging) == (
        "estimated AHI",
        "estimated sleep",
        "estimated",
    )
    assert (index.event_count, index.hours, index.events_per_hour, index.counted_per_hour) == (
        23,
        2,
        11.5,
        11.5,
    )
    assert index.uncalibrated_per_hour == pytest.approx(REI) and len(pick(tables["events"])) == 23
    # The range is still the assumed one.
    assert not index.has_measured_range and index.events_per_hour_high == pytest.approx(2 * REI)
    row = tables["nights"].iloc[0]
    assert (row.staging, row.sleep_s, row.in_bed_s, row.final_events_per_hour) == (
        "estimated",
        7200,
        8400,
        11.5,
    )
    assert set(tables["indices"].index_name[1:]) == {"REI"}


def test_the_line_and_the_range_leave_the_events_own_rate_beside_the_index(tmp_path):
    _, index, _ = scored(tmp_path, by_the_clock(line=DOUBLING, range_factor=1.4))
    assert index[
        ["events_per_hour", "events_per_hour_low", "events_per_hour_high"]
    ].tolist() == pytest.approx([23, 28 / 1.4 - 5, 28 * 1.4 - 5])
    assert (index.severity, index.is_borderline, index.has_measured_range) == ("moderate", True, True)
    assert index.counted_per_hour == index.apnea_per_hour + index.hypopnea_per_hour == 11.5


def test_estimated_wake_changes_no_figure_of_oximetry(tmp_path):
    falls = spo2(SECONDS, [(nadir_s, 15 if nadir_s < 1200 else 5) for nadir_s, _ in FALLS])
    without = scored(tmp_path, None, SpO2=falls)[0]
    tables, index, _ = scored(tmp_path, by_the_clock(kind=WITH_SPO2), SpO2=falls)
    ours, theirs = (found["nights"].filter(regex="spo2|odi|under_90|burden") for found in (tables, without))
    assert index.staging == "estimated" and ours.equals(theirs)
    assert (ours.spo2_lowest_percent[0], ours.odi4_per_hour[0]) == (81, pytest.approx(REI))


def test_falls_of_spo2_still_count_while_the_belt_is_off(tmp_path):
    # Small falls keep the oximeter from looking frozen.
    falls = spo2(12000, [(nadir_s, 6 if nadir_s > SECONDS else 1) for nadir_s in range(100, 11900, 50)])
    options = {"seconds": 12000, "lost": slice(SECONDS * RATE_HZ, None), "onsets_s": [], "SpO2": falls}
    tables, index, notes = scored(tmp_path, by_the_clock(kind=WITH_SPO2), **options)
    assert (index.staging, index.severity) == ("estimated", "normal") and "normal_with_desaturations" in notes
    assert tables["nights"].spo2_lowest_percent[0] == 90


def test_time_after_the_sensor_came_off_does_not_make_a_night_unlike(tmp_path):
    wake = {"intercept": -5, "features": {"until_end": [8, 0.7, 0]}}
    _, index, _ = scored(
        tmp_path, by_the_clock(wake=wake), seconds=20000, lost=slice(SECONDS * RATE_HZ, None)
    )
    assert (index.staging, index.event_count) == ("estimated", 29)


@pytest.mark.parametrize(
    ("awake_s", "onsets_s", "grade", "with_all_time"),
    [
        (4200, range(200, 4000, 200), "normal", "mild"),
        (4800, [*range(100, 4700, 60), *range(5000, 8300, 400)], "mild", "severe"),
        (6000, range(6200, 8300, 200), "moderate", "normal"),
    ],
)
def test_a_class_that_rests_on_estimated_wake_is_flagged(tmp_path, awake_s, onsets_s, grade, with_all_time):
    tables, index, _ = scored(tmp_path, by_the_clock(awake_s), onsets_s=onsets_s)
    assert index.severity == grade and f"counted, it would be {with_all_time}" in tables["nights"].message[0]


def test_an_estimate_is_not_compared_with_a_scorers_rei(inbox):
    rows = "".join(f"{onset_s},20,apnea\n" for onset_s in IN_WAKE + IN_SLEEP)
    text_file(inbox / "P1_events.csv", f"onset_s,duration_s,type\n{rows}")
    out, _ = run_with(inbox, by_the_clock(line=DOUBLING))
    assert pick(stored(out, "agreement"))[["tp", "events_per_hour"]].isna().all(axis=None)
    assert "calibrated, but the scorer" in (out / "report/validation.html").read_text()


def test_wake_does_not_dilute_the_falls_of_spo2_that_doubt_a_normal_index(tmp_path):
    """24 falls in 70 min of sleep are 21 an hour, but only 10 an hour of the whole night."""
    falls = spo2(SECONDS, [(nadir_s, 6 if nadir_s > 4200 else 1) for nadir_s in range(100, 8300, 170)])
    _, index, notes = scored(tmp_path, by_the_clock(4200, kind=WITH_SPO2), onsets_s=[], SpO2=falls)
    assert index.staging == "estimated" and "3% 21 times an hour" in notes["normal_with_desaturations"]


def test_a_severe_rei_that_the_line_makes_mild_is_flagged(tmp_path):
    _, index, notes = scored(tmp_path, by_the_clock(line=QUARTERING), onsets_s=range(200, 8300, 100))
    assert index.severity == "mild" and "it would be severe" in notes["class_rests_on_calibration"]
    assert "without it, and with all" in notes["class_rests_on_calibration"]


def test_a_sweep_shows_the_index_of_an_estimate_that_is_not_compared(inbox):
    scoring = text_file(
        inbox / "s.csv", "onset_s,duration_s,type\n" + "".join(f"{s},20,apnea\n" for s in IN_SLEEP)
    )
    spec = NightSpec("P1", "1", (FileRow(inbox / "P1.edf", scoring=scoring),))
    ((row, *_),) = run_trial(Trial(spec, load_config(by_the_clock(line=DOUBLING)), [{}])).rows
    assert (row["events_per_hour"], row["reference_events_per_hour"]) == (pytest.approx(23), None)


def test_a_sweep_uses_the_calibration_at_every_point(inbox):
    spec = NightSpec("P1", "1", (FileRow(inbox / "P1.edf"),))
    points = [{"adaptive.baseline_s": value} for value in (120, 121)]
    at_points = run_trial(Trial(spec, load_config(by_the_clock(line=DOUBLING)), points)).rows
    assert [rows[0]["events_per_hour"] for rows in at_points] == pytest.approx([23, 23])
    assert all(rows[0]["is_calibrated"] for rows in at_points)


def test_a_childs_central_apneas_stay_out_of_the_nights_and_the_subjects_class(tmp_path):
    """Each night has 23 central apneas, and 0 or 2 obstructive ones: doubled, 0 and 2 an hour."""
    for day, obstructive_s in ((1, []), (2, [1550, 4550])):
        central = [(onset_s, 25, 0.01) for onset_s in IN_SLEEP]
        flow = breathing(SECONDS, central + [(onset_s, 25, 0.01) for onset_s in obstructive_s], seed=day)
        edf(
            tmp_path / f"{day}.edf",
            {"Flow": flow, "Thorax": breathing(SECONDS, central)},
            START.replace(day=day),
        )
    manifest = text_file(
        tmp_path / "m.csv", "subject_id,night,recording,age_years\nc,1,1.edf,8\nc,2,2.edf,8\n"
    )
    settings = by_the_clock(kind={"sensors": ["flow", "thorax"], "population": "child"}, line=DOUBLING)
    run_here(manifest, out := tmp_path / "out", preset=config_file(tmp_path / "home.yaml", settings))
    indices, subject = pick(stored(out, "indices")), stored(out, "cohort/subjects.parquet").iloc[0]
    assert indices.events_per_hour.tolist() == pytest.approx([23, 25])
    assert (*indices.severity, subject.severity) == ("normal", "mild", "mild")


def test_scored_stages_come_first(tmp_path):
    stages = text_file(tmp_path / "h.csv", "onset_s,duration_s,stage\n0,8400,N2\n")
    tables, index, _ = scored(tmp_path, by_the_clock(), hypnogram=stages)
    assert (index.index_name, index.event_count, tables["nights"].staging[0]) == ("AHI", 29, "scored")


def test_a_lab_nights_home_result_is_calibrated_and_compared(tmp_path):
    files = {
        "hypnogram": text_file(tmp_path / "h.csv", "onset_s,duration_s,stage\n0,8400,N2\n"),
        "scoring": text_file(
            tmp_path / "s.csv", "onset_s,duration_s,type\n" + "".join(f"{s},20,apnea\n" for s in IN_SLEEP)
        ),
    }
    tables, _, _ = scored(tmp_path, by_the_clock(line=DOUBLING), ["home.sensors=thorax"], **files)
    index, agreement = (pick(tables[name], "adaptive", "home").iloc[0] for name in ("indices", "agreement"))
    assert (index.staging, agreement.tp, agreement.fp) == ("estimated", 23, 0)
    assert index.events_per_hour == agreement.events_per_hour == pytest.approx(23)
    chances = tables["traces"].query("measure == 'wake_chance'")
    assert chances.time_s[chances.value > 0.5].tolist() == list(range(15, 1200, 30))


QUARTERING = DOUBLING | {"slope": 0.5}


@pytest.mark.parametrize(
    ("settings", "onsets_s"),
    [
        (by_the_clock(4200), range(200, 4000, 90)),
        (by_the_clock(line=QUARTERING), range(200, 8300, 200)),
        (by_the_clock(4200, line=DOUBLING), range(200, 4000, 200)),
    ],
    ids=["wake", "line", "wake, on a sensor that misses half"],
)
def test_a_moderate_night_is_never_turned_normal(tmp_path, settings, onsets_s):
    tables, index, notes = scored(tmp_path, settings, onsets_s=onsets_s)
    assert index[["events_per_hour", "severity"]].isna().all() and "calibration_hides_events" in notes
    assert tables["nights"].final_severity.isna().all() and "no index" in tables["nights"].message[0]


def test_a_lost_sensor_is_no_sleep_and_its_night_is_not_turned_normal(tmp_path):
    lost, onsets_s = slice(11000 * RATE_HZ, None), range(1400, 10900, 400)
    options = {"seconds": 24000, "lost": lost, "onsets_s": onsets_s}
    tables, index, notes = scored(tmp_path, by_the_clock(), **options)
    assert index.severity == "mild" and "channel_masked" in notes
    assert tables["nights"].sleep_s[0] == pytest.approx(9800, abs=60)
    _, index, notes = scored(tmp_path, by_the_clock(line=QUARTERING), **options)
    assert np.isnan(index.events_per_hour) and "too_little_signal_for_normal" in notes


UNLIKE = {"intercept": -5, "features": {"events_450s": [0.9, 0.1, 0]}}


@pytest.mark.parametrize(
    ("settings", "options", "why"),
    [
        (by_the_clock(), {"label": "Abdomen"}, "sensors (abdomen; expected: thorax)"),
        (
            by_the_clock(kind=WITH_SPO2),
            {"SpO2": np.zeros(SECONDS)},
            "(thorax; expected: spo2",
        ),
        (by_the_clock(), {"age_years": 8}, "population (child; expected: adult)"),
        (by_the_clock(kind={"hypopnea_rule": "1B"}), {}, "hypopnea rule (graded; expected: 1B)"),
        (
            by_the_clock(),
            {"overrides": ["adaptive.threshold=0.9"]},
            "(adaptive.threshold=0.9; expected: default)",
        ),
        (by_the_clock(), {"overrides": ["adult.min_event_s=15"]}, "(adult.min_event_s=15.0; expected"),
        (
            by_the_clock(kind=WITH_SPO2),
            {"SpO2": spo2(SECONDS, FALLS) * (np.arange(SECONDS) < 3000)},
            "(thorax; expected",
        ),
        (by_the_clock(), {"overrides": ["aasm.hypopnea_drop=0.6"]}, "(aasm.hypopnea_drop=0.6; expected"),
        (by_the_clock(simulated=True), {}, "it is a real night"),
        (by_the_clock(wake=UNLIKE), {}, "unlike the nights that were learned from"),
        (by_the_clock(8000), {}, "only 0.1 h of it would count as sleep"),
        (
            by_the_clock(line=DOUBLING | {"lowest_per_hour": 9}),
            {"onsets_s": IN_SLEEP[:8]},
            "untested estimate would be 8.0, mild",
        ),
    ],
)
def test_a_night_that_it_was_not_made_for_is_scored_without_it(tmp_path, settings, options, why):
    tables, index, notes = scored(tmp_path, settings, **options)
    assert why in notes["not_calibrated"] and why in tables["nights"].message[0]
    assert index.index_name == "REI" and index.events_per_hour == pytest.approx(
        index.event_count / index.hours
    )
    assert tables["stages"].empty and tables["nights"].staging.isna().all()


@pytest.fixture
def inbox(tmp_path):
    return night(tmp_path / "in/P1.edf").parent


def run_with(inbox, settings):
    out, preset = inbox.parent / "out", settings and config_file(inbox.parent / "home.yaml", settings)
    run_here(inbox, out, "report.outbox=pdf", preset=preset, report=True)
    assert validate(Results(out)) == []
    return out, " ".join(pdf_pages(next((out / "outbox").rglob("*.pdf"))))


def test_page_and_pdf_name_the_estimate_and_add_up(inbox):
    out, pdf = run_with(inbox, by_the_clock(line=DOUBLING, range_factor=1.4))
    for text in (pdf, (out / "report/nights/P1/1.html").read_text()):
        assert "Estimated AHI" in text and "25 adult subjects, with thorax" in text
        assert "23 events in 2.00 h of estimated sleep with usable signals, or 11.5 an hour" in text
    assert "not shown to be better than no calibration" in pdf
    assert "23.0 events an hour, moderate" in pdf and "All 23 11.5" in pdf
    subject = stored(out, "cohort/subjects.parquet").iloc[0]
    assert (subject.source, subject.n_nights_estimated) == ("home", 1)
    figures = cli("query", out, "select columns('^nsrr_') from nsrr", "--format", "csv").stdout.split()[1]
    assert set(figures) == {","}


@pytest.mark.parametrize("source", ["review", "scorer"])
def test_a_persons_result_stays_an_rei_whatever_the_calibration(inbox, source):
    onsets_s = IN_WAKE + IN_SLEEP[:2]  # normal, which no doubt about the calibration may withhold
    if source == "review":
        review_file(inbox / "P1_review.csv", onsets_s)
    else:
        text_file(
            inbox / "P1_events.csv",
            "onset_s,duration_s,type\n" + "".join(f"{s},20,apnea\n" for s in onsets_s),
        )
    night(inbox / "P1.edf", [*IN_WAKE, *range(1400, 4000, 80)])
    finals = []
    for settings in (None, by_the_clock(line=DOUBLING), by_the_clock(4200)):
        out, pdf = run_with(inbox, settings)
        finals.append(stored(out, "nights").filter(like="final_"))
        assert "REI: 3.4 events an hour, normal" in pdf and finals[-1].equals(finals[0])
        # Only the line makes this night ill.
        is_doubted = "rei_far_under_estimate" in codes(stored(out, "notes"), flagged=True)
        assert (
            is_doubted
            == ("The automatic estimate's range is" in pdf)
            == bool(settings and "line" in settings["calibration"])
        )
    assert finals[0].final_source[0] == source


def test_another_calibration_scores_only_the_nights_that_it_can_change(inbox):
    night(inbox / "P2.edf", IN_SLEEP)
    text_file(inbox / "P2_hypnogram.csv", "onset_s,duration_s,stage\n0,8400,N2\n")
    out, first = inbox.parent / "out", None
    for settings, count in ((None, 29), (by_the_clock(), 23), (by_the_clock(4500), 12), (None, 29)):
        summary = run_here(inbox, out, preset=settings and config_file(inbox.parent / "c.yaml", settings))
        assert pick(stored(out, "indices")).event_count.tolist() == [count, 23]
        assert [one.name for one in summary.with_verdict("scored")] == (["P1"] if first else ["P1", "P2"])
        assert any("this one has none" in line for line in summary.remarks) == bool(first and not settings)
        first = summary
