"""A device's own clock: find its offset and drift against a PSG belt, and undo them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import signal, stats

from apneaflow.dsp.extrema import interpolate_peak_positions
from apneaflow.dsp.filters import block_means, high_pass, moving_mean
from apneaflow.dsp.intervals import Array, values_at
from apneaflow.model.findings import finding
from apneaflow.model.types import WORK_RATE_HZ, Channel

_RATE_HZ = 4
_PIECE_S = 240
_MOST_PIECES = 40
_SEARCH_S = 90  # each piece is searched for this far on both sides of the coarse offset
_LEAST_CORRELATION = 0.4
_DISTINCT_BY = 1.1  # the best match must beat any that is more than a few breaths away by this factor
_OTHER_MATCH_S = 12
_LINE_TOLERANCE_S = 1.0
_LEAST_PIECES = 3  # any two lie on a line
_LEAST_SHARE_ON_LINE = 0.6  # a clear majority of the pieces must agree


@dataclass(frozen=True)
class ClockError:
    """What happens at belt time t shows on the device at t + offset_s + drift * t."""

    offset_s: float
    drift: float


def _evened(channel: Channel) -> Array:
    """Bring the breaths to a common size, so that movements and postures do not dominate the correlation."""
    waves = high_pass(channel.samples[:: WORK_RATE_HZ // _RATE_HZ], _RATE_HZ, 0.1)
    size = np.maximum(moving_mean(np.abs(waves), 60 * _RATE_HZ), 1e-30)
    return np.asarray(np.clip(waves / size, -3, 3) * np.repeat(channel.valid, _RATE_HZ))


def _amplitude_changes(channel: Channel) -> Array:
    level = np.log(block_means(channel.amplitude, WORK_RATE_HZ) + 1e-30)
    return np.asarray(np.clip(level - moving_mean(level, 120), -1, 1) * channel.valid)


def _coarse_offset_s(device: Channel, belt: Channel, max_offset_s: float) -> int:
    on_device, on_belt = _amplitude_changes(device), _amplitude_changes(belt)
    lags_s = signal.correlation_lags(len(on_device), len(on_belt))
    match = signal.correlate(on_device, on_belt, method="fft")
    return int(lags_s[np.argmax(np.where(np.abs(lags_s) <= max_offset_s, match, -np.inf))])


def _piece_offset_s(piece: Array, searched: Array) -> float | None:
    """Find where in `searched` the piece lies, in either polarity. None unless that is unmistakable."""
    energy = np.concatenate(([0], np.cumsum(searched**2)))
    norms = np.sqrt(np.maximum(energy[len(piece) :] - energy[: -len(piece)], 1) * max(piece @ piece, 1))
    match = np.abs(signal.correlate(searched, piece, "valid", method="fft")) / norms
    best = int(np.argmax(match))
    rivals = match[np.abs(np.arange(len(match)) - best) > _OTHER_MATCH_S * _RATE_HZ]
    if match[best] < max(_LEAST_CORRELATION, _DISTINCT_BY * rivals.max()) or best in (0, len(match) - 1):
        return None
    return float(interpolate_peak_positions(match, np.array([best]))[0]) / _RATE_HZ - _SEARCH_S


def _fit_line(device: Array, belt: Array, coarse_s: int) -> ClockError | None:
    seconds = len(belt) // _RATE_HZ
    first_s, last_s = max(0, _SEARCH_S - coarse_s), seconds - _PIECE_S - max(0, coarse_s + _SEARCH_S)
    matches = []
    for start_s in range(first_s, last_s + 1, max(_PIECE_S, (last_s - first_s) // _MOST_PIECES)):
        first = (start_s + coarse_s - _SEARCH_S) * _RATE_HZ
        searched = device[first : first + (_PIECE_S + 2 * _SEARCH_S) * _RATE_HZ]
        offset_s = _piece_offset_s(belt[start_s * _RATE_HZ :][: _PIECE_S * _RATE_HZ], searched)
        if offset_s is not None:
            matches.append((start_s + _PIECE_S / 2, coarse_s + offset_s))
    if len(matches) < _LEAST_PIECES:
        return None
    times_s, offsets_s = np.array(matches).T
    drift, offset_s = stats.siegelslopes(offsets_s, times_s)
    on_line = np.abs(offsets_s - offset_s - drift * times_s) < _LINE_TOLERANCE_S
    is_clear = on_line.sum() >= max(_LEAST_PIECES, _LEAST_SHARE_ON_LINE * len(matches))
    return ClockError(float(offset_s), float(drift)) if is_clear else None


def _estimate_clock_error(device: Channel, belt: Channel, max_offset_s: float) -> ClockError | None:
    """Give the error only if several pieces of the night match the belt and agree on one straight line."""
    on_device, on_belt = _evened(device), _evened(belt)
    coarse_s = _coarse_offset_s(device, belt, max_offset_s)
    error = _fit_line(on_device, on_belt, coarse_s)
    if error is None and coarse_s:  # the coarse offset may be wrong, while the clock is nearly right
        return _fit_line(on_device, on_belt, 0)
    return error


def _retimed(device: Channel, error: ClockError) -> Channel:
    """Interpolate all that a mattress measured onto the belt's clock. A drift is no plain shift."""
    seconds = len(device.valid)
    places = np.arange(seconds * WORK_RATE_HZ) * (1 + error.drift) + error.offset_s * WORK_RATE_HZ
    places_s = places[WORK_RATE_HZ // 2 :: WORK_RATE_HZ] / WORK_RATE_HZ

    def resampled(values: Array) -> Array:
        if len(values) == seconds:
            return values_at(values, places_s)
        return np.interp(places, np.arange(len(values)), values).astype(values.dtype)

    traces = {}
    for measure, (times_s, values) in device.traces.items():
        times_s = (times_s - error.offset_s) / (1 + error.drift)
        is_inside = (times_s >= 0) & (times_s < seconds)
        traces[measure] = times_s[is_inside], values[is_inside]
    changes: dict[str, Any] = {"traces": traces}
    for name in ("samples", "with_level", "amplitude", "activity", "quality", "moving"):
        changes[name] = resampled(getattr(device, name))
    masks = {reason: resampled(mask) for reason, mask in device.masks.items()}
    return replace(device, masks=masks, **changes).with_mask(
        "missing", (places_s < 0) | (places_s >= seconds)
    )


def aligned(device: Channel, belt: Channel, max_offset_s: float) -> Channel:
    """Put the device on the belt's clock. If the match is not clear, leave it as it is and add a note."""
    error = _estimate_clock_error(device, belt, max_offset_s)
    if error is None:
        note = finding("clock_not_corrected", channel=device.name, belt=belt.name)
        return replace(device, notes=(*device.notes, note))
    note = finding("clock_corrected", channel=device.name, offset_s=error.offset_s, ppm=error.drift * 1e6)
    return replace(
        _retimed(device, error),
        measures={**device.measures, "clock_offset_s": error.offset_s, "clock_drift_ppm": error.drift * 1e6},
        notes=(*device.notes, note),
    )
