"""The first two steps of the published method, for a caller's own arrays."""

from dataclasses import replace

import numpy as np

from apneaflow.config.detectors import Envelope
from apneaflow.config.schema import Config
from apneaflow.detection.envelope.detector import same_length
from apneaflow.dsp.filters import band_pass, fill_gaps
from apneaflow.dsp.intervals import Array, cover, values_at
from apneaflow.model.types import Channel, Signal
from apneaflow.preprocess.channel import SHORTEST_S, SLOWEST_RATE_HZ, SensorContext, make_channel
from apneaflow.preprocess.envelope import published_envelope
from apneaflow.preprocess.spikes import is_spike
from apneaflow.system.errors import UsageError

_DEFAULTS = Envelope()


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
    respiration, activity = same_length(rate_hz, respiration=respiration, activity=activity)
    return np.where(is_spike(activity, rate_hz, settings), np.nan, respiration)


def _filter_gain(channel: Channel, rate_hz: float, settings: Envelope) -> float:
    """How much of a typical breath the envelope's band-pass lets through."""
    wave = np.sin(2 * np.pi * np.arange(40 * channel.period_s * rate_hz) / rate_hz / channel.period_s)
    middle = slice(len(wave) // 4, -len(wave) // 4)
    return float(band_pass(wave, rate_hz, settings.band_hz, order=1)[middle].std() / wave[middle].std())


def amplitude_envelope(respiration: Array, rate_hz: float, settings: Envelope = _DEFAULTS) -> Array:
    """The line through the maxima minus the line through the minima: step 2 of Guerrero-Mora et al.

    The signal is filtered and checked for faults as in the pipeline.

    Parameters
    ----------
    respiration
        A breathing signal of 10 s or more, in any unit and with any offset. NaN is a discarded sample.
    rate_hz
        Its samples a second.
    settings
        `load_config(...).envelope`.

    Returns
    -------
    numpy.ndarray
        The peak-to-trough amplitude at each sample, in the signal's unit. It is zero in a pause, and NaN
        where the signal is, or where the sensor is dead.

    Examples
    --------
    >>> import numpy as np
    >>> time_s = np.arange(0, 120, 0.1)
    >>> amplitude = amplitude_envelope(3 * np.sin(2 * np.pi * time_s / 4), rate_hz=10)
    >>> round(float(amplitude[600]), 1)
    6.0
    """
    (respiration,) = same_length(rate_hz, respiration=respiration)
    seconds, is_discarded = int(len(respiration) / rate_hz), np.isnan(respiration)
    if seconds < SHORTEST_S or rate_hz < SLOWEST_RATE_HZ:
        raise UsageError(
            f"respiration: {seconds} s at {rate_hz:g} Hz is too short or too slow. Check rate_hz."
        )
    if is_discarded.all():
        return respiration
    signal, context = Signal("", fill_gaps(respiration), rate_hz), SensorContext("flow", seconds, Config())
    discarded_s = np.flatnonzero(is_discarded) // rate_hz
    channel = make_channel(context.resampled(signal), [signal], context)
    envelope = published_envelope(
        replace(channel, spikes=cover(discarded_s, discarded_s + 1, seconds)), settings
    )
    amplitude = values_at(envelope.samples, np.arange(len(respiration)) * (envelope.rate_hz / rate_hz))
    return np.where(is_discarded, np.nan, amplitude / _filter_gain(channel, envelope.rate_hz, settings))
