"""Slow signals, each second: the pulse and the body position."""

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, means_between, values_at, widen
from apneaflow.model import Signal

_DROPOUT_MARGIN_S = 2  # an oximeter's average is still wrong just beside a dropout
_PULSE_RANGE_BPM = (20, 300)
_SUPINE_WITHIN_DEGREES = 45


def each_second(values: Array, usable: Array, rate_hz: float, seconds: int) -> Array:
    """Means of each second; NaN where a sample is unusable, so no dropout leaks into a mean."""
    starts = np.floor(np.arange(seconds) * rate_hz + 1e-6)
    stops = np.floor(np.arange(1, seconds + 1) * rate_hz + 1e-6)
    means = means_between(np.where(usable, values, 0), starts, stops)
    bad = (means_between(~usable, starts, stops) > 0) | (starts >= len(values))
    return np.where(widen(bad, _DROPOUT_MARGIN_S), np.nan, means)


def pulse_bpm(signal: Signal, seconds: int) -> Array:
    usable = (signal.samples >= _PULSE_RANGE_BPM[0]) & (signal.samples <= _PULSE_RANGE_BPM[1])
    return each_second(signal.samples, usable, signal.rate_hz, seconds)


def supine(signal: Signal, seconds: int, config: Config) -> Array | None:
    """1 or 0 each second, or None where nothing says what the values mean."""
    values = values_at(signal.samples, (np.arange(seconds) + 0.5) * signal.rate_hz)
    if config.input.supine_codes:
        is_supine = np.isin(np.rint(values), config.input.supine_codes)
    elif "angle" in signal.label.lower():
        is_supine = np.abs(values) <= _SUPINE_WITHIN_DEGREES
    else:
        return None
    return np.where(np.isnan(values), np.nan, is_supine)
