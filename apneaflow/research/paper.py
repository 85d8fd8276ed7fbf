"""Write the mattress paper's table and figures for a results folder."""

from pathlib import Path
from typing import Any

import numpy as np

from apneaflow.config.names import AIRFLOW_ROLES
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, means_between, values_at
from apneaflow.io.tabular.spreadsheet import csv_text
from apneaflow.model.types import Channel, Events
from apneaflow.report.paper_figures import (
    SHOWN_S,
    Stretch,
    comparison_figure,
    method_figure,
    regression_figure,
    steps_figure,
)
from apneaflow.report.print_figures import figure_bytes
from apneaflow.report.rendering import channel_rank
from apneaflow.report.stored_nights import read_again, stored_tables
from apneaflow.report.study_results import study_results
from apneaflow.report.wording import words
from apneaflow.store.catalog import Catalog
from apneaflow.store.cohort import Cohort, build_cohort
from apneaflow.store.layout import Results
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState
from apneaflow.system.errors import UsageError
from apneaflow.system.output import write_whole

MEASURES = ("recall", "precision", "concordance")
# These are the paper's own figures in %, from 25 patients whose data are not public.
_PUBLISHED = {
    ("thorax", "mild"): (56.11, 35.94, 42.78),
    ("thorax", "moderate"): (55.81, 37.85, 45.11),
    ("thorax", "severe"): (64.64, 63.15, 63.00),
    ("mattress", "mild"): (48.15, 23.58, 31.50),
    ("mattress", "moderate"): (27.44, 27.19, 27.31),
    ("mattress", "severe"): (61.85, 67.94, 63.63),
}
_CHANNELS = ("nasal_pressure", "thorax", "mattress")
_STEP_S = 30
_MOVEMENT_PREFERENCE = 2  # Figure 2 needs a movement, so such a stretch may have half as many events


def _is_papers(row: dict[str, Any]) -> bool:
    return bool(row["detector"] == "envelope" and row["population"] == "adult")


def _paper_channels(cohort: Cohort) -> list[str]:
    """List the paper's three channels, or all if the cohort has none. Any airflow may stand for the nasal."""
    present = {row["channel"] for row in cohort.tables["severity"].to_pylist() if _is_papers(row)}
    airflow = [role for role in AIRFLOW_ROLES if role in present][:1]
    chest = [name for name in _CHANNELS[1:] if name in present]
    return airflow + chest or sorted(present, key=channel_rank)


def _severity_row(group: dict[str, Any]) -> dict[str, Any]:
    """Give a row of `severity` as means over subjects in %, with the paper's number beside each."""
    row = {name: group[name] for name in ("channel", "reference_severity", "n_subjects", "simulated")}
    published = _PUBLISHED.get((group["channel"], group["reference_severity"]), (None, None, None))
    for measure, theirs in zip(MEASURES, published, strict=True):
        ours = group[f"{measure}_mean"]
        row[f"{measure}_percent"] = None if ours is None else round(100 * ours, 2)
        row[f"paper_{measure}_percent"] = theirs
    return row


def _busiest_seconds(scored: Events, channel: Channel) -> Array:
    """Find the stretch with the most scored events that this channel saw, preferring one with a movement.

    What was detected has no say, so the figures do not flatter the method.
    """
    assert channel.spikes is not None
    starts_s = np.arange(0, max(1, len(channel.valid) - SHOWN_S), _STEP_S)
    stops_s = np.minimum(starts_s + SHOWN_S, len(channel.valid))
    seen = scored.take(values_at(channel.valid, scored.middle_s))
    counts = ((seen.onset_s >= starts_s[:, None]) & (seen.end_s <= stops_s[:, None])).sum(axis=1)
    has_movement = means_between(channel.spikes & channel.valid, starts_s, stops_s) > 0
    valid_share = means_between(channel.valid, starts_s, stops_s)  # decides between equal counts
    best = np.argmax(counts * np.where(has_movement, _MOVEMENT_PREFERENCE, 1) + valid_share)
    return np.arange(starts_s[best], stops_s[best])


def _nights_to_draw(cohort: Cohort, channels: list[str]) -> list[NightState]:
    """List the scored adults: first those with most of the paper's channels, then with most scored events."""
    rows = cohort.results.dropna(subset="tp")
    rows = rows[(rows.detector == "envelope") & (rows.population == "adult") & rows.channel.isin(channels)]
    by_night = (rows.tp + rows.fn).groupby([rows.subject_id, rows.night])
    ranks = {key: (-len(scored_counts), -scored_counts.max()) for key, scored_counts in by_night}
    states = [state for state in cohort.pooled.states if state.key in ranks]
    return sorted(states, key=lambda state: ranks[state.key])


def stretch_to_draw(results: Results, cohort: Cohort, config: Config) -> Stretch | None:
    """Choose what figures 2 to 4 show. Return None if no scored night's files can be read as they were."""
    names = _paper_channels(cohort)
    for state in _nights_to_draw(cohort, names):
        if analysed := read_again(results, state, config, stored_tables(results, state)):
            study, (findings, *_) = analysed
            assert study.reference
            detections = {one.channel: one for one in findings.detections if one.detector == "envelope"}
            working = {channel.name: channel for channel in findings.night.channels if channel.valid.any()}
            channels = [
                (working[name], detections[name]) for name in names if name in working.keys() & detections
            ]
            scored = study.reference.counted
            night_name = f"{state.spec.name} (SIMULATED)" if study.simulated else state.spec.name
            return Stretch(night_name, _busiest_seconds(scored, channels[-1][0]), scored, channels)
    return None


def write_paper(results: Results, target: Path) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the table's rows, and a sentence for each thing that the paper has and these results lack."""
    config = RunRecord.latest(results).config()
    cohort = build_cohort(Catalog(results), config)
    channels = _paper_channels(cohort)
    groups = list(filter(_is_papers, cohort.tables["severity"].to_pylist()))
    rows = [_severity_row(group) for channel in channels for group in groups if group["channel"] == channel]
    if not rows:
        raise UsageError(
            f"{results.root}: the paper's table needs adults' nights with scored events. Add scorings."
        )
    write_whole(target / "severity.csv", csv_text(list(rows[0]), (row.values() for row in rows)))
    stretch = stretch_to_draw(results, cohort, config)
    shown = [one for one in study_results(cohort) if _is_papers(vars(one)) and one.channel in channels]
    figures = {
        "method": method_figure(config.envelope),
        "steps": stretch and steps_figure(stretch, config.envelope),
        "comparison": stretch and comparison_figure(stretch, config.envelope),
        "regression": regression_figure([one for one in shown if one.agreement]),
    }
    for name, figure in figures.items():
        if figure:
            write_whole(target / f"{name}.png", figure_bytes(figure, "png", dpi=150))
        else:  # an earlier one would pass for this run's
            (target / f"{name}.png").unlink(missing_ok=True)
    remarks = [
        f"No scored adult has a usable {words(name)} channel, so the table and figures lack it."
        for name in _CHANNELS
        if name not in channels
    ]
    if channels[0] != _CHANNELS[0] and channels[0] in AIRFLOW_ROLES:
        remarks[0] += f" The {words(channels[0])} channel stands in."
    if not stretch:
        remarks.append("Figures 2 to 4 were not drawn: the scored recordings are gone or have changed.")
    return rows, remarks
