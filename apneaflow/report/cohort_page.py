"""The cohort's two pages: the worklist, with the nights that need attention on top, and the validation."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

import pyarrow.compute as pc

from apneaflow.config.loading import dump_config
from apneaflow.model import Row
from apneaflow.names import SEVERITIES
from apneaflow.report.cohort_figures import (
    FEW_SUBJECTS,
    index_panels,
    rate_boxes,
    severity_groups,
    type_agreement,
)
from apneaflow.report.rendering import assets, render
from apneaflow.report.wording import basis, number
from apneaflow.store.cohort import ON_THERAPY_REMARK, Cohort
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_nights
from apneaflow.store.runs import RunRecord
from apneaflow.store.writing import Change

STATUSES = ("failed", "needs a look", "borderline", "ok", "excluded")  # the most urgent first

Key = tuple[str, str]
COHORT_PAGES = ("index.html", "validation.html")


def _doubts(record: RunRecord, cohort: Cohort) -> tuple[dict[Key, list[str]], Counter[str]]:
    """Each night's reasons for a look, and the unknown labels of all."""
    flagged = [state.file_stem for state in cohort.listed.states if state.status == "ok" and state.message]
    doubts: dict[Key, list[str]] = defaultdict(list)
    doubts |= {state.key: list(state.warnings) for state in cohort.listed.states if state.warnings}
    labels: Counter[str] = Counter()
    for note in read_nights(record.results, "notes", flagged).filter(pc.field("needs_attention")).to_pylist():
        doubts[note["subject_id"], note["night"]].append(note["message"])
        if note["kind"] == "unmapped_label":
            labels[note["label"]] += note["count"]
    return doubts, labels


def _verdict(night: Row, primary: Row | None, doubts: list[str]) -> dict[str, object]:
    if primary is None:
        return {"status": night["status"], "reasons": [night["message"]]}
    reasons = list(doubts)
    if night["cheyne_stokes_s"]:
        reasons.append(f"Cheyne-Stokes breathing for {night['cheyne_stokes_s'] / 60:.0f} min")
    status = "needs a look" if reasons else "borderline" if primary["is_borderline"] else "ok"
    if primary["is_borderline"]:
        low, high = number(primary["events_per_hour_low"]), number(primary["events_per_hour_high"])
        reasons.append(f"its range, {low} to {high}, spans more than one class")
    return {
        "status": status,
        "reasons": reasons,
        "basis": f"{primary['index_name']}, {basis(night, primary)}",
    }


def _rows(cohort: Cohort, run_id: str, doubts: dict[Key, list[str]]) -> list[dict[str, Any]]:
    indices = cohort.listed.tables["indices"]
    primaries = indices.filter(indices["is_primary"]).to_pylist()
    by_key = {(row["subject_id"], row["night"]): row for row in primaries}
    rows = [
        night
        | _verdict(night, by_key.get(state.key), doubts[state.key])
        | {"name": state.spec.name, "link": f"nights/{quote(state.file_stem)}.html"}
        | {"primary": by_key.get(state.key), "is_new": state.run_id == run_id}
        for state, night in zip(cohort.listed.states, cohort.listed.tables["nights"].to_pylist(), strict=True)
    ]
    return sorted(
        rows, key=lambda row: (not row["is_new"] and row["status"] != "failed", STATUSES.index(row["status"]))
    )


def _worklist_page(cohort: Cohort, record: RunRecord, remarks: Sequence[str]) -> str:
    doubts, labels = _doubts(record, cohort)
    nights, made_at = _rows(cohort, record.run_id, doubts), datetime.now(UTC)
    members = cohort.tables["members"].to_pylist()
    return render(
        "worklist.html",
        root="",
        made_at=f"{made_at:%Y-%m-%d %H:%M} UTC",
        nights=nights,
        statuses={status: sum(night["status"] == status for night in nights) for status in STATUSES},
        newly_scored=sum(night["is_new"] and bool(night["primary"]) for night in nights),
        simulated=sum(night["simulated"] for night in nights),
        labels=labels.most_common(),
        stale=[row for row in members if row["remark"] not in (None, ON_THERAPY_REMARK)],
        remarks=remarks,
        config=dump_config(record.config()),
        versions=record.versions(),
        run_id=record.run_id,
        data={
            "made_at": made_at.isoformat(),
            "next_due": record.next_due(),
            "ranks": [*STATUSES, *SEVERITIES],
        },
    )


def _validation_page(results: Results, cohort: Cohort) -> str:
    rates_of, boxes = rate_boxes(results, cohort)
    compared = cohort.pooled.tables["nights"].select(["subject_id", "reference_scorer"]).to_pylist()
    return render(
        "validation.html",
        root="",
        simulated=sum(cohort.pooled.tables["nights"]["simulated"].to_pylist()),
        subjects=len({row["subject_id"] for row in compared if row["reference_scorer"]}),
        few=FEW_SUBJECTS,
        automatic=cohort.pooled.tables["nights"]["staging"].to_pylist().count("automatic"),
        on_therapy=cohort.tables["members"]["remark"].to_pylist().count(ON_THERAPY_REMARK),
        severity=severity_groups(cohort),
        types=type_agreement(cohort),
        scorers=cohort.tables["scorers"].to_pylist(),
        rates_of=rates_of,
        data={"panels": index_panels(cohort), "boxes": boxes, "severities": SEVERITIES},
    )


def write_cohort_page(change: Change, cohort: Cohort, record: RunRecord, remarks: Sequence[str]) -> None:
    report = change.results.report
    for name, content in assets().items():  # only those that differ: plotly's script alone is 5 MB
        if not (report / name).exists() or (report / name).read_bytes() != content:
            change.put(report / name, content)
    pages = (_worklist_page(cohort, record, remarks), _validation_page(change.results, cohort))
    for name, page in zip(COHORT_PAGES, pages, strict=True):
        change.put(report / name, page)
