"""The validation page's plots for print, with one figure a file."""

from collections.abc import Iterator, Sequence
from io import BytesIO
from itertools import groupby
from operator import itemgetter
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apneaflow.config.names import SEVERITIES
from apneaflow.model.types import Row
from apneaflow.report.cohort_figures import Plot, all_channels, plots_of, rate_boxes
from apneaflow.report.study_results import StudyResult, study_results
from apneaflow.report.wording import COLOURS, flow_step, size_of, words
from apneaflow.store.cohort import Cohort
from apneaflow.store.layout import Results

_STYLES = {"points": "o", "solid": "-", "dash": "--", "dashdot": "-.", "dot": ":"}
_COLUMN_INCHES = (4.2, 4.6)  # This is about the width of a journal's column.
_TITLE_LETTERS = 50


def _legend_below(axes: Axes, columns: int) -> None:
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), frameon=False, fontsize=8, ncols=columns)


def draw(axes: Axes, plot: Plot) -> None:
    for series in plot.series:
        style = _STYLES[series.style]
        axes.plot(series.x, series.y, style, color=series.colour, label=series.label, markersize=4)
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
    _legend_below(axes, columns=1 + len(plot.series) // 6)


def _new(title: str, is_simulated: bool, inches: tuple[float, float] = _COLUMN_INCHES) -> tuple[Figure, Axes]:
    figure = Figure(figsize=inches, layout="constrained")
    lines = (title + (" (SIMULATED)" if is_simulated else "")).splitlines()
    figure.suptitle("\n".join(fill(line, _TITLE_LETTERS) for line in lines), fontsize=10, parse_math=False)
    return figure, figure.subplots()


def _draw_flow(axes: Axes, steps: Sequence[Row]) -> None:
    """Draw STARD's diagram: from the given nights down to the compared ones, with the others beside."""
    axes.set(xlim=(-0.05, 1), ylim=(len(steps) - 0.5, -0.5))
    axes.set_axis_off()
    box, arrow, last = {"facecolor": "white"}, {"arrowstyle": "-|>", "color": "black"}, len(steps) - 1
    for place, row in enumerate(steps):
        rate = "" if row["failure_rate"] is None else f" (failure rate {row['failure_rate']:.0%})"
        text = f"{fill(flow_step(row) + rate, 40)}\n{size_of(row)}"
        style = {"va": "center", "fontsize": 8, "bbox": box}
        if place in (0, last):
            axes.text(0, place, text, style)
        else:
            axes.text(0.3, place, text, style, parse_math=False)
            axes.annotate("", (0.29, place), (0.12, place), arrowprops=arrow)
    axes.annotate("", (0.12, last - 0.3), (0.12, 0.3), arrowprops=arrow)


def _draw_bars(axes: Axes, bars: dict[str, tuple[str, list[Row]]]) -> None:
    """Draw bars by the scorer's class. `bars` gives each label a measure, and its rows from `_by_class`."""
    present = {row["reference_severity"] for _, rows in bars.values() for row in rows}
    groups, width = [name for name in (*SEVERITIES, None, "all") if name in present], 0.8 / len(bars)
    for index, (label, (measure, rows)) in enumerate(bars.items()):
        places = [groups.index(row["reference_severity"]) - 0.4 + (index + 0.5) * width for row in rows]
        columns = [f"{measure}_mean{end}" for end in ("", "_low", "_high")]
        mean, low, high = 100 * np.array([itemgetter(*columns)(row) for row in rows], float).T
        axes.bar(places, mean, width, color=COLOURS[index % len(COLOURS)], label=label)
        axes.vlines(places, low, high, color="#444444", linewidth=1)
    axes.set_xticks(range(len(groups)), [name or "no class" for name in groups])
    axes.set(xlabel="Scorer's class", ylabel="Mean over subjects (%), and any 95% interval", ylim=(0, 100))
    _legend_below(axes, columns=3)


def _by_class(result: StudyResult) -> list[Row]:
    totals = [{**row, "reference_severity": "all"} for row in result.tables["severity_total"]]
    return [*result.tables["severity"], *totals]


def _of_result(result: StudyResult) -> Iterator[tuple[str, Figure]]:
    title = f"{result.title}, {result.population}"
    if steps := [row for row in result.tables["flow"] if row["n_nights"] or row["step"] == "compared"]:
        figure, axes = _new(title, result.is_simulated, (_COLUMN_INCHES[0], 0.5 + 0.7 * len(steps)))
        _draw_flow(axes, steps)
        yield "flow", figure
    for plot in plots_of(result):
        figure, axes = _new(f"{title}\n{size_of(result.step('compared'))}", result.is_simulated)
        draw(axes, plot)
        yield plot.name, figure
    if rows := _by_class(result):
        figure, axes = _new(f"{title}\nEvents in {size_of(rows[-1])}", result.is_simulated)
        _draw_bars(axes, {measure: (measure, rows) for measure in ("recall", "precision", "concordance")})
        yield "events", figure


def _of_detector(channels: list[StudyResult]) -> Iterator[tuple[str, Figure]]:
    """Yield the two figures that compare a detector's channels."""
    first = channels[0]
    title = f"{first.detector}, {first.population}"
    if bars := {words(one.channel): ("concordance", rows) for one in channels if (rows := _by_class(one))}:
        figure, axes = _new(f"{title}: concordance", first.is_simulated)
        _draw_bars(axes, bars)
        yield "severity", figure
    if compared := [one for one in channels if one.agreement]:
        figure, axes = _new(f"{title}: the index", first.is_simulated)
        draw(axes, all_channels(compared))
        yield "index", figure


def figures(results: Results, cohort: Cohort) -> Iterator[tuple[str, Figure]]:
    """Yield every figure of the cohort, with a path for its file that lacks the ending."""
    studied = study_results(cohort)
    for result in studied:
        folder = "" if result.leads else "other/"
        yield from ((f"{folder}{kind}_{result.file_stem}", figure) for kind, figure in _of_result(result))
    detected = [result for result in studied if not result.is_device]
    detected.sort(key=lambda result: (result.population, result.detector))
    for name, channels in groupby(detected, key=lambda one: f"{one.population}_{one.detector}"):
        yield from ((f"{kind}_{name}", figure) for kind, figure in _of_detector(list(channels)))
    rates_of, boxes = rate_boxes(results, cohort)
    if boxes:
        is_simulated = any(cohort.pooled.tables["nights"]["simulated"].to_pylist())
        figure, axes = _new(f"Rate of {rates_of}; whiskers at 5% and 95%", is_simulated, (7, 4))
        axes.bxp(boxes, showfliers=False)
        axes.set(ylabel="Breathing rate (1/min)")
        yield "rates", figure


def figure_bytes(figure: Figure, kind: str, dpi: int) -> bytes:
    figure.savefig(buffer := BytesIO(), format=kind, dpi=dpi)
    return buffer.getvalue()
