"""The worklist: a row for every stored night. What failed is first, then what is to review, worst first."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from operator import itemgetter
from urllib.parse import quote

from apneaflow.config.loading import dump_config
from apneaflow.config.names import SEVERITIES, rule_name
from apneaflow.evaluation.final_source import differs_from_signed
from apneaflow.model.types import Row
from apneaflow.report import wording
from apneaflow.report.rendering import render
from apneaflow.store.cohort import Cohort
from apneaflow.store.later_findings import ARCHIVED
from apneaflow.store.layout import Results
from apneaflow.store.reading import lost_table_warning
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState, code_hash

_STATUSES = ("failed", "to review", "lab's scoring", "signed", "excluded")  # The list has this order.
_STATUS_OF_SOURCE = {"automatic": "to review", "scorer": "lab's scoring", "review": "signed"}
_MEND = "Mend the cause, and run again"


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
    if state.kept_reason:  # A review is read only when its night is scored.
        return f"Put its files back in the inbox and run, then {sign}"
    is_outdated = has_other_settings or state.code_hash != code_hash()
    return f"Run it again, then {sign}" if is_outdated else sign.capitalize()


def _remarks(state: NightState, night: Row, primary: Row, member: Row) -> Iterator[str]:
    """Yield the remarks on a night that ask for no action."""
    if difference := wording.class_difference(night, primary):
        yield f"the classes differ: {difference}"
    elif night["final_source"] == "automatic" and primary["is_borderline"]:
        yield f"borderline: its range, {wording.index_range(primary)}, spans more than one class"
    if night["signed_by"]:
        yield f"signed by {wording.signature(night)}"
    if state.kept_reason == ARCHIVED:
        yield f"archived: {ARCHIVED}"
    if member["remark"] and member["code"] in (None, "other_settings", "excluded"):
        yield member["remark"]


def _basis(night: Row, primary: Row) -> str:
    """Say what the final index rests on, and where the automatic one differs."""
    rule = rule_name(night["final_hypopnea_rule"], night["final_uses_arousals"])
    automatic_rule = rule_name(primary["hypopnea_rule"], primary["uses_arousals"])
    other_rule = f"automatic by {automatic_rule}" if automatic_rule not in (None, rule) else None
    if (kind := wording.final_kind(night, primary)) is not primary:
        other_rule = "the automatic index is an estimated AHI"
    if rule and night["final_source"] == "review":  # a reviewer may keep events that the rule would not
        rule = f"the review began with {rule}"
    marked = "time taken out in the review" if wording.has_time_taken_out(night) else None
    return ", ".join(filter(None, (kind["index_name"], wording.basis(night, kind), marked, rule, other_rule)))


def _urgency(row: Row) -> tuple[float, ...]:
    """Sort by status, then flagged before settled, then worst first. A missing index counts as worst."""
    index, severity = row["final_events_per_hour"], row["final_severity"]
    rank = SEVERITIES.index(severity) if severity else len(SEVERITIES)
    is_settled = row["status"] != "to review" and not row["flags"]
    worst_first = -rank, -math.inf if index is None else -index
    return _STATUSES.index(row["status"]), is_settled, *worst_first, -row["is_new"]


def _failed_row(state: NightState, run_id: str, remark: str | None) -> Row:
    """Return the row of a night without a result. That of any other night builds on it."""
    return {
        "name": state.spec.name,
        "link": f"nights/{quote(state.file_stem)}.html",
        "is_new": state.run_id == run_id,
        "status": "failed",
        "next": _MEND,
        "remarks": [remark],
        "flags": [],
        **dict.fromkeys(("primary", "final_events_per_hour", "final_severity")),
    }


def _rows(cohort: Cohort, run_id: str) -> Iterator[Row]:
    key, tables, flags = itemgetter("subject_id", "night"), cohort.stored.tables, defaultdict(list)
    for note in tables["notes"].to_pylist():
        flags[key(note)].append(note["message"])
    indices = tables["indices"]
    primaries = {key(row): row for row in indices.filter(indices["is_primary"]).to_pylist()}
    members = {key(row): row for row in cohort.tables["members"].to_pylist()}
    for state, night in zip(cohort.stored.states, tables["nights"].to_pylist(), strict=True):
        row = {**_failed_row(state, run_id, night["message"]), **night, "status": _status(state, night)}
        if primary := primaries.get(state.key):
            row["flags"] = [*state.warnings, *flags[state.key]]
            if night["cheyne_stokes_s"]:
                row["flags"].append(f"Cheyne-Stokes breathing for {night['cheyne_stokes_s'] / 60:.0f} min")
            remarks = list(_remarks(state, night, primary, members[state.key]))
            row |= {"primary": primary, "remarks": remarks, "basis": _basis(night, primary)}
        yield row | {"next": _next_step(state, row, members[state.key]["code"] == "other_settings")}
    for state, path in cohort.lost_tables:
        yield _failed_row(state, run_id, lost_table_warning(path, "its results are not shown"))


def _not_scored(results: Results) -> list[str]:
    with suppress(OSError, ValueError):  # `score` and earlier releases do not write this file.
        return list(json.loads(results.not_scored.read_bytes()))
    return []


def worklist_page(cohort: Cohort, record: RunRecord, lab_name: str | None) -> str:
    nights = sorted(_rows(cohort, record.run_id), key=_urgency)
    made_at, labels = datetime.now(UTC), Counter[str]()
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
        data={"made_at": made_at.isoformat(), "next_due": record.next_due(), "ranks": _STATUSES + SEVERITIES},
    )
