"""The cohort tables that hold a result against the scorer: events, indices, classes and the patient flow.

A result is one detector on one channel, or another device. `rows` has one row for each night that has it.
They are NumPy records, since pandas would take longer over these small tables than scoring a night does.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from apneaflow.config.names import HOME, OTHER_DEVICE, SEVERITIES, UNSTATED_RULE, rule_name
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation import screening
from apneaflow.evaluation.cohort_agreement import (
    class_agreement,
    event_agreement,
    index_agreement,
    limit_intervals,
)
from apneaflow.evaluation.indices import severity
from apneaflow.evaluation.resampling import share_columns
from apneaflow.model.types import Row

NIGHT = ["subject_id", "night"]
RESULT = ["population", "detector", "channel"]
Tables = dict[str, list[Row]]


def compared_nights(rows: Any) -> Any:
    """The nights that have both the scorer's index and the result's, of a DataFrame or of records."""
    return rows[pd.notna(rows["reference_events_per_hour"]) & pd.notna(rows["events_per_hour"])]


def both_indices(pairs: Any) -> tuple[Array, Array]:
    """The scorer's indices of the compared nights, and the result's."""
    return np.asarray(pairs["reference_events_per_hour"], float), np.asarray(pairs["events_per_hour"], float)


def _records(table: pd.DataFrame) -> Array:
    """The table as NumPy records. A missing number is NaN, and any other missing value is None."""
    types = {name: float if kind == "float64" else object for name, kind in table.dtypes.items()}
    records = np.empty(len(table), list(types.items()))
    for name, kind in types.items():
        records[name] = table[name].to_numpy(kind, na_value=np.nan if kind is float else None)
    return records


def _by_result(table: pd.DataFrame) -> Iterator[tuple[dict[str, str], Array]]:
    """The columns that name each result, and its rows."""
    records = _records(table)
    for key, places in sorted(table.groupby(RESULT).indices.items()):
        yield dict(zip(RESULT, key, strict=True)), records[places]


def _subject_numbers(rows: Array) -> Array:
    """For each night, its subject's place among the sorted ids."""
    return np.unique(rows["subject_id"], return_inverse=True)[1]


def _size(rows: Array) -> dict[str, int]:
    return {"n_subjects": len(set(rows["subject_id"])), "n_nights": len(rows)}


def _event_row(matched: Array, config: Config) -> dict[str, object]:
    subjects, coverage = _subject_numbers(matched), matched["coverage"][pd.notna(matched["coverage"])]
    counts = np.column_stack([np.bincount(subjects, matched[name]) for name in ("tp", "fp", "fn")])
    return {
        **_size(matched),
        "simulated": any(matched["simulated"]),
        **dict(zip(("tp", "fp", "fn"), map(int, counts.sum(axis=0)), strict=True)),
        "coverage_mean": coverage.mean() if len(coverage) else None,
        **event_agreement(counts).with_intervals(np.arange(len(counts)), config.cohort),
    }


def _ranks(classes: Array) -> Array:
    return np.array([SEVERITIES.index(name) for name in classes])


def _rule_columns(pairs: Array) -> dict[str, str | None]:
    rules = {
        "hypopnea_rule": set(filter(None, map(rule_name, pairs["hypopnea_rule"], pairs["uses_arousals"]))),
        "reference_hypopnea_rule": {name or UNSTATED_RULE for name in pairs["reference_hypopnea_rule"]},
    }
    return {column: ", or ".join(sorted(names)) or None for column, names in rules.items()}


def _with_both_classes(pairs: Array) -> Array:
    return np.asarray(pairs[pd.notna(pairs["reference_severity"]) & pd.notna(pairs["severity"])])


def _index_row(pairs: Array, config: Config) -> dict[str, object]:
    reference, measured = both_indices(pairs)
    low, high = pairs["events_per_hour_low"], pairs["events_per_hour_high"]
    subjects = _subject_numbers(pairs)
    figures = index_agreement(reference, measured).with_intervals(subjects, config.cohort)
    row: dict[str, object] = {
        **_size(pairs),
        "n_nights_estimated": pd.notna(pairs["calibrated_on"]).sum(),
        "n_nights_learned_from": np.count_nonzero(pairs["was_learned_from"]),
        **_rule_columns(pairs),
        "simulated": any(pairs["simulated"]),
        **figures,
        **limit_intervals(figures, subjects),
        **share_columns("in_range_share", (low <= reference) & (reference <= high), subjects, ~np.isnan(low)),
    }
    if len(graded := _with_both_classes(pairs)):
        scored, detected = _ranks(graded["reference_severity"]), _ranks(graded["severity"])
        subjects = _subject_numbers(graded)
        row |= class_agreement(scored, detected).with_intervals(subjects, config.cohort)
        row |= share_columns("same_class_share", scored == detected, subjects)
    return row


def _screening_rows(pairs: Array, config: Config) -> Iterator[tuple[str, Row]]:
    """Rows of `screening` and `roc`. They go by classes, since a child's leaves out its central apneas."""
    population = config.rules_for(pairs["population"][0])
    (_, index), subjects = both_indices(pairs), _subject_numbers(pairs)
    # `pause` stores no class, so its index is graded here.
    classes = [
        name or severity(rate, population) for name, rate in zip(pairs["severity"], index, strict=True)
    ]
    for rank, cut in enumerate(population.severity_cuts or (), 1):
        is_ill = np.isin(pairs["reference_severity"], SEVERITIES[rank:])
        is_called = np.isin(np.array(classes, dtype=object), SEVERITIES[rank:])
        figures = screening.screening_figures(is_ill, is_called, index, subjects, config.cohort.seed)
        yield "screening", {"cut_per_hour": cut, **figures}
        if screening.has_both(is_ill):
            names = ("threshold_per_hour", "sensitivity", "specificity")
            for point in zip(*screening.roc_points(is_ill, index), strict=True):
                yield "roc", {"cut_per_hour": cut, **dict(zip(names, point, strict=True))}


def _result_rows(rows: Array, config: Config) -> Iterator[tuple[str, Row]]:
    """All rows of one result, each with the name of its table."""
    if len(matched := rows[pd.notna(rows["tp"])]):
        yield "severity_total", _event_row(matched, config)
    for name in (*SEVERITIES, None):
        if len(of_class := matched[matched["reference_severity"] == name]):
            yield "severity", {"reference_severity": name, **_event_row(of_class, config)}
    if len(pairs := compared_nights(rows)):
        yield "index_agreement", _index_row(pairs, config)
        yield from _screening_rows(pairs, config)
        classes = _with_both_classes(pairs)[["reference_severity", "severity"]].tolist()
        for (scored, detected), count in sorted(Counter(classes).items()):
            yield "confusion", {"reference_severity": scored, "severity": detected, "n_nights": count}


def agreement_tables(results: pd.DataFrame, config: Config) -> Tables:
    """The rows of the tables that compare each result with the scorer."""
    tables: Tables = defaultdict(list)
    for result, rows in _by_result(results):
        for name, row in _result_rows(rows, config):
            tables[name].append({**result, **row})
    return tables


def _steps(members: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """For each result and stored night: the step at which it leaves the study, and the first reason."""
    scored = results.loc[results["reference_events_per_hour"].notna(), RESULT].drop_duplicates()
    nights = scored.merge(members, on="population").merge(
        results.drop(columns="reference_events_per_hour"), "left", [*RESULT, *NIGHT], indicator=True
    )
    lacks_result = nights["_merge"] == "left_only"
    is_on_its_own = (nights["channel"] == HOME) | (nights["detector"] == OTHER_DEVICE)
    is_split = nights["therapy_from_s"].notna() & is_on_its_own
    is_against_rei = nights["calibrated_on"].notna() & nights["staging"].isna()
    against_rei = "calibrated, but the scorer's index is an REI; run without the calibration to compare them"
    uncompared = "with too little time in common, or scored events that cannot be matched"
    ways_out = (
        (nights["code"] == "failed", "failed", ""),
        (nights["code"].notna(), "left_out", nights["remark"]),
        (nights["reference_events_per_hour"].isna(), "left_out", "without a scorer's index"),
        (lacks_result, "left_out", "without this sensor, or stored before this result existed"),
        (is_split, "left_out", "split by therapy, which the sensor does not know of"),
        (is_against_rei, "left_out", against_rei),
        (nights["own_per_hour"].isna(), "without_index", ""),
        (nights["events_per_hour"].isna(), "left_out", uncompared),
    )
    holds, steps, reasons = zip(*ways_out, strict=True)
    step, reason = np.select(holds, steps, "compared"), np.select(holds, reasons, "")
    return nights[[*RESULT, "subject_id"]].assign(step=step, reason=reason)


def flow_rows(members: pd.DataFrame, results: pd.DataFrame) -> Iterator[Row]:
    """The patient flow of each result that a night with a scorer's index has. `members` are all nights."""
    for result, nights in _by_result(_steps(members, results)):
        left_out = nights[nights["step"] == "left_out"]
        tried = nights[np.isin(nights["step"], ["without_index", "compared"])]
        is_failure = tried["step"] == "without_index"
        yield {**result, "step": "given", **_size(nights)}
        yield {**result, "step": "failed", **_size(nights[nights["step"] == "failed"])}
        for reason in sorted(set(left_out["reason"])):
            size = _size(left_out[left_out["reason"] == reason])
            yield {**result, "step": "left_out", "reason": reason, **size}
        failure_rate = share_columns("failure_rate", is_failure, _subject_numbers(tried))
        yield {**result, "step": "without_index", **_size(tried[is_failure]), **failure_rate}
        yield {**result, "step": "compared", **_size(tried[~is_failure])}
