"""The spike removal stage: find the seconds in which movement, not breathing, drives a signal."""

from dataclasses import replace

import numpy as np

from apneaflow.config.detectors import Envelope
from apneaflow.config.schema import Config
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array
from apneaflow.model import Channel, Night
from apneaflow.preprocess.movement import movement_in_signal, restlessness


def is_spike(activity: Array, rate_hz: float, settings: Envelope) -> Array:
    activity = np.nan_to_num(np.asarray(activity, dtype=float))
    threshold = settings.spike_factor * moving_mean(activity, settings.activity_window_s * rate_hz)
    # The margin keeps rounding from making spikes of a constant activity.
    return np.asarray(activity > np.maximum(threshold, settings.spike_floor) * (1 + 1e-9))


def mark_spikes(channel: Channel, night: Night, config: Config) -> Channel:
    """The channel with its movements marked, so that the envelope and every detector leave them out."""
    moving = movement_in_signal(channel, config.movement)
    if channel.moving is not None:  # a front end found some from a separate activity signal
        moving |= channel.moving
    moving &= channel.valid
    return replace(
        channel,
        moving=moving,
        restless=restlessness(moving, config.movement) & channel.valid if night.stages is None else None,
        spikes=is_spike(channel.activity, 1, config.envelope),
    )
