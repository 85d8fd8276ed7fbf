"""Split nights, Cheyne-Stokes breathing, and a child's obstructive index."""

import numpy as np
import pytest

from apneaflow import score
from tests.nights import flags
from tests.support import (
    RATE_HZ,
    breathing,
    edf,
    pick,
    regular_apneas,
    run_here,
    score_rows,
    stored,
    text_file,
)

BEFORE = np.arange(10_800 * RATE_HZ) < 3600 * RATE_HZ
APNEAS = [*regular_apneas(3600), (5000, 20, 0.02), (9000, 20, 0.02)]  # 28 in the first hour, then 1 an hour
FLOW = breathing(10_800, APNEAS)
SPLITS = {
    "mask flow": {"Cannula": FLOW * BEFORE, "CPAP Flow": FLOW * ~BEFORE},
    "an idle input with crosstalk": {"Cannula": FLOW * BEFORE, "CFlow": FLOW * np.where(BEFORE, 0.02, 1)},
    "mask pressure": {"Flow": FLOW, "PAP_Pres": 8.0 * ~BEFORE},
}


def both_parts(tables):
    indices = tables["indices"]
    return [
        pick(indices).events_per_hour.item(),
        indices[indices.channel == "on_therapy"].events_per_hour.item(),
    ]


@pytest.mark.parametrize("shape", SPLITS)
def test_a_split_night_reports_both_parts(tmp_path, shape):
    tables = score(edf(tmp_path / "x.edf", SPLITS[shape]))
    assert tables["nights"].therapy_from_s.item() == pytest.approx(3600, abs=60)
    assert both_parts(tables) == pytest.approx([28, 1], rel=0.05)


@pytest.mark.parametrize("stated", ["23:30", "3600"])
def test_the_manifest_may_state_when_therapy_began(tmp_path, stated):
    tables = score_rows((edf(tmp_path / "x.edf", {"Flow": FLOW}),), therapy_from=stated)
    assert both_parts(tables) == pytest.approx([28, 1], rel=0.05)


def test_idle_therapy_channels_are_no_therapy(tmp_path):
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(FLOW))
    signals = {
        "Cannula": FLOW,
        "CPAP Flow": noise,
        "CPAP Pressure": np.full(len(FLOW), 4.0),
        "Mask Pres": noise,
    }
    assert score(edf(tmp_path / "x.edf", signals))["nights"].therapy_from_s.isna().all()


def test_a_mask_channel_never_displaces_a_cannula_that_works_all_night(tmp_path):
    tables = score(edf(tmp_path / "x.edf", {"Cannula": FLOW, "CPAP Flow": breathing(10_800)}))
    assert pick(tables["indices"]).event_count.item() == len(APNEAS)
    assert tables["nights"].therapy_from_s.isna().all() and "therapy_in_doubt" in flags(tables)


def test_a_night_on_therapy_keeps_its_index_and_stays_out_of_the_cohort_tables(tmp_path):
    scoring = "onset,duration,type\n" + "".join(f"{onset_s},20,apnea\n" for onset_s, *_ in APNEAS)
    for name, label in (("a", "Flow"), ("b", "Mask Flow")):
        edf(tmp_path / "in" / f"{name}.edf", {label: FLOW})
        text_file(tmp_path / "in" / f"{name}_events.csv", scoring)
    out = tmp_path / "out"
    run_here(tmp_path / "in", out)
    assert stored(out, "nights").therapy_from_s.fillna(-1).tolist() == [-1, 0]
    assert pick(stored(out, "indices")).events_per_hour.tolist() == pytest.approx([10, 10], rel=0.02)
    assert set(stored(out, "cohort/severity.parquet").n_nights) == {1}
    assert stored(out, "cohort/members.parquet").included.tolist() == [True, False]


def cycles(seconds, cycle_s, until_s, shape, troughs=(0.01,)):
    """Events of 20 s from 600 s on, whose sizes take turns; `shape` gives the breaths' size between them."""
    times_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    phase = ((times_s - 600) % cycle_s - 20) / (cycle_s - 20)
    trough = np.take(troughs, ((times_s - 600) // cycle_s).astype(int), mode="wrap")
    gain = np.where((times_s < 600) | (times_s >= until_s), 1, np.where(phase < 0, trough, shape(phase)))
    return dict.fromkeys(("Flow", "Thorax", "Abdomen"), gain * breathing(seconds))


def spindle(phase):
    return 0.3 + 1.3 * np.sin(np.pi * phase)


@pytest.mark.parametrize(
    ("seconds", "cycle_s", "until_s", "shape", "expected_s"),
    [
        (9000, 60, 3600, spindle, 3000),
        (9000, 40, 3600, spindle, 3000),
        (9000, 180, 7800, spindle, 7200),
        (9000, 60, 3600, lambda phase: 1.6 - phase, 0),  # the first breath is the largest
        (9000, 36, 3600, spindle, 0),  # too short a cycle
        (9000, 60, 1200, spindle, 0),  # four an hour
        (5400, 60, 3600, spindle, np.nan),  # under two hours
    ],
)
def test_cheyne_stokes_by_the_manuals_rule(tmp_path, seconds, cycle_s, until_s, shape, expected_s):
    tables = score(edf(tmp_path / "x.edf", cycles(seconds, cycle_s, until_s, shape)))
    assert tables["nights"].cheyne_stokes_s.item() == pytest.approx(expected_s, rel=0.03, nan_ok=True)


@pytest.mark.parametrize("troughs", [(0.01, 0.01, 0.4), (0.01, 0.4), (0.4,)])
@pytest.mark.parametrize(
    ("shape", "has_effort", "expected_s"),
    [
        (spindle, False, 3000),
        (spindle, True, 0),
        (np.ones_like, False, 0),
        (lambda phase: 1.6 - phase, False, 0),
    ],
)
def test_central_hypopneas_count_towards_cheyne_stokes(tmp_path, troughs, shape, has_effort, expected_s):
    signals = cycles(9000, 60, 3600, shape, troughs)
    if has_effort:
        signals["Abdomen"] = breathing(9000)
    tables = score(edf(tmp_path / "x.edf", signals))
    assert tables["nights"].cheyne_stokes_s.item() == pytest.approx(expected_s, rel=0.03)


def test_a_belt_alone_cannot_rule_cheyne_stokes_out(tmp_path):
    belt = cycles(9000, 60, 3600, spindle, (0.5,))["Thorax"]
    assert score(edf(tmp_path / "x.edf", {"Thorax": belt}))["nights"].cheyne_stokes_s.isna().all()


def test_a_childs_class_rests_on_the_obstructive_index(tmp_path):
    central, obstructive = [(300 * n, 25, 0.02) for n in range(1, 11)], [(450, 25, 0.02), (1050, 25, 0.02)]
    belt = breathing(3600, central, period_s=3)
    signals = {"Flow": breathing(3600, central + obstructive, period_s=3), "Thorax": belt, "Abdomen": belt}
    row = pick(score(edf(tmp_path / "x.edf", signals), age_years=6)["indices"]).iloc[0]
    assert (row.event_count, row.severity) == (12, "mild")
