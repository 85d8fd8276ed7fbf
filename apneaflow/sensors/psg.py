"""Sensors that give a breathing signal as it is: airflow and effort belts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.model import Channel, Note, Signal
from apneaflow.preprocess.channel import SensorContext, make_channel

_CLEARLY_BETTER = 1.1


def breathing(signals: Sequence[Signal], context: SensorContext) -> Channel:
    """The first of several signals for one role, unless another is clearly better."""
    channels = [make_channel(context.resampled(signal), [signal], context) for signal in signals]
    scores = np.array([channel.signal_quality_score for channel in channels])
    best = channels[int(np.argmax(scores >= scores.max() / _CLEARLY_BETTER))]
    if len(channels) == 1:
        return best
    choices = ", ".join(signal.label for signal in signals)
    note = Note("channel", f"{context.role}: chose '{best.label}' by signal quality, from {choices}")
    return replace(best, notes=(note,))
