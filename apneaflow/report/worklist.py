"""The worklist: what failed, what is still to review with the worst first, and what is done."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from apneaflow.config.loading import dump_config
from apneaflow.config.names import SEVERITIES, rule_name
from apneaflow.evaluation.final_source import differs_from_signed
from apneaflow.model.types import Row
from apneaflow.report.rendering import render
from apneaflow.report.wording import basis, class_difference, final_kind, number, signature
from apneaflow.store.cohort import Cohort
from apneaflow.store.runs import RunRecord

_STATUSES = ("failed", "to review", "lab's scoring", "signed", "excluded")  # in the order of the list
_STATUS_OF_SOURCE = {"automatic": "to review", "scorer": "lab's scoring", "review": "signed"}

Key = tuple[str, str]


def _doubts(cohort: Cohort) -> tuple[dict[Key, list[str]], Counter[str]]:
    """Each night's reasons for a look, and the unknown labels of all."""
    doubts: dict[Key, list[str]] = defaultdict(list)
    doubts |= {state.key: list(state.warnings) for state in cohort.listed.states if state.warnings}
    labels: Counter[str] = Counter()
    for note in cohort.listed.tables["notes"].to_pylist():
        doubts[note["subject_id"], note["night"]].append(note["message"])
        if note["kind"] == "unmapped_label":
            labels[note["label"]] += note["count"]
    return doubts, labels


def _verdict(night: Row, primary: Row | None, doubts: list[str]) -> dict[str, object]:
    if primary is None:
        return {"status": night["status"], "needs_a_look": False, "remarks": [night["message"]]}
    remarks = list(doubts)
    if night["cheyne_stokes_s"]:
        remarks.append(f"Cheyne-Stokes breathing for {night['cheyne_stokes_s'] / 60:.0f} min")
    needs_a_look = bool(remarks)
    if difference := class_difference(night, primary):
        remarks.append(f"the classes differ: {difference}")
    elif night["final_source"] == "automatic" and primary["is_borderline"]:
        low, high = number(primary["events_per_hour_low"]), number(primary["events_per_hour_high"])
        remarks.append(f"borderline: its range, {low} to {high}, spans more than one class")
    if night["signed_by"]:
        remarks.append(f"signed by {signature(night)}")
    status = "to review" if differs_from_signed(night) else _STATUS_OF_SOURCE[night["final_source"]]
    is_archived = night["kept_reason"] not in (None, *doubts)  # any other reason is among the doubts
    if status == "to review" and is_archived:
        remarks.append("archived: to add a review, put its recording back in the inbox")
    rule = rule_name(night["final_hypopnea_rule"], night["final_uses_arousals"])
    automatic_rule = rule_name(primary["hypopnea_rule"], primary["uses_arousals"])
    other_rule = f"automatic by {automatic_rule}" if automatic_rule not in (None, rule) else None
    if (kind := final_kind(night, primary)) is not primary:
        other_rule = "the automatic index is an estimated AHI"
    return {
        "status": status,
        "needs_a_look": needs_a_look,
        "remarks": remarks,
        "basis": ", ".join(filter(None, (kind["index_name"], basis(night, kind), rule, other_rule))),
    }


def _urgency(row: Row) -> tuple[float, ...]:
    """A night without an index may be the worst of all. Of finished nights, the doubtful come first."""
    index, severity = row["final_events_per_hour"], row["final_severity"]
    rank = SEVERITIES.index(severity) if severity else len(SEVERITIES)
    is_settled = row["status"] != "to review" and not row["needs_a_look"]
    return (
        _STATUSES.index(row["status"]),
        is_settled,
        -rank,
        -math.inf if index is None else -index,
        -row["is_new"],
    )


def _rows(cohort: Cohort, run_id: str, doubts: dict[Key, list[str]]) -> list[dict[str, Any]]:
    indices = cohort.listed.tables["indices"]
    primaries = indices.filter(indices["is_primary"]).to_pylist()
    by_key = {(row["subject_id"], row["night"]): row for row in primaries}
    rows: list[dict[str, Any]] = cohort.listed.tables["nights"].to_pylist()
    for state, row in zip(cohort.listed.states, rows, strict=True):
        primary = by_key.get(state.key)
        row |= _verdict(row, primary, doubts[state.key])
        row |= {"name": state.spec.name, "link": f"nights/{quote(state.file_stem)}.html"}
        row |= {"primary": primary, "is_new": state.run_id == run_id}
    return sorted(rows, key=_urgency)


def _is_stale(member: Row, listed: set[Key]) -> bool:
    is_older = member["remark"] and member["code"] in (None, "other_settings")
    return is_older or (member["subject_id"], member["night"]) not in listed


def worklist_page(cohort: Cohort, record: RunRecord, remarks: Sequence[str]) -> str:
    doubts, labels = _doubts(cohort)
    nights, made_at = _rows(cohort, record.run_id, doubts), datetime.now(UTC)
    members, config = cohort.tables["members"].to_pylist(), record.config()
    listed = {state.key for state in cohort.listed.states}
    return render(
        "worklist.html",
        root="",
        lab_name=config.report.lab_name,
        made_at=f"{made_at:%Y-%m-%d %H:%M} UTC",
        nights=nights,
        statuses={status: sum(night["status"] == status for night in nights) for status in _STATUSES},
        newly_scored=sum(night["is_new"] and bool(night["primary"]) for night in nights),
        simulated=sum(night["simulated"] for night in nights),
        labels=labels.most_common(),
        stale=[row for row in members if _is_stale(row, listed)],
        listed=listed,
        remarks=remarks,
        config=dump_config(config),
        versions=record.versions(),
        run_id=record.run_id,
        data={
            "made_at": made_at.isoformat(),
            "next_due": record.next_due(),
            "ranks": [*_STATUSES, *SEVERITIES],
        },
    )
