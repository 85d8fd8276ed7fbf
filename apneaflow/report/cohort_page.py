"""Render the validation page, and write it with the worklist and the scripts that all pages share."""

from collections import Counter

from apneaflow.report.cohort_figures import line_text, plots_of, rate_boxes
from apneaflow.report.rendering import assets, render
from apneaflow.report.study_results import study_results
from apneaflow.report.study_words import caveats, verdict
from apneaflow.report.worklist import worklist_page
from apneaflow.store.cohort import Cohort
from apneaflow.store.layout import Results
from apneaflow.store.runs import RunRecord
from apneaflow.store.writing import Change

COHORT_PAGES = ("index.html", "validation.html")


def _validation_page(results: Results, cohort: Cohort) -> str:
    rates_of, boxes = rate_boxes(results, cohort)
    studied = study_results(cohort)
    plots = {one.file_stem: {"names": one.pairs["name"].tolist(), "plots": plots_of(one)} for one in studied}
    subjects = cohort.tables["subjects"].to_pylist()
    return render(
        "validation.html",
        root="",
        simulated=any(cohort.pooled.tables["nights"]["simulated"].to_pylist()),
        nights=cohort.pooled.tables["nights"]["final_events_per_hour"].to_pylist(),
        left_out=Counter(row["remark"] for row in cohort.tables["members"].to_pylist() if row["code"]),
        studied=studied,
        verdict=verdict,
        caveats=caveats,
        line_text=line_text,
        repeats=cohort.tables["night_to_night"].to_pylist(),
        mixed_subjects=sum(0 < (row["n_nights_estimated"] or 0) < row["n_nights"] for row in subjects),
        scorers=cohort.tables["scorers"].to_pylist(),
        devices=cohort.tables["device_tests"].to_pylist(),
        rates_of=rates_of,
        data={"results": plots, "boxes": boxes},
    )


def write_cohort_pages(results: Results, cohort: Cohort, record: RunRecord, lab_name: str | None) -> None:
    change, report = Change(results), results.report
    for name, content in assets().items():  # Only changed ones are written: plotly's script alone is 5 MB.
        if not (report / name).exists() or (report / name).read_bytes() != content:
            change.put(report / name, content)
    pages = (worklist_page(cohort, record, lab_name), _validation_page(results, cohort))
    for name, page in zip(COHORT_PAGES, pages, strict=True):
        change.put(report / name, page)
    change.commit()
