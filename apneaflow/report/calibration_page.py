"""What `calibrate` found on held-out subjects, in sentences, tables and plots."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from apneaflow.config.calibration import Calibration
from apneaflow.config.names import RANGE_SHARE
from apneaflow.evaluation.estimate import measured_range
from apneaflow.evaluation.held_out import CLOCK, MEDIAN, NONE, Figures, HeldOut
from apneaflow.evaluation.learning import FEWEST_FOR_LINE, FEWEST_FOR_RANGE
from apneaflow.report.cohort_figures import FIT, GUIDE, INDEX_AXES, POINTS, Plot, equality, series_of
from apneaflow.report.rendering import as_one_file, render
from apneaflow.report.wording import TitledTable, counted, number

# Each column has a heading, a number of decimals, and a factor.
_COLUMNS = {
    "kappa": ("Kappa of sleep\nand wake", 2, 1),
    "sleep_error_min": ("Sleep time's\nerror (min)", 0, 1),
    "mae_per_hour": ("Index error\n(events/h)", 1, 1),
    "bias_per_hour": ("Bias\n(events/h)", 1, 1),
    "same_class_share": ("Scorer's\nclass (%)", 0, 100),
    "ill_called_normal": ("Ill, called\nnormal", 0, 1),
    "normal_called_ill": ("Normal,\ncalled ill", 0, 1),
    "in_range_share": ("Scorer within\nthe range (%)", 0, 100),
    "range_width_per_hour": ("Range's width\n(events/h)", 0, 1),
}


@dataclass(frozen=True)
class CalibrationReport:
    """The findings of `calibrate`, for its page and for the terminal."""

    verdict: list[str]
    is_better_than_none: bool
    whole: str  # This is the key in `by_part` of the calibration that the file holds.
    by_part: dict[str, Figures]
    by_size: dict[int, Figures]  # This is the learning curve, by the number of subjects learned from.
    plots: list[Plot]

    def tables(self, with_intervals: bool) -> list[TitledTable]:
        labels = {self.whole: f"{self.whole} (this file)"}
        parts = {labels.get(name, name): figures for name, figures in self.by_part.items()}
        curve = {str(size): figures for size, figures in self.by_size.items()}
        return [
            _table("Held-out subjects, with and without each part", "", parts, with_intervals),
            _table("Learning curve", "Subjects learned from", curve, with_intervals),
        ]


def _cell(figures: Figures, name: str, with_interval: bool = False) -> str:
    _, digits, scale = _COLUMNS[name]
    values = [scale * figures.get(name + end, np.nan) for end in ("", "_low", "_high")]
    value, low, high = (number(None if np.isnan(one) else one, digits) for one in values)
    return f"{value}\n[{low} to {high}]" if with_interval and f"{name}_low" in figures else value


def _table(title: str, first: str, rows: Mapping[str, Figures], with_intervals: bool) -> TitledTable:
    names = [name for name in _COLUMNS if any(name in figures for figures in rows.values())]
    lines = [(label, *(_cell(row, name, with_intervals) for name in names)) for label, row in rows.items()]
    return TitledTable(title, lines, (first, *(_COLUMNS[name][0] for name in names)))


def _is_gain(gains: Figures, name: str) -> bool:
    """A gain counts only if its 95% interval leaves out zero."""
    return bool(gains.get(f"{name}_low", 0) > 0)


def _comparison(gains: Figures, name: str, other: str) -> str:
    if gains[name] > 0 and f"{name}_low" not in gains:
        return f"may be better than {other}, but there are too few subjects to tell"
    return f"is {'' if _is_gain(gains, name) else 'no '}better than {other}"


def _is_useful(gains: Mapping[str, Figures]) -> bool:
    """A calibration is useful if it beats both none at all and the lab's median index."""
    return all(_is_gain(gains[other], "error") for other in (NONE, MEDIAN))


def _worth(held_out: HeldOut, by_part: Mapping[str, Figures], gains: Mapping[str, Figures]) -> Iterator[str]:
    """Say what the file is worth. `gains` has its gains over some of the other rows of `by_part`."""
    whole, without = by_part[held_out.whole], by_part[NONE]
    if _is_gain(gains[NONE], "error") and not _is_useful(gains):
        yield (
            "This file is no better than giving every night the lab's median index: a held-out night's was "
            f"off by {whole['mae_per_hour']:.1f} an hour, against {by_part[MEDIAN]['mae_per_hour']:.1f}. "
            "It needs more subjects, or some scorings are not with their own recordings."
        )
    elif "mae_per_hour" in whole:
        yield (
            f"This file {_comparison(gains[NONE], 'error', 'none')}: "
            f"a held-out night's index was off by {whole['mae_per_hour']:.1f} an hour, "
            f"against {without['mae_per_hour']:.1f} without it."
        )
    else:
        yield "No night has a scorer's index, so it is not known whether this file improves the index."
    for true, called in (("ill", "normal"), ("normal", "ill")):
        if nights := whole.get(true):
            wrong, before = (figures[f"{true}_called_{called}"] for figures in (whole, without))
            yield f"It called {wrong} of {nights} {true} nights {called}, against {before} without it."
    yield (
        f"Its sleep {_comparison(gains[CLOCK], 'kappa', 'the clock alone')}: "
        f"kappa {_cell(whole, 'kappa')}, against {_cell(by_part[CLOCK], 'kappa')}."
    )
    if count := int(whole["refused"]):
        yield f"A run would score {counted(count, 'held-out night')} without it, and so do these figures."
    if count := int(whole["withheld"]):
        yield (
            f"It turned {counted(count, 'held-out night')} from moderate or severe to normal. "
            "A run withholds such an index, but here it counts."
        )


def _more_subjects(held_out: HeldOut) -> Iterator[str]:
    """Say what is left out for lack of subjects, and whether more would help."""
    count = held_out.scored_subjects
    for part, fewest in (("line to the scorer's index", FEWEST_FOR_LINE), ("range", FEWEST_FOR_RANGE)):
        if count < fewest:
            yield f"The {part} is left out: it needs {fewest} scored subjects, and has {count}."
    (fewer, before), (most, after) = list(held_out.by_size.items())[-2:]
    gains, step = held_out.gains(after, before), f"from {fewer} to {most} subjects"
    if _is_gain(gains, "kappa") or _is_gain(gains, "error"):
        yield f"More subjects should help: it still improved {step}."
    elif held_out.has_range:
        yield f"More subjects may not help much: it did not clearly improve {step}."
    else:
        yield "More subjects should help, since they bring what is left out."


def _plots(
    held_out: HeldOut, by_part: Mapping[str, Figures], by_size: Mapping[int, Figures], factor: float | None
) -> Iterator[Plot]:
    whole = held_out.by_part[held_out.whole]
    by_lab, predicted = held_out.sleep_minutes(whole)
    series = [equality(*by_lab, *predicted, label="equality"), series_of(by_lab, predicted, "points", POINTS)]
    yield Plot("sleep", "Sleep by the lab (min)", "Estimated sleep (min)", series)
    if len(scorers := held_out.scorers_per_hour):
        without, estimated = held_out.index_column(held_out.by_part[NONE]), held_out.index_column(whole)
        along = np.linspace(0, max(*scorers, *without, *estimated))
        series = [
            series_of(along, along, "dot", GUIDE),
            series_of(scorers, without, "points", GUIDE, "without the calibration"),
            series_of(scorers, estimated, "points", POINTS, "with it"),
        ]
        if factor:
            lows, highs = np.transpose([measured_range(index, factor) for index in along])
            series += [
                series_of(lows, along, "dash", FIT, "the file's range"),
                series_of(highs, along, "dash", FIT),
            ]
        yield Plot("index", *INDEX_AXES, series)
    sizes = list(by_size)
    for name, axis, baseline in (("kappa", "Kappa", CLOCK), ("mae_per_hour", "Index error (events/h)", NONE)):
        if (level := by_part[baseline].get(name)) is not None:
            values = [figures[name] for figures in by_size.values()]
            curve = [series_of(sizes, values, style, POINTS) for style in ("solid", "points")]
            guide = series_of([0, sizes[-1]], [level, level], "dot", GUIDE, baseline)
            yield Plot(name, "Subjects learned from", axis, [guide, *curve])


def calibration_report(held_out: HeldOut, calibration: Calibration, left_out: int) -> CalibrationReport:
    """Sum up the held-out predictions. `left_out` counts the nights that could not be used."""
    by_part = {name: held_out.figures(predictions) for name, predictions in held_out.by_part.items()}
    by_size = {size: held_out.figures(predictions) for size, predictions in held_out.by_size.items()}
    whole = held_out.by_part[held_out.whole]
    gains = {other: held_out.gains(whole, held_out.by_part[other]) for other in (NONE, MEDIAN, CLOCK)}
    verdict = [f"Learned from {counted(len(held_out.nights), 'night')} of {calibration.origin}."]
    verdict += _worth(held_out, by_part, gains)
    if calibration.range_factor:
        held = f"held the scorer's index on {by_part[held_out.whole]['in_range_share']:.0%}"
        verdict.append(f"Its {RANGE_SHARE:.0%} range {held} of the held-out nights.")
    verdict += _more_subjects(held_out)
    if left_out:
        verdict.append(f"It could not use {counted(left_out, 'other night')}.")
    plots = list(_plots(held_out, by_part, by_size, calibration.range_factor))
    return CalibrationReport(verdict, _is_useful(gains), held_out.whole, by_part, by_size, plots)


def calibration_page(report: CalibrationReport, file_name: str) -> str:
    """Render the page as one file, which names no subject."""
    data = {"results": [{"names": [], "plots": report.plots}]}
    return as_one_file(render("calibration.html", root="", report=report, file_name=file_name, data=data))
