"""Capacitive garments (Naranjo Hernández et al.): an oscillator whose frequency peaks at full inspiration."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.dsp.filters import fill_gaps, low_pass
from apneaflow.model.types import Channel, Signal
from apneaflow.preprocess.channel import SensorContext, excursion_stillness
from apneaflow.sensors import psg

_MOST_COUNTS = 100_000  # 400-650 kHz gives 20,000-32,500 counts in a 50 ms gate


def _smoothed_hz(signal: Signal, context: SensorContext) -> Signal:
    settings = context.config.capacitive
    samples = fill_gaps(signal.samples).astype(float)
    is_counts = settings.unit == "counts" or (
        settings.unit == "auto" and "hz" not in signal.unit.lower() and np.median(samples) < _MOST_COUNTS
    )
    smooth = low_pass(
        samples / (settings.gate_s if is_counts else 1), signal.rate_hz, settings.low_pass_hz, 4
    )
    return replace(signal, samples=np.where(np.isnan(signal.samples), np.nan, smooth), unit="Hz")


def breathing(signals: Sequence[Signal], context: SensorContext) -> Channel:
    """Smooth the oscillator's frequency, and add a threshold of stillness."""
    settings = context.config.capacitive
    channel = psg.breathing([_smoothed_hz(signal, context) for signal in signals], context)
    return replace(
        channel, stillness=excursion_stillness(channel, settings.pause_s, settings.relative_threshold)
    )
