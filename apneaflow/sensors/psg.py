"""Sensors that give a breathing signal as it is: airflow and effort belts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.model.findings import finding
from apneaflow.model.types import Channel, Signal
from apneaflow.preprocess.channel import SensorContext, make_channel
from apneaflow.preprocess.quality import clipped_share

_CLEARLY_BETTER = 1.1


def breathing(signals: Sequence[Signal], context: SensorContext) -> Channel:
    """Use the first of several signals for one role, unless another is clearly better."""
    channels = [make_channel(context.resampled(signal), [signal], context) for signal in signals]
    scores = np.array([channel.signal_quality_score for channel in channels])
    index = int(np.argmax(scores >= scores.max() / _CLEARLY_BETTER))
    best, notes = channels[index], []
    if len(channels) > 1:
        choices = ", ".join(signal.label for signal in signals)
        notes.append(finding("channel_chosen", role=context.role, label=best.label, choices=choices))
    if not best.is_airflow:
        return replace(best, notes=tuple(notes))
    share = clipped_share(signals[index], best.period_s)
    if share > context.config.quality.max_clipped_share:
        notes.append(finding("airflow_clipped", role=context.role, share=share, label=best.label))
    return replace(best, notes=tuple(notes), measures={"clipped_share": share})
