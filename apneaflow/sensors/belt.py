"""Piezoelectric and strain belts (Saatchi et al., Technologies 12(7):116, 2024)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.filters import band_pass, moving_mean
from apneaflow.model import WORK_RATE_HZ, Channel, Note, Signal, Stillness
from apneaflow.sensors import psg
from apneaflow.sensors.channel import Context, usual_level

_VOLTS = {"v": 1.0, "mv": 1e-3}


def breathing(signals: Sequence[Signal], context: Context) -> Channel:
    settings = context.config.belt
    channel = psg.breathing(signals, context)
    signal = next(signal for signal in signals if signal.label == channel.label)
    # Two poles on each side make the paper's fourth-order band-pass.
    filtered = band_pass(context.resampled(signal), WORK_RATE_HZ, settings.band_hz)
    level = moving_mean(np.abs(filtered), settings.pause_s * WORK_RATE_HZ)
    notes = channel.notes
    if volts := _VOLTS.get(signal.unit.lower()):
        threshold = settings.threshold_v / volts
    else:
        threshold = settings.relative_threshold * usual_level(level, channel)
        notes += (Note("channel", "belt: not in volts, so the pause test uses belt.relative_threshold"),)
    stillness = Stillness(level, threshold, settings.pause_s)
    return replace(channel, stillness=stillness, notes=notes)
