"""The whole night on one strip, for the PDF: stages, the final events by type, and SpO2."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from reportlab.graphics.shapes import Drawing, Line, PolyLine, Rect, String
from reportlab.lib.colors import HexColor

from apneaflow.config.names import ON_THERAPY, REVIEW_MARKS
from apneaflow.dsp.intervals import Array, cover, runs
from apneaflow.io.clock import parse_clock
from apneaflow.model.types import Row
from apneaflow.report.pdf_text import REGULAR, own_font
from apneaflow.report.wording import TYPE_COLOURS, clock_time, words
from apneaflow.store.final_result import counted, final_events

_STAGE_ROWS = {"wake": 0, "rem": 1, "n1": 2, "n2": 3, "nrem": 3, "sleep": 3, "n3": 4}
_INK, _GRID, _GREEN = HexColor("#333333"), HexColor("#dddddd"), HexColor("#009E73")
_LEFT, _ROW, _SPO2_HEIGHT = 78, 11, 60
_MOST_TICKS = 12


class _Strip:
    """Rows are added downwards from `y` = 0."""

    def __init__(self, duration_s: float, width: float) -> None:
        self.drawing, self.duration_s, self.y = Drawing(width, 0), duration_s, 0.0

    def x(self, time_s: float) -> float:
        return float(_LEFT + (self.drawing.width - _LEFT) * time_s / self.duration_s)

    def label(self, text: str, x: float, y: float, anchor: str = "end") -> None:
        self.drawing.add(String(x, y - 2.3, text, fontName=REGULAR, fontSize=7, textAnchor=anchor))

    def guide(self, text: str, y: float) -> None:
        self.label(text, _LEFT - 4, y)
        self.drawing.add(Line(_LEFT, y, self.drawing.width, y, strokeColor=_GRID, strokeWidth=0.3))

    def lane(self, name: str, spans: pa.Table, colour: str) -> None:
        self.y -= _ROW
        self.guide(name, self.y)
        for onset_s, duration_s in zip(
            spans["onset_s"].to_pylist(), spans["duration_s"].to_pylist(), strict=True
        ):
            width = max(self.x(duration_s) - _LEFT, 0.4)
            self.drawing.add(
                Rect(self.x(onset_s), self.y - 4, width, 8, fillColor=HexColor(colour), strokeColor=None)
            )

    def stages(self, stages: pa.Table) -> None:
        is_sleep_only = set(stages["stage"].to_pylist()) - {"wake", "unscored"} == {"sleep"}
        for name in ("Wake", "Sleep") if is_sleep_only else ("Wake", "REM", "N1", "N2", "N3"):
            self.guide(name, self.y - (1 + _STAGE_ROWS[name.lower()]) * _ROW)
        points: list[float] = []
        rows = stages.to_pylist()
        rows.append({"stage": "unscored"})  # ends the last line
        for run in rows:
            if run["stage"] in _STAGE_ROWS:
                y = self.y - (1 + _STAGE_ROWS[run["stage"]]) * _ROW
                points += [self.x(run["onset_s"]), y, self.x(run["onset_s"] + run["duration_s"]), y]
            elif points:
                self.drawing.add(PolyLine(points, strokeColor=_INK, strokeWidth=0.6))
                points = []
        self.y -= 5.5 * _ROW

    def spo2(self, percent: Array) -> None:
        lowest, top = min(80, 10 * int(np.nanmin(percent) // 10)), self.y - 1.3 * _ROW
        heights = top - _SPO2_HEIGHT * (100 - percent) / (100 - lowest)
        for level in range(lowest, 101, 10):
            self.guide(f"SpO2 {level}%", top - _SPO2_HEIGHT * (100 - level) / (100 - lowest))
        for start, stop in zip(*runs(~np.isnan(percent)), strict=True):
            changes = start + np.flatnonzero(np.diff(percent[start:stop]))
            seconds = np.unique([start, *changes, *(changes + 1), stop - 1])
            points = [value for second in seconds for value in (self.x(second), float(heights[second]))]
            self.drawing.add(PolyLine(points, strokeColor=_GREEN, strokeWidth=0.35))
        self.y = top - _SPO2_HEIGHT

    def finished(self, night: Row) -> Drawing:
        clock = parse_clock(night["start_time"] or "")
        start_s, self.y = clock.time_of_day_s if clock else 0, self.y - _ROW
        least_step_s = self.duration_s / _MOST_TICKS
        step_s = 600 if least_step_s <= 600 else 3600 * np.ceil(least_step_s / 3600)
        self.label("Clock" if clock else "From the start", _LEFT - 16, self.y)
        for time_s in np.arange(-start_s % step_s, self.duration_s, step_s):
            self.label(clock_time(night, time_s), self.x(time_s), self.y, "middle")
            line = Line(self.x(time_s), self.y + 5, self.x(time_s), 0, strokeColor=_GRID, strokeWidth=0.3)
            self.drawing.insert(0, line)
        self.drawing.height = _ROW - self.y
        self.drawing.translate(0, self.drawing.height)
        return self.drawing


def _masked(masks: pa.Table, channel: str, seconds: int) -> Array:
    own = masks.filter(pc.field("channel") == channel)
    onset_s = own["onset_s"].to_numpy()
    return cover(onset_s, onset_s + own["duration_s"].to_numpy(), seconds)


def stored_spo2(tables: Mapping[str, pa.Table]) -> Array | None:
    """In percent, each second. An earlier release did not store it."""
    if not len(steps := tables["traces"].filter(pc.field("measure") == "spo2_percent")):
        return None
    seconds = int(tables["nights"]["duration_s"][0].as_py())
    latest = np.searchsorted(steps["time_s"].to_numpy(), np.arange(seconds), "right") - 1
    return np.where(_masked(tables["masks"], "spo2", seconds), np.nan, steps["value"].to_numpy()[latest])


def _without_breathing(tables: Mapping[str, pa.Table], seconds: int) -> pa.Table:
    """The spans in which every breathing channel is masked, so that an empty lane is not taken for health."""
    masks, is_lost = tables["masks"].filter(pc.field("reason") != "restless"), np.ones(seconds, dtype=bool)
    for channel in set(tables["channels"]["channel"].to_pylist()) - {"spo2"}:
        is_lost &= _masked(masks, channel, seconds)
    starts, stops = runs(is_lost)
    return pa.table({"onset_s": starts, "duration_s": stops - starts})


def night_strip(tables: Mapping[str, pa.Table], spo2_percent: Array | None, width: float) -> Drawing:
    """The events are the final ones."""
    own_font(REGULAR)
    (night,) = tables["nights"].to_pylist()
    strip = _Strip(night["duration_s"], width)
    if len(tables["stages"]):
        strip.stages(tables["stages"])
    events = final_events(tables)
    for kind, colour in TYPE_COLOURS.items():
        if len(of_type := events.filter(pc.field("type") == kind)) or kind == "hypopnea":
            strip.lane(words(kind).capitalize(), of_type, colour)
    for kind in REVIEW_MARKS:
        if len(marked := tables["review_marks"].filter(pc.field("type") == kind)):
            strip.lane(words(kind).capitalize(), marked, "#BBBBBB")
    # The masks are those of the time before therapy.
    if len(lost := _without_breathing(tables, int(night["therapy_from_s"] or night["duration_s"]))):
        strip.lane("No breathing signal", lost, "#BBBBBB")
    if (from_s := night["therapy_from_s"]) is not None:
        treated = pa.table({"onset_s": [from_s], "duration_s": [strip.duration_s - from_s]})
        strip.lane("On therapy", treated, "#BBBBBB")
        if len(later := tables["events"].filter(pc.field("channel") == ON_THERAPY)):
            strip.lane("Detected on therapy", later, "#777777")
    for name, colour in (("arousals", "#777777"), ("desaturations", "#009E73")):
        if len(marks := counted(tables[name])):
            strip.lane(name.capitalize(), marks, colour)
    if spo2_percent is not None and not np.isnan(spo2_percent).all():
        strip.spo2(spo2_percent)
    return strip.finished(night)
