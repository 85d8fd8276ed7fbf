"""Which stored nights make up the cohort, and its tables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.model.types import Row
from apneaflow.store.catalog import Catalog
from apneaflow.store.cohort_sums import sum_up
from apneaflow.store.contracts import contracts, table_names
from apneaflow.store.standing import Standing, left_out_code, left_out_remark, simulated_beside_real
from apneaflow.store.states import NightState, code_hash


@dataclass(frozen=True)
class Nights:
    """Some stored nights, and the few rows that sum each of them up."""

    states: list[NightState]
    tables: dict[str, pa.Table]


@dataclass(frozen=True)
class Cohort:
    stored: Nights  # all whose tables are whole
    listed: Nights  # those that a run's summary shows: all with the current settings, and the signed ones
    pooled: Nights  # those that the cohort's figures are made of
    tables: dict[str, pa.Table]
    results: pd.DataFrame  # each pooled night's, by detector and channel, beside its scorer's
    lost_tables: list[tuple[NightState, Path]]  # one of each night that is left out for that
    other_settings: list[str]  # for which nights are left out


def _with_findings(
    catalog: Catalog, states: Sequence[NightState]
) -> Iterator[tuple[NightState, Row, list[str | None]]]:
    """Each night, with a few of its columns of `nights` and the codes of its flags."""
    tables, found = catalog.summaries(state.key for state in states), defaultdict(list)
    for note in tables["notes"].select(["subject_id", "night", "code"]).to_pylist():
        found[note["subject_id"], note["night"]].append(note["code"])
    nights = (
        tables["nights"]
        .select(["therapy_from_s", "scoring_shift_s", "final_source", "simulated", "reference_scorer"])
        .to_pylist()
    )
    return ((state, night, found[state.key]) for state, night in zip(states, nights, strict=True))


def _member(state: NightState, code: str | None) -> Row:
    stale = "scored by another version of apneaflow" if state.code_hash != code_hash() else None
    remark = left_out_remark(code, state.spec) if code else stale
    return {
        "subject_id": state.key[0],
        "night": state.key[1],
        "included": not code,
        "remark": remark,
        "code": code,
    }


def build_cohort(catalog: Catalog, config: Config) -> Cohort:
    catalog.read_summaries()
    results, states = catalog.results, sorted(catalog.states.values(), key=lambda state: state.key)
    lost = {state.key: paths[0] for state in states if (paths := catalog.lost_tables(state.key))}
    standing = Standing(results, config)
    whole = [state for state in states if state.key not in lost]
    changed = {state.key: standing.changed_settings(state) for state in whole}
    left_out, shown, passed = dict.fromkeys(lost, "table_lost"), [], {}
    for state, night, found in _with_findings(catalog, whole):
        first = [
            "other_settings" if changed[state.key] else None,
            "failed" if state.status == "failed" else None,
        ]
        if code := left_out_code(
            state.spec, [*first, *found], night["therapy_from_s"], night["scoring_shift_s"]
        ):
            left_out[state.key] = code
        else:
            passed[state.key] = night["simulated"], night["reference_scorer"] is not None
        is_outdated = changed[state.key] and night["final_source"] != "review"
        if not is_outdated and not (state.status == "ok" and state.spec.exclude):
            shown.append(state)
    left_out |= dict.fromkeys(simulated_beside_real(passed), "simulated")
    included = [state for state in whole if state.key not in left_out]
    nights = (Nights(some, catalog.summaries(s.key for s in some)) for some in (whole, shown, included))
    stored, listed, pooled = nights
    members = [_member(state, left_out.get(state.key)) for state in states]
    populations = (config.population_name(state.spec.age_years) for state in states)
    given = [{**member, "population": name} for member, name in zip(members, populations, strict=True)]
    rows, compared = sum_up(given, pooled.states, pooled.tables, config)
    rows["members"] = members
    tables = {name: contracts()[name].from_rows(rows.get(name, [])) for name in table_names("cohort")}
    other_settings = sorted({key for keys in changed.values() for key in keys})
    damaged = [(state, lost[state.key]) for state in states if state.key in lost]
    return Cohort(stored, listed, pooled, tables, compared, damaged, other_settings)
