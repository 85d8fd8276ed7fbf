"""The envelope stage: the size of a channel's breaths through the night."""

from itertools import pairwise

import numpy as np

from apneaflow.config.detectors import Envelope
from apneaflow.config.schema import Config
from apneaflow.dsp.filters import band_pass, block_means, moving_percentile
from apneaflow.dsp.intervals import Array, cover
from apneaflow.model import WORK_RATE_HZ, Channel, ChannelEnvelope, Signal

_DEFAULTS = Envelope()
_NEARBY_EXTREMA = 150
_SLOW_BREATH_S = 3  # half the working rate still gives such a breath twelve samples
_SHORTEST_POSTURE_S = 45


def _kept_extrema(respiration: Array, floor_share: float) -> Array:
    """Alternating maxima and minima: the largest of each half-wave, if it is large enough."""
    slopes = np.diff(respiration)
    is_maximum = (slopes[:-1] > 0) & (slopes[1:] <= 0) & (respiration[1:-1] > 0)
    is_minimum = (slopes[:-1] < 0) & (slopes[1:] >= 0) & (respiration[1:-1] < 0)
    places = np.flatnonzero(is_maximum | is_minimum) + 1
    if not len(places):
        return places
    sizes = np.abs(respiration[places])
    return places[sizes >= floor_share * moving_percentile(sizes, _NEARBY_EXTREMA, 90)]


def _largest_of_each_side(respiration: Array, places: Array, longest: float) -> Array:
    values = respiration[places]
    begins = np.concatenate(([True], ((values[1:] > 0) != (values[:-1] > 0)) | (np.diff(places) > longest)))
    largest = np.maximum.reduceat(np.abs(values), np.flatnonzero(begins))
    return np.asarray(places[np.abs(values) == largest[np.cumsum(begins) - 1]])


def amplitude_envelope(respiration: Array, rate_hz: float, settings: Envelope = _DEFAULTS) -> Array:
    """The line through the maxima minus the line through the minima: step 2 of Guerrero-Mora et al.

    Parameters
    ----------
    respiration
        A breathing signal centred on zero, in any unit. NaN is a discarded sample.
    rate_hz
        Its samples a second.
    settings
        `load_config(...).envelope`.

    Returns
    -------
    numpy.ndarray
        The peak-to-trough amplitude at each sample, in the signal's unit. It is zero in a pause, and NaN
        where the signal is.

    Examples
    --------
    >>> import numpy as np
    >>> time_s = np.arange(0, 120, 0.1)
    >>> amplitude = amplitude_envelope(3 * np.sin(2 * np.pi * time_s / 4), rate_hz=10)
    >>> round(float(amplitude[600]), 1)
    6.0
    """
    respiration = np.asarray(respiration, dtype=float)
    longest = settings.longest_half_breath_s * rate_hz
    places = _kept_extrema(respiration, settings.extremum_floor)
    if len(places):
        places = _largest_of_each_side(respiration, places, longest)
    maxima, minima = places[respiration[places] > 0], places[respiration[places] < 0]
    if not len(maxima) or not len(minima):
        return np.asarray(respiration * 0)
    every = np.arange(len(respiration), dtype=float)
    amplitude = np.interp(every, maxima, respiration[maxima]) - np.interp(every, minima, respiration[minima])
    # Lines drawn across a pause would hide it.
    bounds = np.concatenate(([0], places, [len(respiration)]))
    pauses = np.flatnonzero(np.diff(bounds) > longest)
    quarter_breath = np.median(np.diff(places)) / 2
    amplitude[cover(bounds[pauses] + quarter_breath, bounds[pauses + 1] - quarter_breath, len(every))] = 0
    return np.where(np.isnan(respiration), np.nan, amplitude)


def _published_envelope(channel: Channel, settings: Envelope) -> Signal:
    rate_hz = WORK_RATE_HZ // 2 if channel.period_s > _SLOW_BREATH_S else WORK_RATE_HZ
    respiration = band_pass(channel.samples[:: WORK_RATE_HZ // rate_hz], rate_hz, settings.band_hz, order=1)
    is_kept = channel.valid if channel.spikes is None else channel.valid & ~channel.spikes
    respiration[~np.repeat(is_kept, rate_hz)] = np.nan
    return Signal(channel.name, amplitude_envelope(respiration, rate_hz, settings), rate_hz)


def _posture_gain(amplitude: Array, restarts_s: Array) -> Array:
    """The size of the larger breaths between movements; a short spell takes it from the next long one."""
    gain = np.full(len(amplitude), np.nan)
    edges = [0, *restarts_s.tolist(), len(amplitude)]
    for start, stop in pairwise(edges):
        usable = amplitude[start:stop][~np.isnan(amplitude[start:stop])]
        if len(usable) >= _SHORTEST_POSTURE_S:
            gain[start:stop] = np.percentile(usable, 80)
    known = np.flatnonzero(gain > 0)
    if not len(known):
        return np.ones(len(amplitude))
    return np.asarray(gain[known[np.minimum(np.searchsorted(known, np.arange(len(gain))), len(known) - 1)]])


def take_envelope(channel: Channel, config: Config) -> ChannelEnvelope:
    published = _published_envelope(channel, config.envelope) if "envelope" in config.detectors else None
    amplitude = block_means(channel.amplitude, WORK_RATE_HZ)
    if not channel.visible.any() or not amplitude.any():
        return ChannelEnvelope(channel, np.ones(len(amplitude)), np.ones(len(amplitude)), published)
    amplitude = np.where(channel.visible, np.maximum(amplitude, 1e-6 * amplitude.max()), np.nan)
    gain = _posture_gain(amplitude, channel.restarts_s)
    return ChannelEnvelope(channel, amplitude / gain, gain, published)
