"""The paper-style figures, for print."""

from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apneaflow.config.names import SEVERITIES
from apneaflow.report.cohort_figures import index_panels, rate_boxes, severity_groups
from apneaflow.report.wording import words
from apneaflow.store.cohort import Cohort
from apneaflow.store.layout import Results

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442", "#999999")


def _severity_figure(rows: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    groups = [
        group for group in (*SEVERITIES, None) if any(row["reference_severity"] == group for row in rows)
    ]
    channels = list(dict.fromkeys(row["channel"] for row in rows))
    sizes = {g: max(row["n_subjects"] for row in rows if row["reference_severity"] == g) for g in groups}
    width = 0.8 / len(channels)
    for axes, measure in zip(
        figure.subplots(1, 3, sharey=True), ("recall", "precision", "concordance"), strict=True
    ):
        for index, channel in enumerate(channels):
            bars = [row for row in rows if row["channel"] == channel]
            places = [groups.index(row["reference_severity"]) - 0.4 + (index + 0.5) * width for row in bars]
            mean, low, high = (
                100 * np.array([row[f"{measure}_mean{end}"] for row in bars], float)
                for end in ("", "_low", "_high")
            )
            axes.bar(places, mean, width, color=COLOURS[index % len(COLOURS)], label=words(channel))
            axes.vlines(places, low, high, color="#444444", linewidth=1)
        axes.set_xticks(
            range(len(groups)), [f"{group or 'no class'}\nn = {sizes[group]}" for group in groups]
        )
        axes.set(xlabel="Reference severity", ylabel=f"Mean {measure} (%)", ylim=(0, 100))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure


def regression(axes: Axes, panel: dict[str, Any]) -> None:
    span = np.array([0, 1.05 * max(*panel["reference"], *panel["detected"], 5)])
    axes.plot(span, span, ":", color="#777777")
    axes.plot(panel["reference"], panel["detected"], "o", color=COLOURS[0], markersize=4)
    title = words(panel["channel"])
    if panel["pearson_r"] is not None:
        axes.plot(span, panel["intercept_per_hour"] + panel["slope"] * span, color=COLOURS[5])
        title += f"\n{panel['equation']}, r = {panel['pearson_r']:.2f}"
    title += f"\n{panel['size']}"
    axes.title.set_fontsize(10)
    axes.title.set_text(title)
    axes.set(xlabel="Reference (events/h)", ylabel="Detected (events/h)", xlim=span, ylim=span)


def _bland_altman(axes: Axes, panel: dict[str, Any]) -> None:
    reference, detected = np.array(panel["reference"]), np.array(panel["detected"])
    axes.plot((reference + detected) / 2, detected - reference, "o", color=COLOURS[0], markersize=4)
    for name, style in (("bias", "-"), ("lower_limit", "--"), ("upper_limit", "--")):
        if (level := panel[f"{name}_per_hour"]) is not None:
            axes.axhline(level, linestyle=style, color=COLOURS[5])
    axes.set(xlabel="Mean of both (events/h)", ylabel="Detected minus reference (events/h)")


def figures(results: Results, cohort: Cohort) -> Iterator[tuple[str, Figure]]:
    """Each with a name for its file."""
    mark = " (SIMULATED)" if any(cohort.pooled.tables["nights"]["simulated"].to_pylist()) else ""
    panels = index_panels(cohort)
    for (population, detector), rows in severity_groups(cohort).items():
        figure = _severity_figure(rows)
        figure.suptitle(f"{detector}, {population}: agreement with the scorer, with 95% intervals{mark}")
        yield f"severity_{population}_{detector}", figure
        if shown := [
            panel for panel in panels if (panel["population"], panel["detector"]) == (population, detector)
        ]:
            figure = Figure(figsize=(max(5, 3.2 * len(shown)), 6.6), layout="constrained")
            for (upper, lower), panel in zip(
                figure.subplots(2, len(shown), squeeze=False).T, shown, strict=True
            ):
                regression(upper, panel)
                _bland_altman(lower, panel)
            figure.suptitle(f"{detector}, {population}: index against the reference{mark}")
            yield f"index_{population}_{detector}", figure
    rates_of, boxes = rate_boxes(results, cohort)
    if boxes:
        figure = Figure(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        axes.bxp(boxes, showfliers=False)
        axes.set(ylabel="Breathing rate (1/min)", title=f"Rate of {rates_of}; whiskers at 5% and 95%{mark}")
        yield "rates", figure


def figure_bytes(figure: Figure, kind: str, dpi: int) -> bytes:
    figure.savefig(buffer := BytesIO(), format=kind, dpi=dpi)
    return buffer.getvalue()
