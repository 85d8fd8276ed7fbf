"""When positive airway pressure is on, and the two parts of a night that it splits."""

import re
from dataclasses import replace

import numpy as np

from apneaflow.checks.channel_values import in_cmh2o
from apneaflow.config.names import AIRFLOW_ROLES
from apneaflow.config.sleep import Therapy
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array, long_runs
from apneaflow.ingest.annotations import manifest_time_s
from apneaflow.ingest.placing import PlacedScoring
from apneaflow.ingest.timeline import Timeline
from apneaflow.io.channel_vocabulary import has_therapy_word
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.findings import Note, finding, label_finding
from apneaflow.model.types import WORK_RATE_HZ, Channel, Night, Signal
from apneaflow.preprocess.oximeter import each_second

_MEAN_OVER_S = 20  # breathing averages out over this time, so a cannula's pressure is zero
_LONGEST_POINT_S = 60  # a log may give every mark a length of a second or an epoch
_LONGEST_BREAK_S = 120  # a shorter break in the mask's flow may be an apnea
_LEAST_FLOW_SHARE = 0.1  # of the mask's larger breaths; an idle input picks up a trace of its neighbours
_WEIGHT_OF_THERAPY = 5  # a second on the mask outweighs one off it, as a patient takes the mask off at times


def _pressure_is_on(signal: Signal, seconds: int, settings: Therapy) -> Array:
    values = each_second(signal.samples, ~np.isnan(signal.samples), signal.rate_hz, seconds)
    mean = in_cmh2o(moving_mean(np.nan_to_num(values), _MEAN_OVER_S), signal.unit)
    return np.asarray((mean >= settings.pressure_cmh2o[0]) & (mean <= settings.pressure_cmh2o[1]))


def _flow_is_on(channel: Channel, span: slice) -> Array:
    sizes = channel.amplitude[::WORK_RATE_HZ][span]
    return np.asarray(channel.valid[span] & (sizes > _LEAST_FLOW_SHARE * np.percentile(sizes, 95)))


def _lasting(is_on: Array, settings: Therapy) -> Array:
    """Fill short breaks, such as apneas, and drop short trials of the mask."""
    breaks = ~is_on & ~long_runs(~is_on, _LONGEST_BREAK_S)
    return long_runs(is_on | breaks, min(settings.shortest_s, len(is_on))) & is_on.any()


def _has_airflow(night: Night, flow: Channel | None, span: slice, *roles: str) -> bool:
    """Whether a sensor of these roles, other than the mask's, works for most of the recording."""
    others = [channel for channel in night.with_roles(*roles) if not flow or channel.label != flow.label]
    return any(channel.valid[span].mean() > 0.5 for channel in others)


def _is_on(psg: Timeline, night: Night, flow: Channel | None, settings: Therapy, notes: list[Note]) -> Array:
    """Say for each of the PSG's seconds whether therapy is on.

    The mask's flow decides if it starts or stops, and otherwise the mask's pressure does.
    """
    has_cannula, never = _has_airflow(night, flow, psg.span, "nasal_pressure"), np.zeros(psg.seconds, bool)
    by_flow = _lasting(_flow_is_on(flow, psg.span), settings) if flow else never
    if by_flow.any() and not by_flow.all():
        return by_flow
    for signal in psg.read_all("mask_pressure"):
        # Beside a working cannula, a pressure that never changes is the setting of an idle machine.
        is_idle = has_cannula and not np.nanmax(signal.samples) > np.nanmin(signal.samples)
        is_on = _lasting(_pressure_is_on(signal, psg.seconds, settings), settings)
        if is_on.any() and not is_idle:
            return is_on
    if flow and by_flow.any() and has_cannula:
        notes.append(finding("therapy_in_doubt", label=flow.label))
        return never
    return by_flow


def _is_on_by_log(files: list[PlacedScoring], psg: Timeline, settings: Therapy, notes: list[Note]) -> Array:
    """Read from the log in which seconds therapy is on. A mark without a length holds until the next."""
    is_on = np.zeros(psg.seconds, dtype=bool)
    if not files:
        return is_on
    marks = Marks.joined([file.marks.of("therapy_on", "therapy_off") for file in files]).shifted(-psg.first_s)
    for onset_s, length_s, meaning in zip(marks.onset_s, marks.duration_s, marks.meaning, strict=True):
        end = max(0, round(onset_s + length_s)) if length_s > _LONGEST_POINT_S else None
        is_on[max(0, round(onset_s)) : end] = meaning == "therapy_on"
    if (is_on := _lasting(is_on, settings)).any():
        notes.append(finding("therapy_from_log", minute=np.argmax(is_on) / 60))
    unread = [label for file in files for label in file.unknown_labels if has_therapy_word(label)]
    if not is_on.any():  # a mark with a length may be a short trial, or the true start
        unread += list(marks.take(marks.duration_s > _LONGEST_POINT_S).of("therapy_on").label)
    notes += [label_finding("therapy_mentioned", label, unread.count(label)) for label in unread[:1]]
    return is_on


def _found_start_s(is_on: Array, psg: Timeline, night: Night, notes: list[Note]) -> int | None:
    """Find the moment that best parts the night into off and on, so that a fitting at bedtime is no start."""
    start = int(np.argmin(np.cumsum(np.append(0, np.where(is_on, _WEIGHT_OF_THERAPY, -1)))))
    if before_s := np.count_nonzero((is_on & night.time.counted[psg.span])[:start]):
        notes.append(finding("mask_on_before_therapy", minutes=before_s / 60))
    return psg.first_s + start if start < len(is_on) else None


def _stated_start_s(text: str, timeline: Timeline) -> float | None:
    if re.fullmatch("(?i)no|none|never|false|n/?a|nan", text):
        return None
    start_s = max(0, manifest_time_s(text, timeline))
    return start_s if start_s < timeline.seconds else None


def split_by_therapy(
    night: Night,
    flow: Channel | None,
    stated: str | None,
    files: list[PlacedScoring],
    timeline: Timeline,
    settings: Therapy,
    notes: list[Note],
) -> tuple[Night, ...]:
    """Return the night that gives the primary result and, if it is split, its part on therapy.

    `flow` is the mask's. Therapy starts when the manifest's `therapy_from` has `stated`, or else when the
    signals show it, or else when the technician's log in `files` says.
    """
    psg = timeline.psg
    if stated:
        start_s = _stated_start_s(stated, timeline)
    else:
        if not (is_on := _is_on(psg, night, flow, settings, notes)).any():
            is_on = _is_on_by_log(files, psg, settings, notes)
        start_s = _found_start_s(is_on, psg, night, notes)
    if start_s is None:
        return (night,)
    # Sensors that the mask displaced show nothing that can be trusted.
    masked = (flow, *(other for other in night.channels if not other.is_airflow)) if flow else night.channels
    is_before = np.arange(night.seconds) < start_s
    if np.count_nonzero(night.time.counted & is_before) < settings.min_diagnostic_s:
        channels = night.channels if _has_airflow(night, flow, psg.span, *AIRFLOW_ROLES) else masked
        notes.append(finding("on_therapy"))
        return (replace(night, channels=channels, therapy_from_s=0.0),)
    night = replace(night, therapy_from_s=float(start_s))
    return (
        replace(night, time=night.time.within(is_before)),
        replace(night, time=night.time.within(~is_before), channels=masked),
    )
