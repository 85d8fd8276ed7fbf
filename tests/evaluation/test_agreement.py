"""Agreement is taken where both sides could see, and only with the right patient's scoring."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from apneaflow import load_config, score
from tests.nights import flags
from tests.support import (
    RATE_HZ,
    START,
    breathing,
    codes,
    edf,
    pick,
    run_here,
    score_rows,
    spo2,
    stored,
    text_file,
)

APNEAS = [(60 + 120 * n, 20, 0.02) for n in range(60)]  # 30 an hour for two hours
FLOW = breathing(7200, APNEAS)


@pytest.fixture
def scoring(tmp_path):
    return text_file(
        tmp_path / "a_events.csv", "onset,duration,type\n" + "".join(f"{a[0]},20,apnea\n" for a in APNEAS)
    )


def test_scored_events_after_lights_on_are_kept_but_not_counted(tmp_path, scoring):
    tables = score_rows((edf(tmp_path / "a.edf", {"Flow": FLOW}), None, scoring), lights_on="3600")
    (row,) = pick(tables["agreement"]).itertuples()
    assert (row.reference_events_per_hour, row.tp, row.fp, row.fn) == (30, 30, 0, 0)
    assert tables["reference_events"].is_counted.tolist() == [True] * 30 + [False] * 30


def test_a_mattress_that_runs_on_after_the_psg_dilutes_nothing(tmp_path, scoring):
    bed = edf(tmp_path / "bed.edf", {"x": np.append(FLOW, breathing(7200, APNEAS[:10]))})
    tables = score_rows((edf(tmp_path / "a.edf", {"Flow": FLOW}), None, scoring), (bed, "mattress"))
    (row,) = pick(tables["agreement"], "adaptive", "mattress").itertuples()
    assert (row.reference_events_per_hour, row.events_per_hour, row.fp, row.coverage) == pytest.approx(
        (30, 30, 0, 1), abs=0.01
    )


def test_a_masked_event_is_a_miss_and_a_dead_belt_has_no_agreement(tmp_path, scoring):
    half = np.where(np.arange(len(FLOW)) < 3600 * RATE_HZ, FLOW, 0)
    edf(tmp_path / "a.edf", {"Flow": FLOW, "Thorax": half, "Abdomen": np.zeros(len(FLOW))})
    run_here(tmp_path, tmp_path / "out")
    rows = pick(stored(tmp_path / "out", "agreement"), "adaptive").set_index("channel")
    assert rows.loc["thorax", ["recall", "coverage"]].tolist() == pytest.approx([0.5, 0.5], abs=0.01)
    assert rows.loc["abdomen", ["tp", "recall", "concordance"]].isna().all() and rows.coverage["abdomen"] == 0
    assert "abdomen" not in set(pd.read_parquet(tmp_path / "out/cohort/severity.parquet").channel)


def nsrr(events, clock="22.30.00", length_s=7200):
    entry = (
        "<ScoredEvent><EventConcept>{}</EventConcept><Start>{}</Start><Duration>{}</Duration>{}</ScoredEvent>"
    )
    first = ("Recording Start Time", 0, length_s, f"<ClockTime>00.00.00 {clock}</ClockTime>")
    body = "".join(entry.format(*event) for event in (first, *events))
    return f"<PSGAnnotation><ScoredEvents>{body}</ScoredEvents></PSGAnnotation>"


def fall(onset_s, nadir):
    return (
        "SpO2 desaturation|SpO2 desaturation",
        onset_s,
        15,
        f"<SpO2Nadir>{nadir}</SpO2Nadir><SpO2Baseline>96</SpO2Baseline>",
    )


@pytest.mark.parametrize(
    ("config", "counted"),
    [
        (None, [1, 1, 1, 1, 1, 1]),
        ("mesa", [1, 1, 0, 1, 0, 1]),
        ("1B", [1, 0, 0, 0, 0, 1]),
    ],
)
def test_the_reference_rule_links_the_files_own_marks(tmp_path, config, counted):
    events = [("Hypopnea|Hypopnea", onset_s, 20, "") for onset_s, _, _ in APNEAS[:5]]
    events += [("Obstructive apnea|Obstructive Apnea", 660, 20, ""), ("Arousal|Arousal ()", 443, 5, "")]
    events += [fall(75, 92), fall(195, 93), fall(315, 94), fall(610, 90)]  # the last comes 50 s too late
    settings = load_config(None, ["scoring.reference_rule=1B"]) if config == "1B" else config
    path = edf(tmp_path / "a.edf", {"Thorax": breathing(7200, APNEAS[:6])})
    tables = score(path, scoring=text_file(tmp_path / "a.xml", nsrr(events)), config=settings)
    assert tables["reference_events"].is_counted.tolist() == counted
    (row,) = pick(tables["agreement"]).itertuples()
    assert (row.reference_events_per_hour, row.tp, row.fp) == (
        sum(counted) / 2,
        sum(counted),
        6 - sum(counted),
    )


def test_without_marked_desaturations_the_rule_takes_the_signals(tmp_path):
    events = [("Hypopnea|Hypopnea", onset_s, 20, "") for onset_s in (300, 600)]
    path = edf(
        tmp_path / "a.edf", {"Thorax": breathing(1200), "SaO2": np.repeat(spo2(1200, [(635, 4)]), RATE_HZ)}
    )
    tables = score(path, scoring=text_file(tmp_path / "a.xml", nsrr(events, length_s=1200)), config="mesa")
    assert tables["reference_events"].is_counted.tolist() == [False, True]
    assert "desaturations_not_marked" in flags(tables)


def test_shhs_takes_its_desaturations_from_the_signal_whatever_its_xml_marks(tmp_path):
    events = [*(("Hypopnea|Hypopnea", onset_s, 20, "") for onset_s in (300, 600)), fall(315, 90)]
    path = edf(
        tmp_path / "a.edf", {"Thorax": breathing(1200), "SaO2": np.repeat(spo2(1200, [(635, 4)]), RATE_HZ)}
    )
    tables = score(path, scoring=text_file(tmp_path / "a.xml", nsrr(events, length_s=1200)), config="shhs")
    assert tables["reference_events"].is_counted.tolist() == [False, True]
    assert "desaturations_ignored" in codes(tables["notes"], flagged=False)
    assert not {"desaturations_not_marked", "reference_rule_not_applied"} & set(flags(tables))


DOMINO = "Signal ID: FlowD\\flow\nStart Time: 3/4/2020 {} PM\n\n23:40:00,000-23:40:12,000; 12;Hypopnea; N1\n"


@pytest.mark.parametrize(
    ("text", "is_flagged"),
    [
        (DOMINO.format("10:29:40"), False),
        (DOMINO.format("10:10:00"), True),
        (nsrr([("Hypopnea", 60, 20, "")]), False),
        (nsrr([("Hypopnea", 60, 20, "")], clock="21.00.00"), True),
        (nsrr([("Hypopnea", 60, 20, "")], length_s=6600), True),
        ("N2\n" * 238, False),
        ("N2\n" * 240 + "?\n" * 500, False),
        ("N2\n" * 226, True),
        ("N2\n" * 254, True),
    ],
    ids=range(9),
)
def test_a_file_with_another_start_or_length_is_flagged(tmp_path, text, is_flagged):
    column = "hypnogram" if text.startswith("N2") else "scoring"
    tables = score(edf(tmp_path / "a.edf", {"Flow": FLOW}), **{column: text_file(tmp_path / "s.txt", text)})
    assert ("scoring_span_differs" in flags(tables)) == is_flagged


def test_each_part_of_a_split_recording_may_have_its_own_hypnogram(tmp_path):
    stages = text_file(tmp_path / "h.txt", "N2\n" * 120), text_file(tmp_path / "i.txt", "N2\n" * 120)
    parts = [
        edf(tmp_path / f"{n}.edf", {"Flow": FLOW[: 3600 * RATE_HZ]}, START + timedelta(hours=n))
        for n in (0, 1)
    ]
    tables = score_rows(*((part, None, None, own) for part, own in zip(parts, stages, strict=True)))
    assert tables["nights"].message.isna().all()


@pytest.mark.parametrize(
    ("name", "is_flagged"), [("P1_2_events", True), ("P1-b events", True), ("P1_events_2", False)]
)
def test_a_name_that_pairs_only_by_its_start_is_flagged(tmp_path, scoring, name, is_flagged):
    edf(tmp_path / "P1.edf", {"Flow": FLOW})
    scoring.rename(tmp_path / f"{name}.csv")
    run_here(tmp_path, tmp_path / "out")
    assert ("paired_by_start_of_name" in codes(stored(tmp_path / "out", "notes"), flagged=True)) == is_flagged
