"""Each rate is its events over its own hours, in nights where those differ from every other kind of hours."""

import numpy as np
import pandas as pd
import pytest

from apneaflow import load_config, score
from tests.nights import flag_text, flags
from tests.support import RATE_HZ, START, breathing, edf, pick, score_rows, spo2

APNEAS = [(60 + 120 * n, 20, 0.02) for n in range(60)]  # 30 an hour for two hours


def marks(*rows, label="type"):
    return pd.DataFrame(rows, columns=["onset_s", "duration_s", label])


def stages(*rows):
    return marks(*rows, label="stage")


def apneas(dips):
    return marks(*((onset_s, duration_s, "apnea") for onset_s, duration_s, _ in dips))


@pytest.mark.parametrize(
    "hypnogram",
    [
        stages((0, 3600, "N2"), (3600, 3600, "?")),
        stages((0, 3600, "?"), (3600, 3600, "N2")),
        stages((0, 1800, "N2"), (5400, 1800, "R")),
        stages((0, 3600, "N2")),
    ],
)
def test_scored_events_in_time_without_a_stage_leave_with_its_hours(hypnogram):
    tables = score({"flow": (breathing(7200, APNEAS), RATE_HZ)}, scoring=apneas(APNEAS), hypnogram=hypnogram)
    (row,) = pick(tables["agreement"]).itertuples()
    assert (row.reference_events_per_hour, row.events_per_hour, row.recall, row.precision) == (30, 30, 1, 1)
    assert tables["reference_events"].not_counted_reason.value_counts().to_dict() == {"outside_window": 30}
    assert "30 of 60" in flag_text(tables, "events_not_compared")


@pytest.mark.parametrize(("wake_s", "is_flagged"), [(480, False), (3600, True)])
def test_a_scorers_events_in_wake_count_and_many_are_flagged(wake_s, is_flagged):
    hypnogram = stages((0, wake_s, "W"), (wake_s, 7200 - wake_s, "N2"))
    tables = score({"flow": (breathing(7200, APNEAS), RATE_HZ)}, scoring=apneas(APNEAS), hypnogram=hypnogram)
    assert tables["nights"].reference_events_per_hour.item() == pytest.approx(60 * 3600 / (7200 - wake_s))
    assert ("events_in_wake" in flags(tables)) == is_flagged


def test_the_agreements_index_is_over_the_hours_that_the_channel_saw_and_the_scorer_scored(tmp_path):
    # Of three hours, the scorer scored the first two, and the belt fell off in the last half of the first.
    first = breathing(7200, [*APNEAS[:15], (1800, 1800, 0), *APNEAS[30:]])
    apneas(APNEAS).to_csv(tmp_path / "e.csv", index=False)
    later = edf(tmp_path / "2.edf", {"Thorax": breathing(3600)}, START + pd.Timedelta(hours=2))
    tables = score_rows((edf(tmp_path / "1.edf", {"Thorax": first}), None, tmp_path / "e.csv"), (later,))
    (row,) = pick(tables["agreement"]).itertuples()
    assert (row.tp, row.fp, row.events_per_hour) == pytest.approx((45, 0, 45 / 1.5), rel=0.03)
    assert pick(tables["indices"]).events_per_hour.item() == pytest.approx(45 / 2.5, rel=0.03)


@pytest.mark.parametrize("detector", ["adaptive", "aasm"])
def test_the_indices_by_rule_are_over_the_hours_with_spo2(detector):
    dips = [(300 * n, 20, 0.4) for n in range(1, 24)]
    saturation = spo2(7200, [(onset_s + 35, 5 if n % 2 else 3) for n, (onset_s, _, _) in enumerate(dips)])
    saturation[3752:] = 0  # with the 2 s beside a dropout, 3750 s are left, with 12 events
    tables = score({"flow": (breathing(7200, dips), RATE_HZ), "spo2": (saturation, 1)})
    row = pick(tables["indices"], detector, "combined").iloc[0]
    assert (row.ahi3_per_hour, row.ahi4_per_hour) == pytest.approx((12 * 3600 / 3750, 6 * 3600 / 3750))


def test_the_arousal_index_is_over_the_hours_of_sleep():
    # The one at 1810 s woke the sleeper, and the one at 2500 s lies in the middle of wake.
    scoring = marks(*((onset_s, 5, "arousal") for onset_s in (500, 1000, 1810, 2500)))
    hypnogram = stages((0, 1800, "N2"), (1800, 1800, "W"))
    tables = score({"flow": (breathing(3600), RATE_HZ)}, scoring=scoring, hypnogram=hypnogram)
    assert tables["arousals"].is_counted.tolist() == [True, True, True, False]
    assert tables["nights"].arousals_per_hour.item() == 3 / 0.5


def test_an_arousal_after_the_recordings_end_is_not_counted():
    scoring, hypnogram = marks((500, 5, "arousal"), (4000, 5, "arousal")), stages((0, 3600, "N2"))
    tables = score({"flow": (breathing(3600), RATE_HZ)}, scoring=scoring, hypnogram=hypnogram)
    assert tables["nights"].arousals_per_hour.item() == 1


def test_the_odi_counts_a_fall_whose_nadir_comes_just_after_waking():
    signals = {
        "flow": (breathing(5400), RATE_HZ),
        "spo2": (spo2(5400, [(1000, 5), (2500, 5), (3610, 5), (4500, 5)]), 1),
    }
    tables = score(signals, hypnogram=stages((0, 3600, "N2"), (3600, 1800, "W")))
    assert tables["desaturations"].is_counted.tolist() == [True, True, True, False]
    assert tables["nights"].odi4_per_hour.item() == 3


def test_the_type_counts_name_the_scorers_type_first():
    dips = [(300, 20, 0.4), (600, 20, 0.4), (900, 20, 0.02), (1200, 20, 0.4)]
    scoring = marks((300, 20, "apnea"), (600, 20, "apnea"), (900, 20, "apnea"), (1200, 20, "hypopnea"))
    row = pick(score({"flow": (breathing(1500, dips), RATE_HZ)}, scoring=scoring)["agreement"]).iloc[0]
    names = ["apnea_as_apnea", "apnea_as_hypopnea", "hypopnea_as_apnea", "hypopnea_as_hypopnea"]
    assert row[names].tolist() == [1, 2, 0, 1]


def test_an_arousal_adds_as_much_evidence_as_a_3_percent_fall():
    flow = breathing(900, [(300, 20, 0.4), (600, 20, 0.4)])
    config = load_config(None, ["linking.use_arousals=true"])
    evidence = [
        pick(
            score({"flow": (flow, RATE_HZ)}, scoring=marks((onset_s, 5, "arousal")), config=config)["events"]
        ).evidence
        for onset_s in (322, 100)
    ]
    assert np.subtract(*evidence).tolist() == pytest.approx(
        [config.adaptive.desaturation_weight, 0], abs=1e-6
    )


def test_a_childs_central_apneas_are_in_the_index_but_in_no_class():
    central = [(150 + 300 * n, 25, 0.02) for n in range(12)]
    signals = dict.fromkeys(("flow", "thorax", "abdomen"), (breathing(3600, central, period_s=3), RATE_HZ))
    scoring = marks(*((onset_s, 25, "central apnea") for onset_s, _, _ in central))
    tables = score(signals, scoring=scoring, age_years=8)
    index, row = pick(tables["indices"]).iloc[0], pick(tables["agreement"]).iloc[0]
    assert (index.events_per_hour, row.events_per_hour, row.reference_events_per_hour) == (12, 12, 12)
    assert {index.severity, row.severity, row.reference_severity} == {"normal"}
