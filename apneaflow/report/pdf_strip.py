"""The whole night on one strip, for the PDF: stages, the final events by type, and SpO2."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from reportlab.graphics.shapes import Drawing, PolyLine, Rect, String
from reportlab.lib.colors import HexColor

from apneaflow.config.names import ON_THERAPY, REVIEW_MARKS
from apneaflow.dsp.intervals import Array, cover, runs
from apneaflow.model.types import Row
from apneaflow.report.pdf_text import REGULAR
from apneaflow.report.wording import TYPE_COLOURS, Tables, clock_time, start_of_day_s, words
from apneaflow.store.final_result import counted, final_events

_STAGE_ROWS = {"wake": 0, "rem": 1, "n1": 2, "n2": 3, "nrem": 3, "sleep": 3, "n3": 4}
_INK, _GRID, _GREEN, _GREY, _LIGHT_GREY = "#333333", "#DDDDDD", "#009E73", "#777777", "#BBBBBB"
_LEFT, _ROW, _SPO2_HEIGHT = 78, 11, 60  # These lengths are in points.
_MOST_TICKS = 12


class _Strip:
    """A drawing over the night's time, to which rows are added downwards from `y` = 0."""

    def __init__(self, duration_s: float, width: float) -> None:
        self.drawing, self.duration_s, self.y = Drawing(width, 0), duration_s, 0.0

    def x(self, time_s: float) -> float:
        return float(_LEFT + (self.drawing.width - _LEFT) * time_s / self.duration_s)

    def label(self, text: str, x: float, y: float, anchor: str = "end") -> None:
        self.drawing.add(String(x, y - 2.3, text, fontName=REGULAR, fontSize=7, textAnchor=anchor))

    def line(self, points: list[float], colour: str = _GRID, width: float = 0.3) -> None:
        self.drawing.add(PolyLine(points, strokeColor=HexColor(colour), strokeWidth=width))

    def guide(self, text: str, y: float) -> None:
        self.label(text, _LEFT - 4, y)
        self.line([_LEFT, y, self.drawing.width, y])

    def lane(self, name: str, spans: pa.Table, colour: str) -> None:
        self.y -= _ROW
        self.guide(name, self.y)
        fill = {"fillColor": HexColor(colour), "strokeColor": None}
        for span in spans.select(["onset_s", "duration_s"]).to_pylist():
            width = max(self.x(span["duration_s"]) - _LEFT, 0.4)
            self.drawing.add(Rect(self.x(span["onset_s"]), self.y - 4, width, 8, **fill))

    def stages(self, stages: pa.Table) -> None:
        heights = {stage: self.y - (1 + row) * _ROW for stage, row in _STAGE_ROWS.items()}
        is_sleep_only = set(stages["stage"].to_pylist()) - {"wake", "unscored"} == {"sleep"}
        for name in ("Wake", "Sleep") if is_sleep_only else ("Wake", "REM", "N1", "N2", "N3"):
            self.guide(name, heights[name.lower()])
        for is_staged, stretch in groupby(stages.to_pylist(), lambda run: run["stage"] in heights):
            if is_staged:
                points = []
                for run in stretch:
                    y = heights[run["stage"]]
                    points += [self.x(run["onset_s"]), y, self.x(run["onset_s"] + run["duration_s"]), y]
                self.line(points, _INK, 0.6)
        self.y -= 5.5 * _ROW

    def spo2(self, percent: Array) -> None:
        lowest, top = min(80, 10 * int(np.nanmin(percent) // 10)), self.y - 1.3 * _ROW
        heights = top - _SPO2_HEIGHT * (100 - percent) / (100 - lowest)
        for level in range(lowest, 101, 10):
            self.guide(f"SpO2 {level}%", top - _SPO2_HEIGHT * (100 - level) / (100 - lowest))
        for start, stop in zip(*runs(~np.isnan(percent)), strict=True):
            # Only the seconds beside a change are drawn, which keeps the file small.
            changes = start + np.flatnonzero(np.diff(percent[start:stop]))
            seconds = np.unique([start, *changes, *(changes + 1), stop - 1])
            points = []
            for second in seconds:
                points += [self.x(second), float(heights[second])]
            self.line(points, _GREEN, 0.35)
        self.y = top - _SPO2_HEIGHT

    def finished(self, night: Row) -> Drawing:
        """Add the time axis, and return the drawing at its full height."""
        self.y -= _ROW
        least_step_s = self.duration_s / _MOST_TICKS
        step_s = 600 if least_step_s <= 600 else 3600 * np.ceil(least_step_s / 3600)
        self.label("Clock" if night["start_time"] else "From the start", _LEFT - 16, self.y)
        for time_s in np.arange(-start_of_day_s(night["start_time"]) % step_s, self.duration_s, step_s):
            self.label(clock_time(night, time_s), self.x(time_s), self.y, "middle")
            tick = [self.x(time_s), self.y + 5, self.x(time_s), 0]
            self.drawing.insert(0, PolyLine(tick, strokeColor=HexColor(_GRID), strokeWidth=0.3))
        self.drawing.height = _ROW - self.y
        self.drawing.translate(0, self.drawing.height)
        return self.drawing


def _masked(masks: pa.Table, channel: str, seconds: int) -> Array:
    spans = masks.filter(pc.field("channel") == channel)
    onset_s = spans["onset_s"].to_numpy()
    return cover(onset_s, onset_s + spans["duration_s"].to_numpy(), seconds)


def stored_spo2(tables: Tables) -> Array | None:
    """Rebuild SpO2 in percent for each second, from its stored changes. An earlier release stored none."""
    if not len(steps := tables["traces"].filter(pc.field("measure") == "spo2_percent")):
        return None
    seconds = int(tables["nights"]["duration_s"][0].as_py())
    latest = np.searchsorted(steps["time_s"].to_numpy(), np.arange(seconds), "right") - 1
    return np.where(_masked(tables["masks"], "spo2", seconds), np.nan, steps["value"].to_numpy()[latest])


def _without_breathing(tables: Tables, seconds: int) -> pa.Table:
    """Find where every breathing channel is masked, so that an empty lane is not taken for health."""
    masks, is_lost = tables["masks"].filter(pc.field("reason") != "restless"), np.ones(seconds, dtype=bool)
    for channel in set(tables["channels"]["channel"].to_pylist()) - {"spo2"}:
        is_lost &= _masked(masks, channel, seconds)
    starts, stops = runs(is_lost)
    return pa.table({"onset_s": starts, "duration_s": stops - starts})


def _lanes(tables: Tables, night: Row) -> Iterator[tuple[str, pa.Table, str]]:
    """Yield the name, spans and colour of each lane that a night may have."""
    events, marks, therapy_from_s = final_events(tables), tables["review_marks"], night["therapy_from_s"]
    for kind, colour in TYPE_COLOURS.items():
        yield words(kind).capitalize(), events.filter(pc.field("type") == kind), colour
    for kind in REVIEW_MARKS:
        yield words(kind).capitalize(), marks.filter(pc.field("type") == kind), _LIGHT_GREY
    masked_s = int(therapy_from_s or night["duration_s"])  # The masks end where the therapy begins.
    yield "No breathing signal", _without_breathing(tables, masked_s), _LIGHT_GREY
    if therapy_from_s is not None:
        treated = {"onset_s": [therapy_from_s], "duration_s": [night["duration_s"] - therapy_from_s]}
        yield "On therapy", pa.table(treated), _LIGHT_GREY
        yield "Detected on therapy", tables["events"].filter(pc.field("channel") == ON_THERAPY), _GREY
    yield "Arousals", counted(tables["arousals"]), _GREY
    yield "Desaturations", counted(tables["desaturations"]), _GREEN


def night_strip(tables: Tables, spo2_percent: Array | None, width: float) -> Drawing:
    """Draw the strip. Empty lanes are left out, but the lane of hypopneas is always there."""
    (night,) = tables["nights"].to_pylist()
    strip = _Strip(night["duration_s"], width)
    if len(tables["stages"]):
        strip.stages(tables["stages"])
    for name, spans, colour in _lanes(tables, night):
        if len(spans) or name == "Hypopnea":
            strip.lane(name, spans, colour)
    if spo2_percent is not None and not np.isnan(spo2_percent).all():
        strip.spo2(spo2_percent)
    return strip.finished(night)
