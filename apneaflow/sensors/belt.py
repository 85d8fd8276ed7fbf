"""Piezoelectric and strain belts (Saatchi et al., Technologies 12(7):116, 2024)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.dsp.filters import butterworth_once, moving_mean
from apneaflow.model.findings import finding
from apneaflow.model.types import WORK_RATE_HZ, Channel, Signal, Stillness
from apneaflow.preprocess.channel import SensorContext, excursion_stillness
from apneaflow.sensors import psg

_VOLTS = {"v": 1.0, "mv": 1e-3}
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}


def breathing(signals: Sequence[Signal], context: SensorContext) -> Channel:
    """Add the paper's threshold of stillness if the belt's unit is volts, and else a relative one."""
    settings = context.config.belt
    channel = psg.breathing(signals, context)
    signal = next(signal for signal in signals if signal.label == channel.label)
    if millimetres := _MILLIMETRES.get(signal.unit.lower()):  # a depth camera, for example
        channel = replace(channel, path_mm=millimetres * context.resampled(signal))
    volts = settings.volts_per_unit or _VOLTS.get(signal.unit.lower())
    if volts is None:
        note = finding("belt_not_in_volts")
        stillness = excursion_stillness(channel, settings.pause_s, settings.relative_threshold)
        return replace(channel, stillness=stillness, notes=(*channel.notes, note))
    # Two poles on each side make the paper's fourth-order band-pass.
    filtered = butterworth_once(context.resampled(signal), WORK_RATE_HZ, settings.band_hz, order=2)
    level = moving_mean(np.abs(filtered), settings.pause_s * WORK_RATE_HZ)
    return replace(channel, stillness=Stillness(level, settings.threshold_v / volts, settings.pause_s))
