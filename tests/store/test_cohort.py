"""Cohort tables of nights whose detected and scored events are known by construction."""

import pandas as pd
import pytest

from tests.support import breathing, edf, pick, run_here, text_file

PLANTED_AND_SCORED = {"a": (10, 4), "b": (20, 10), "c": (32, 18)}  # events in a night of one hour


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    inbox, out = tmp_path_factory.mktemp("inbox"), tmp_path_factory.mktemp("out")
    for name, (planted, scored) in PLANTED_AND_SCORED.items():
        dips = [(200 + 100 * n, 20, 0.02) for n in range(planted)]
        edf(inbox / f"{name}.edf", {"Flow": breathing(3600, dips)})
        rows = "".join(f"{onset_s},20,apnea\n" for onset_s, _, _ in dips[:scored])
        text_file(inbox / f"{name}_events.csv", "onset,duration,type\n" + rows)
    run_here(inbox, out)
    return lambda name: pick(pd.read_parquet(out / "cohort" / f"{name}.parquet"), "adaptive")


def test_the_bias_is_detected_minus_scored(cohort):
    # The differences are 6, 10 and 14: mean 10, SD 4.
    columns = ["bias_per_hour", "lower_limit_per_hour", "upper_limit_per_hour"]
    assert cohort("index_agreement")[columns].to_numpy()[0] == pytest.approx([10, 2.16, 17.84])


def test_the_detected_index_is_regressed_on_the_scored_one(cohort):
    # About their means, the sum of products is 464/3 and the scored index's sum of squares 296/3.
    assert cohort("index_agreement").slope.item() == pytest.approx(464 / 296)


def test_confusion_has_the_scored_class_beside_the_detected_one(cohort):
    pairs = cohort("confusion").set_index("reference_severity").severity.to_dict()
    assert pairs == {"normal": "mild", "mild": "moderate", "moderate": "severe"}


def test_recall_and_precision_by_scored_severity(cohort):
    figures = cohort("severity")[["recall_mean", "precision_pooled"]].to_numpy().tolist()
    assert figures == [[1, 4 / 10], [1, 10 / 20], [1, 18 / 32]]


def test_the_bias_between_scorers_is_the_second_minus_the_first(tmp_path):
    edf(tmp_path / "a.edf", {"Flow": breathing(3600)})
    for name, count in (("first", 4), ("second", 7)):
        rows = "".join(f"{200 + 100 * n},20,apnea\n" for n in range(count))
        text_file(tmp_path / f"{name}.csv", "onset,duration,type\n" + rows)
    rows = "subject_id,recording,scoring,scorer\na,a.edf,first.csv,A\na,a.edf,second.csv,B\n"
    run_here(text_file(tmp_path / "m.csv", rows), tmp_path / "out")
    assert pd.read_parquet(tmp_path / "out/cohort/scorers.parquet").bias_per_hour.item() == 3


def test_a_child_is_screened_by_its_class_and_age_0_has_a_subgroup(tmp_path):
    central = [(150 + 300 * n, 25, 0.02) for n in range(12)]
    edf(tmp_path / "a.edf", dict.fromkeys(("Flow", "Thorax"), breathing(3600, central, period_s=3)))
    text_file(
        tmp_path / "e.csv", "onset,duration,type\n" + "".join(f"{a[0]},25,central apnea\n" for a in central)
    )
    rows = "subject_id,recording,scoring,age_years\nchild,a.edf,e.csv,8\nnewborn,a.edf,e.csv,0\n"
    run_here(
        text_file(tmp_path / "m.csv", rows),
        tmp_path / "out",
        "cohort.group_by=age_years",
        "cohort.group_cuts=1",
    )
    screening = pick(pd.read_parquet(tmp_path / "out/cohort/screening.parquet"), "adaptive", "combined")
    assert screening[["n_positive", "n_negative", "specificity"]].to_numpy().tolist() == [[0, 1, 1]] * 3
    groups = pd.read_parquet(tmp_path / "out/cohort/severity_by_group.parquet")
    assert dict(zip(groups.subgroup, groups.population, strict=True)) == {
        "1 or more": "child",
        "under 1": "infant",
    }
