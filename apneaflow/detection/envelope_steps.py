"""The four steps of Guerrero-Mora et al. (CNCA 2013). NaN marks a discarded sample throughout."""

import numpy as np
from scipy import signal

from apneaflow.config.detectors import Envelope
from apneaflow.filters import moving_mean, moving_percentile
from apneaflow.intervals import Array, cover, runs

_DEFAULTS = Envelope()
_NEARBY_EXTREMA = 150


def remove_spikes(
    respiration: Array, activity: Array, rate_hz: float, settings: Envelope = _DEFAULTS
) -> Array:
    """Step 1. Discard respiration where activity exceeds a multiple of its moving average."""
    activity = np.nan_to_num(np.asarray(activity, dtype=float))
    threshold = settings.spike_factor * moving_mean(activity, settings.activity_window_s * rate_hz)
    return np.where(activity > np.maximum(threshold, settings.spike_floor) * (1 + 1e-9), np.nan, respiration)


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
    """Step 2. The line through the maxima minus the line through the minima, of a signal centred on zero."""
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


def _long_baseline(segment: Array, width: int, kind: str) -> Array | float:
    if kind == "moving":
        return moving_mean(segment, width)
    return float(segment.mean() if kind == "segment" else segment[:width].mean())


def baseline(amplitude: Array, rate_hz: float, settings: Envelope = _DEFAULTS) -> Array:
    """Step 3. A mean in long segments; in short ones B(t) = mu B(t-1) + (1 - mu) a(t).

    A short segment starts from the mean of the `baseline_s` of kept amplitude before it.
    """
    amplitude = np.asarray(amplitude, dtype=float)
    width, mu = max(1, round(settings.baseline_s * rate_hz)), settings.mu ** (1 / rate_hz)
    is_kept = ~np.isnan(amplitude)
    kept, kept_before = amplitude[is_kept], 0
    levels = np.full(len(amplitude), np.nan)
    for start, stop in zip(*runs(is_kept), strict=True):
        segment = amplitude[start:stop]
        if len(segment) >= width:
            levels[start:stop] = _long_baseline(segment, width, settings.long_segment_baseline)
        else:
            first = kept[max(0, kept_before - width) :][:width].mean()
            levels[start:stop] = signal.lfilter([1 - mu], [1, -mu], segment, zi=[mu * first])[0]
        kept_before += len(segment)
    return levels


def find_drops(
    amplitude: Array, baseline: Array, rate_hz: float, threshold: float = 0.5, min_duration_s: float = 10
) -> tuple[Array, Array]:
    """Step 4. Onsets and durations, in seconds, of amplitude under `threshold` times the baseline."""
    starts, stops = runs(np.asarray(amplitude) < threshold * np.asarray(baseline))
    long_enough = stops - starts >= min_duration_s * rate_hz
    return starts[long_enough] / rate_hz, (stops - starts)[long_enough] / rate_hz
