"""Two simultaneous channels compared breath by breath, as the device papers do."""

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.statistics import paired_tests, regression
from apneaflow.model import Breaths

_MEASURES = ("rate_bpm", "inspiration_s", "expiration_s")
_FEWEST = 3


def _nearest(times_s: Array, among_s: Array) -> Array:
    return np.searchsorted((among_s[1:] + among_s[:-1]) / 2, times_s)


def paired_breaths(device_s: Array, reference_s: Array) -> tuple[Array, Array]:
    """Indices of peaks that are each other's nearest, once the sensors' steady lag is taken out."""
    if min(len(device_s), len(reference_s)) < _FEWEST:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    period_s = np.median(np.diff(reference_s))
    lags_s = device_s - reference_s[_nearest(device_s, reference_s)]
    # A mean on the circle holds even when the lag is half a breath, as with opposite polarity.
    phases = 2j * np.pi * lags_s[np.abs(lags_s) < period_s] / period_s
    shifted_s = device_s - np.angle(np.exp(phases).sum()) * period_s / (2 * np.pi)
    partners = _nearest(shifted_s, reference_s)
    is_mutual = _nearest(reference_s, shifted_s)[partners] == np.arange(len(device_s))
    chosen = np.flatnonzero(is_mutual & (np.abs(shifted_s - reference_s[partners]) < period_s / 2))
    return chosen, partners[chosen]


def error_figures(device: Array, reference: Array) -> dict[str, object]:
    known = ~np.isnan(device + reference)
    device, reference = device[known], reference[known]
    figures: dict[str, object] = {"n_breaths": len(device)}
    if len(device) < _FEWEST:
        return figures
    errors = device - reference
    figures |= {
        "mean_error": errors.mean(),
        "sd_error": errors.std(ddof=1),
        "pearson_r": regression(reference, device)[2],
        "mae": np.abs(errors).mean(),
        "mape_percent": 100 * np.abs(errors / reference).mean(),
    }
    return figures | paired_tests(device, reference)


def compare_devices(device: Breaths, reference: Breaths) -> list[dict[str, object]]:
    ours, theirs = paired_breaths(device.peak_s, reference.peak_s)
    return [
        {"measure": name} | error_figures(getattr(device, name)[ours], getattr(reference, name)[theirs])
        for name in _MEASURES
    ]
