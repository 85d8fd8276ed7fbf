import numpy as np
import pytest

from apneaflow import load_config, score
from apneaflow.detection.aasm import pre_event_baseline
from tests.support import breathing, edf, pick, spo2, text_file

SECONDS, ONSET_S = 600, 300


@pytest.fixture
def scored(tmp_path):
    """The types that `aasm` gives to one drop in flow."""

    def types(
        share,
        duration_s=16,
        fall=0,
        effort=None,
        rule="1A",
        arousal=None,
        age_years=None,
        pulse=None,
        period_s=4,
    ):
        signals = {
            "Flow": breathing(SECONDS, [(ONSET_S, duration_s, share)], period_s),
            "SpO2": spo2(SECONDS, [(ONSET_S + duration_s + 15, fall)]),
        }
        if effort is not None:
            signals["Thorax"] = breathing(SECONDS, effort, period_s)
        if pulse:
            signals["Pulse"] = np.where(abs(np.arange(SECONDS) - ONSET_S - 8) < 4, pulse, 140.0)
        scoring = text_file(
            tmp_path / "s.csv", f"onset,duration,type\n{ONSET_S + duration_s + 1},5,arousal\n"
        )
        config = load_config(None, [f"aasm.hypopnea_rule={rule}", f"linking.use_arousals={bool(arousal)}"])
        tables = score(edf(tmp_path / "x.edf", signals), scoring=scoring, config=config, age_years=age_years)
        return pick(tables["events"], "aasm").type.tolist()

    return types


def test_apnea_is_flow_down_90_percent_with_no_desaturation_needed(scored):
    assert (scored(0.05), scored(0.15)) == (["apnea"], [])


def test_apnea_lasts_10_seconds(scored):
    assert (scored(0, duration_s=12), scored(0, duration_s=8)) == (["apnea"], [])


def test_obstructive_if_effort_continues(scored):
    assert scored(0, effort=[(ONSET_S, 16, 0.6)]) == ["obstructive_apnea"]


def test_central_if_effort_is_absent(scored):
    assert scored(0, effort=[(ONSET_S, 16, 0)]) == ["central_apnea"]


def test_mixed_if_effort_is_absent_and_then_returns(scored):
    assert scored(0, duration_s=28, effort=[(ONSET_S, 14, 0)]) == ["mixed_apnea"]


def test_hypopnea_1a_is_down_30_percent(scored):
    assert (scored(0.65, fall=3), scored(0.75, fall=3)) == (["hypopnea"], [])


def test_hypopnea_lasts_10_seconds(scored):
    assert (scored(0.5, duration_s=12, fall=4), scored(0.5, duration_s=6, fall=4)) == (["hypopnea"], [])


def test_hypopnea_1a_needs_a_3_percent_desaturation_or_an_arousal(scored):
    assert (scored(0.5, fall=2), scored(0.5, fall=2, arousal=True)) == ([], ["hypopnea"])


def test_hypopnea_1b_needs_4_percent_and_no_arousal_will_do(scored):
    assert (scored(0.5, fall=4, rule="1B"), scored(0.5, fall=3, rule="1B", arousal=True)) == (
        ["hypopnea"],
        [],
    )


def test_chicago_takes_a_drop_of_over_half_alone(scored):
    assert (scored(0.4, rule="chicago"), scored(0.6, rule="chicago")) == (["hypopnea"], [])


def test_chicago_takes_a_lesser_drop_with_a_desaturation_over_3_percent(scored):
    assert (scored(0.6, fall=4, rule="chicago"), scored(0.6, fall=3, rule="chicago")) == (["hypopnea"], [])


def test_in_children_two_breaths_replace_10_seconds(scored):
    short = {"share": 0, "duration_s": 6, "effort": [], "period_s": 2}
    assert (scored(**short, age_years=5), scored(**short, age_years=40)) == (["obstructive_apnea"], [])
    assert scored(**short | {"duration_s": 3}, age_years=5) == []


def test_a_childs_central_apnea_needs_20_s_a_desaturation_or_an_arousal(scored):
    central = {"share": 0, "duration_s": 12, "effort": [(ONSET_S, 12, 0)], "period_s": 2, "age_years": 5}
    assert scored(**central) == []
    assert scored(**central, fall=3) == scored(**central, arousal=True) == ["central_apnea"]
    assert scored(**central | {"duration_s": 22, "effort": [(ONSET_S, 22, 0)]}) == ["central_apnea"]


def test_bradycardia_confirms_a_central_apnea_in_infants_only(scored):
    central = {"share": 0, "duration_s": 12, "effort": [(ONSET_S, 12, 0)], "period_s": 1.5, "pulse": 45}
    assert (scored(**central, age_years=0.2), scored(**central, age_years=5)) == (["central_apnea"], [])


def test_baseline_is_the_steady_two_minutes_or_else_the_three_largest_breaths():
    steady, unsteady = np.tile([0.9, 1.1], 120), np.tile(np.repeat([0.2, 2.0], [45, 15]), 4)
    assert [
        pre_event_baseline(values, 4, load_config().aasm)[-1] for values in (steady, unsteady)
    ] == pytest.approx([1, 2])


def test_apneas_come_from_the_thermistor_and_hypopneas_from_nasal_pressure(tmp_path):
    signals = {
        "Thermistor": breathing(600),
        "Nasal Pressure": breathing(600, [(300, 16, 0)]),
        "SpO2": spo2(600, [(330, 4)]),
    }
    assert pick(score(edf(tmp_path / "x.edf", signals))["events"], "aasm").type.tolist() == ["hypopnea"]


@pytest.mark.parametrize(("label", "lacking"), [("Flow", "SpO2"), ("Thorax", "airflow")])
def test_a_rule_without_its_signal_says_so(tmp_path, label, lacking):
    row = pick(score(edf(tmp_path / "x.edf", {label: breathing(2400)}))["indices"], "aasm").iloc[0]
    assert np.isnan(row.events_per_hour) and lacking in row.reason
