"""Write the mattress paper's table and figures for a results folder."""

from pathlib import Path
from typing import Any

import pyarrow.compute as pc
from matplotlib.figure import Figure

from apneaflow.config.schema import Config
from apneaflow.errors import UsageError
from apneaflow.io.tabular.spreadsheet import csv_text
from apneaflow.report import paper
from apneaflow.report.night_page import events_of
from apneaflow.report.stored_nights import stored_findings, stored_tables
from apneaflow.store.cohort import Cohort, build_cohort
from apneaflow.store.layout import Results
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import read_states


def _steps_figure(results: Results, cohort: Cohort, config: Config) -> Figure | None:
    """Of the night with the most events on the mattress, or else on the paper's other channels."""
    channel, states = paper.paper_channels(cohort)[-1], {state.key: state for state in cohort.pooled.states}
    rows = cohort.pooled.tables["indices"].filter(
        (pc.field("detector") == "envelope") & (pc.field("channel") == channel)
    )
    for row in rows.sort_by([("event_count", "descending")]).to_pylist():
        state = states[row["subject_id"], row["night"]]
        tables = stored_tables(results, state)
        if findings := stored_findings(results, state, config, tables):
            (night,) = tables["nights"].to_pylist()
            marks = tables["reference_events"].filter(pc.field("scorer") == (night["reference_scorer"] or ""))
            envelopes, detections = findings[0].envelopes, findings[0].detections
            return paper.steps_figure(
                next(envelope for envelope in envelopes if envelope.channel.name == channel),
                next(
                    found for found in detections if (found.detector, found.channel) == ("envelope", channel)
                ),
                events_of(marks),
                f"{state.spec.name} (SIMULATED)" if night["simulated"] else state.spec.name,
            )
    return None


def write_paper(results: Results, target: Path) -> list[dict[str, Any]]:
    """Returns the table's rows."""
    config = RunRecord.latest(results).config()
    cohort = build_cohort(results, list(read_states(results)), config)
    if not (rows := paper.severity_rows(cohort)):
        raise UsageError(
            f"{results.root}: the paper's table needs adults' nights with scored events. Add scorings."
        )
    target.mkdir(parents=True, exist_ok=True)
    (target / "severity.csv").write_text(csv_text(list(rows[0]), (row.values() for row in rows)), "utf-8")
    figures = {"regression": paper.regression_figure(cohort), "steps": _steps_figure(results, cohort, config)}
    for name, figure in figures.items():
        if figure:
            figure.savefig(target / f"{name}.png", dpi=150)
    return rows
