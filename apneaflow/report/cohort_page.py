"""The cohort's page, and the scripts and styles that all pages share."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from importlib import resources
from typing import Any
from urllib.parse import quote

import pyarrow.compute as pc

from apneaflow.config.loading import dump_config
from apneaflow.names import SEVERITIES
from apneaflow.report.cohort_figures import index_panels, rate_boxes, severity_groups
from apneaflow.report.rendering import render
from apneaflow.store.cohort import Cohort
from apneaflow.store.reading import read_nights
from apneaflow.store.runs import RunRecord
from apneaflow.store.writing import Change

_NIGHT_COLUMNS = [
    "status",
    "message",
    "population",
    "simulated",
    "reference_events_per_hour",
    "reference_severity",
    "odi3_per_hour",
]
_INDEX_COLUMNS = [
    "subject_id",
    "night",
    "events_per_hour",
    "index_name",
    "severity",
    "hours",
    "detector",
    "channel",
]


def _put_assets(change: Change) -> None:
    """Only those that differ: plotly's script alone is 5 MB."""
    assets = [*(resources.files("apneaflow.report") / "assets").iterdir()]
    for asset in (*assets, resources.files("plotly") / "package_data" / "plotly.min.js"):
        path, content = change.results.report / "assets" / asset.name, asset.read_bytes()
        if not path.exists() or path.read_bytes() != content:
            change.put(path, content)


def _night_rows(cohort: Cohort) -> list[dict[str, Any]]:
    indices, agreement = (
        table.filter(table["is_primary"])
        for table in (cohort.summaries["indices"], cohort.summaries["agreement"])
    )
    primary = {(row["subject_id"], row["night"]): row for row in indices.select(_INDEX_COLUMNS).to_pylist()}
    columns = agreement.select(["subject_id", "night", "concordance"]).to_pylist()
    concordance = {(row["subject_id"], row["night"]): row["concordance"] for row in reversed(columns)}
    return [
        row
        | {
            "name": state.spec.name,
            "link": f"nights/{quote(state.file_stem)}.html",
            "primary": primary.get(state.key),
            "concordance": concordance.get(state.key),
        }
        for state, row in zip(
            cohort.states, cohort.summaries["nights"].select(_NIGHT_COLUMNS).to_pylist(), strict=True
        )
    ]


def _attention(change: Change, cohort: Cohort, nights: list[dict[str, Any]]) -> dict[str, Any]:
    flagged = [state.file_stem for state in cohort.states if state.status == "ok" and state.message]
    notes = read_nights(change.results, "notes", flagged)
    links = {state.key: night for state, night in zip(cohort.states, nights, strict=True)}
    doubts: dict[tuple[str, str], list[str]] = defaultdict(list)
    doubts |= {state.key: list(state.warnings) for state in cohort.states if state.warnings}
    labels: Counter[str] = Counter()
    for note in notes.filter(pc.field("needs_attention")).to_pylist():
        if note["kind"] == "unmapped_label":
            labels[note["label"]] += note["count"]
        else:
            doubts[note["subject_id"], note["night"]].append(note["message"])
    return {
        "failed": [night for night in nights if night["status"] == "failed"],
        "doubts": [(links[key], messages) for key, messages in doubts.items()],
        "labels": labels.most_common(),
        "stale": [row for row in cohort.tables["members"].to_pylist() if row["remark"]],
    }


def write_cohort_page(change: Change, cohort: Cohort, record: RunRecord, remarks: Sequence[str]) -> None:
    nights = _night_rows(cohort)
    rates_of, boxes = rate_boxes(change.results, cohort)
    page = render(
        "cohort.html",
        root="",
        nights=nights,
        statuses=Counter(night["status"] for night in nights),
        simulated=sum(night["simulated"] for night in nights),
        attention=_attention(change, cohort, nights),
        remarks=remarks,
        severity=severity_groups(cohort),
        scorers=cohort.tables["scorers"].to_pylist(),
        rates_of=rates_of,
        config=dump_config(record.config()),
        versions=record.versions(),
        run_id=record.run_id,
        data={"panels": index_panels(cohort), "boxes": boxes, "severities": SEVERITIES},
    )
    _put_assets(change)
    change.put(change.results.report / "index.html", page)
