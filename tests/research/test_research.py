"""Sweeps, differences, the paper's results, and the manifest's own columns."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import apneaflow
from apneaflow.batch.request import find_nights
from apneaflow.config.loading import dump_changes
from apneaflow.evaluation.tuning import cross_validate, settings_without_effect
from apneaflow.pipeline import study as ingest
from apneaflow.research import sweep
from apneaflow.research.effects import effect_of
from apneaflow.research.trials import run_trial
from apneaflow.research.tune import save_best, tuning_trials
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results
from tests.support import (
    CONFIG,
    breathing,
    cli,
    edf,
    pick,
    regular_apneas,
    run_here,
    small_night,
    stored,
    text_file,
    verdicts,
)

KEYS = ["subject_id", "detector", "channel"]


@pytest.fixture(scope="module")
def out(simulated, tmp_path_factory):
    out = tmp_path_factory.mktemp("research") / "out"
    assert set(apneaflow.score_cohort(simulated, out, report=False)["nights"].status) == {"ok"}
    return out


@pytest.fixture(scope="module")
def looser(simulated, out):
    run_here(simulated, out.with_name("looser"), "envelope.threshold=0.7")
    return out.with_name("looser")


def test_a_sweeps_rows_equal_those_of_whole_runs(out, looser, cli_flow, tmp_path):
    vary = ["--vary", "envelope.threshold=0.7", "--vary", "envelope.baseline_s=30"]
    cli_flow("sweep", out, *vary, "--out", tmp_path, check=True)
    table = pd.read_parquet(tmp_path / "sweep.parquet")
    is_looser = (table["envelope.threshold"] == 0.7) & (table["envelope.baseline_s"] == 60)
    for rows, folder in ((table[table.is_stored], out), (table[is_looser], looser)):
        for name, columns in (
            ("indices", ["events_per_hour", "event_count"]),
            ("agreement", [name for name in contracts()["agreement"].columns if name not in KEYS]),
        ):
            expected = stored(folder, name).set_index(KEYS)[columns]
            assert rows.set_index(KEYS)[columns].loc[expected.index].equals(expected)
    assert len(table) == 4 * len(stored(out, "indices"))
    assert (tmp_path / "sweep.png").read_bytes()[:4] == b"\x89PNG"


def test_a_sweep_reads_a_night_once_and_refuses_what_that_cannot_show(out, tmp_path, monkeypatch):
    nights, _ = sweep.nights_to_sweep(Results(out), tmp_path, ["adaptive.threshold=0.8,1.2"], None)
    calls, read = [], ingest.ingest_night
    monkeypatch.setattr(ingest, "ingest_night", lambda *arguments: calls.append(1) or read(*arguments))
    assert [rows[0]["adaptive.threshold"] for rows in run_trial(nights[0]).rows] == [1, 0.8, 1.2]
    assert calls == [1]
    for wrong, message in (("quality.flat_s=10", "rerun"), ("envelope.treshold=1", "Did you mean")):
        with pytest.raises(apneaflow.UsageError, match=message):
            sweep.grid(CONFIG, [wrong])


def test_a_sweep_has_rows_for_each_scorer_and_for_a_night_without_one(simulated, tmp_path):
    recording, scoring = simulated.with_name("sim004.edf"), simulated.with_name("sim004_events.csv")
    other = text_file(tmp_path / "other.csv", "onset_s,duration_s,type\n600,20,apnea\n")
    rows = f"a,{recording},{scoring},first\na,{recording},{other},second\nb,{recording},,\n"
    run_here(text_file(tmp_path / "m.csv", "subject_id,recording,scoring,scorer\n" + rows), tmp_path / "out")
    nights, _ = sweep.nights_to_sweep(Results(tmp_path / "out"), tmp_path, ["adaptive.threshold=0.8"], None)
    saved = sweep.save_sweep(list(map(run_trial, nights)), nights[0].points, tmp_path, [])
    table = pd.read_parquet(saved.table_file)
    first, second, unscored = table.query("is_stored and is_primary").itertuples()
    scored_count = pd.read_csv(scoring).type.str.endswith("pnea").sum()  # it has arousals too
    assert (first.scorer, first.tp + first.fn) == ("first", scored_count)
    assert (second.scorer, second.tp + second.fn) == ("second", 1)
    assert pd.isna(unscored.scorer) and pd.isna(unscored.tp) and unscored.severity == "severe"


def swept(out, target, *vary):
    nights, _ = sweep.nights_to_sweep(Results(out), target, vary, None)
    return sweep.save_sweep(list(map(run_trial, nights)), nights[0].points, target, []).remarks


@pytest.fixture(scope="module")
def still_night(tmp_path_factory):
    """No movement, so one long segment. Events of 40 s pull a short moving baseline down with them."""
    folder = tmp_path_factory.mktemp("still")
    edf(folder / "a.edf", {"Thorax": breathing(1800, [(100 + 120 * n, 40, 0.3) for n in range(12)])})
    run_here(folder, folder / "out", preset="paper")
    return folder / "out"


@pytest.mark.parametrize(
    "vary", ["envelope.baseline_s=30,120", "adaptive.threshold=2", "envelope.min_duration_s=11"]
)
def test_a_sweep_says_when_a_setting_changes_nothing(still_night, tmp_path, vary):
    (remark,) = swept(still_night, tmp_path, vary, "envelope.threshold=0.1")
    assert remark.startswith(f"On these nights, {vary.partition('=')[0]} changes nothing")


def test_a_sweep_draws_a_setting_where_it_acts(still_night, tmp_path):
    (remark,) = swept(
        still_night, tmp_path, "envelope.baseline_s=30,300", "envelope.long_segment_baseline=moving"
    )
    assert remark.startswith("envelope.baseline_s is drawn with envelope.long_segment_baseline=moving.")
    assert "With the stored settings it changes nothing" in remark


@pytest.mark.parametrize(
    ("count", "verdict"), [(100, "changes nothing"), (102, "almost nothing"), (110, None)]
)
def test_a_setting_that_moves_few_events_is_called_so(count, verdict):
    """A busy channel that does not move must not hide one that does, nor an undrawn one pass for it."""
    counts = {
        ("adaptive", "thorax"): [100, count],
        ("adaptive", "flow"): [900, 900],
        ("envelope", "flow"): [5, 5],
    }
    if verdict == "almost nothing":
        counts["envelope", "flow"] = [5, 50]
    rows = [
        {"detector": detector, "channel": channel, "event_count": n, "events_per_hour": n / 8, "key": place}
        for (detector, channel), pair in counts.items()
        for place, n in enumerate(pair)
    ]
    table = pd.DataFrame(rows).assign(
        subject_id="a", night="1", tp=np.nan, fp=np.nan, fn=np.nan, is_stored=False
    )
    table["is_primary"] = table.detector == "adaptive"
    remark = effect_of("key", table, [{"key": 0}, {"key": 1}]).remark
    assert verdict in remark if verdict else remark is None


def test_one_value_says_nothing_about_a_setting(still_night, tmp_path):
    assert "only at its stored value" in swept(still_night, tmp_path, "envelope.threshold=0.5")[0]
    options, counts = [{"threshold": a, "weight": 0} for a in (1, 2)], np.array([[5, 1, 1], [3, 0, 3]])
    assert settings_without_effect(cross_validate([("a", counts), ("b", counts)], options, 0)) == []


def test_tuning_names_a_setting_that_changes_nothing():
    options = [{"threshold": a, "weight": b} for a in (1, 2) for b in (1, 2)]
    counts = np.array([[5, 1, 1], [5, 1, 1], [3, 0, 3], [3, 0, 3]])
    assert settings_without_effect(cross_validate([("a", counts), ("b", counts)], options, 0)) == ["weight"]


def test_diff_gives_the_change_in_f1_and_the_events_that_moved(out, looser):
    found = json.loads(cli("diff", out, looser, "--json").stdout)
    own = {
        row["kind"]: row
        for row in found
        if (row.get("subject_id"), row.get("channel")) == ("sim004", "thorax")
    }
    before, after = (
        pick(stored(f, "agreement"), "envelope", "thorax").set_index("subject_id").loc["sim004"]
        for f in (out, looser)
    )
    assert (own["concordance"]["first"], own["concordance"]["second"]) == (
        before.concordance,
        after.concordance,
    )
    assert (
        len(own["events"]["second"]) - len(own["events"]["first"])
        == after.tp + after.fp - before.tp - before.fp
    )
    assert (
        f"sim004: envelope on thorax: F1 {before.concordance:.3f} -> {after.concordance:.3f}"
        in cli("diff", out, looser).stdout
    )


def test_the_papers_results_in_one_command(simulated, cli_flow, tmp_path):
    done = cli_flow(
        "paper",
        simulated,
        "--out",
        tmp_path,
        "--set",
        "run.track_stages=never",
        check=True,
    )
    table = pd.read_csv(tmp_path / "paper/severity.csv").set_index(["channel", "reference_severity"])
    assert table.index.unique("channel").tolist() == ["nasal_pressure", "thorax", "mattress"]
    ours = pick(stored(tmp_path, "agreement"), "envelope", "mattress").query("reference_severity == 'severe'")
    row = table.loc["mattress", "severe"]
    assert (row.recall_percent, row.paper_recall_percent) == pytest.approx(
        (100 * ours.recall.mean(), 61.85), abs=0.01
    )
    assert "SIMULATED" in done.stdout and "AHI on nasal_pressure" in done.stdout
    assert {path.stem for path in tmp_path.glob("paper/*.png")} == {
        "method",
        "steps",
        "comparison",
        "regression",
    }


def test_devices_are_tested_across_participants(out):
    rates = stored(out, "channels").pivot(index="subject_id", columns="channel", values="breath_rate_bpm")
    row = stored(out, "cohort/device_tests.parquet").set_index("channel").loc["mattress"]
    differences = rates.mattress - rates[row.reference_channel]
    t = differences.mean() / differences.std() * np.sqrt(4)
    assert (row.n_subjects, row.paired_t_p) == pytest.approx((4, 2 * stats.t.sf(abs(t), 3)))
    assert row.shapiro_p == pytest.approx(stats.shapiro(differences).pvalue)
    for name, channel in (("rate", "mattress"), ("reference_rate", row.reference_channel)):
        spread = row[[f"{name}{figure}_bpm" for figure in ("", "_min", "_max", "_sd")]].tolist()
        assert spread == pytest.approx(rates[channel].agg(["mean", "min", "max", "std"]).tolist())


def test_manifest_columns_as_numbers_and_as_groups(tmp_path):
    for seed, name in enumerate("abc"):
        small_night(tmp_path / f"{name}.edf", seed)
    text_file(tmp_path / "s.csv", "onset,duration,type\n200,20,apnea\n")
    text = 'subject_id,recording,scoring,bmi,site\na,a.edf,s.csv,"24,5",x\n'
    text += "b,b.edf,s.csv,{},y\nc,c.edf,s.csv,n/a,y\n"
    manifest, out = text_file(tmp_path / "m.csv", text.format(22)), tmp_path / "out"
    run_here(manifest, out)
    text_file(manifest, text.format(31))
    assert set(verdicts(run_here(manifest, out, "cohort.group_by=bmi", "cohort.group_cuts=30")).values()) == {
        "unchanged"
    }
    nights = stored(out, "nights")
    assert nights.bmi.tolist() == ["24,5", "31", "n/a"] and "site_number" not in nights
    assert nights.bmi_number.fillna(0).tolist() == [24.5, 31, 0]
    groups = pick(stored(out, "cohort/severity_by_group.parquet"), "adaptive")
    assert groups[["subgroup", "n_subjects", "tp"]].to_numpy().tolist() == [
        ["30 or more", 1, 1],
        ["under 30", 1, 1],
    ]
    assert cli("validate", out).returncode == 0


def test_a_tuned_config_holds_only_what_is_not_default():
    config = apneaflow.load_config(None, ["adaptive.threshold=0.9", "channels.thorax=VTH"])
    assert yaml.safe_load(dump_changes(config)) == {
        "channels": {"thorax": ["VTH"]},
        "adaptive": {"threshold": 0.9},
    }


def test_tune_sweep_and_the_cohort_leave_out_the_same_nights(tmp_path):
    for seed, name in enumerate("abcd"):
        edf(
            tmp_path / f"{name}.edf",
            dict.fromkeys(("Flow", "Thorax"), breathing(2000, regular_apneas(2000), seed=seed)),
        )
    text_file(tmp_path / "e.csv", "onset,duration,type\n200,20,apnea\n")
    rows = "a,a.edf,e.csv,,\nb,b.edf,e.csv,,\nc,c.edf,e.csv,0,\nd,d.edf,e.csv,,moved away\n"
    manifest = text_file(tmp_path / "m.csv", "subject_id,recording,scoring,therapy_from,exclude\n" + rows)
    summary = run_here(manifest, tmp_path / "out")
    assert set(summary.cohort_tables["severity"]["n_subjects"].to_pylist()) == {2}
    assert summary.cohort_tables["device_tests"]["n_subjects"].to_pylist() == [2]

    trials = tuning_trials(find_nights(manifest, CONFIG)[0], CONFIG, "envelope")
    tuned = save_best(list(map(run_trial, trials)), CONFIG, "envelope", None, tmp_path / "lab.yaml")
    assert (tuned.fit.subjects, tuned.left_out) == (
        2,
        ["c: on therapy all night", "d: excluded (moved away)"],
    )

    trials, _ = sweep.nights_to_sweep(
        Results(tmp_path / "out"), tmp_path, ["envelope.min_duration_s=60"], None
    )
    saved = sweep.save_sweep(list(map(run_trial, trials)), trials[0].points, tmp_path, [])
    assert set(pd.read_parquet(saved.table_file).subject_id) == {"a", "b"}
    assert (saved.remarks, saved.failures) == (["left out: c: on therapy all night"], [])
