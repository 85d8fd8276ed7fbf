"""Which stored nights make up the cohort, and its tables."""

from collections import defaultdict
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
from apneaflow.store.states import Key, NightState, code_hash


@dataclass(frozen=True)
class Nights:
    """Some stored nights, and the few rows that sum each of them up."""

    states: list[NightState]
    tables: dict[str, pa.Table]


@dataclass(frozen=True)
class Cohort:
    """A results folder's nights under one config, and the cohort tables that they give."""

    stored: Nights  # all nights whose tables are whole, for the worklist
    listed: Nights  # the nights that a run's summary shows: those with the current settings, or signed
    pooled: Nights  # the nights that the cohort's figures are made of
    tables: dict[str, pa.Table]
    results: pd.DataFrame  # each pooled night's figures by detector and channel, beside its scorer's
    lost_tables: list[tuple[NightState, Path]]  # each night that has lost a table, and that table's file
    other_settings: list[str]  # the changed settings for which nights are left out


def _nights(catalog: Catalog, states: list[NightState]) -> Nights:
    return Nights(states, catalog.summaries(state.key for state in states))


def _left_out(stored: Nights, changed: dict[Key, list[str]]) -> dict[Key, str]:
    """The nights that are not pooled, each with the code of the first reason."""
    flags = defaultdict(list)
    for note in stored.tables["notes"].select(["subject_id", "night", "code"]).to_pylist():
        flags[note["subject_id"], note["night"]].append(note["code"])
    columns = ["therapy_from_s", "scoring_shift_s", "simulated", "reference_scorer"]
    left_out, passed = {}, {}
    for state, night in zip(stored.states, stored.tables["nights"].select(columns).to_pylist(), strict=True):
        reasons = [
            "other_settings" if changed[state.key] else None,
            "failed" if state.status == "failed" else None,
            *flags[state.key],
            # An earlier release stored no codes, but only these two figures.
            "scoring_shifted" if night["scoring_shift_s"] is not None else None,
            "on_therapy" if night["therapy_from_s"] == 0 else None,
        ]
        if code := left_out_code(state.spec, reasons):
            left_out[state.key] = code
        else:
            passed[state.key] = night["simulated"], night["reference_scorer"] is not None
    return left_out | dict.fromkeys(simulated_beside_real(passed), "simulated")


def _member(state: NightState, code: str | None) -> Row:
    stale = "scored by another version of apneaflow" if state.code_hash != code_hash() else None
    return {
        "subject_id": state.spec.subject_id,
        "night": state.spec.night,
        "included": not code,
        "remark": left_out_remark(code, state.spec) if code else stale,
        "code": code,
    }


def build_cohort(catalog: Catalog, config: Config) -> Cohort:
    """Decide which of the catalog's nights are pooled, and sum them up. No file is written."""
    catalog.read_summaries()
    states = sorted(catalog.states.values(), key=lambda state: state.key)
    lost = [(state, path) for state in states if (path := catalog.lost_table(state.key))]
    stored = _nights(catalog, [state for state in states if not catalog.lost_table(state.key)])
    standing = Standing(catalog.results, config)
    changed = {state.key: standing.changed_settings(state) for state in stored.states}
    left_out = _left_out(stored, changed) | {state.key: "table_lost" for state, _ in lost}
    pooled = _nights(catalog, [state for state in states if state.key not in left_out])

    listed = []
    for state, source in zip(stored.states, stored.tables["nights"]["final_source"].to_pylist(), strict=True):
        is_outdated = changed[state.key] and source != "review"
        if not is_outdated and not (state.status == "ok" and state.spec.exclude):
            listed.append(state)

    members = [_member(state, left_out.get(state.key)) for state in states]
    populations = (config.population_name(state.spec.age_years) for state in states)
    given = [{**member, "population": name} for member, name in zip(members, populations, strict=True)]
    rows, results = sum_up(given, pooled.states, pooled.tables, config)
    rows["members"] = members
    tables = {name: contracts()[name].from_rows(rows.get(name, [])) for name in table_names("cohort")}
    other_settings = sorted(set().union(*changed.values()))
    return Cohort(stored, _nights(catalog, listed), pooled, tables, results, lost, other_settings)
