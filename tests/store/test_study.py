"""The tables and the page of a study whose every night is known by construction."""

import html

import numpy as np
import pandas as pd
import pytest

from apneaflow.simulation import instruments
from apneaflow.simulation.cohort import write_cohort
from apneaflow.simulation.sleeper import RATE_HZ, simulate_sleeper
from tests.support import breathing, cli, edf, review_file, run_here, small_night, spo2, stored, text_file

DEVICE = "<b>watch</b>/$x$"
# Apneas that the bed feels, those that are scored in its one hour, the other device's index, and the site.
NIGHTS = {
    ("a", "1"): (2, 2, "3", "north"),
    ("a", "2"): (6, 3, "4,5", "north"),
    ("b", "1"): (4, 20, "18", "north"),
    ("c", "1"): (20, 24, "failed", "south"),
    ("dead", "1"): (None, 10, "999", "south"),
}


def dips(count):
    return [(200 + 100 * n, 20, 0.02) for n in range(count)]


def lab_night(folder, name, felt, scored, seed):
    edf(folder / f"{name}.edf", {"Flow": breathing(3600, dips(scored), seed=seed)})
    bed = np.zeros(72_000) if felt is None else breathing(3600, dips(felt), seed=seed)
    edf(folder / f"{name}_bed.edf", {"bed": bed})
    events = "".join(f"{onset_s},20,apnea\n" for onset_s, _, _ in dips(scored))
    text_file(folder / f"{name}.csv", "onset_s,duration_s,type\n" + events)
    return [
        {"recording": f"{name}.edf", "scoring": f"{name}.csv"},
        {"recording": f"{name}_bed.edf", "sensor": "mattress"},
    ]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("study"), []
    for seed, ((subject, night), (felt, scored, other, site)) in enumerate(NIGHTS.items()):
        about = {"subject_id": subject, "night": night, DEVICE: other, "site": site}
        rows += [about | row for row in lab_night(folder, subject + night, felt, scored, seed)]
    for seed, (subject, about) in enumerate(
        {
            "cpap": {"exclude": "CPAP"},
            "split": {"therapy_from": 2400, DEVICE: "50"},
            "unscored": {"scoring": None},
        }.items(),
        10,
    ):
        rows += [{"subject_id": subject, **row, **about} for row in lab_night(folder, subject, 8, 8, seed)]
    rows += [{"subject_id": "no bed", **lab_night(folder, "x", 9, 9, 20)[0]}]
    rows += [{"subject_id": "lost", "recording": "gone.edf"}]
    write_cohort(folder / "sim", subjects=1, hours=1, seed=0, sensors=())
    rows += [{"subject_id": "sim", "recording": "sim/sim001.edf", "scoring": "sim/sim001_events.csv"}]
    pd.DataFrame(rows).to_csv(folder / "m.csv", index=False)
    settings = ["cohort.group_by=site", f"cohort.other_devices={DEVICE}", "therapy.min_diagnostic_s=1800"]
    return run_here(folder / "m.csv", folder / "out", *settings, report=True)


def rows_of(study, name, channel="home"):
    table = stored(study.out, f"cohort/{name}.parquet")
    return table[table.channel == channel]


def test_the_patient_flow_accounts_for_every_night(study):
    flow = rows_of(study, "flow").fillna({"reason": ""})
    assert flow[["step", "reason", "n_nights", "n_subjects"]].to_numpy().tolist() == [
        ["given", "", 11, 10],
        ["failed", "", 1, 1],
        ["left_out", "excluded (CPAP)", 1, 1],
        ["left_out", "simulated, beside real nights", 1, 1],
        ["left_out", "split by therapy, which the sensor does not know of", 1, 1],
        ["left_out", "without a scorer's index", 1, 1],
        ["left_out", "without this sensor, or stored before this result existed", 1, 1],
        ["without_index", "", 1, 1],
        ["compared", "", 4, 3],
    ]
    assert flow.failure_rate.dropna().tolist() == [1 / 5]


def test_the_home_results_figures(study):
    row = rows_of(study, "index_agreement").iloc[0]
    # The differences are 0, 3, -16 and -4. The ranges reach from the index to twice it.
    assert (row.bias_per_hour, row.mae_per_hour) == pytest.approx((-17 / 4, 23 / 4))
    assert (row.same_class_share, row.in_range_share, row.hypopnea_rule) == (0.5, 0.5, "graded rule")
    screening = rows_of(study, "screening").set_index("cut_per_hour")
    assert screening.loc[5, ["sensitivity", "specificity", "ppv", "npv", "auc"]].tolist() == [0.5] * 4 + [
        0.75
    ]
    assert screening.loc[15, ["n_true_positive", "n_positive", "ppv", "npv"]].tolist() == [1, 2, 1, 2 / 3]
    assert screening.filter(like="_low").isna().all(axis=None)


def test_the_total_and_the_subgroups_add_up(study):
    counts = ["tp", "fp", "fn", "n_nights"]
    assert rows_of(study, "severity_total")[counts].sum().equals(rows_of(study, "severity")[counts].sum())
    by_site = rows_of(study, "index_agreement_by_group").set_index("subgroup")
    assert by_site.bias_per_hour.to_dict() == pytest.approx({"north": -13 / 3, "south": -4})


def test_another_devices_index_goes_through_the_same_figures(study):
    row = rows_of(study, "index_agreement", DEVICE).iloc[0]
    assert (row.detector, row.n_nights, row.mae_per_hour, row.same_class_share) == ("device", 3, 1.5, 1)
    assert any("not an index in 2 night(s), such as 'failed' of c" in line for line in study.warnings())


def test_the_page_opens_with_what_the_home_result_got_wrong(study):
    page = (study.out / "report/validation.html").read_text()
    verdict = html.unescape(page.partition('class="verdict">')[2].partition("</p>")[0])
    for part in (
        "The home result (mattress)",
        "on 4 nights of 3 subjects, and gave no index on 1 more.",
        "4.2 events an hour under the scorer's",
        "the scorer's class on 2 of 4 nights",
        "Of 2 nights with apnea, it called 1 normal (1 of them moderate or severe by the scorer)",
        "of 2 normal nights, it called 1 ill.",
        "says little about other patients",
    ):
        assert part in verdict
    assert DEVICE not in page and html.escape(DEVICE) in page and "Simulated data" not in page


@pytest.mark.slow
def test_real_nights_figures_are_not_stamped_simulated(study, tmp_path):
    cli("export", study.out, "--format", "svg", "--out", tmp_path, check=True)
    assert not [path for path in tmp_path.rglob("*.svg") if "SIMULATED" in path.read_text()]
    assert len(list(tmp_path.glob("roc_adult_device_*.svg"))) == 1
    assert cli("validate", study.out).returncode == 0


def test_simulated_nights_stay_while_they_are_the_only_scored_ones(tmp_path):
    write_cohort(tmp_path / "in", subjects=1, hours=1, seed=0, sensors=())
    edf(tmp_path / "in/real.edf", dict.fromkeys(("Nasal Pressure", "Thorax"), breathing(3600)))
    tables = run_here(tmp_path / "in", tmp_path / "out").cohort_tables
    assert tables["members"]["included"].to_pylist() == [True, True]
    assert set(tables["device_tests"]["n_subjects"].to_pylist()) == {1}  # but they are not pooled


def test_an_archived_nights_home_sensor_is_the_one_that_was_scored(tmp_path):
    lab_night(tmp_path, "a", 8, 8, 0)
    edf(tmp_path / "m.edf", {"Mattress": breathing(3600, seed=1)})
    manifest = "subject_id,recording,sensor,scoring\na,a.edf,,a.csv\na,m.edf,,\na,a_bed.edf,belt,\n"
    run_here(text_file(tmp_path / "m.csv", manifest), tmp_path / "out")
    newer = text_file(tmp_path / "m.csv", f"subject_id,recording\nc,{small_night(tmp_path / 'c.edf')}\n")
    for sensor, is_kept in (("mattress", True), ("belt", False)):
        members = run_here(newer, tmp_path / "out", f"home.sensors={sensor}").cohort_tables["members"]
        assert members["included"].to_pylist() == [is_kept, True]


def test_a_failed_home_sensor_is_in_the_same_flow_whichever_detector_is_primary(tmp_path):
    rows = [
        {"subject_id": name, **row} for name in "ab" for row in lab_night(tmp_path, name, 8, 8, ord(name))
    ]
    for name in "ab":
        edf(
            tmp_path / f"{name}.edf",
            {
                "Flow": breathing(3600, dips(8), seed=ord(name)),
                "SpO2": spo2(3600, [(n, 4) for n in range(240, 3500, 400)]),
            },
        )
    (tmp_path / "b_bed.edf").unlink()
    pd.DataFrame(rows).to_csv(tmp_path / "m.csv", index=False)
    flow = rows_of(run_here(tmp_path / "m.csv", tmp_path / "out", "detectors=[aasm, envelope]"), "flow")
    assert flow.failure_rate.dropna().tolist() == [0.5]


def test_an_archived_night_leaves_the_cohort_only_if_its_home_result_would_differ(tmp_path):
    lab_night(tmp_path, "a", 8, 8, 0), lab_night(tmp_path, "b", 8, 8, 1)
    manifest = "subject_id,recording,sensor,scoring\na,a.edf,,a.csv\na,a_bed.edf,mattress,\nb,b.edf,,b.csv\n"
    run_here(text_file(tmp_path / "m.csv", manifest), tmp_path / "out")
    newer = text_file(tmp_path / "m.csv", "subject_id,recording\nc,c.edf\n")
    edf(tmp_path / "c.edf", {"Flow": breathing(3600, seed=5)})
    for sensors, included in (("mattress", [True, True, True]), ("flow", [False, True, True])):
        summary = run_here(newer, tmp_path / "out", f"home.sensors={sensors}")
        assert summary.cohort_tables["members"]["included"].to_pylist() == included
    warnings = run_here(newer, tmp_path / "out", "home.sensors=belt").warnings()
    assert "home.sensors: no night has a signal with the role belt. They have: flow, mattress" in warnings


def test_the_scorers_rule_is_named_also_when_a_review_is_final(tmp_path):
    edf(
        tmp_path / "in/a.edf",
        {"Flow": breathing(3600, dips(8)), "SpO2": spo2(3600, [(n, 4) for n in (240, 1900)])},
    )
    text_file(tmp_path / "in/a_events.csv", "onset_s,duration_s,type\n200,20,apnea\n")
    review_file(tmp_path / "in/a_review.csv", [200, 300])
    summary = run_here(tmp_path / "in", tmp_path / "out", "scoring.reference_rule=1B")
    assert set(summary.cohort_tables["index_agreement"]["reference_hypopnea_rule"].to_pylist()) == {"rule 1B"}


def test_a_subjects_nights_are_pooled_by_their_hours(tmp_path):
    rows = "subject_id,night,recording,sensor,hypnogram,scoring\n"
    for seed, (subject, hours, count) in enumerate([("a", 1, 12), ("a", 3, 6), ("b", 1, 20), ("b", 1, 24)]):
        edf(tmp_path / f"{seed}.edf", {"bed": breathing(3600 * hours, dips(count), seed=seed)})
        rows += f"{subject},{seed},{seed}.edf,mattress,\n"
    edf(tmp_path / "dead.edf", {"bed": np.zeros(72_000)})
    edf(tmp_path / "psg.edf", {"Flow": breathing(3600, dips(30))})
    text_file(tmp_path / "h.csv", "onset_s,duration_s,stage\n0,3600,N2\n")
    edf(tmp_path / "unstaged.edf", {"Flow": breathing(3600, dips(30), seed=9)})
    text_file(
        tmp_path / "e.csv", "onset_s,duration_s,type\n" + "".join(f"{d[0]},20,apnea\n" for d in dips(30))
    )
    rows += "a,dead,dead.edf,mattress,\na,lost,gone.edf,mattress,\nb,lab,psg.edf,,h.csv\n"
    review_file(tmp_path / "unstaged_review.csv", [onset_s for onset_s, _, _ in dips(30)])
    rows += "b,old,unstaged.edf,,,e.csv\n"
    run_here(text_file(tmp_path / "m.csv", rows), tmp_path / "out")
    subjects = stored(tmp_path / "out", "cohort/subjects.parquet")
    names = ["n_nights", "n_nights_without_index", "events_per_hour", "severity", "n_nights_in_other_class"]
    assert subjects[names].to_numpy().tolist() == [[2, 2, 18 / 4, "normal", 1], [2, 0, 22, "moderate", 0]]
    # The indices are 12 and 2, and 20 and 24: mean squares of 225 between the subjects, and 29 within.
    (row,) = stored(tmp_path / "out", "cohort/night_to_night.parquet").itertuples()
    assert (row.icc, row.other_class_share) == pytest.approx((196 / 254, 1 / 4))


def test_simulated_subjects_have_several_nights_and_some_sleep_badly(tmp_path):
    cli("simulate", "--out", tmp_path, "--subjects", 2, "--nights", 3, "--hours", 0.2, check=True)
    manifest = pd.read_csv(tmp_path / "manifest.csv")
    assert manifest.groupby("subject_id").night.nunique().tolist() == [3, 3]
    assert all((tmp_path / name).exists() for name in manifest.recording)
    sleeper = simulate_sleeper(np.random.default_rng(0), 4, 10, sleep_share=0.4)
    is_awake = np.array(sleeper.stages) == "W"
    moves = sleeper.movement.reshape(len(is_awake), -1).any(axis=1)
    shares = [moves[start : start + 20].mean() for start in range(460) if is_awake[start : start + 20].all()]
    assert is_awake.mean() == 0.6 and min(shares) < 0.15 < 0.4 < max(shares)  # quiet and restless wake


def test_a_simulated_bed_feels_the_effort_of_an_obstructive_apnea_but_not_a_central_one():
    sleeper = simulate_sleeper(np.random.default_rng(0), 2, 40)
    beds = [instruments.mattress(np.random.default_rng(1), sleeper, share)[0].samples for share in (0, 0.5)]
    sizes = {"obstructive_apnea": [], "central_apnea": [], "hypopnea": [], "mixed_apnea": []}
    for event in sleeper.events:
        inside = slice(int((event.onset_s + 2) * RATE_HZ), int((event.onset_s + 9) * RATE_HZ))
        sizes[event.type].append(np.std((beds[1] - beds[0])[inside]))
    assert np.mean(sizes["obstructive_apnea"]) > 20 * np.mean(sizes["central_apnea"])
