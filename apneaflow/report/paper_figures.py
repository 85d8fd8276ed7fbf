"""The five figures of the mattress paper (Guerrero-Mora et al. 2013), drawn from a lab's own nights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from apneaflow.config.detectors import Envelope
from apneaflow.dsp.intervals import Array, runs
from apneaflow.model.detections import Detection
from apneaflow.model.spans import moved
from apneaflow.model.types import WORK_RATE_HZ, Channel, Events
from apneaflow.preprocess.envelope import breath_extrema, published_respiration
from apneaflow.preprocess.spikes import spike_threshold
from apneaflow.report.cohort_figures import scatter
from apneaflow.report.print_figures import draw
from apneaflow.report.study_results import StudyResult
from apneaflow.report.wording import COLOURS, size_of, words

SHOWN_S = 600
_HEADROOM = 1.3  # This leaves room above the larger breaths, and once more for the events' bars.
_SIGNAL, _SCORED, _DETECTED, _LEFT_OUT = "#333333", COLOURS[0], COLOURS[5], "#dddddd"
_LONG_SEGMENT = {
    "segment": "its mean",
    "start": "the mean of its first {:g} s",
    "moving": "a moving mean over {:g} s",
}


@dataclass(frozen=True)
class Stretch:
    """Some minutes of one night."""

    night_name: str
    seconds: Array
    scored: Events
    channels: Sequence[tuple[Channel, Detection]]  # Each channel comes with the published method's events.


def method_figure(settings: Envelope) -> Figure:
    """Draw figure 1, the steps of the method as a chain of boxes."""
    long_segment = _LONG_SEGMENT[settings.long_segment_baseline].format(settings.baseline_s)
    shortest_s = settings.min_duration_s or 10
    steps = (
        "Breathing signal and activity signal",
        f"Spike removal\nDiscard breathing where activity is over {settings.spike_factor:g}† times "
        f"its {settings.activity_window_s:g} s average",
        "Amplitude\nThe line through the maxima minus the line through the minima",
        f"Baseline\nA segment of {settings.baseline_s:g} s or more: {long_segment}\n"
        f"A shorter one: B(t) = {settings.mu:g}† B(t-1) + {1 - settings.mu:g} a(t)",
        f"Event\nAmplitude under {100 * settings.threshold:g}% of the baseline for {shortest_s:g} s or more",
    )
    figure = Figure(figsize=(7, 6), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(-1, 1), ylim=(len(steps) - 0.5, -0.5))
    axes.set_axis_off()
    box = {"boxstyle": "round,pad=0.6", "facecolor": "#f2f2f2", "edgecolor": _SIGNAL}
    boxes = [axes.text(0, row, step, ha="center", va="center", bbox=box) for row, step in enumerate(steps)]
    for row in range(1, len(boxes)):
        ends = {"patchA": boxes[row - 1].get_bbox_patch(), "patchB": boxes[row].get_bbox_patch()}
        axes.annotate("", (0, row), (0, row - 1), arrowprops={"arrowstyle": "-|>", "color": _SIGNAL, **ends})
    figure.supxlabel("† Our choice: the paper has no factor, and does not give this weight.", fontsize=9)
    figure.suptitle("Figure 1. The published method, with this run's settings")
    return figure


def _shade(axes: Axes, stretch: Stretch, is_shaded: Array) -> None:
    for start, stop in zip(*runs(is_shaded[stretch.seconds]), strict=True):
        axes.axvspan(stretch.seconds[0] + start, stretch.seconds[0] + stop, color=_LEFT_OUT, linewidth=0)


def _bars(axes: Axes, events: Events, bottom: float, height: float, colour: str) -> None:
    """Draw a bar for each event. `bottom` and `height` are shares of the panel's height."""
    spans = list(zip(events.onset_s, events.duration_s, strict=True))
    axes.broken_barh(spans, (bottom, height), color=colour, transform=axes.get_xaxis_transform())


def _as_detected(channel: Channel) -> Channel:
    """Cut the channel to its own span, as the detector had it."""
    return moved(channel, slice(0, len(channel.valid)), channel.span)


def _kept_breathing(stretch: Stretch, channel: Channel, settings: Envelope) -> tuple[Array, Array, Array]:
    """Return the stretch's times, the signal that the envelope is taken from, and a mask of its extrema."""
    kept = published_respiration(_as_detected(channel), settings)
    times_s = channel.span.start + np.arange(len(kept.samples)) / kept.rate_hz
    is_extremum = np.zeros(len(times_s), dtype=bool)
    is_extremum[breath_extrema(kept.samples, kept.rate_hz, settings)] = True
    is_shown = (times_s >= stretch.seconds[0]) & (times_s <= stretch.seconds[-1] + 1)
    return times_s[is_shown], kept.samples[is_shown], is_extremum[is_shown]


def steps_figure(stretch: Stretch, settings: Envelope) -> Figure:
    """Draw figures 2 and 3: the last of the stretch's channels after each step of the method."""
    (channel, detection), seconds = stretch.channels[-1], stretch.seconds
    assert detection.trace and channel.spikes is not None
    figure = Figure(figsize=(11, 9), layout="constrained")
    raw, activity, kept, sizes, events = figure.subplots(5, sharex=True, height_ratios=(3, 3, 3, 3, 1.2))
    samples = np.arange(seconds[0] * WORK_RATE_HZ, (seconds[-1] + 1) * WORK_RATE_HZ)
    raw.plot(samples / WORK_RATE_HZ, channel.samples[samples], color=_SIGNAL, linewidth=0.6)
    threshold = spike_threshold(_as_detected(channel).activity, 1, settings)
    threshold = moved(threshold, channel.span, slice(0, len(channel.valid)))
    activity.plot(seconds + 0.5, channel.activity[seconds], color=_SIGNAL, linewidth=0.8, label="activity")
    activity.plot(seconds + 0.5, threshold[seconds], ":", color=_DETECTED, label="threshold")
    times_s, values, is_extremum = _kept_breathing(stretch, channel, settings)
    kept.plot(times_s, values, color=_SIGNAL, linewidth=0.6)
    for name, is_on_side, colour in (("maxima", values > 0, COLOURS[1]), ("minima", values < 0, COLOURS[4])):
        chosen = is_extremum & is_on_side
        kept.plot(times_s[chosen], values[chosen], "o", color=colour, markersize=2.5, label=name)
    lines = (("envelope", "-", _SIGNAL), ("baseline", "--", COLOURS[2]), ("threshold", ":", _DETECTED))
    for name, style, colour in lines:
        sizes.plot(seconds + 0.5, getattr(detection.trace, name)[seconds], style, color=colour, label=name)
    for axes in (activity, kept, sizes):
        _shade(axes, stretch, channel.spikes | ~channel.valid)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=3, frameon=False, borderpad=0)
    _shade(events, stretch, ~detection.time.counted)
    _bars(events, stretch.scored, 0.55, 0.35, _SCORED)
    _bars(events, detection.events, 0.1, 0.35, _DETECTED)
    events.set_yticks([0.275, 0.725], ["detected", "scored"])
    events.set(xlim=(seconds[0], seconds[-1] + 1), ylim=(0, 1), xlabel="Time from the start (s)")
    names = (
        f"The {words(channel.name)} signal",
        "Figure 2. Spikes in the activity (grey is discarded)",
        "Figure 3. Maxima and minima of the breathing that is kept",
        "Envelope and baseline",
        "Events (grey is not counted: awake, or without a signal)",
    )
    for axes, name in zip(figure.axes, names, strict=True):
        axes.set_title(name, loc="left", fontsize=11)
    figure.suptitle(f"The method step by step: {stretch.night_name}", parse_math=False)
    return figure


def comparison_figure(stretch: Stretch, settings: Envelope) -> Figure:
    """Draw figure 4: each channel between the scorer's events and its own."""
    figure = Figure(figsize=(11, 1.2 + 2.2 * len(stretch.channels)), layout="constrained")
    panels = figure.subplots(len(stretch.channels), sharex=True, squeeze=False)[:, 0]
    for axes, (channel, detection) in zip(panels, stretch.channels, strict=True):
        assert channel.spikes is not None
        times_s, values, _ = _kept_breathing(stretch, channel, settings)
        _shade(axes, stretch, channel.spikes | ~detection.time.counted)
        # The scale follows the breaths, since what is left of one movement would flatten them all.
        sizes = np.abs(np.nan_to_num(np.append(values, 0)))  # The zero serves a stretch without any signal.
        reach = _HEADROOM * np.percentile(sizes, 99) or 1
        axes.plot(times_s, np.clip(values, -reach, reach), color=_SIGNAL, linewidth=0.6)
        axes.set(ylim=(-_HEADROOM * reach, _HEADROOM * reach), yticks=[])
        _bars(axes, stretch.scored, 0.9, 0.07, _SCORED)
        _bars(axes, detection.events, 0.03, 0.07, _DETECTED)
        axes.set_title(words(channel.name).capitalize(), loc="left", fontsize=11)
    panels[-1].set(xlim=(stretch.seconds[0], stretch.seconds[-1] + 1), xlabel="Time from the start (s)")
    key = {
        "scored events": _SCORED,
        "detected on this channel": _DETECTED,
        "left out: movement, wake or no signal": _LEFT_OUT,
    }
    handles = [Patch(color=colour, label=label) for label, colour in key.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(key), frameon=False)
    figure.suptitle(f"Figure 4. Scored and detected events: {stretch.night_name}", parse_math=False)
    return figure


def regression_figure(panels: Sequence[StudyResult]) -> Figure:
    """Draw figure 5: each channel's index against the scorer's."""
    figure = Figure(figsize=(max(7, 3.8 * len(panels)), 4.8), layout="constrained")
    for index, panel in enumerate(panels, 1):
        assert panel.agreement
        draw(axes := figure.add_subplot(1, len(panels), index), scatter(panel, panel.agreement))
        axes.set_title(f"{words(panel.channel)}\n{size_of(panel.agreement)}", fontsize=10)
    mark = " (SIMULATED)" if any(panel.is_simulated for panel in panels) else ""
    figure.suptitle(f"Figure 5. The published method against the scorer{mark}")
    return figure
