"""Figures by stage, position and type, the views, and the manual's query, against hand calculations."""

import json
import re

import numpy as np
import pytest

from tests.nights import table
from tests.support import ROOT, breathing, cli, edf, review_file, run_here, spo2, stored, text_file

# 10 min awake, 40 min of N2 and 40 min of REM. The last hour is on the back.
STAGES = "onset_s,duration_s,type\n0,600,W\n600,2400,N2\n3000,2400,REM\n0,,Left\n1800,,Supine\n"
# Onset, length, share of the breaths that is left, type, fall of SpO2, and whether an arousal follows.
EVENTS = [
    (300, 20, 0.02, "Obstructive Apnea", 0, False),
    (1000, 30, 0.02, "Obstructive Apnea", 0, False),
    (1400, 16, 0.02, "Central Apnea", 0, False),
    (2200, 20, 0.4, "Hypopnea", 4, False),
    (3400, 20, 0.4, "Hypopnea", 8, False),
    (3800, 20, 0.4, "Hypopnea", 3, False),
    (4200, 20, 0.4, "Hypopnea", 0, True),
    (4600, 40, 0.2, "Hypopnea", 0, False),
]
SLEEP_H = 80 / 60


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyst")
    percent = spo2(5400, [(onset_s + 38, fall) for onset_s, _, _, _, fall, _ in EVENTS])
    percent[20::900] += 1
    arousals = [(event[0] + event[1], 5, "Arousal") for event in EVENTS if event[5]]
    scored = [(onset_s, length_s, kind) for onset_s, length_s, _, kind, _, _ in EVENTS]
    rows = []
    for seed, name in enumerate(("automatic", "scorer", "review", "unstaged", "mattress", "child", "split")):
        flow = breathing(5400, [event[:3] for event in EVENTS], seed=seed)
        signals = {"Mattress" if name == "mattress" else "Flow": flow, "SpO2": percent}
        edf(folder / f"{name}.edf", signals, annotations=arousals * (name in ("automatic", "review")))
        scoring = (
            table(folder / "e.csv", "onset_s,duration_s,type", scored + arousals) if name == "scorer" else ""
        )
        stages = "" if name == "unstaged" else text_file(folder / f"{name}_stages.csv", STAGES)
        rows.append(
            (
                name,
                f"{name}.edf",
                scoring,
                stages,
                8 if name == "child" else 95,
                4000 if name == "split" else "",
            )
        )
    review_file(folder / "review_review.csv", [1000, 3400, 4200, 4600], "hypopnea")
    manifest = table(folder / "m.csv", "subject_id,recording,scoring,hypnogram,age_years,therapy_from", rows)
    run_here(manifest, folder / "out", "linking.use_arousals=true")
    return folder / "out"


def by_subject(results, sql):
    rows = json.loads(cli("query", results, sql, "--format", "json", check=True).stdout)
    return {row["subject_id"]: row for row in rows}


def test_a_scorers_events_add_up_by_stage_position_and_type(results):
    night = stored(results, "nights").set_index("subject_id").loc["scorer"]
    expected = {
        "event_count": 8,
        "rem_count": 4,
        "rem_hours": 2 / 3,
        "rem_per_hour": 6,
        "non_rem_count": 3,
        "non_rem_hours": 2 / 3,
        "other_stage_count": 1,
        "supine_count": 5,
        "supine_hours": 1,
        "non_supine_count": 3,
        "non_supine_hours": 1 / 3,
        "other_position_count": 0,
        "obstructive_apnea_per_hour": 2 / SLEEP_H,
        "central_apnea_per_hour": 1 / SLEEP_H,
        "obstructive_apnea_mean_s": 25,
        "obstructive_apnea_longest_s": 30,
        "hypopnea_mean_s": 24,
        "mixed_apnea_mean_s": np.nan,
    }
    assert {name: night[f"final_{name}"] for name in expected} == pytest.approx(expected, nan_ok=True)
    assert night.under_90_share == pytest.approx(night.under_90_s / 4800) and night.under_90_s > 0


def test_the_manuals_query_gives_a_rules_index_in_rem_of_any_final_result(results):
    (sql,) = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/analyst.md").read_text("utf-8"), re.DOTALL)
    by_1b = sql.replace(">= 3 or has_arousal", ">= 4")
    for query, counts in ((sql, [3, 3, 2, 2]), (by_1b, [1, 1, 1, 1])):
        found = by_subject(results, query)
        indices = [found[name]["rem_per_hour"] for name in ("automatic", "scorer", "review", "mattress")]
        assert indices == pytest.approx([count / (2 / 3) for count in counts], 0.01)


def test_final_events_are_those_of_the_final_index(results):
    counts = by_subject(results, "select subject_id, count(*) as n from final_events group by all")
    nights = stored(results, "nights").set_index("subject_id")
    assert {name: row["n"] for name, row in counts.items()} == nights.final_event_count.to_dict()


def test_the_nsrr_view_has_a_figure_only_where_the_definitions_agree(results):
    rows = by_subject(results, "from nsrr")
    expected = {
        "ahi_hp3u": 6 / SLEEP_H,
        "ahi_hp3r_aasm15": 7 / SLEEP_H,
        "ahi_hp4u_aasm15": 5 / SLEEP_H,
        "oai": 2 / SLEEP_H,
        "cai": 1 / SLEEP_H,
        "phrnumar_f1": 1 / SLEEP_H,
        "minlvlsa": 88,
        "age": 90,
        "ttldursp_f1": 80,
        "ttlprdbd_f1": 90,
        "ttleffsp_f1": 800 / 9,
        "ttllatsp_f1": 10,
        "ttldurws_f1": 0,
        "ttlprdsp_s1sr": 40,
        "pctdursp_s2": 50,
        "pctdursp_sr": 50,
    }
    assert {name: rows["scorer"][f"nsrr_{name}"] for name in expected} == pytest.approx(expected)
    indices = {
        subject: {
            name[5:] for name, value in row.items() if re.search("_(ahi|rei|oai)", name) and value is not None
        }
        for subject, row in rows.items()
    }
    assert indices["automatic"] == indices["review"] == {"ahi_hp3u", "ahi_hp3r_aasm15", "ahi_hp4u_aasm15"}
    assert (indices["unstaged"], indices["child"]) == ({"rei_hp3n", "rei_hp4n_aasm15"}, {"ahi_hp3u"})
    assert indices["mattress"] == indices["split"] == set()
