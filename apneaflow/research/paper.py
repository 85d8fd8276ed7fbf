"""Write the mattress paper's table and figures for a results folder."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc
from matplotlib.figure import Figure

from apneaflow.config.schema import Config
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import runs
from apneaflow.errors import UsageError
from apneaflow.io.tabular.spreadsheet import csv_text
from apneaflow.model import WORK_RATE_HZ, ChannelEnvelope, Detection, Events
from apneaflow.names import AIRFLOW_ROLES
from apneaflow.output import write_whole
from apneaflow.report.cohort_figures import index_panels
from apneaflow.report.night_page import events_of
from apneaflow.report.print_figures import COLOURS, figure_bytes, regression
from apneaflow.report.rendering import channel_rank
from apneaflow.report.stored_nights import read_again, stored_tables
from apneaflow.report.wording import words
from apneaflow.store.catalog import Catalog
from apneaflow.store.cohort import Cohort, build_cohort
from apneaflow.store.layout import Results
from apneaflow.store.runs import RunRecord

MEASURES = ("recall", "precision", "concordance")
# The paper's own, in %, from 25 patients whose data are not public.
_PUBLISHED = {
    ("thorax", "mild"): (56.11, 35.94, 42.78),
    ("thorax", "moderate"): (55.81, 37.85, 45.11),
    ("thorax", "severe"): (64.64, 63.15, 63.00),
    ("mattress", "mild"): (48.15, 23.58, 31.50),
    ("mattress", "moderate"): (27.44, 27.19, 27.31),
    ("mattress", "severe"): (61.85, 67.94, 63.63),
}
_SHOWN_S = 600


def _is_papers(row: dict[str, Any]) -> bool:
    return bool(row["detector"] == "envelope" and row["population"] == "adult")


def _paper_channels(cohort: Cohort) -> list[str]:
    """Its three. Another airflow sensor stands in for nasal pressure, and a cohort with none shows all."""
    present = {row["channel"] for row in cohort.tables["severity"].to_pylist() if _is_papers(row)}
    airflow = [role for role in AIRFLOW_ROLES if role in present][:1]
    return [*airflow, *(name for name in ("thorax", "mattress") if name in present)] or sorted(
        present, key=channel_rank
    )


def _severity_rows(cohort: Cohort) -> list[dict[str, Any]]:
    """Means over subjects in %, with the paper's figure beside each where it has one."""
    rows = []
    for channel in _paper_channels(cohort):
        for group in cohort.tables["severity"].to_pylist():
            if _is_papers(group) and group["channel"] == channel:
                row = {
                    name: group[name] for name in ("channel", "reference_severity", "n_subjects", "simulated")
                }
                published = _PUBLISHED.get((channel, group["reference_severity"]), (None, None, None))
                for measure, theirs in zip(MEASURES, published, strict=True):
                    ours = group[f"{measure}_mean"]
                    row[f"{measure}_percent"] = None if ours is None else round(100 * ours, 2)
                    row[f"paper_{measure}_percent"] = theirs
                rows.append(row)
    return rows


def _regression_figure(cohort: Cohort) -> Figure:
    channels = _paper_channels(cohort)
    panels = [panel for panel in index_panels(cohort) if _is_papers(panel) and panel["channel"] in channels]
    figure = Figure(figsize=(max(5, 3.8 * len(panels)), 4.4), layout="constrained")
    for index, panel in enumerate(panels, 1):
        regression(figure.add_subplot(1, len(panels), index), panel)
    mark = " (SIMULATED)" if any(panel["simulated"] for panel in panels) else ""
    figure.suptitle(f"The published method against the scorer{mark}")
    return figure


def _busiest_start_s(events: Events, spikes: np.ndarray) -> int:
    """Of the stretch with the most events, preferring one with a movement."""
    starts_s = np.arange(0, max(1, len(spikes) - _SHOWN_S), 30)
    counts = np.searchsorted(events.end_s, starts_s + _SHOWN_S) - np.searchsorted(events.onset_s, starts_s)
    has_spike = np.array([spikes[start_s + 60 : start_s + _SHOWN_S - 60].any() for start_s in starts_s])
    return int(starts_s[np.argmax(counts * np.where(has_spike, 3, 1))])


def _steps_figure(envelope: ChannelEnvelope, found: Detection, scored: Events, title: str) -> Figure:
    """Ten minutes of one channel after each step of the method."""
    channel, trace = envelope.channel, found.trace
    assert trace and channel.spikes is not None
    first_s = _busiest_start_s(found.events, channel.spikes)
    seconds = np.arange(first_s, min(first_s + _SHOWN_S, len(channel.spikes)))
    samples = np.arange(seconds[0] * WORK_RATE_HZ, (seconds[-1] + 1) * WORK_RATE_HZ)
    is_kept = (channel.valid & ~channel.spikes)[samples // WORK_RATE_HZ]
    centred = (channel.samples - moving_mean(channel.samples, 30 * WORK_RATE_HZ))[samples]
    figure = Figure(figsize=(11, 7), layout="constrained")
    raw, kept, sizes, events = figure.subplots(4, sharex=True, height_ratios=(3, 3, 3, 1.2))
    raw.plot(samples / WORK_RATE_HZ, channel.samples[samples], color="#333333", linewidth=0.6)
    kept.plot(samples / WORK_RATE_HZ, np.where(is_kept, centred, np.nan), color="#333333", linewidth=0.6)
    for start, stop in zip(*runs(channel.spikes[seconds]), strict=True):
        kept.axvspan(first_s + start, first_s + stop, color="#dddddd")
    for name, style, colour in (
        ("envelope", "-", COLOURS[0]),
        ("baseline", "--", COLOURS[2]),
        ("threshold", ":", "k"),
    ):
        sizes.plot(seconds + 0.5, getattr(trace, name)[seconds], style, color=colour, label=name)
    sizes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, borderpad=0)
    for row, (marks, colour) in enumerate(((scored, "#777777"), (found.events, COLOURS[5]))):
        events.broken_barh(
            list(zip(marks.onset_s, marks.duration_s, strict=True)), (row - 0.35, 0.7), color=colour
        )
    events.set_yticks([0, 1], ["scorer", "detected"])
    events.set(xlim=(seconds[0], seconds[-1]), xlabel="Time from the start (s)")
    names = (
        f"1. The {words(channel.name)} signal",
        "2. Spikes removed",
        "3. Envelope and baseline",
        "4. Events",
    )
    for axes, name in zip(figure.axes, names, strict=True):
        axes.set_title(name, loc="left", fontsize=11)
    figure.suptitle(title, parse_math=False)
    return figure


def _busiest_nights_figure(results: Results, cohort: Cohort, config: Config) -> Figure | None:
    """Of the night with the most events on the mattress, or else on the paper's other channels."""
    channel, states = _paper_channels(cohort)[-1], {state.key: state for state in cohort.pooled.states}
    rows = cohort.pooled.tables["indices"].filter(
        (pc.field("detector") == "envelope") & (pc.field("channel") == channel)
    )
    for row in rows.sort_by([("event_count", "descending")]).to_pylist():
        state = states[row["subject_id"], row["night"]]
        tables = stored_tables(results, state)
        if analysed := read_again(results, state, config, tables):
            (night,), (_, findings) = tables["nights"].to_pylist(), analysed
            marks = tables["reference_events"].filter(pc.field("scorer") == (night["reference_scorer"] or ""))
            envelopes, detections = findings[0].envelopes, findings[0].detections
            return _steps_figure(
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
    cohort = build_cohort(Catalog(results), config)
    if not (rows := _severity_rows(cohort)):
        raise UsageError(
            f"{results.root}: the paper's table needs adults' nights with scored events. Add scorings."
        )
    write_whole(target / "severity.csv", csv_text(list(rows[0]), (row.values() for row in rows)))
    figures = {
        "regression": _regression_figure(cohort),
        "steps": _busiest_nights_figure(results, cohort, config),
    }
    for name, figure in figures.items():
        if figure:
            write_whole(target / f"{name}.png", figure_bytes(figure, "png", dpi=150))
    return rows
