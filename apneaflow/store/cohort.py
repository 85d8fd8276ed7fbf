"""Which stored nights make up the cohort, and its tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.store.catalog import Catalog
from apneaflow.store.cohort_sums import sum_up
from apneaflow.store.contracts import contracts
from apneaflow.store.layout import Results
from apneaflow.store.standing import Standing, left_out_reason
from apneaflow.store.states import NightState, code_hash

_LOST_TABLE_REMARK = "with a lost or damaged table"


@dataclass(frozen=True)
class Nights:
    """Some stored nights, and the few rows that sum each of them up."""

    states: list[NightState]
    tables: dict[str, pa.Table]


@dataclass(frozen=True)
class Cohort:
    listed: Nights  # those that the worklist shows: all with the current settings, and the signed ones
    pooled: Nights  # those that the cohort's figures are made of
    tables: dict[str, pa.Table]
    index_pairs: list[dict[str, Any]]  # for each row of `index_agreement`, its `nights` and their `pairs`
    lost_tables: dict[tuple[str, str], Path]  # one of each night that is left out for that
    other_settings: list[str]  # for which nights are left out


def _is_signed(results: Results, state: NightState) -> bool:
    return state.status == "ok" and not state.spec.exclude and bool(results.stored_review(state.file_stem))


def build_cohort(catalog: Catalog, config: Config) -> Cohort:
    catalog.read_summaries()
    results, states = catalog.results, sorted(catalog.states.values(), key=lambda state: state.key)
    lost = {state.key: paths[0] for state in states if (paths := catalog.lost_tables(state.key))}
    standing = Standing(results, config)
    whole = [state for state in states if state.key not in lost]
    changed = {state.key: standing.changed_settings(state) for state in whole}
    reasons: dict[tuple[str, str], str | None] = dict.fromkeys(lost, _LOST_TABLE_REMARK)
    # A night that was excluded before it was scored has no results to leave out, and stays on the worklist.
    for state in whole:
        has_other_settings = bool(changed[state.key])
        if state.status == "ok" or has_other_settings:
            reasons[state.key] = left_out_reason(state.spec, has_other_settings=has_other_settings)
    current = [state for state in whole if not reasons.get(state.key) or _is_signed(results, state)]
    listed = Nights(current, catalog.summaries(state.key for state in current))
    facts = listed.tables["nights"].select(["therapy_from_s", "scoring_shift_s"]).to_pylist()
    for state, night in zip(current, facts, strict=True):
        if state.status == "ok" and not reasons[state.key]:
            reasons[state.key] = left_out_reason(state.spec, **night)
    included = [state for state in current if not reasons.get(state.key)]
    pooled = Nights(included, catalog.summaries(state.key for state in included))
    rows, index_pairs = sum_up(pooled.states, pooled.tables, config)
    members = []
    for state in states:
        stale = "scored by another version of apneaflow" if state.code_hash != code_hash() else None
        reason, (subject_id, night) = reasons.get(state.key), state.key
        members.append(
            {"subject_id": subject_id, "night": night, "included": not reason, "remark": reason or stale}
        )
    tables = {
        name: contracts()[name].from_rows(found) for name, found in {"members": members, **rows}.items()
    }
    other_settings = sorted({key for keys in changed.values() for key in keys})
    return Cohort(listed, pooled, tables, index_pairs, lost, other_settings)
