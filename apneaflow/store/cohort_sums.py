"""The cohort tables' rows, from each night's few summary rows. No event is loaded."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from apneaflow.config.names import HOME, OTHER_DEVICE, rule_name
from apneaflow.config.schema import Config, Matching
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation import statistics
from apneaflow.evaluation.cohort_agreement import index_agreement
from apneaflow.evaluation.indices import severity
from apneaflow.io.tabular.table import parse_field
from apneaflow.model.types import Row
from apneaflow.store.states import NightState
from apneaflow.store.study_sums import NIGHT, Tables, agreement_tables, flow_rows
from apneaflow.store.subject_sums import SUBJECTS, night_to_night_rows, subject_row
from apneaflow.system.text import caseless

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_MOST_PER_HOUR = 360  # no index is higher than that of 10 s events, back to back
_BY_GROUP = ("severity", "severity_total", "index_agreement", "screening")
_NIGHTS = """
    create view about as
    select subject_id, night, population, simulated, nullif(staging, 'estimated') as staging, therapy_from_s,
        reference_scorer, reference_severity, reference_events_per_hour, reference_hypopnea_rule,
        final_uses_arousals is null as is_of_earlier_release
    from nights
"""
# Each result is set beside the first scorer's. Format version 1 has no coverage: it compared the whole index.
_RESULTS = """
    select n.*, i.detector, i.channel, i.events_per_hour as own_per_hour, events_per_hour_low,
        events_per_hour_high, hypopnea_rule, uses_arousals, home_sensors, coverage,
        calibrated_on, was_learned_from,
        columns('^(tp|fp|fn|.*_as_.*)$')::double,
        if(coverage is null and tp is not null, i.events_per_hour, a.events_per_hour) as events_per_hour,
        if(coverage is null and tp is not null, i.severity, a.severity) as severity
    from about n join indices i using (subject_id, night)
        left join (
            select a.* from agreement a join about using (subject_id, night) where scorer = reference_scorer
        ) a using (subject_id, night, detector, channel)
    where i.channel != 'on_therapy' order by n.subject_id, n.night, i.detector, i.channel
"""
# Each pair of scorers has one row, even if their order differs between nights.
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


def manifest_cell(state: NightState, column: str) -> str:
    """A night's text in one of the manifest's own columns or in `age_years`, whatever the name's case."""
    age_years = state.spec.age_years
    cells = {"age_years": "" if age_years is None else str(age_years), **state.spec.extras}
    return next((text for name, text in cells.items() if caseless(name) == caseless(column)), "")


def device_index(text: str) -> float | None:
    """Another device's index from a cell. None for a number such as -1 or 999, which codes a failure."""
    per_hour = parse_field(text)
    return per_hour if per_hour is not None and 0 <= per_hour <= _MOST_PER_HOUR else None


def _cells(rows: pd.DataFrame, states: Sequence[NightState], column: str) -> list[str]:
    """A manifest's column, with a cell for each of these rows."""
    by_key = {state.key: manifest_cell(state, column) for state in states}
    return [by_key[key] for key in rows[NIGHT].itertuples(index=False, name=None)]


def _other_device(column: str, nights: pd.DataFrame, cells: Sequence[str], config: Config) -> pd.DataFrame:
    """Another device's indices from a manifest's column, as rows of `_RESULTS`."""
    indices = [device_index(text) for text in cells]
    populations = map(config.rules_for, nights["population"])
    own_per_hour = np.array(indices, dtype=float)
    return nights.assign(
        detector=OTHER_DEVICE,
        channel=column,
        own_per_hour=own_per_hour,
        # The device's index of a split night includes the therapy, so it is not compared.
        events_per_hour=np.where(nights["therapy_from_s"].isna(), own_per_hour, np.nan),
        severity=list(map(severity, indices, populations)),
    )


def scorer_pairs(tables: Mapping[str, pa.Table]) -> list[tuple[str, str]]:
    """Each pair of scorers who share a night, in the order that they have in that night."""
    names = tables["scorer_agreement"].select(["scorer", "other_scorer"]).to_pydict().values()
    return list(dict.fromkeys(zip(*names, strict=True)))


def _scorer_pair(group: dict[str, Any]) -> Row:
    pairs = np.array(group.pop("pairs") or [], dtype=float).reshape(-1, 2)
    of_indices = index_agreement(*pairs.T).estimates() if len(pairs) else {}
    return group | {
        "concordance_pooled": statistics.Counts(group["tp"], group["fp"], group["fn"]).concordance,
        "bias_per_hour": of_indices.get("bias_per_hour"),
        "icc": of_indices.get("icc"),
    }


def _subgroup_label(text: str, cuts: Sequence[float]) -> str | None:
    if not cuts:
        return text or None
    if (value := parse_field(text)) is None:
        return None
    place = bisect_right(cuts, value)
    if place in (0, len(cuts)):
        return f"{cuts[-1]:g} or more" if place else f"under {cuts[0]:g}"
    return f"{cuts[place - 1]:g} to under {cuts[place]:g}"


def _subgroup_tables(results: pd.DataFrame, states: Sequence[NightState], config: Config) -> Tables:
    """The `_by_group` tables. A night without a value in `cohort.group_by` is in no subgroup."""
    if not (column := config.cohort.group_by):
        return {}
    cuts = sorted(config.cohort.group_cuts)
    subgroups = [_subgroup_label(text, cuts) for text in _cells(results, states, column)]
    tables: Tables = {f"{name}_by_group": [] for name in _BY_GROUP}
    for label, rows in results.assign(subgroup=subgroups).groupby("subgroup"):
        of_subgroup, names = agreement_tables(rows, config), {"group_by": column, "subgroup": label}
        for name in _BY_GROUP:
            tables[f"{name}_by_group"] += [{**names, **row} for row in of_subgroup[name]]
    return tables


def of_one_origin(nights: pa.Table) -> pa.Table:
    """Return the simulated nights if the pool has any, and otherwise all.

    A pool mixes the two only if its real nights have no scorer.
    """
    return nights.filter(nights["simulated"]) if any(nights["simulated"].to_pylist()) else nights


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
    # For each population, channel and reference channel: each subject's two rates in each night.
    pairs: dict[tuple[str, str, str], dict[str, list[tuple[float, float]]]] = defaultdict(dict)
    for row in nights.select(["subject_id", "night", "population"]).to_pylist():
        by_channel = rates[row["subject_id"], row["night"]]
        standard = settings.reference_among(by_channel)
        for channel in by_channel.keys() - {standard}:
            of_subject = pairs[row["population"], channel, standard].setdefault(row["subject_id"], [])
            of_subject.append((by_channel[channel], by_channel[standard]))
    for (population, channel, standard), by_subject in sorted(pairs.items()):
        device, reference = np.array([np.mean(rows, axis=0) for rows in by_subject.values()]).T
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
    members: Sequence[Row], states: Sequence[NightState], tables: Mapping[str, pa.Table], config: Config
) -> tuple[Tables, pd.DataFrame]:
    """The cohort tables' rows, and each pooled night's results beside its first scorer's.

    `members` are all stored nights with their population. `states` and `tables` are those of the pooled ones.
    """
    import duckdb  # imported late, so that it holds no memory while a night is scored

    failed = Counter((one["subject_id"], one["population"]) for one in members if one["code"] == "failed")
    with duckdb.connect() as connection:
        for name, table in tables.items():
            connection.register(name, table)
        connection.execute(_NIGHTS)
        nights, results = connection.execute("from about").df(), connection.execute(_RESULTS).df()
        scorers = []
        if pairs := scorer_pairs(tables):
            order = list(dict.fromkeys([*config.scoring.scorers, *chain(*pairs)]))
            scorers = [_scorer_pair(row) for row in _select(connection, _SCORERS, order=order)]
        subjects = [
            subject_row(row, failed[row["subject_id"], row["population"]], config)
            for row in _select(connection, SUBJECTS)
        ]
    # The home result is one result, whichever detector each night had as its primary one.
    home = results[results["channel"] == HOME]
    for detector in home.dropna(subset="own_per_hour")["detector"].mode()[:1]:
        results.loc[home.index, "detector"] = detector
    columns = dict.fromkeys(config.cohort.other_devices)
    devices = [_other_device(column, nights, _cells(nights, states, column), config) for column in columns]
    results = pd.concat([results, *devices], ignore_index=True)
    # An earlier release applied `scoring.reference_rule`, but did not store it with the night.
    if (rule := config.scoring.reference_rule) != "all":
        named, is_earlier = results["reference_hypopnea_rule"], results["is_of_earlier_release"]
        results["reference_hypopnea_rule"] = named.astype(object).mask(is_earlier, rule_name(rule, None))
    given = pd.DataFrame(members, columns=[*NIGHT, "population", "code", "remark"])
    given = given.merge(nights[[*NIGHT, "reference_events_per_hour"]], "left", NIGHT)
    device_tests = _device_tests(tables["channels"], of_one_origin(tables["nights"]), config.matching)
    return {
        **agreement_tables(results, config),
        **_subgroup_tables(results, states, config),
        "flow": list(flow_rows(given, results)),
        "subjects": subjects,
        "night_to_night": list(night_to_night_rows(subjects, config)),
        "device_tests": list(device_tests),
        "scorers": scorers,
    }, results
