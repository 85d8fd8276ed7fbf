"""The envelope step: the size of a channel's breaths through the night."""

import numpy as np

from apneaflow.config.detectors import Envelope
from apneaflow.config.schema import Config
from apneaflow.dsp.filters import (
    band_pass,
    block_means,
    low_pass,
    moving_min,
    moving_percentile,
    moving_range,
)
from apneaflow.dsp.intervals import Array, cover, values_at
from apneaflow.model.detections import ChannelEnvelope
from apneaflow.model.types import ENVELOPE_RATE_HZ, WORK_RATE_HZ, Channel, Signal
from apneaflow.preprocess.spikes import restarts_after

_NEARBY_EXTREMA = 150
_SLOW_BREATH_S = 3  # half the working rate still gives such a breath twelve samples
_LARGER_BREATHS_QUANTILE = 0.8
_BREATH_WINDOW_S = (1, 8)
_RESTORED_BREATHS = 0.5
BLUR_BREATHS = 0.4  # by this long the envelope starts to fall before a sudden drop, and rises after it


def _kept_extrema(respiration: Array, floor_share: float) -> Array:
    """Find the maxima above zero and the minima below it that are large enough against those nearby."""
    slopes = np.diff(respiration)
    is_maximum = (slopes[:-1] > 0) & (slopes[1:] <= 0) & (respiration[1:-1] > 0)
    is_minimum = (slopes[:-1] < 0) & (slopes[1:] >= 0) & (respiration[1:-1] < 0)
    places = np.flatnonzero(is_maximum | is_minimum) + 1
    sizes = np.abs(respiration[places])
    return places[sizes >= floor_share * moving_percentile(sizes, _NEARBY_EXTREMA, 90)]


def _largest_of_each_side(respiration: Array, places: Array, longest: float) -> Array:
    """Keep the largest extremum of each half-wave, so that maxima and minima alternate."""
    values = respiration[places]
    begins = np.concatenate(([True], ((values[1:] > 0) != (values[:-1] > 0)) | (np.diff(places) > longest)))
    largest = np.maximum.reduceat(np.abs(values), np.flatnonzero(begins))
    return np.asarray(places[np.abs(values) == largest[np.cumsum(begins) - 1]])


def breath_extrema(respiration: Array, rate_hz: float, settings: Envelope) -> Array:
    """The places of the maxima and minima that the envelope is drawn through."""
    places = _kept_extrema(respiration, settings.extremum_floor)
    if not len(places):
        return places
    return _largest_of_each_side(respiration, places, settings.longest_half_breath_s * rate_hz)


def _between_extrema(respiration: Array, rate_hz: float, settings: Envelope) -> Array:
    """The line through the maxima minus the line through the minima, of a signal centred on zero."""
    longest = settings.longest_half_breath_s * rate_hz
    places = breath_extrema(respiration, rate_hz, settings)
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
    amplitude[np.isnan(respiration)] = np.nan
    return np.asarray(amplitude)


def published_respiration(channel: Channel, settings: Envelope) -> Signal:
    """The band-passed signal that the paper's envelope is drawn on, with NaN for spikes and masked time."""
    rate_hz = WORK_RATE_HZ // 2 if channel.period_s > _SLOW_BREATH_S else WORK_RATE_HZ
    respiration = band_pass(channel.samples[:: WORK_RATE_HZ // rate_hz], rate_hz, settings.band_hz, order=1)
    is_kept = channel.valid if channel.spikes is None else channel.valid & ~channel.spikes
    respiration[~np.repeat(is_kept, rate_hz)] = np.nan
    return Signal(channel.name, respiration, rate_hz)


def published_envelope(channel: Channel, settings: Envelope) -> Signal:
    """The envelope as the mattress paper takes it."""
    kept = published_respiration(channel, settings)
    return Signal(channel.name, _between_extrema(kept.samples, kept.rate_hz, settings), kept.rate_hz)


def _posture_gain(amplitude: Array, moving: Array, shortest_posture_s: float) -> Array:
    """The size of the larger breaths from one movement to the next.

    A shorter spell could be a single event, so it takes the lower gain of the long spells on its two sides.
    """
    edges = np.concatenate(([0], restarts_after(moving) * ENVELOPE_RATE_HZ, [len(amplitude)]))
    gains = np.full(len(edges) - 1, np.nan)
    for index in np.flatnonzero(np.diff(edges) > shortest_posture_s * ENVELOPE_RATE_HZ):
        sizes = amplitude[edges[index] : edges[index + 1] : ENVELOPE_RATE_HZ]
        if len(sizes := sizes[~np.isnan(sizes)]) > shortest_posture_s:
            gains[index] = np.quantile(sizes, _LARGER_BREATHS_QUANTILE, method="lower")
    known = np.flatnonzero(gains > 0)
    if not len(known):
        return np.ones(len(amplitude))
    before = values_at(known, np.searchsorted(known, np.arange(len(gains)), side="right") - 1)
    after = values_at(known, np.searchsorted(known, np.arange(len(gains))))
    return np.repeat(np.minimum(gains[before], gains[after]), np.diff(edges))


def breath_window_s(channel: Channel) -> float:
    """The length of the window in which the size of one breath is measured."""
    return float(np.clip(channel.period_s, *_BREATH_WINDOW_S))


def take_envelope(channel: Channel, config: Config) -> ChannelEnvelope:
    """Measure the size of the breaths of a channel that `mark_spikes` has put on its own span."""
    assert channel.moving is not None, "spike removal comes first"
    published = published_envelope(channel, config.envelope) if "envelope" in config.detectors else None
    breathing = low_pass(channel.samples, WORK_RATE_HZ, channel.heartbeat_filter_hz, order=4)
    breath = breath_window_s(channel) * WORK_RATE_HZ
    excursion = moving_range(breathing.astype(np.float32), breath)
    # The range's window reaches into a drop from both sides. The moving minimum gives that time back.
    amplitude = block_means(
        moving_min(excursion, _RESTORED_BREATHS * breath), WORK_RATE_HZ // ENVELOPE_RATE_HZ
    )
    amplitude = np.maximum(amplitude, 1e-9 * amplitude.max() or 1)  # never zero, since ratios are taken
    amplitude = np.where(np.repeat(channel.visible, ENVELOPE_RATE_HZ), amplitude, np.nan)
    gain = _posture_gain(amplitude, channel.moving, config.quality.longest_apnea_s)
    return ChannelEnvelope(channel, excursion, amplitude / gain, gain, published)
