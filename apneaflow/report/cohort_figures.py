"""The cohort's plots as plain numbers. The validation page and the print figures both draw them."""

from dataclasses import dataclass
from itertools import cycle
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from apneaflow.model.types import Row
from apneaflow.report.rendering import channel_rank
from apneaflow.report.study_results import StudyResult
from apneaflow.report.wording import COLOURS, number, words
from apneaflow.store.cohort import Cohort
from apneaflow.store.cohort_sums import of_one_origin
from apneaflow.store.layout import Results
from apneaflow.store.reading import read_nights
from apneaflow.store.study_sums import both_indices

_MOST_NIGHTS_BY_BREATH = 10  # For a larger cohort, the boxes show the nights' median rates.
POINTS, FIT, GUIDE = COLOURS[0], COLOURS[5], COLOURS[8]
_SHORTEST_AXIS = 5  # An axis reaches this far even if every index is 0.
INDEX_AXES = ("Scorer's index (events/h)", "This result's index (events/h)")
Style = Literal["points", "solid", "dash", "dashdot", "dot"]
_ROC_STYLES: tuple[Style, ...] = ("solid", "dash", "dashdot")  # The curves often lie on each other.


@dataclass(frozen=True)
class Series:
    x: list[float]
    y: list[float]
    style: Style
    colour: str
    label: str | None


@dataclass(frozen=True)
class Plot:
    name: str  # This goes into the name of the plot's file.
    x_label: str
    y_label: str
    series: list[Series]  # A series of points has one for each compared night, in their order.


def series_of(x: ArrayLike, y: ArrayLike, style: Style, colour: str, label: str | None = None) -> Series:
    return Series(np.asarray(x).round(2).tolist(), np.asarray(y).round(2).tolist(), style, colour, label)


def line_text(intercept: float, slope: float, x: str) -> str:
    return f"{intercept:.1f} {'-' if slope < 0 else '+'} {abs(slope):.2f} {x}"


def equality(*values: float, label: str | None = None) -> Series:
    """Return the line y = x, from zero to the largest of the values."""
    span = [0, max(_SHORTEST_AXIS, *values)]
    return series_of(span, span, "dot", GUIDE, label)


def scatter(result: StudyResult, fit: Row) -> Plot:
    """Plot the result's index against the scorer's. `fit` is its row of `index_agreement`."""
    scored, measured = both_indices(result.pairs)
    series = [equality(*scored, *measured, label="equality"), series_of(scored, measured, "points", POINTS)]
    if (slope := fit["slope"]) is not None:
        label = f"y = {line_text(fit['intercept_per_hour'], slope, 'x')}, r = {number(fit['pearson_r'], 2)}"
        ends = np.array([scored.min(), scored.max()])
        series.append(series_of(ends, fit["intercept_per_hour"] + slope * ends, "solid", FIT, label))
    return Plot("scatter", *INDEX_AXES, series)


def all_channels(channels: list[StudyResult]) -> Plot:
    """Plot each channel's index against the scorer's, in a colour of its own."""
    series = [
        series_of(*both_indices(result.pairs), "points", colour, words(result.channel))
        for result, colour in zip(channels, cycle(COLOURS))
    ]
    return Plot("index", *INDEX_AXES, [equality(*(max(*points.x, *points.y) for points in series)), *series])


def _bland_altman(result: StudyResult, fit: Row) -> Plot:
    scored, measured = both_indices(result.pairs)
    means = (scored + measured) / 2
    span = np.array([0, max(*means, _SHORTEST_AXIS)])
    series = [series_of(span, [0, 0], "dot", GUIDE), series_of(means, measured - scored, "points", POINTS)]
    if fit["bias_slope"] is not None:
        span = np.array([means.min(), means.max()])  # The sloped lines say nothing beyond the nights.
        lines = [(fit[f"{name}_intercept_per_hour"], fit[f"{name}_slope"]) for name in ("bias", "limit")]
        bias, width = (intercept + slope * span for intercept, slope in lines)
        bias_text, width_text = (line_text(*line, "x") for line in lines)
    else:
        bias, width = np.full(2, fit["bias_per_hour"]), None
        bias_text = number(bias[0])
        if fit["upper_limit_per_hour"] is not None:
            width = fit["upper_limit_per_hour"] - bias
            width_text = number(width[0])
    series.append(series_of(span, bias, "solid", FIT, f"bias: {bias_text}"))
    if width is not None:
        series.append(series_of(span, bias + width, "dash", FIT, f"95% limits: bias ± ({width_text})"))
        series.append(series_of(span, bias - width, "dash", FIT))
    axes = "Mean of the two indices (events/h)", "Measured minus scorer's (events/h)"
    return Plot("bland_altman", *axes, series)


def _roc_label(row: Row) -> str:
    """Label the curve of a row of `screening`."""
    label = f"from {row['cut_per_hour']:g}/h: AUC {row['auc']:.2f}"
    if row["auc_low"] is not None:
        label += f" ({row['auc_low']:.2f} to {row['auc_high']:.2f})"
    return label if row["best_cut_per_hour"] is None else f"{label}, best cut {row['best_cut_per_hour']:.1f}"


def _roc(result: StudyResult) -> Plot:
    series = [equality(100)]
    for cut, style, colour in zip(result.tables["screening"], _ROC_STYLES, COLOURS, strict=False):
        if rows := [row for row in result.tables["roc"] if row["cut_per_hour"] == cut["cut_per_hour"]]:
            points = 100 * np.array([(0, 0), *((1 - row["specificity"], row["sensitivity"]) for row in rows)])
            series.append(series_of(points[:, 0], points[:, 1], style, colour, _roc_label(cut)))
    return Plot("roc", "100 - specificity (%)", "Sensitivity (%)", series)


def plots_of(result: StudyResult) -> list[Plot]:
    if not (fit := result.agreement):
        return []
    plots = [scatter(result, fit), _bland_altman(result, fit)]
    return [*plots, _roc(result)] if result.tables["roc"] else plots


def rate_boxes(results: Results, cohort: Cohort) -> tuple[str, list[dict[str, Any]]]:
    """Return whether the rates are of breaths or nights, and a box for each channel if there are several."""
    key, pooled = ["subject_id", "night"], cohort.pooled
    nights = of_one_origin(pooled.tables["nights"]).select(key)
    if len(nights) <= _MOST_NIGHTS_BY_BREATH:
        keys = set(zip(*nights.to_pydict().values(), strict=True))
        file_stems = [state.file_stem for state in pooled.states if state.key in keys]
        table = read_nights(results, "breaths", file_stems)
        rates_of, rates_bpm = "every breath", table["rate_bpm"].to_numpy()
    else:
        table = pooled.tables["channels"].join(nights, key, join_type="left semi")
        rates_of, rates_bpm = "each night (its median)", table["breath_rate_bpm"].to_numpy()
    channels, boxes = table["channel"].to_numpy(), []
    for channel in sorted(set(channels[~np.isnan(rates_bpm)]), key=lambda name: (channel_rank(name), name)):
        figures = np.nanpercentile(rates_bpm[channels == channel], [5, 25, 50, 75, 95]).round(2).tolist()
        boxes.append(dict(zip(("whislo", "q1", "med", "q3", "whishi"), figures, strict=True), label=channel))
    return rates_of, boxes if len(boxes) > 1 else []
