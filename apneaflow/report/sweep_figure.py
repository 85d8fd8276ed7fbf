"""Recall, precision and the index against each swept setting."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from textwrap import fill
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apneaflow.evaluation.statistics import agreement_shares
from apneaflow.report.wording import COLOURS, words

_TITLES = ("Recall (%)", "Precision (%)", "Mean index (events/h)")
_TITLE_LETTERS = 150


def _as_text(value: Any) -> str:
    return "empty" if pd.isna(value) else str(value)


def _is_drawn_as_text(values: pd.Series) -> bool:
    return values.isna().any() or not pd.api.types.is_numeric_dtype(values)


def curves(rows: pd.DataFrame, key: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each result's label and a table, with a column for each panel and a row for each value."""
    if _is_drawn_as_text(rows[key]):
        rows = rows.assign(**{key: rows[key].map(_as_text)})
    for (detector, channel), of_channel in rows.groupby(["detector", "channel"], sort=False):
        groups = of_channel.groupby(key)
        shares = agreement_shares(*(groups[name].sum() for name in ("tp", "fp", "fn")))
        columns = (100 * shares["recall"], 100 * shares["precision"], groups.events_per_hour.mean())
        yield f"{detector}, {words(channel)}", pd.DataFrame(dict(zip(_TITLES, columns, strict=True)))


def _draw_setting(panels: list[Axes], rows: pd.DataFrame, key: str, stored: Any) -> None:
    for (label, values), colour in zip(curves(rows, key), cycle(COLOURS)):
        for axes, title in zip(panels, _TITLES, strict=True):
            axes.plot(values.index, values[title], "o-", color=colour, label=label, clip_on=False)
    if _is_drawn_as_text(rows[key]):
        stored = _as_text(stored)
    scored = rows.drop_duplicates(["subject_id", "night"]).reference_events_per_hour
    if scored.notna().all():
        panels[-1].axhline(scored.mean(), color="#333333", linestyle="--", label="scorer")
    for axes, title in zip(panels, _TITLES, strict=True):
        axes.axvline(stored, color="#999999", linestyle=":")
        axes.set(xlabel=key, ylabel=title, ylim=(0, 100 if "%" in title else None))
    panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def sweep_figure(
    settings: Sequence[tuple[str, pd.DataFrame, str | None]], stored: Mapping[str, Any]
) -> Figure:
    """Draw a row of panels for each setting, which is given as its key, its rows and any remark."""
    figure = Figure(figsize=(13, 0.4 + 3.4 * len(settings)), layout="constrained")
    parts = figure.subfigures(len(settings), squeeze=False)[:, 0]
    for part, (key, rows, remark) in zip(parts, settings, strict=True):
        _draw_setting(list(part.subplots(1, 3)), rows, key, stored[key])
        title = remark or f"{key}, with the other settings as stored"
        part.suptitle(fill(title, _TITLE_LETTERS), fontsize=10)
    rows = settings[0][1]
    count, mark = len(rows.groupby(["subject_id", "night"])), "SIMULATED " if rows.simulated.any() else ""
    figure.suptitle(f"Events pooled over {count} {mark}nights. The dotted line is the stored setting.")
    return figure
