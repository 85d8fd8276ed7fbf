"""A lab night's home result, and what is said of a night whose sleep was not measured."""

from datetime import timedelta

import numpy as np
import pytest

from apneaflow import load_config, score
from apneaflow.system.errors import InputError, UsageError
from tests.laws.nights import assert_same_rows
from tests.support import (
    START,
    breathing,
    cli,
    codes,
    edf,
    pdf_pages,
    pick,
    run_here,
    score_rows,
    small_night,
    text_file,
    verdicts,
)

IN_SLEEP = [(3800 + 170 * n, 20, 0.02) for n in range(18)]
IN_WAKE = [(500 + 400 * n, 20, 0.02) for n in range(6)]


def uneven_breaths(dips, seconds=7200):
    """No two stretches are alike, so that a clock can be set by them."""
    periods = np.repeat(np.random.default_rng(0).uniform(3, 5, seconds // 4), 80)
    times_s, gain = np.arange(seconds * 20) / 20, np.ones(seconds * 20)
    for onset_s, duration_s, share in dips:
        gain[(times_s >= onset_s) & (times_s < onset_s + duration_s)] = share
    return gain * np.sin(2 * np.pi * np.cumsum(1 / periods) / 20)


@pytest.fixture
def psg(tmp_path):
    """An hour awake with 6 pauses, and an hour asleep with 18 scored apneas."""
    scored = "".join(f"{onset_s},20,apnea\n" for onset_s, _, _ in IN_SLEEP)
    return (
        edf(tmp_path / "a.edf", {"Thorax": uneven_breaths(IN_WAKE + IN_SLEEP)}),
        None,
        text_file(tmp_path / "a_events.csv", "onset_s,duration_s,type\n" + scored),
        text_file(tmp_path / "a_hypnogram.csv", "onset_s,duration_s,stage\n0,3600,W\n3600,3600,N2\n"),
    )


def bed(folder, late_s=0):
    start = START + timedelta(seconds=late_s)
    return edf(folder / "a_mattress.edf", {"bed": uneven_breaths(IN_WAKE + IN_SLEEP)}, start), "mattress"


def home(table):
    return table.query("channel == 'home'")


@pytest.mark.parametrize("late_s", [0, 45, -45])
def test_its_own_index_is_compared_and_its_events_are_matched_on_the_psgs_clock(tmp_path, psg, late_s):
    tables = score_rows(psg, bed(tmp_path, late_s))
    row, borrowed = (
        home(tables["agreement"]).iloc[0],
        pick(tables["agreement"], "adaptive", "mattress").iloc[0],
    )
    assert (row.tp, row.fp, row.fn) == (18, 6, 0) and (borrowed.tp, borrowed.fp) == (18, 0)
    assert (row.events_per_hour, row.reference_events_per_hour) == (24 / 2, 18)
    assert (row.severity, row.reference_severity, row.coverage) == (
        "mild",
        "moderate",
        pytest.approx(1, abs=0.02),
    )
    assert home(tables["events"]).stage.value_counts().to_dict() == {"n2": 18, "wake": 6}


def test_a_mattress_that_the_home_belt_has_timed_is_not_moved_again(tmp_path, psg):
    tables = score_rows(psg, bed(tmp_path, 45), overrides=["home.sensors=[mattress, thorax]"])
    assert home(tables["agreement"]).tp.item() == 18


def test_a_sensor_that_saw_another_sleep_is_not_compared(tmp_path, psg):
    tables = score_rows(psg, bed(tmp_path, 36_000))
    assert home(tables["indices"]).events_per_hour.item() == 12
    assert home(tables["agreement"]).events_per_hour.isna().item()


@pytest.mark.parametrize("is_listed_first", [False, True])
@pytest.mark.parametrize(("gain", "per_hour"), [(1, 3), (0, np.nan)])
def test_a_home_test_in_its_own_file_gets_nothing_from_the_psg(
    tmp_path, psg, gain, per_hour, is_listed_first
):
    test = (edf(tmp_path / "test.edf", {"Chest": gain * breathing(7200, IN_WAKE)}), "home")
    tables = score_rows(*((test, psg) if is_listed_first else (psg, test)), overrides=["home.sensors=thorax"])
    assert home(tables["indices"]).events_per_hour.item() == pytest.approx(per_hour, nan_ok=True)


@pytest.mark.parametrize("layout", ["psg restarted", "both in parts", "scoring apart", "no scoring"])
def test_a_home_tests_files_are_those_that_the_manifest_marks(tmp_path, psg, layout):
    def files(name, labels, dips, cut_s):
        spans_s = [(0, cut_s), (cut_s, 7200)] if cut_s else [(0, 7200)]
        signal = breathing(7200, dips)
        return [
            (
                edf(
                    tmp_path / f"{name}{a}.edf",
                    dict.fromkeys(labels, signal[20 * a : 20 * b]),
                    START + timedelta(seconds=a),
                ),
            )
            for a, b in spans_s
        ]

    lab = files(
        "psg", ["Flow", "Thorax"], IN_SLEEP, {"psg restarted": 300, "both in parts": 3600}.get(layout)
    )
    test = files("test", ["Chest"], IN_WAKE, {"psg restarted": 300, "both in parts": 3600}.get(layout))
    if layout == "psg restarted":
        test = test[1:]
    if layout == "scoring apart":
        lab.append((None, None, psg[2]))
    elif layout != "no scoring":
        lab[0] += (None, psg[2])
    (row,) = home(score_rows(*((*row, "home") for row in test), *lab)["indices"]).itertuples()
    assert (row.event_count, row.hours) == (6, pytest.approx(2 - (layout == "psg restarted") / 12))


def test_a_home_test_and_the_psg_lend_each_other_nothing(tmp_path, psg):
    signals = {"Thorax": breathing(7200, IN_WAKE), "SpO2": 96.0 + np.arange(7200) // 600 % 2}
    files = [
        edf(tmp_path / f"{label}.edf", {label: x}, annotations=[(900, 20, "Hypopnea")])
        for label, x in signals.items()
    ]
    without, beside = score_rows(psg), score_rows(psg, *((path, "home") for path in files))
    for name in ("indices", "events", "reference_events", "channels"):
        lab = beside[name].query("channel != 'home'") if "channel" in beside[name] else beside[name]
        assert_same_rows(lab, without[name], name)
    assert beside["nights"].message.isna().all()
    assert home(beside["indices"])[["event_count", "home_sensors"]].to_numpy().tolist() == [
        [6, "thorax, spo2"]
    ]


def home_test(folder, label="Chest", early_s=0):
    return edf(
        folder / "test.edf", {label: breathing(7200, IN_WAKE)}, START - timedelta(seconds=early_s)
    ), "home"


@pytest.mark.parametrize("is_missing", [False, True])
def test_a_scoring_on_its_own_row_is_the_psgs_also_after_a_home_test(tmp_path, psg, is_missing):
    test = (tmp_path / "gone.edf", "home") if is_missing else home_test(tmp_path, early_s=45)
    tables = score_rows(test, psg[:1], (None, *psg[1:]))
    assert pick(tables["agreement"])[["tp", "fp", "fn"]].to_numpy().tolist() == [[18, 0, 0]]


def test_a_scoring_on_a_home_tests_row_is_not_the_reference(tmp_path, psg):
    own = text_file(tmp_path / "own.csv", "onset_s,duration_s,type\n3800,20,apnea\n")
    tables = score_rows((*home_test(tmp_path), own), psg)
    assert tables["nights"].final_events_per_hour.item() == 18
    assert codes(tables["notes"], flagged=True) == ["home_test_marks_not_used"]
    assert score_rows((*home_test(tmp_path), *psg[2:]), psg)["nights"].message.isna().all()


def test_a_home_test_does_not_stand_in_for_a_psg_in_silence(tmp_path):
    unknown = edf(tmp_path / "psg.edf", {"Ch1": breathing(7200, IN_SLEEP)})
    assert "home_test_without_psg" in codes(
        score_rows((unknown,), home_test(tmp_path))["notes"], flagged=True
    )
    assert score_rows(home_test(tmp_path))["nights"].message.isna().all()


@pytest.mark.parametrize("setting", ["[]", "[thorax]"])
def test_a_home_test_without_a_known_breathing_signal_has_failed(tmp_path, psg, setting):
    tables = score_rows(psg, home_test(tmp_path, "Ch1"), overrides=[f"home.sensors={setting}"])
    assert "no known breathing signal" in home(tables["indices"]).reason.item()


def test_a_forgotten_mark_is_named_as_a_remedy(tmp_path, psg):
    notes = score_rows(psg, home_test(tmp_path)[:1])["notes"]
    assert "the sensor home" in notes.query("code == 'recordings_overlap'").message.item()
    with pytest.raises(InputError, match="the sensor home"):
        score_rows(psg, home_test(tmp_path, "Thorax")[:1])


def test_the_page_of_a_failed_home_test_names_no_thresholds_and_says_whose_signals_it_draws(tmp_path, psg):
    manifest = text_file(tmp_path / "m.csv", "subject_id,recording,sensor\na,a.edf,\na,gone.edf,home\n")
    run_here(manifest, tmp_path / "out", report=True)
    page = (tmp_path / "out/report/nights/a/1.html").read_text()
    assert "a drop of ." not in page and "own signals are not drawn" in page


def test_an_oximeter_that_is_marked_home_joins_the_mattress(tmp_path, psg):
    ring = edf(tmp_path / "ring.edf", {"SpO2": 96.0 + np.arange(7200) // 600 % 2})
    (row,) = home(score_rows(psg, bed(tmp_path), (ring, "home"))["indices"]).itertuples()
    assert (row.home_sensors, row.events_per_hour) == ("spo2, mattress", 12)


def test_a_missing_home_test_does_not_fail_the_mattress(tmp_path, psg):
    tables = score_rows(
        psg, bed(tmp_path), (tmp_path / "gone.edf", "home"), overrides=["home.sensors=mattress"]
    )
    assert home(tables["indices"]).events_per_hour.item() == 12


def test_an_archived_mattress_result_leaves_the_cohort_when_the_home_test_takes_its_place(tmp_path, psg):
    rows = f"a,a.edf,\na,{bed(tmp_path)[0]},mattress\na,{home_test(tmp_path)[0]},home\n"
    header, out = "subject_id,recording,sensor\n", tmp_path / "out"
    run_here(text_file(tmp_path / "m.csv", header + rows), out, "home.sensors=mattress")
    newer = text_file(tmp_path / "m.csv", f"{header}b,{small_night(tmp_path / 'b.edf')},\n")
    assert run_here(newer, out).cohort_tables["members"]["included"].to_pylist() == [False, True]


def test_two_files_with_a_home_sensor_are_not_guessed_between(tmp_path, psg):
    test = edf(tmp_path / "test.edf", {"Chest": breathing(7200, IN_WAKE)})
    (row,) = home(score_rows(psg, (test,), overrides=["home.sensors=thorax"])["indices"]).itertuples()
    assert np.isnan(row.events_per_hour) and "give their rows in the manifest the sensor home" in row.reason


def test_a_manifest_marks_a_home_test_whose_missing_file_is_its_failure(tmp_path, psg):
    manifest = "subject_id,recording,sensor,scoring\na,a.edf,,a_events.csv\na,gone.edf,Home,\n"
    flow = (
        run_here(text_file(tmp_path / "m.csv", manifest), tmp_path / "out").cohort_tables["flow"].to_pandas()
    )
    assert home(flow).failure_rate.dropna().tolist() == [1]


def test_a_psg_with_a_file_for_each_signal_is_one_device(tmp_path, psg):
    flow = edf(tmp_path / "flow.edf", {"Thermistor": uneven_breaths(IN_SLEEP)})
    indices = score_rows(psg, (flow,), overrides=["home.sensors=[thermistor, thorax]"])["indices"]
    assert home(indices).home_sensors.item() == "thermistor, thorax"


@pytest.mark.parametrize("sensor", [None, "mattress", "home"])
def test_the_psgs_belt_does_not_stand_in_for_a_file_that_is_missing(tmp_path, psg, sensor):
    tables = score_rows(psg, (tmp_path / "gone.edf", sensor), overrides=["home.sensors=[mattress, thorax]"])
    assert home(tables["indices"]).events_per_hour.isna().item()


def test_it_changes_nothing_else_of_the_night(psg):
    without, with_home = score_rows(psg), score_rows(psg, overrides=["home.sensors=thorax"])
    assert home(without["indices"]).empty and len(home(with_home["indices"])) == 1
    for name, table in with_home.items():
        others = table.query("channel != 'home'") if "channel" in table else table
        assert others.to_csv(index=False) == without[name].to_csv(index=False), name


@pytest.mark.parametrize("fault", ["unreadable", "flat"])
def test_a_sensor_that_failed_has_a_row_without_an_index(tmp_path, psg, fault):
    path = edf(tmp_path / "bed.edf", {"bed": np.zeros(7200 * 20)})
    if fault == "unreadable":
        path.write_bytes(path.read_bytes()[:100])
    tables = score_rows(psg, (path, "mattress"))
    (row,) = home(tables["indices"]).itertuples()
    assert np.isnan(row.events_per_hour) and row.reason and row.home_sensors == "mattress"
    assert tables["nights"].final_events_per_hour.item() == 18


def test_a_detector_that_cannot_score_the_home_sensor_does_not_fail_the_night(tmp_path, psg):
    belt = edf(tmp_path / "belt.edf", {"x": breathing(7200)})
    indices = score_rows(psg, (belt, "belt"), overrides=["detectors=pause", "home.sensors=thorax"])["indices"]
    assert indices.channel.tolist() == ["belt"]


def test_an_oximeter_of_its_own_comes_before_the_psgs(tmp_path):
    steady = 96.0 + np.arange(7200) // 600 % 2
    psg = edf(tmp_path / "a.edf", {"Flow": breathing(7200), "SpO2": steady})
    ring = edf(tmp_path / "ring.edf", {"SpO2": np.where(np.arange(7200) < 6480, steady, 0)})
    settings = ["home.sensors=[mattress, spo2]", "adaptive.hypopnea_rule=1B"]
    indices = score_rows((psg,), bed(tmp_path), (ring,), overrides=settings)["indices"]
    assert home(indices).hours.item() == pytest.approx(1.8, abs=0.01)


def test_a_home_night_has_no_second_result_and_is_kept_when_the_setting_changes(tmp_path):
    (tmp_path / "in").mkdir()
    path, _ = bed(tmp_path / "in")
    assert home(score(path, sensor="mattress")["indices"]).empty
    run_here(tmp_path / "in", tmp_path / "out")
    assert verdicts(run_here(tmp_path / "in", tmp_path / "out", "home.sensors=mattress")) == {
        "a": "unchanged"
    }


def test_home_sensors_must_include_one_that_breathes():
    with pytest.raises(UsageError, match="home.sensors.*add a breathing sensor"):
        load_config(None, ["home.sensors=spo2"])


@pytest.mark.parametrize(("count", "is_borderline"), [(4, False), (5, True)])
def test_without_stages_the_range_reaches_the_index_of_half_the_time(tmp_path, count, is_borderline):
    tables = score(edf(tmp_path / "a.edf", {"Flow": breathing(7200, IN_SLEEP[:count])}))
    (row,) = pick(tables["indices"]).itertuples()
    assert (row.events_per_hour_low, row.events_per_hour, row.events_per_hour_high) == (
        count / 2,
        count / 2,
        count,
    )
    assert (row.severity, row.is_borderline) == ("normal", is_borderline)
    assert tables["nights"].message.isna().all()  # a caution, and not a flag


@pytest.mark.parametrize("is_scored", [False, True])
def test_the_page_and_the_pdf_say_what_the_ahi_could_be(tmp_path, psg, is_scored):
    recording = edf(tmp_path / "b.edf", {"Flow": breathing(7200, IN_SLEEP)})
    scoring = ["--scoring", psg[2]] if is_scored else []
    cli("score", recording, *scoring, "--out", tmp_path / "out", "--set", "report.outbox=pdf", check=True)
    page, pdf = tmp_path / "out/report/nights/b/1.html", tmp_path / "out/outbox/b night 1.pdf"
    for text in (page.read_text(), pdf_pages(pdf)[0]):
        assert "Sleep was not measured, so the AHI could be 9.0 to 18.0" in text and "120.0 min" in text


def test_time_in_bed_leaves_out_an_empty_bed(tmp_path):
    signal = breathing(10_800) * (np.arange(10_800 * 20) < 7200 * 20)
    signal += 0.01 * np.random.default_rng(1).standard_normal(len(signal))
    nights = score(edf(tmp_path / "a.edf", {"bed": signal}), sensor="mattress")["nights"]
    assert nights.in_bed_s.item() == pytest.approx(7200, abs=60) and nights.sleep_s.isna().all()
