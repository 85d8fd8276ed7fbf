"""The cohort tables that hold a result against the scorer: events, indices, classes and the patient flow.

A result is one detector on one channel, or another device. `rows` has one row for each night that has it.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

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

RESULT = ["population", "detector", "channel"]
Tables = dict[str, list[Row]]


def compared_nights(rows: pd.DataFrame) -> pd.DataFrame:
    """The nights that have both the scorer's index and the result's."""
    return rows.dropna(subset=["reference_events_per_hour", "events_per_hour"])


def both_indices(pairs: pd.DataFrame) -> tuple[Array, Array]:
    """The scorer's indices of the compared nights, and the result's."""
    return pairs["reference_events_per_hour"].to_numpy(float), pairs["events_per_hour"].to_numpy(float)


def _subject_numbers(rows: pd.DataFrame) -> Array:
    """For each night, its subject's place among the sorted ids."""
    return np.asarray(pd.factorize(rows["subject_id"], sort=True)[0])


def _size(rows: pd.DataFrame) -> dict[str, int]:
    return {"n_subjects": rows["subject_id"].nunique(), "n_nights": len(rows)}


def _event_row(matched: pd.DataFrame, config: Config) -> dict[str, object]:
    counts = matched.groupby("subject_id")[["tp", "fp", "fn"]].sum().to_numpy(float)
    return {
        **_size(matched),
        "simulated": matched["simulated"].any(),
        **dict(zip(("tp", "fp", "fn"), map(int, counts.sum(axis=0)), strict=True)),
        "coverage_mean": matched["coverage"].mean(),
        **event_agreement(counts).with_intervals(np.arange(len(counts)), config.cohort),
    }


def _ranks(classes: pd.Series) -> Array:
    return np.asarray(pd.Categorical(classes, SEVERITIES).codes)


def _rule_columns(pairs: pd.DataFrame) -> dict[str, str | None]:
    ours = pairs[["hypopnea_rule", "uses_arousals"]].drop_duplicates().to_numpy(object, na_value=None)
    rules = {
        "hypopnea_rule": {name for rule in ours if (name := rule_name(*rule))},
        "reference_hypopnea_rule": set(pairs["reference_hypopnea_rule"].astype(object).fillna(UNSTATED_RULE)),
    }
    return {column: ", or ".join(sorted(names)) or None for column, names in rules.items()}


def _index_row(pairs: pd.DataFrame, config: Config) -> dict[str, object]:
    reference, measured = both_indices(pairs)
    low, high = pairs[["events_per_hour_low", "events_per_hour_high"]].to_numpy(float).T
    subjects = _subject_numbers(pairs)
    figures = index_agreement(reference, measured).with_intervals(subjects, config.cohort)
    row: dict[str, object] = {
        **_size(pairs),
        "n_nights_estimated": pairs["calibrated_on"].count(),
        "n_nights_learned_from": pairs["was_learned_from"].eq(True).sum(),
        **_rule_columns(pairs),
        "simulated": pairs["simulated"].any(),
        **figures,
        **limit_intervals(figures, subjects),
        **share_columns("in_range_share", (low <= reference) & (reference <= high), subjects, ~np.isnan(low)),
    }
    if len(graded := pairs.dropna(subset=["reference_severity", "severity"])):
        scored, detected = _ranks(graded["reference_severity"]), _ranks(graded["severity"])
        subjects = _subject_numbers(graded)
        row |= class_agreement(scored, detected).with_intervals(subjects, config.cohort)
        row |= share_columns("same_class_share", scored == detected, subjects)
    return row


def _screening_rows(pairs: pd.DataFrame, config: Config) -> Iterator[tuple[str, Row]]:
    """Rows of `screening` and `roc`. They go by classes, since a child's leaves out its central apneas."""
    population = config.rules_for(pairs["population"].iloc[0])
    (_, index), subjects = both_indices(pairs), _subject_numbers(pairs)
    # `pause` stores no class, so its index is graded here.
    ungraded = pairs["events_per_hour"][pairs["severity"].isna()]
    classes = pairs["severity"].astype(object).fillna(ungraded.map(partial(severity, population=population)))
    for rank, cut in enumerate(population.severity_cuts or (), 1):
        is_ill = pairs["reference_severity"].isin(SEVERITIES[rank:]).to_numpy()
        is_called = classes.isin(SEVERITIES[rank:]).to_numpy()
        figures = screening.screening_figures(is_ill, is_called, index, subjects, config.cohort.seed)
        yield "screening", {"cut_per_hour": cut, **figures}
        if screening.has_both(is_ill):
            names = ("threshold_per_hour", "sensitivity", "specificity")
            for point in zip(*screening.roc_points(is_ill, index), strict=True):
                yield "roc", {"cut_per_hour": cut, **dict(zip(names, point, strict=True))}


def _result_rows(rows: pd.DataFrame, config: Config) -> Iterator[tuple[str, Row]]:
    """All rows of one result, each with the name of its table."""
    if len(matched := rows.dropna(subset="tp")):
        yield "severity_total", _event_row(matched, config)
    for name in (*SEVERITIES, None):
        is_of_class = matched["reference_severity"] == name if name else matched["reference_severity"].isna()
        if is_of_class.any():
            yield "severity", {"reference_severity": name, **_event_row(matched[is_of_class], config)}
    if len(pairs := compared_nights(rows)):
        yield "index_agreement", _index_row(pairs, config)
        yield from _screening_rows(pairs, config)
        for (scored, detected), count in pairs.groupby(["reference_severity", "severity"]).size().items():
            yield "confusion", {"reference_severity": scored, "severity": detected, "n_nights": count}


def agreement_tables(results: pd.DataFrame, config: Config) -> Tables:
    """The rows of the tables that compare each result with the scorer."""
    tables: Tables = defaultdict(list)
    for key, rows in results.groupby(RESULT):
        for name, row in _result_rows(rows, config):
            tables[name].append({**dict(zip(RESULT, key, strict=True)), **row})
    return tables


def _steps(members: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Each stored night, with the step at which it leaves the study, and the first reason that applies."""
    nights = members.merge(rows.drop(columns="reference_events_per_hour"), "left", ["subject_id", "night"])
    is_on_its_own = (nights["channel"] == HOME) | (nights["detector"] == OTHER_DEVICE)
    is_split = nights["therapy_from_s"].notna() & is_on_its_own
    is_against_rei = nights["calibrated_on"].notna() & nights["staging"].isna()
    against_rei = "calibrated, but the scorer's index is an REI; run without the calibration to compare them"
    uncompared = "with too little time in common, or scored events that cannot be matched"
    ways_out = (
        (nights["code"] == "failed", "failed", ""),
        (nights["code"].notna(), "left_out", nights["remark"]),
        (nights["reference_events_per_hour"].isna(), "left_out", "without a scorer's index"),
        (nights["channel"].isna(), "left_out", "without this sensor, or stored before this result existed"),
        (is_split, "left_out", "split by therapy, which the sensor does not know of"),
        (is_against_rei, "left_out", against_rei),
        (nights["own_per_hour"].isna(), "without_index", ""),
        (nights["events_per_hour"].isna(), "left_out", uncompared),
    )
    holds, steps, reasons = zip(*ways_out, strict=True)
    return nights.assign(step=np.select(holds, steps, "compared"), reason=np.select(holds, reasons, ""))


def flow_rows(members: pd.DataFrame, results: pd.DataFrame) -> Iterator[Row]:
    """The patient flow of each result that a night with a scorer's index has. `members` are all nights."""
    for key, rows in results.groupby(RESULT):
        if rows["reference_events_per_hour"].isna().all():
            continue
        result = dict(zip(RESULT, key, strict=True))
        nights = _steps(members[members["population"] == result["population"]], rows)
        tried = nights[nights["step"].isin(["without_index", "compared"])]
        is_failure = (tried["step"] == "without_index").to_numpy()
        yield {**result, "step": "given", **_size(nights)}
        yield {**result, "step": "failed", **_size(nights[nights["step"] == "failed"])}
        for reason, left_out in nights[nights["step"] == "left_out"].groupby("reason"):
            yield {**result, "step": "left_out", "reason": reason, **_size(left_out)}
        failure_rate = share_columns("failure_rate", is_failure, _subject_numbers(tried))
        yield {**result, "step": "without_index", **_size(tried[is_failure]), **failure_rate}
        yield {**result, "step": "compared", **_size(tried[~is_failure])}
