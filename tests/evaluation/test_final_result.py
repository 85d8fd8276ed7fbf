"""The figures of a person's events, against hand calculations."""

import re

import numpy as np
import pytest

import apneaflow
from apneaflow.config.names import FINAL_FIGURES
from tests.nights import flag_text, flags
from tests.support import RATE_HZ, breathing, edf, pick, regular_apneas, review_file, spo2, text_file

HEADER = "onset_s,duration_s,type,reviewer"


def night_of(recording, **more):
    return apneaflow.score(recording, **more)["nights"].iloc[0]


@pytest.fixture
def staged(tmp_path):
    """10 min awake, 40 min of N2 and 20 min of REM. SpO2 falls by 3% after 1000 s and by 5% after 3400 s."""
    signals = {"Flow": breathing(4200), "SpO2": spo2(4200, [(1040, 3), (3440, 5), (2200, 2)])}
    signals["SpO2"][3900:] = 0
    stages = text_file(tmp_path / "h.csv", "onset_s,duration_s,stage\n0,600,W\n600,2400,N2\n3000,1200,REM\n")
    return {"recording": edf(tmp_path / "a.edf", signals), "hypnogram": stages}


def test_every_final_figure_is_of_the_reviews_events(staged, tmp_path):
    events = [
        (100, "apnea"),
        (1000, "hypopnea"),
        (1500, "hypopnea"),
        (2000, "apnea"),
        (3400, "hypopnea"),
        (4000, "apnea"),
    ]
    text_file(
        tmp_path / "a_review.csv", HEADER + "".join(f"\n{onset_s},20,{kind},KN" for onset_s, kind in events)
    )
    tables = apneaflow.score(**staged, config={"quality": {"frozen_spo2_s": 5000}})
    night = tables["nights"].iloc[0]
    assert (night.final_hours, night.final_events_per_hour, night.final_severity) == (1, 5, "mild")
    assert (night.final_non_rem_per_hour, night.final_rem_per_hour) == pytest.approx(
        (3 / (2 / 3), 2 / (1 / 3))
    )
    with_spo2_h = 3300 / 3600  # the last apnea lies after it
    assert (night.final_ahi3_per_hour, night.final_ahi4_per_hour) == pytest.approx(
        (3 / with_spo2_h, 2 / with_spo2_h), 0.01
    )
    assert night.final_ahi3_severity == "normal"
    assert re.findall(r"\d+", flag_text(tables, "review_events_not_counted")) == ["1", "6"]


def test_a_scorers_events_without_spo2_leave_the_rules_with_their_time(staged, tmp_path):
    scoring = text_file(tmp_path / "e.csv", "onset_s,duration_s,type\n2000,20,apnea\n4000,20,apnea\n")
    night = night_of(**staged, scoring=scoring, config={"quality": {"frozen_spo2_s": 5000}})
    assert (night.final_source, night.final_events_per_hour) == ("scorer", 2)
    assert night.final_ahi4_per_hour == pytest.approx(1 / (3300 / 3600), 0.01)


@pytest.mark.parametrize("rule", ["graded", "1B"])
def test_signing_the_detected_events_gives_their_figures_whatever_the_settings_are_later(
    simulated, tmp_path, rule
):
    files = {
        "recording": simulated.parent / "sim004.edf",
        "hypnogram": simulated.parent / "sim004_hypnogram.csv",
    }
    tables = apneaflow.score(**files, config={"adaptive": {"hypopnea_rule": rule}})
    events = pick(tables["events"])[["onset_s", "duration_s", "type"]]
    events.assign(reviewer="KN", hypopnea_rule=rule).to_csv(tmp_path / "r.csv", index=False)
    automatic = pick(tables["indices"]).iloc[0][list(FINAL_FIGURES)].dropna().to_dict()
    if rule == "1B":  # the hypopneas that only a 3% fall confirms were never offered
        automatic |= {"ahi3_per_hour": np.nan, "ahi3_without_arousals_per_hour": np.nan}
        del automatic["ahi3_severity"]
    else:  # a review states only a named rule
        del automatic["hypopnea_rule"]
    for config in ({"adaptive": {"hypopnea_rule": "1A", "threshold": 2}}, {"detectors": ["envelope"]}):
        night = night_of(**files, review=tmp_path / "r.csv", config=config)
        assert {name: night[f"final_{name}"] for name in automatic} == pytest.approx(automatic, nan_ok=True)


def test_signing_graded_apneas_does_not_make_them_the_manuals(tmp_path):
    """Ten drops of 80% without a fall. The reviewer makes them longer, and adds an apnea."""
    flow = breathing(3600, [(onset_s, 20, 0.2) for onset_s in range(200, 3200, 300)])
    recording = edf(tmp_path / "a.edf", {"Flow": flow, "SpO2": spo2(3600, [(1000, 1), (2500, 1)])})
    onsets_s = [*pick(apneaflow.score(recording)["events"]).onset_s - 2, 3400]
    night = night_of(recording, review=review_file(tmp_path / "r.csv", onsets_s))
    assert (night.final_events_per_hour, night.final_ahi4_per_hour) == (11, 1)


def test_a_reviewed_hypopnea_counts_if_any_of_the_dips_that_it_joins_is_deep_enough(tmp_path):
    signals = {
        label: breathing(3600, [(1000, 20, 0.4), (1034, 14, later_share)])
        for label, later_share in (("Nasal Pressure", 0.85), ("Thorax", 0.4))
    }
    recording = edf(tmp_path / "a.edf", signals | {"SpO2": spo2(3600, [(1057, 5), (2500, 1)])})
    assert pick(apneaflow.score(recording)["events"]).aasm_type.notna().tolist() == [True, False]
    review = text_file(tmp_path / "r.csv", f"{HEADER}\n1000,48,hypopnea,KN\n")
    assert night_of(recording, review=review).final_ahi4_per_hour == 1


def test_a_review_does_not_claim_arousals_that_its_events_were_chosen_without(staged, tmp_path):
    scoring = text_file(tmp_path / "e.csv", "onset_s,duration_s,type\n1500,20,hypopnea\n1520,5,arousal\n")
    tables = apneaflow.score(
        **staged, scoring=scoring, review=review_file(tmp_path / "r.csv", [1500], "hypopnea")
    )
    assert tables["review_events"].has_arousal.tolist() == [True]
    assert tables["nights"].final_uses_arousals.tolist() == [False]


def test_a_hypnogram_of_only_sleep_and_wake_gives_no_hours_of_rem(tmp_path):
    night = night_of(edf(tmp_path / "a.edf", {"Flow": breathing(3600)}), hypnogram=["Wake"] + ["Sleep"] * 119)
    assert night.final_hours > 0.9 and np.isnan(night.final_rem_hours)


def test_a_review_cannot_call_a_night_normal_that_the_sensor_mostly_missed(tmp_path):
    flow = breathing(8 * 3600)
    flow[3 * 3600 * RATE_HZ :] = 0
    recording = edf(tmp_path / "a.edf", {"Flow": flow})
    tables = apneaflow.score(recording, review=review_file(tmp_path / "few.csv", [200]))
    night = tables["nights"].iloc[0]
    assert night.final_source == "review" and np.isnan(night.final_events_per_hour)
    assert night.final_reason in flag_text(tables, "review_without_index")
    assert night.final_reason in flag_text(tables, "too_little_signal_for_normal")
    night = night_of(recording, review=review_file(tmp_path / "many.csv", range(100, 6100, 100)))
    assert night.final_events_per_hour == pytest.approx(60 / 3, 0.02)


def test_a_signed_index_that_no_longer_holds_is_flagged(tmp_path):
    recording = edf(tmp_path / "a.edf", {"Flow": breathing(3600)})
    for signed, is_flagged in ((1, False), (2, True)):
        text_file(tmp_path / "a_review.csv", f"{HEADER},signed_events_per_hour\n200,20,apnea,KN,{signed}\n")
        assert ("review_index_changed" in flags(apneaflow.score(recording))) == is_flagged


def test_a_scoring_that_is_unread_or_nearly_empty_does_not_quietly_clear_a_sick_night(tmp_path):
    recording = edf(tmp_path / "a.edf", {"Flow": breathing(3600, regular_apneas(3600))})
    scoring = text_file(tmp_path / "e.csv", "onset_s,duration_s,type\n200,20,apnea\n")
    flag = flag_text(apneaflow.score(recording, scoring=scoring), "far_fewer_events")
    assert all(fact in flag for fact in ("scorer", "normal", "28 an hour"))
    text_file(scoring, scoring.read_text() + "320,20,Apnoeische Episode X\n")
    assert night_of(recording, scoring=scoring).final_source == "automatic"
    text_file(scoring, "onset_s,duration_s,type\n220,3,arousal\n")
    tables = apneaflow.score(recording, scoring=scoring)
    night = tables["nights"].iloc[0]
    assert (night.final_source, night.final_severity) == ("automatic", "moderate")
    assert all(fact in flag_text(tables, "far_fewer_events") for fact in ("scorer", "normal"))
    healthy = edf(tmp_path / "b.edf", {"Flow": breathing(3600)})
    assert night_of(healthy, scoring=scoring).final_source == "scorer"


def test_a_scorer_cannot_call_a_night_normal_that_the_sensor_mostly_missed(tmp_path):
    """23 apneas in the 50 min with a signal are 3.8 an hour of the 6 h of sleep."""
    flow = breathing(6 * 3600, regular_apneas(3000))
    flow[3000 * RATE_HZ :] = 0
    rows = "".join(f"{200 + 120 * n},20,apnea\n" for n in range(23))
    night = night_of(
        edf(tmp_path / "a.edf", {"Flow": flow}),
        scoring=text_file(tmp_path / "e.csv", f"onset_s,duration_s,type\n{rows}"),
        hypnogram=text_file(tmp_path / "h.csv", "onset_s,duration_s,stage\n0,21600,N2\n"),
    )
    assert night.reference_severity == "normal" and night.final_source == "automatic"
    assert np.isnan(night.final_events_per_hour)


def test_a_detector_that_gives_no_index_does_not_withhold_a_reviews(tmp_path):
    recording = edf(tmp_path / "a.edf", {"Flow": breathing(3600)})
    night = night_of(recording, review=review_file(tmp_path / "r.csv", [200]), config={"detectors": ["aasm"]})
    assert (night.final_events_per_hour, night.final_severity) == (1, "normal")


def test_a_review_on_another_clock_is_not_normal_for_lying_in_wake(staged, tmp_path):
    tables = apneaflow.score(**staged, review=review_file(tmp_path / "r.csv", range(30, 570, 30)))
    night = tables["nights"].iloc[0]
    assert {"review_without_index", "review_events_not_counted"} <= set(flags(tables))
    assert np.isnan(night.final_events_per_hour) and "most of its events" in night.final_reason
