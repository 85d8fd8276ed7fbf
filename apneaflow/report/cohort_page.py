"""The validation page, and the writing of it and the worklist."""

from collections import Counter
from collections.abc import Sequence

from apneaflow.config.names import MACHINE_SCORER, SEVERITIES
from apneaflow.report.cohort_figures import (
    FEW_SUBJECTS,
    hypopnea_rules,
    index_panels,
    rate_boxes,
    severity_groups,
    type_agreement,
)
from apneaflow.report.rendering import assets, render
from apneaflow.report.worklist import worklist_page
from apneaflow.store.cohort import Cohort
from apneaflow.store.layout import Results
from apneaflow.store.runs import RunRecord
from apneaflow.store.writing import Change

COHORT_PAGES = ("index.html", "validation.html")


def _validation_page(results: Results, cohort: Cohort) -> str:
    rates_of, boxes = rate_boxes(results, cohort)
    agreement = (
        cohort.pooled.tables["agreement"].select(["subject_id", "night", "is_primary", "tp"]).to_pylist()
    )
    return render(
        "validation.html",
        root="",
        simulated=sum(cohort.pooled.tables["nights"]["simulated"].to_pylist()),
        subjects=len({row["subject_id"] for row in agreement if row["tp"] is not None}),
        few=FEW_SUBJECTS,
        automatic=cohort.pooled.tables["nights"]["staging"].to_pylist().count("automatic"),
        by_machine=cohort.pooled.tables["nights"]["reference_scorer"].to_pylist().count(MACHINE_SCORER),
        left_out=Counter(row["remark"] for row in cohort.tables["members"].to_pylist() if row["code"]),
        unmatched=len(
            {
                (row["subject_id"], row["night"])
                for row in agreement
                if row["is_primary"] and row["tp"] is None
            }
        ),
        severity=severity_groups(cohort),
        rules=hypopnea_rules(cohort),
        types=type_agreement(cohort),
        scorers=cohort.tables["scorers"].to_pylist(),
        devices=cohort.tables["device_tests"].to_pylist(),
        rates_of=rates_of,
        data={"panels": index_panels(cohort), "boxes": boxes, "severities": SEVERITIES},
    )


def write_cohort_pages(results: Results, cohort: Cohort, record: RunRecord, remarks: Sequence[str]) -> None:
    change, report = Change(results), results.report
    for name, content in assets().items():  # only those that differ: plotly's script alone is 5 MB
        if not (report / name).exists() or (report / name).read_bytes() != content:
            change.put(report / name, content)
    pages = (worklist_page(cohort, record, remarks), _validation_page(results, cohort))
    for name, page in zip(COHORT_PAGES, pages, strict=True):
        change.put(report / name, page)
    change.commit()
