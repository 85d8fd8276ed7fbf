"""Recall, precision and the index against each swept setting."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apneaflow.report.print_figures import COLOURS
from apneaflow.report.wording import words

_TITLES = ("Recall (%)", "Precision (%)", "Mean index (events/h)")


def _draw_setting(panels: list[Axes], rows: pd.DataFrame, key: str, stored: Any) -> None:
    is_own = rows.detector == key.partition(".")[0]
    rows = rows[is_own if is_own.any() else rows.is_primary]
    if rows[key].isna().any() or not pd.api.types.is_numeric_dtype(rows[key]):
        rows, stored = rows.assign(**{key: rows[key].map(str)}), None
    for index, ((detector, channel), own) in enumerate(rows.groupby(["detector", "channel"], sort=False)):
        groups = own.groupby(key)
        tp, fp, fn = (groups[name].sum() for name in ("tp", "fp", "fn"))
        curves = (100 * tp / (tp + fn), 100 * tp / (tp + fp), groups.events_per_hour.mean())
        for axes, curve in zip(panels, curves, strict=True):
            axes.plot(curve, "o-", color=COLOURS[index % len(COLOURS)], label=f"{detector}, {words(channel)}")
    scored = rows.drop_duplicates(["subject_id", "night"]).reference_events_per_hour
    if scored.notna().all():
        panels[-1].axhline(scored.mean(), color="#333333", linestyle="--", label="scorer")
    for axes, title in zip(panels, _TITLES, strict=True):
        if stored is not None:
            axes.axvline(stored, color="#999999", linestyle=":")
        axes.set(xlabel=key, ylabel=title, ylim=(0, 100 if "%" in title else None))
    panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def sweep_figure(table: pd.DataFrame, stored: Mapping[str, Any]) -> Figure:
    """A row of panels for each setting, with the other settings at their stored values."""
    figure = Figure(figsize=(13, 0.4 + 3.2 * len(stored)), layout="constrained")
    for panels, key in zip(figure.subplots(len(stored), 3, squeeze=False), stored, strict=True):
        rows = table
        for other in stored.keys() - {key}:
            rows = rows[rows[other].isna() if stored[other] is None else rows[other] == stored[other]]
        _draw_setting(list(panels), rows, key, stored[key])
    nights = (
        f"{len(table.groupby(['subject_id', 'night']))} {'SIMULATED ' * bool(table.simulated.any())}nights"
    )
    figure.suptitle(f"Events pooled over {nights}. The dotted line is the stored setting.")
    return figure
