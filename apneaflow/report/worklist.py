"""The worklist: a row for every stored night. What failed is first, then what is to review, worst first."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from operator import itemgetter
from typing import Any
from urllib.parse import quote

from apneaflow.config.loading import dump_config
from apneaflow.config.names import SEVERITIES, rule_name
from apneaflow.evaluation.final_source import differs_from_signed
from apneaflow.model.types import Row
from apneaflow.report.rendering import render
from apneaflow.report.wording import (
    basis,
    class_difference,
    final_kind,
    has_time_taken_out,
    number,
    signature,
)
from apneaflow.store.cohort import Cohort
from apneaflow.store.later_findings import ARCHIVED
from apneaflow.store.layout import Results
from apneaflow.store.reading import lost_table_warning
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState, code_hash

_STATUSES = ("failed", "to review", "lab's scoring", "signed", "excluded")  # in the order of the list
_STATUS_OF_SOURCE = {"automatic": "to review", "scorer": "lab's scoring", "review": "signed"}
_MEND = "Mend the cause, and run again"
_WITHOUT_RESULT: Row = {"primary": None, "flags": [], "final_events_per_hour": None, "final_severity": None}


def _status(state: NightState, night: Row) -> str:
    if state.status != "ok":
        return state.status
    if state.kept_note and state.kept_note.code == "fails_now":
        return "failed"
    if state.spec.exclude:
        return "excluded"
    return "to review" if differs_from_signed(night) else _STATUS_OF_SOURCE[night["final_source"]]


def _next_step(state: NightState, row: Row, has_other_settings: bool) -> str:
    if row["status"] == "failed":
        return _MEND
    if row["status"] != "to review":
        return "Read the remarks" if row["flags"] and row["status"] != "excluded" else "Nothing"
    sign = "sign again" if row["signed_by"] else "review and sign"
    if state.kept_reason:  # a review is read only when its night is scored
        return f"Put its files back in the inbox and run, then {sign}"
    is_outdated = has_other_settings or state.code_hash != code_hash()
    return f"Run it again, then {sign}" if is_outdated else sign.capitalize()


def _remarks(state: NightState, night: Row, primary: Row, member: Row) -> Iterator[str]:
    """Those that ask for nothing."""
    if difference := class_difference(night, primary):
        yield f"the classes differ: {difference}"
    elif night["final_source"] == "automatic" and primary["is_borderline"]:
        low, high = number(primary["events_per_hour_low"]), number(primary["events_per_hour_high"])
        yield f"borderline: its range, {low} to {high}, spans more than one class"
    if night["signed_by"]:
        yield f"signed by {signature(night)}"
    if state.kept_reason == ARCHIVED:
        yield f"archived: {ARCHIVED}"
    if member["remark"] and member["code"] in (None, "other_settings", "excluded"):
        yield member["remark"]


def _basis(night: Row, primary: Row) -> str:
    rule = rule_name(night["final_hypopnea_rule"], night["final_uses_arousals"])
    automatic_rule = rule_name(primary["hypopnea_rule"], primary["uses_arousals"])
    other_rule = f"automatic by {automatic_rule}" if automatic_rule not in (None, rule) else None
    if (kind := final_kind(night, primary)) is not primary:
        other_rule = "the automatic index is an estimated AHI"
    marked = "time taken out in the review" if has_time_taken_out(night) else None
    return ", ".join(filter(None, (kind["index_name"], basis(night, kind), marked, rule, other_rule)))


def _urgency(row: Row) -> tuple[float, ...]:
    """A night without an index may be the worst of all. Of finished nights, the doubtful come first."""
    index, severity = row["final_events_per_hour"], row["final_severity"]
    rank = SEVERITIES.index(severity) if severity else len(SEVERITIES)
    is_settled = row["status"] != "to review" and not row["flags"]
    return (
        _STATUSES.index(row["status"]),
        is_settled,
        -rank,
        -math.inf if index is None else -index,
        -row["is_new"],
    )


def _whole_rows(cohort: Cohort) -> Iterator[tuple[NightState, dict[str, Any]]]:
    key, tables, flags = itemgetter("subject_id", "night"), cohort.stored.tables, defaultdict(list)
    for note in tables["notes"].to_pylist():
        flags[key(note)].append(note["message"])
    indices = tables["indices"]
    primaries = {key(row): row for row in indices.filter(indices["is_primary"]).to_pylist()}
    members = {key(row): row for row in cohort.tables["members"].to_pylist()}
    for state, row in zip(cohort.stored.states, tables["nights"].to_pylist(), strict=True):
        row = {**_WITHOUT_RESULT, **row, "status": _status(state, row), "remarks": [row["message"]]}
        if primary := primaries.get(state.key):
            row["flags"] = [*state.warnings, *flags[state.key]]
            if row["cheyne_stokes_s"]:
                row["flags"].append(f"Cheyne-Stokes breathing for {row['cheyne_stokes_s'] / 60:.0f} min")
            remarks = list(_remarks(state, row, primary, members[state.key]))
            row |= {"primary": primary, "remarks": remarks, "basis": _basis(row, primary)}
        yield state, row | {"next": _next_step(state, row, members[state.key]["code"] == "other_settings")}


def _rows(cohort: Cohort, run_id: str) -> list[dict[str, Any]]:
    pairs = list(_whole_rows(cohort))
    for state, path in cohort.lost_tables:
        remarks = [lost_table_warning(path, "its results are not shown")]
        pairs.append((state, {**_WITHOUT_RESULT, "status": "failed", "remarks": remarks, "next": _MEND}))
    for state, row in pairs:
        link = f"nights/{quote(state.file_stem)}.html"
        row |= {"name": state.spec.name, "link": link, "is_new": state.run_id == run_id}
    return sorted((row for _, row in pairs), key=_urgency)


def _not_scored(results: Results) -> list[str]:
    with suppress(OSError, ValueError):  # `score` and earlier releases write none
        return list(json.loads(results.not_scored.read_bytes()))
    return []


def worklist_page(cohort: Cohort, record: RunRecord, lab_name: str | None) -> str:
    nights, made_at, labels = _rows(cohort, record.run_id), datetime.now(UTC), Counter[str]()
    for note in cohort.listed.tables["notes"].to_pylist():
        if note["kind"] == "unmapped_label":
            labels[note["label"]] += note["count"]
    return render(
        "worklist.html",
        root="",
        lab_name=lab_name,
        made_at=f"{made_at:%Y-%m-%d %H:%M} UTC",
        nights=nights,
        statuses={status: sum(night["status"] == status for night in nights) for status in _STATUSES},
        newly_scored=sum(night["is_new"] and bool(night["primary"]) for night in nights),
        simulated=sum(night.get("simulated", False) for night in nights),
        labels=labels.most_common(),
        not_scored=_not_scored(record.results),
        config=dump_config(record.config()),
        versions=record.versions(),
        run_id=record.run_id,
        data={
            "made_at": made_at.isoformat(),
            "next_due": record.next_due(),
            "ranks": [*_STATUSES, *SEVERITIES],
        },
    )
