"""A night on therapy, or split into a diagnostic part and one on therapy."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from apneaflow.config.sleep import Therapy
from apneaflow.dsp.intervals import Array
from apneaflow.ingest.annotations import manifest_time_s
from apneaflow.ingest.timeline import Timeline
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.model import Channel, Night, Note
from apneaflow.names import AIRFLOW_ROLES
from apneaflow.preprocess import therapy
from apneaflow.preprocess.channel import SensorContext, UnusableSignalsError
from apneaflow.sensors import FRONT_ENDS


def mask_flow(timeline: Timeline, context: SensorContext) -> Channel | None:
    """The mask's flow as a channel, if it ever breathes."""
    signals = timeline.read_all("mask_flow")
    if signals:
        with suppress(UnusableSignalsError):
            channel = FRONT_ENDS["flow"](signals, replace(context, role="flow"))
            return channel if channel.valid.any() else None
    return None


def _has_airflow(night: Night, flow: Channel | None, *roles: str) -> bool:
    """Whether a sensor of these roles, other than the mask's, works for most of the night."""
    return any(
        own.valid.mean() > 0.5 for own in night.with_roles(*roles) if not flow or own.label != flow.label
    )


def _is_on(
    timeline: Timeline, night: Night, flow: Channel | None, settings: Therapy, notes: list[Note]
) -> Array:
    has_cannula, never = _has_airflow(night, flow, "nasal_pressure"), np.zeros(night.seconds, dtype=bool)
    by_flow = therapy.lasting(therapy.flow_is_on(flow), settings) if flow else never
    if by_flow.any() and not by_flow.all():
        return by_flow
    for signal in timeline.read_all("mask_pressure"):
        # Beside a working cannula, a pressure that never changes is the setting of an idle machine.
        is_idle = has_cannula and not np.nanmax(signal.samples) > np.nanmin(signal.samples)
        is_on = therapy.lasting(therapy.pressure_is_on(signal, night.seconds, settings), settings)
        if is_on.any() and not is_idle:
            return is_on
    if flow and by_flow.any() and has_cannula:
        doubt = f"'{flow.label}' and the cannula both breathe all night, which was taken as no therapy"
        notes.append(Note("signal", f"{doubt}. If it was on therapy, set therapy_from in the manifest", True))
        return never
    return by_flow


def _start_s(
    spec: NightSpec,
    timeline: Timeline,
    night: Night,
    flow: Channel | None,
    context: SensorContext,
    notes: list[Note],
) -> float | None:
    if spec.therapy_from:
        if re.fullmatch("(?i)no|none|never|false|n/?a|nan", spec.therapy_from):
            return None
        start_s = max(0, manifest_time_s(spec.therapy_from, timeline))
        return start_s if start_s < night.seconds else None
    is_on = _is_on(timeline, night, flow, context.config.therapy, notes)
    start = therapy.start_s(is_on)
    if before_s := np.count_nonzero((is_on & night.counted)[:start]):
        message = f"the mask was on for {before_s / 60:.0f} min of the time that is scored as diagnostic"
        notes.append(Note("signal", f"{message}. Set therapy_from in the manifest if that is wrong", True))
    return start


def with_therapy(
    spec: NightSpec,
    timeline: Timeline,
    night: Night,
    flow: Channel | None,
    context: SensorContext,
    notes: list[Note],
) -> tuple[Night, Night | None]:
    """The night that gives the primary result and, if it is split, its part on therapy."""
    start_s = _start_s(spec, timeline, night, flow, context, notes)
    if start_s is None:
        return night, None
    # Sensors that the mask displaced show nothing that can be trusted.
    channels = (
        (flow, *(other for other in night.channels if not other.is_airflow)) if flow else night.channels
    )
    is_before = np.arange(night.seconds) < start_s
    if np.count_nonzero(night.counted & is_before) < context.config.therapy.min_diagnostic_s:
        own = night.channels if _has_airflow(night, flow, *AIRFLOW_ROLES) else channels
        return replace(night, channels=own, therapy_from_s=0.0), None
    night = replace(night, therapy_from_s=float(start_s))
    return replace(night, part=is_before), replace(night, channels=channels, part=~is_before)
