"""Which scorer is the reference, and a scorer's indices by rule. Each night is an hour with 30 events."""

import numpy as np
import pytest

from apneaflow import score
from tests.nights import FLOW, LENGTH_S, ONSETS_S, SECONDS, flags, table
from tests.support import START, codes, edf, run_here, spo2, stored, text_file

HYPOPNEAS = [(onset_s, LENGTH_S, "Hypopnea") for onset_s in ONSETS_S]
HEADER = "onset_s,duration_s,type"


def scored_night(tmp_path, rows, falls=(), rule="all", header=HEADER, percent=None, **more):
    percent = spo2(SECONDS, falls) if percent is None else percent
    recording = edf(tmp_path / "a.edf", {"Flow": FLOW, "SpO2": percent})
    config = {"scoring": {"reference_rule": rule}, "quality": {"frozen_spo2_s": 5000}}
    return score(recording, scoring=table(tmp_path / "e.csv", header, rows), config=config, **more)


@pytest.mark.parametrize(("rule", "index"), [("all", 30), ("1A", 18), ("1B", 4)])
def test_a_scorers_arousals_confirm_that_scorers_hypopneas(tmp_path, rule, index):
    """Four fall by 5% and four by 3%. Ten others end in an arousal."""
    falls = [(onset_s + 38, depth) for onset_s, depth in zip(ONSETS_S, [5] * 4 + [3] * 4, strict=False)]
    arousals = [(onset_s + LENGTH_S + 1, 5, "Arousal") for onset_s in ONSETS_S[10:20]]
    tables = scored_night(tmp_path, HYPOPNEAS + arousals, falls, rule)
    night, events = tables["nights"].iloc[0], tables["reference_events"]
    assert (night.final_source, night.final_events_per_hour, night.final_uses_arousals) == (
        "scorer",
        index,
        True,
    )
    by_rule = ["final_ahi3_per_hour", "final_ahi3_without_arousals_per_hour", "final_ahi4_per_hour"]
    assert night[by_rule].tolist() == [18, 8, 4]
    assert events.desaturation_percent.tolist() == [5] * 4 + [3] * 4 + [0] * 22
    assert events.has_arousal.tolist() == [False] * 10 + [True] * 10 + [False] * 10
    # The falls' areas are their depths times 13.5 s.
    assert night.final_hypoxic_burden_percent_min_per_hour == pytest.approx(32 * 13.5 / 60, 0.05)
    detected = tables["events"].query("is_primary")
    assert detected.has_arousal.sum() == 10 and not tables["indices"].uses_arousals.any()


def test_an_index_without_arousals_says_so(tmp_path):
    tables = scored_night(tmp_path, HYPOPNEAS, [(onset_s + 38, 3) for onset_s in ONSETS_S], "1A")
    assert tables["nights"].final_uses_arousals.tolist() == [False]
    assert tables["reference_events"].has_arousal.isna().all()
    assert "reference_without_arousals" in codes(tables["notes"])


@pytest.mark.parametrize("rule", ["all", "1A", "1B"])
def test_a_scorers_desaturations_count_though_the_signal_does_not_show_them(tmp_path, rule):
    marks = [(onset_s + 15, 20, f"Desaturation - drop {3 + n % 2}") for n, onset_s in enumerate(ONSETS_S)]
    night = scored_night(tmp_path, HYPOPNEAS + marks, rule=rule)["nights"].iloc[0]
    assert (night.final_ahi3_per_hour, night.final_ahi4_per_hour) == (30, 15)
    assert night.final_events_per_hour == (15 if rule == "1B" else 30)


def test_a_fall_in_tenths_is_not_rounded_up_for_a_scorer(tmp_path):
    percent = np.round(95.9 - 2.8 / 9 * (96 - spo2(SECONDS, [(onset_s + 38, 9) for onset_s in ONSETS_S])), 1)
    for marks in ([], [(onset_s + 15, 20, "Desaturation - drop 2.8") for onset_s in ONSETS_S]):
        tables = scored_night(tmp_path, HYPOPNEAS + marks, rule="1A", percent=percent)
        assert tables["nights"].reference_events_per_hour.item() == 0


def test_a_rule_is_applied_to_a_scorer_only_where_the_oximeter_works(tmp_path):
    percent = spo2(SECONDS, [(onset_s + 38, 4) for onset_s in ONSETS_S])
    percent[(lost_from_s := ONSETS_S[28] - 1) :] = 0
    tables = scored_night(tmp_path, HYPOPNEAS, rule="1A", percent=percent)
    night = tables["nights"].iloc[0]
    assert (
        night.final_events_per_hour
        == night.final_ahi3_per_hour
        == pytest.approx(28 * 3600 / lost_from_s, 0.01)
    )
    assert tables["agreement"][["tp", "fp", "fn"]].iloc[0].tolist() == [28, 0, 0]


def test_a_rule_is_not_applied_to_a_scorer_if_the_oximeter_is_mostly_lost(tmp_path):
    percent = spo2(SECONDS, [(500, 2)])
    percent[2000:] = 0
    tables = scored_night(tmp_path, HYPOPNEAS, rule="1B", percent=percent)
    assert tables["nights"].final_events_per_hour.item() == 30
    assert "reference_rule_not_applied" in flags(tables)


def test_a_mark_without_a_depth_has_the_signals(tmp_path):
    falls = [(onset_s + 38, 3 + n % 2) for n, onset_s in enumerate(ONSETS_S)]
    marks = [(onset_s + 22, 20, "Desaturation") for onset_s in ONSETS_S]
    night = scored_night(tmp_path, HYPOPNEAS + marks, falls, "1B")["nights"].iloc[0]
    assert night.final_events_per_hour == night.final_ahi4_per_hour == night.odi4_per_hour == 15


def test_a_scorers_arousal_may_begin_early_in_the_event(tmp_path):
    arousals = [(onset_s + 9, 12, "Arousal") for onset_s in ONSETS_S]
    assert (
        scored_night(tmp_path, HYPOPNEAS + arousals, rule="1A")["nights"].final_events_per_hour.item() == 30
    )


def test_the_first_listed_scorer_is_the_reference_also_with_one_early_event(tmp_path):
    rows = [(*HYPOPNEAS[0], "Z"), *((*row, "A") for row in HYPOPNEAS)]
    assert scored_night(tmp_path, rows, header=f"{HEADER},scorer")["nights"].reference_scorer.item() == "Z"


def test_a_scorers_name_in_other_capitals_is_the_same_scorer(tmp_path):
    rows = [(*HYPOPNEAS[0], "KN"), *((*row, "kn") for row in HYPOPNEAS[1:])]
    tables = scored_night(tmp_path, rows, header=f"{HEADER},scorer")
    assert tables["nights"].reference_events_per_hour.item() == 30


def test_a_childs_scorer_gets_rule_1a_for_1b(tmp_path):
    tables = scored_night(tmp_path, HYPOPNEAS, [(onset_s + 38, 3) for onset_s in ONSETS_S], "1B", age_years=8)
    night = tables["nights"].iloc[0]
    assert (night.final_events_per_hour, night.final_hypopnea_rule) == (30, "1A")


def two_scorers(path, names, early=None):
    """The first has all 30 events, and the second the first 20. One of them marks each a second earlier."""
    rows = [
        (onset_s - (name == early), LENGTH_S, "Apnea", name)
        for name, count in zip(names, (30, 20), strict=True)
        for onset_s in ONSETS_S[:count]
    ]
    return path, f"{HEADER},scorer", rows


@pytest.mark.parametrize("early", ["Z", "A"])
@pytest.mark.parametrize(
    ("is_sorted", "order", "first"),
    [(False, [], "Z"), (True, [], "A"), (False, ["X", "A"], "A"), (True, "Z", "Z")],
)
def test_the_reference_is_not_whoever_marked_the_earliest_event(tmp_path, early, is_sorted, order, first):
    path, header, rows = two_scorers(tmp_path / "e.csv", "ZA", early)
    scoring = table(
        path, header, sorted(rows, key=lambda row: (row[0] // 30, row[3] != early)) if is_sorted else rows
    )
    tables = score(
        edf(tmp_path / "a.edf", {"Flow": FLOW}), scoring=scoring, config={"scoring": {"scorers": order}}
    )
    night = tables["nights"].iloc[0]
    assert (night.reference_scorer, night.reference_events_per_hour) == (first, {"Z": 30, "A": 20}[first])


def test_an_order_that_names_neither_scorer_is_flagged(tmp_path):
    scoring, config = table(*two_scorers(tmp_path / "e.csv", "ZA")), {"scoring": {"scorers": ["z", "a"]}}
    tables = score(edf(tmp_path / "a.edf", {"Flow": FLOW}), scoring=scoring, config=config)
    assert flags(tables) == ["scorers_not_in_order"]


def test_a_manifest_has_one_order_of_scorers(tmp_path):
    for subject, gain in (("a", 1), ("b", 2)):
        edf(tmp_path / f"{subject}.edf", {"Flow": gain * FLOW})
        table(tmp_path / f"{subject}Z.csv", HEADER, HYPOPNEAS)
        table(tmp_path / f"{subject}A.csv", HEADER, HYPOPNEAS[:20])
    rows = [
        (subject, f"{subject}.edf", f"{subject}{name}.csv", name)
        for subject, name in ("aZ", "aA", "bA", "bZ")
    ]
    run_here(table(tmp_path / "m.csv", "subject_id,recording,scoring,scorer", rows), tmp_path / "out")
    assert stored(tmp_path / "out", "nights").reference_scorer.tolist() == ["Z", "Z"]


def test_a_pair_of_scorers_has_one_row_and_a_run_warns_if_their_order_differs(tmp_path):
    """In the first night Z has ten events more, and in the other two A has."""
    for gain, (subject, names) in enumerate({"a": "ZA", "b": "AZ", "c": "AZ"}.items(), 1):
        edf(tmp_path / f"in/{subject}.edf", {"Flow": gain * FLOW}, START.replace(day=gain))
        table(*two_scorers(tmp_path / f"in/{subject}_events.csv", names))
    summary = run_here(tmp_path / "in", tmp_path / "out")
    columns = ["scorer", "other_scorer", "n_nights", "tp", "fp", "fn", "bias_per_hour"]
    pairs = stored(tmp_path / "out", "cohort/scorers.parquet")[columns]
    assert pairs.to_numpy().tolist() == [["Z", "A", 3, 60, 20, 10, pytest.approx(10 / 3)]]
    (warning,) = [line for line in summary.warnings() if "is the reference in some nights" in line]
    config = text_file(tmp_path / "c.yaml", warning.partition("order: ")[2])
    assert not run_here(tmp_path / "in", tmp_path / "out", preset=config).warnings()
    assert set(stored(tmp_path / "out", "nights").reference_scorer) == {"Z"}


@pytest.mark.parametrize("count", [30, 0])
def test_a_machines_events_are_compared_but_never_final(tmp_path, count):
    marks = [(onset_s + LENGTH_S, LENGTH_S, "Obstructive Apnea") for onset_s in ONSETS_S[:count]]
    others = [(0, 0, "Recording starts"), (50, 0, "Arousal"), *[(70, 0, "Hypopnea")] * bool(count)]
    scoring = edf(tmp_path / "night_EVE.edf", {}, annotations=sorted(others + marks))
    tables = score(edf(tmp_path / "a.edf", {"Flow": FLOW}), scoring=scoring)
    night = tables["nights"].iloc[0]
    assert (night.reference_scorer, night.final_source) == ("ResMed machine", "automatic")
    assert tables["agreement"].tp[0] == count
    assert tables["arousals"].empty and not flags(tables)
