"""The cohort tables, summed in DuckDB from each night's few summary rows. No event is loaded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.evaluation import statistics
from apneaflow.model import Row
from apneaflow.names import SEVERITIES
from apneaflow.store.contracts import contracts
from apneaflow.store.device_tests import device_tests
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_nights
from apneaflow.store.settings import StoredSettings
from apneaflow.store.states import NightState, code_hash
from apneaflow.store.subgroups import subgroups

ON_THERAPY_REMARK = "on therapy all night"
_SUMMARY_TABLES = ("nights", "indices", "agreement", "scorer_agreement", "channels")

# The first scorer's rows. Format version 1 has no coverage, and compared each channel's whole index.
_COMPARED = """
    create view compared as
    select subject_id, night, population, simulated, detector, channel, tp, fp, fn, coverage,
        n.reference_severity, n.reference_events_per_hour,
        if(coverage is null, i.events_per_hour, a.events_per_hour) as events_per_hour,
        if(coverage is null, i.severity, a.severity) as severity
    from agreement a join nights n using (subject_id, night)
        join indices i using (subject_id, night, detector, channel)
    where scorer = reference_scorer and tp is not null and therapy_from_s is distinct from 0
"""
_SEVERITY = """
    with subjects as (
        select population, detector, channel, reference_severity, subject_id,
            bool_or(simulated) as simulated, count(*) as nights, sum(tp) as tp, sum(fp) as fp, sum(fn) as fn,
            sum(coverage order by night) as coverage, count(coverage) as with_coverage
        from compared where $everyone or list_contains($chosen, [subject_id, night]) group by all)
    select population, detector, channel, reference_severity, bool_or(simulated) as simulated,
        count(*) as n_subjects, sum(nights) as n_nights, sum(tp) as tp, sum(fp) as fp, sum(fn) as fn,
        sum(coverage order by subject_id) / nullif(sum(with_coverage), 0) as coverage_mean,
        list([tp, fp, fn] order by subject_id) as counts
    from subjects group by population, detector, channel, reference_severity
    order by population, detector, channel, list_position($severities, reference_severity)
"""
_INDEX_PAIRS = """
    select population, detector, channel, bool_or(simulated) as simulated,
        list([subject_id, night] order by subject_id, night) as nights,
        list([reference_events_per_hour, events_per_hour] order by subject_id, night) as pairs,
        list([reference_severity, severity]) filter (severity is not null) as classes
    from compared where reference_events_per_hour is not null and events_per_hour is not null
    group by population, detector, channel order by population, detector, channel
"""
_CONFUSION = """
    select population, detector, channel, reference_severity, severity, count(*) as n_nights
    from compared where reference_severity is not null and severity is not null group by all order by all
"""
_SCORERS = """
    select population, scorer, other_scorer, count(*) as n_nights,
        sum(tp) as tp, sum(fp) as fp, sum(fn) as fn,
        avg(concordance order by subject_id, night) as concordance_mean,
        sum(tp) / nullif(sum(tp + (fp + fn) / 2), 0) as concordance_pooled,
        list([events_per_hour, other_events_per_hour] order by subject_id, night)
            filter (events_per_hour is not null) as pairs
    from scorer_agreement join nights using (subject_id, night)
    where therapy_from_s is distinct from 0
    group by population, scorer, other_scorer order by population, scorer, other_scorer
"""


@dataclass(frozen=True)
class Cohort:
    """The nights that share the current settings, their summary rows, and the cohort tables."""

    states: list[NightState]
    summaries: dict[str, pa.Table]
    tables: dict[str, pa.Table]
    index_pairs: list[dict[str, Any]]  # for each row of `index_agreement`, its `nights` and their `pairs`


def _select(connection: duckdb.DuckDBPyConnection, sql: str, **values: object) -> list[dict[str, Any]]:
    cursor = connection.execute(sql, values)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


def _members(states: Sequence[NightState], settings: StoredSettings) -> Iterator[Row]:
    for state in states:
        remark = None
        included = settings.match(state) and not (state.status == "ok" and state.spec.exclude)
        if not included:
            remark = (
                f"excluded ({state.spec.exclude})" if state.spec.exclude else "scored with other settings"
            )
        elif state.code_hash != code_hash():
            remark = "scored by another version of apneaflow"
        yield {
            "subject_id": state.key[0],
            "night": state.key[1],
            "included": included,
            "remark": remark,
        }


def _index_agreement(group: Row) -> Row:
    pairs, classes = np.array(group["pairs"]), np.array(group["classes"] or [], dtype=str).reshape(-1, 2)
    names = (
        "bias_per_hour",
        "lower_limit_per_hour",
        "upper_limit_per_hour",
        "slope",
        "intercept_per_hour",
        "pearson_r",
    )
    values = (*statistics.limits_of_agreement(*pairs.T), *statistics.regression(*pairs.T))
    return (
        {name: group[name] for name in ("population", "detector", "channel", "simulated")}
        | dict(zip(names, values, strict=True))
        | {"n_nights": len(pairs), "icc": statistics.icc(pairs), "kappa": statistics.cohens_kappa(*classes.T)}
    )


def _screening(group: Row, config: Config) -> Iterator[Row]:
    reference, measured = np.array(group["pairs"]).T
    for cut in config.rules_for(group["population"]).severity_cuts or ():
        sensitivity, specificity = statistics.sensitivity_and_specificity(reference, measured, cut)
        yield {name: group[name] for name in ("population", "detector", "channel")} | {
            "cut_per_hour": cut,
            "n_positive": int(np.sum(reference >= cut)),
            "n_negative": int(np.sum(reference < cut)),
            "sensitivity": sensitivity,
            "specificity": specificity,
        }


def _scorer_pair(group: dict[str, Any]) -> Row:
    pairs = np.array(group.pop("pairs") or [], dtype=float).reshape(-1, 2)
    return group | {
        "bias_per_hour": statistics.limits_of_agreement(*pairs.T)[0],
        "icc": statistics.icc(pairs),
    }


def _severity_group(group: dict[str, Any], config: Config) -> Row:
    counts = np.array(group.pop("counts"), dtype=float)
    return group | statistics.group_figures(counts, config.cohort.bootstrap_samples, config.cohort.seed)


def _severity_rows(
    connection: duckdb.DuckDBPyConnection, config: Config, only: Sequence[NightState] | None = None
) -> list[Row]:
    chosen = [list(state.key) for state in only] if only else [["", ""]]
    groups = _select(connection, _SEVERITY, severities=list(SEVERITIES), everyone=only is None, chosen=chosen)
    return [_severity_group(group, config) for group in groups]


def build_cohort(results: Results, states: Sequence[NightState], config: Config) -> Cohort:
    states = sorted(states, key=lambda state: state.key)
    members = list(_members(states, StoredSettings(results, config)))
    included = [state for state, member in zip(states, members, strict=True) if member["included"]]
    summaries = {
        name: read_nights(results, name, [state.file_stem for state in included]) for name in _SUMMARY_TABLES
    }
    nights = summaries["nights"].select(["subject_id", "night", "therapy_from_s"]).to_pylist()
    on_therapy = {(row["subject_id"], row["night"]) for row in nights if row["therapy_from_s"] == 0}
    members = [
        {**member, "included": False, "remark": ON_THERAPY_REMARK} if state.key in on_therapy else member
        for state, member in zip(states, members, strict=True)
    ]
    with duckdb.connect() as connection:
        for name, table in summaries.items():
            connection.register(name, table)
        connection.execute(_COMPARED)
        groups = _select(connection, _INDEX_PAIRS)
        rows: dict[str, Sequence[Row]] = {
            "members": members,
            "severity": _severity_rows(connection, config),
            "severity_by_group": [
                {"group_by": config.cohort.group_by, "subgroup": label, **row}
                for label, own in subgroups(included, config.cohort).items()
                for row in _severity_rows(connection, config, own)
            ],
            "device_tests": list(
                device_tests(summaries["channels"], summaries["nights"], config.matching.reference_device)
            ),
            "index_agreement": [_index_agreement(group) for group in groups],
            "screening": [row for group in groups for row in _screening(group, config)],
            "confusion": _select(connection, _CONFUSION),
            "scorers": [_scorer_pair(group) for group in _select(connection, _SCORERS)],
        }
    return Cohort(
        included,
        summaries,
        {name: contracts()[name].from_rows(found) for name, found in rows.items()},
        groups,
    )
