"""The spike removal stage: find the seconds in which movement, not breathing, drives a signal."""

from dataclasses import replace

import numpy as np

from apneaflow.config.detectors import Envelope
from apneaflow.config.schema import Config
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array
from apneaflow.model import Channel, Night
from apneaflow.preprocess.movement import movement_in_signal, restlessness

_DEFAULTS = Envelope()


def _is_spike(activity: Array, rate_hz: float, settings: Envelope) -> Array:
    activity = np.nan_to_num(np.asarray(activity, dtype=float))
    threshold = settings.spike_factor * moving_mean(activity, settings.activity_window_s * rate_hz)
    # The margin keeps rounding from making spikes of a constant activity.
    return np.asarray(activity > np.maximum(threshold, settings.spike_floor) * (1 + 1e-9))


def remove_spikes(
    respiration: Array, activity: Array, rate_hz: float, settings: Envelope = _DEFAULTS
) -> Array:
    """Discard respiration during movement: step 1 of Guerrero-Mora et al. (CNCA 2013).

    The paper discards wherever activity exceeds its 5 min moving average. That is half of a quiet night,
    so the average is multiplied by `settings.spike_factor`.

    Parameters
    ----------
    respiration
        The breathing signal, in any unit.
    activity
        Body movement, in any unit, with one value for each sample of `respiration`.
    rate_hz
        Samples a second of both arrays.
    settings
        `load_config(...).envelope`.

    Returns
    -------
    numpy.ndarray
        `respiration`, with NaN in place of the discarded samples.

    Examples
    --------
    >>> import numpy as np
    >>> activity = np.ones(600)
    >>> activity[100:103] = 20
    >>> np.flatnonzero(np.isnan(remove_spikes(np.zeros(600), activity, rate_hz=1))).tolist()
    [100, 101, 102]
    """
    return np.where(_is_spike(activity, rate_hz, settings), np.nan, respiration)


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
        spikes=_is_spike(channel.activity, 1, config.envelope),
    )
