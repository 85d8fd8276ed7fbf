"""The cohort tables' rows, summed in DuckDB from each night's few summary rows. No event is loaded."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from apneaflow.config.names import SEVERITIES
from apneaflow.config.schema import CohortSettings, Config, Matching
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation import statistics
from apneaflow.evaluation.indices import severity
from apneaflow.io.tabular.table import parse_field
from apneaflow.model.types import Row
from apneaflow.store.states import NightState

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# The first scorer's rows. Format version 1 has no coverage, and compared each channel's whole index.
_COMPARED = """
    create view compared as
    select subject_id, night, population, simulated, detector, channel, tp, fp, fn, coverage,
        n.reference_severity, n.reference_events_per_hour,
        if(coverage is null, i.events_per_hour, a.events_per_hour) as events_per_hour,
        if(coverage is null, i.severity, a.severity) as severity
    from agreement a join nights n using (subject_id, night)
        join indices i using (subject_id, night, detector, channel)
    where scorer = reference_scorer and tp is not null
"""
# A sum of decimals is the same in any order, and a sum of floats is not.
_SEVERITY = """
    with subjects as (
        select population, detector, channel, reference_severity, subject_id,
            bool_or(simulated) as simulated, count(*) as nights, sum(tp) as tp, sum(fp) as fp, sum(fn) as fn,
            sum(coverage::decimal(18, 16)) as coverage, count(coverage) as with_coverage
        from compared where $everyone or list_contains($chosen, [subject_id, night]) group by all)
    select population, detector, channel, reference_severity, bool_or(simulated) as simulated,
        count(*) as n_subjects, sum(nights) as n_nights, sum(tp) as tp, sum(fp) as fp, sum(fn) as fn,
        sum(coverage)::double / nullif(sum(with_coverage), 0) as coverage_mean,
        list([tp, fp, fn]::double[] order by subject_id) as counts
    from subjects group by population, detector, channel, reference_severity
    order by population, detector, channel, list_position($severities, reference_severity)
"""
_INDEX_PAIRS = """
    select population, detector, channel, simulated, subject_id, night,
        reference_events_per_hour, events_per_hour, reference_severity, severity
    from compared where reference_events_per_hour is not null and events_per_hour is not null
    order by population, detector, channel, subject_id, night
"""
_CONFUSION = """
    select population, detector, channel, reference_severity, severity, count(*) as n_nights
    from compared where reference_severity is not null and severity is not null group by all order by all
"""
# A pair has one row, also if its order differs between nights.
_SCORERS = """
    with ranked as (
        select *, list_position($order, scorer) < list_position($order, other_scorer) as is_in_order
        from scorer_agreement),
    pairs as (
        from ranked where is_in_order union all
        select * replace (other_scorer as scorer, scorer as other_scorer, fn as fp, fp as fn,
            other_events_per_hour as events_per_hour, events_per_hour as other_events_per_hour)
        from ranked where not is_in_order)
    select population, scorer, other_scorer, count(*) as n_nights,
        sum(tp) as tp, sum(fp) as fp, sum(fn) as fn,
        avg(concordance order by subject_id, night) as concordance_mean,
        list([events_per_hour, other_events_per_hour] order by subject_id, night)
            filter (events_per_hour is not null) as pairs
    from pairs join nights using (subject_id, night)
    group by population, scorer, other_scorer order by population, scorer, other_scorer
"""


def _select(connection: "DuckDBPyConnection", sql: str, **values: object) -> list[dict[str, Any]]:
    cursor = connection.execute(sql, values)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


def _index_groups(connection: "DuckDBPyConnection") -> Iterator[dict[str, Any]]:
    """For each detector and channel, its `nights` and their `pairs` of indices and of `classes`."""
    rows, keys = connection.execute(_INDEX_PAIRS).df(), ["population", "detector", "channel"]
    for key, group in rows.groupby(keys, sort=False):
        yield dict(zip(keys, key, strict=True)) | {
            "simulated": bool(group["simulated"].any()),
            "nights": group[["subject_id", "night"]].to_numpy(object),
            "pairs": group[["reference_events_per_hour", "events_per_hour"]].to_numpy(),
            "classes": group[["reference_severity", "severity"]].to_numpy(object, na_value=None),
        }


def _index_agreement(group: Row) -> Row:
    pairs, classes = group["pairs"], group["classes"][group["classes"][:, 1].astype(bool)].astype(str)
    bias, lower, upper = statistics.limits_of_agreement(*pairs.T)
    slope, intercept, pearson_r = statistics.regression(*pairs.T)
    return (
        {name: group[name] for name in ("population", "detector", "channel", "simulated")}
        | {"bias_per_hour": bias, "lower_limit_per_hour": lower, "upper_limit_per_hour": upper}
        | {"slope": slope, "intercept_per_hour": intercept, "pearson_r": pearson_r}
        | {"n_nights": len(pairs), "icc": statistics.icc(pairs), "kappa": statistics.cohens_kappa(*classes.T)}
    )


def _screening(group: Row, config: Config) -> Iterator[Row]:
    """By the nights' classes, since a child's class leaves out central apneas that the index counts."""
    population = config.rules_for(group["population"])
    # `pause` stores no class, so its index is graded here.
    classes = group["classes"].copy()
    is_ungraded = ~classes.astype(bool)
    classes[is_ungraded] = [severity(index, population) for index in group["pairs"][is_ungraded]]
    for rank, cut in enumerate(population.severity_cuts or (), 1):
        is_sick, is_called = np.isin(classes, SEVERITIES[rank:]).T
        sensitivity, specificity = statistics.sensitivity_and_specificity(is_sick, is_called)
        yield {name: group[name] for name in ("population", "detector", "channel")} | {
            "cut_per_hour": cut,
            "n_positive": int(np.sum(is_sick)),
            "n_negative": int(np.sum(~is_sick)),
            "sensitivity": sensitivity,
            "specificity": specificity,
        }


def scorer_pairs(tables: Mapping[str, pa.Table]) -> list[tuple[str, str]]:
    """Each two scorers who share a night, in the order that they have there."""
    names = tables["scorer_agreement"].select(["scorer", "other_scorer"]).to_pydict().values()
    return list(dict.fromkeys(zip(*names, strict=True)))


def _scorer_pair(group: dict[str, Any]) -> Row:
    pairs = np.array(group.pop("pairs") or [], dtype=float).reshape(-1, 2)
    return group | {
        "concordance_pooled": statistics.Counts(group["tp"], group["fp"], group["fn"]).concordance,
        "bias_per_hour": statistics.limits_of_agreement(*pairs.T)[0],
        "icc": statistics.icc(pairs),
    }


def _severity_rows(
    connection: "DuckDBPyConnection", config: Config, only: Sequence[NightState] | None = None
) -> list[Row]:
    chosen = [list(state.key) for state in only] if only else [["", ""]]
    groups = _select(connection, _SEVERITY, severities=list(SEVERITIES), everyone=only is None, chosen=chosen)
    counts = [np.array(group.pop("counts"), dtype=float) for group in groups]
    figures = statistics.group_figures(counts, config.cohort.bootstrap_samples, config.cohort.seed)
    return [group | columns for group, columns in zip(groups, figures, strict=True)]


def _subgroup_label(text: str, cuts: Sequence[float]) -> str | None:
    if not cuts:
        return text or None
    if (value := parse_field(text)) is None:
        return None
    place = bisect_right(cuts, value)
    if place in (0, len(cuts)):
        return f"{cuts[-1]:g} or more" if place else f"under {cuts[0]:g}"
    return f"{cuts[place - 1]:g} to under {cuts[place]:g}"


def _subgroups(states: Sequence[NightState], settings: CohortSettings) -> dict[str, list[NightState]]:
    """By label. A night without a value is in none."""
    groups = defaultdict(list)
    for state in states if settings.group_by else ():
        age_years = state.spec.age_years
        columns = {"age_years": "" if age_years is None else str(age_years), **state.spec.extras}
        if label := _subgroup_label(columns.get(settings.group_by or "", ""), sorted(settings.group_cuts)):
            groups[label].append(state)
    return dict(sorted(groups.items()))


def _rate_spread(name: str, rates_bpm: Array) -> Row:
    return {
        f"{name}_bpm": rates_bpm.mean(),
        f"{name}_min_bpm": rates_bpm.min(),
        f"{name}_max_bpm": rates_bpm.max(),
        f"{name}_sd_bpm": rates_bpm.std(ddof=1) if len(rates_bpm) > 1 else None,
    }


def _device_tests(channels: pa.Table, nights: pa.Table, settings: Matching) -> Iterator[Row]:
    """Each channel's breathing rate against the reference channel's, with one pair of values a subject."""
    rates: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    measured = channels.select(["subject_id", "night", "channel", "breath_rate_bpm"]).drop_null()
    for subject_id, night, channel, rate_bpm in zip(*measured.to_pydict().values(), strict=True):
        rates[subject_id, night][channel] = rate_bpm
    pairs: dict[tuple[str, str, str], dict[str, list[tuple[float, float]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for row in nights.select(["subject_id", "night", "population"]).to_pylist():
        by_channel = rates[row["subject_id"], row["night"]]
        standard = settings.reference_among(by_channel)
        for channel in by_channel.keys() - {standard}:
            pairs[row["population"], channel, standard][row["subject_id"]].append(
                (by_channel[channel], by_channel[standard])
            )
    for (population, channel, standard), by_subject in sorted(pairs.items()):
        means = [rows[0] if len(rows) == 1 else np.mean(rows, axis=0) for rows in by_subject.values()]
        device, reference = np.array(means).T
        yield {
            "population": population,
            "channel": channel,
            "reference_channel": standard,
            "n_subjects": len(device),
            **_rate_spread("rate", device),
            **_rate_spread("reference_rate", reference),
            **statistics.paired_tests(device, reference),
        }


def sum_up(
    states: Sequence[NightState], tables: Mapping[str, pa.Table], config: Config
) -> tuple[dict[str, Sequence[Row]], list[dict[str, Any]]]:
    """The rows of each table; and for each row of `index_agreement`, its `nights` and their `pairs`."""
    import duckdb  # late, so that it holds no memory while a night is staged

    with duckdb.connect() as connection:
        for name, table in tables.items():
            connection.register(name, table)
        connection.execute(_COMPARED)
        groups = list(_index_groups(connection))
        order = list(dict.fromkeys([*config.scoring.scorers, *chain(*scorer_pairs(tables)), ""]))
        return {
            "severity": _severity_rows(connection, config),
            "severity_by_group": [
                {"group_by": config.cohort.group_by, "subgroup": label, **row}
                for label, members in _subgroups(states, config.cohort).items()
                for row in _severity_rows(connection, config, members)
            ],
            "device_tests": list(_device_tests(tables["channels"], tables["nights"], config.matching)),
            "index_agreement": [_index_agreement(group) for group in groups],
            "screening": [row for group in groups for row in _screening(group, config)],
            "confusion": _select(connection, _CONFUSION),
            "scorers": [_scorer_pair(group) for group in _select(connection, _SCORERS, order=order)],
        }, groups
