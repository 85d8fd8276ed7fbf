"""The numbers behind the cohort's plots, for the page and for the print figures alike."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pyarrow.compute as pc

from apneaflow.config.names import COMBINED
from apneaflow.report.rendering import channel_rank
from apneaflow.report.wording import rule_name
from apneaflow.store.cohort import Cohort
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_nights

FEW_SUBJECTS = 20  # with fewer, an interval, ICC or kappa is shown with a warning
_MOST_NIGHTS_BY_BREATH = 10
_TYPE_COLUMNS = ("apnea_as_apnea", "apnea_as_hypopnea", "hypopnea_as_apnea", "hypopnea_as_hypopnea")


def display_order(row: dict[str, Any]) -> tuple[str, bool, str, int]:
    return row["population"], row["detector"] != "adaptive", row["detector"], channel_rank(row["channel"])


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def _size(nights: list[list[str]]) -> str:
    subjects = len({subject_id for subject_id, _ in nights})
    only = "only " if subjects < FEW_SUBJECTS else ""
    return f"n = {_count(len(nights), 'night')} of {only}{_count(subjects, 'subject')}"


def _equation(panel: dict[str, Any]) -> str | None:
    if panel["slope"] is None:
        return None
    intercept = panel["intercept_per_hour"]
    return f"y = {panel['slope']:.2f}x {'-' if intercept < 0 else '+'} {abs(intercept):.1f}"


def type_agreement(cohort: Cohort) -> dict[tuple[str, str], dict[str, Counter[str]]]:
    """Matched events by their two types, summed by population and detector, and then by channel."""
    nights = cohort.pooled.tables["nights"].select(["subject_id", "night", "population", "reference_scorer"])
    names = ["subject_id", "night", "scorer", "detector", "channel", *_TYPE_COLUMNS]
    rows = cohort.pooled.tables["agreement"].select(names)
    rows = rows.join(nights, names[:3], ["subject_id", "night", "reference_scorer"], join_type="inner")
    groups = rows.group_by(["population", "detector", "channel"])
    sums: dict[tuple[str, str], dict[str, Counter[str]]] = defaultdict(dict)
    for row in sorted(
        groups.aggregate([(name, "sum") for name in _TYPE_COLUMNS]).to_pylist(), key=display_order
    ):
        if counts := {name: row[f"{name}_sum"] for name in _TYPE_COLUMNS if row[f"{name}_sum"]}:
            sums[row["population"], row["detector"]][row["channel"]] = Counter(counts)
    return dict(sums)


def hypopnea_rules(cohort: Cohort) -> dict[tuple[str, str], set[str]]:
    """Those of the scored nights, by population and detector or "scorer". Only a final scorer's is stored."""
    tables, key, rules = cohort.pooled.tables, ["subject_id", "night"], defaultdict(set)
    indices = tables["indices"].select([*key, "detector", "hypopnea_rule", "uses_arousals"])
    names = ["population", "final_source", "final_hypopnea_rule", "final_uses_arousals"]
    scored = tables["nights"].select([*key, *names]).filter(tables["nights"]["reference_scorer"].is_valid())
    combined = indices.filter(pc.equal(tables["indices"]["channel"], COMBINED))
    for row in combined.join(scored, key, join_type="inner").to_pylist():
        if name := rule_name(row["hypopnea_rule"], row["uses_arousals"]):
            rules[row["population"], row["detector"]].add(name)
        name = rule_name(row["final_hypopnea_rule"], row["final_uses_arousals"])
        if name and row["final_source"] == "scorer":
            rules[row["population"], "scorer"].add(name)
    return dict(rules)


def index_panels(cohort: Cohort) -> list[dict[str, Any]]:
    """Each row of `index_agreement` with its nights' indices and its confusion matrix."""
    panels = {
        (row["population"], row["detector"], row["channel"]): row
        | {"names": [], "reference": [], "detected": [], "confusion": []}
        for row in sorted(cohort.tables["index_agreement"].to_pylist(), key=display_order)
    }
    names = {state.key: state.spec.name for state in cohort.pooled.states}
    for group in cohort.index_pairs:
        panel = panels[group["population"], group["detector"], group["channel"]]
        nights = group["nights"].tolist()
        panel["names"] = [names[subject_id, night] for subject_id, night in nights]
        panel["reference"], panel["detected"] = np.round(group["pairs"], 2).T.tolist()
        panel["size"], panel["equation"] = _size(nights), _equation(panel)
    for row in cohort.tables["confusion"].to_pylist():
        cell = [row["reference_severity"], row["severity"], row["n_nights"]]
        panels[row["population"], row["detector"], row["channel"]]["confusion"].append(cell)
    return list(panels.values())


def rate_boxes(results: Results, cohort: Cohort) -> tuple[str, list[dict[str, Any]]]:
    """What one value is, and a box for each channel. Empty unless there are channels to compare."""
    file_stems = [state.file_stem for state in cohort.pooled.states if state.status == "ok"]
    by_breath = len(file_stems) <= _MOST_NIGHTS_BY_BREATH
    table = read_nights(results, "breaths", file_stems) if by_breath else cohort.pooled.tables["channels"]
    channels = table["channel"].to_numpy()
    rates_bpm = table["rate_bpm" if by_breath else "breath_rate_bpm"].to_numpy()
    boxes = []
    for channel in sorted(set(channels[~np.isnan(rates_bpm)]), key=lambda name: (channel_rank(name), name)):
        figures = np.nanpercentile(rates_bpm[channels == channel], [5, 25, 50, 75, 95]).round(2).tolist()
        boxes.append(
            {"label": channel} | dict(zip(("whislo", "q1", "med", "q3", "whishi"), figures, strict=True))
        )
    return "every breath" if by_breath else "each night (its median)", boxes if len(boxes) > 1 else []


def severity_groups(cohort: Cohort) -> dict[tuple[str, str], list[dict[str, Any]]]:
    """Rows of the severity table by population and detector."""
    groups = defaultdict(list)
    for row in sorted(cohort.tables["severity"].to_pylist(), key=display_order):
        groups[row["population"], row["detector"]].append(row)
    return dict(groups)
