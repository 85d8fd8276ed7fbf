"""Single breaths: their peak, the time in and out, their size and the rate."""

import numpy as np
from scipy import signal

from apneaflow.config.detectors import BreathSettings
from apneaflow.dsp.extrema import interpolate_peak_positions, remove_small_swings, turning_points
from apneaflow.dsp.filters import block_means, butterworth_once, high_pass, moving_percentile
from apneaflow.dsp.intervals import Array, means_between
from apneaflow.model.types import WORK_RATE_HZ, Breaths, Channel

_FLOW_ROLES = ("nasal_pressure", "flow")
_NEARBY_BREATHS = 15
_WIDER_S = 600
_RISE_SHARE = 0.1  # a breath begins where it leaves this share of its height above the rest level
_FINER = 4  # at the working rate, the samples would miss the top of a fast breath
_PAPER_LOW_PASS_HZ = 1.0
_PAPER_PEAK_DISTANCE_S = 1.0


def breath_volume(channel: Channel) -> Array:
    """Give a signal that peaks at the end of inspiration. Flow must be integrated for that."""
    if channel.role not in _FLOW_ROLES:
        return channel.samples
    flow = channel.samples - channel.samples.mean()
    return high_pass((np.cumsum(flow) - flow / 2) / WORK_RATE_HZ, WORK_RATE_HZ, 0.25 / channel.period_s)


def _peaks_by_swings(volume: Array, channel: Channel, settings: BreathSettings) -> Array:
    points = turning_points(volume)
    amplitude = channel.amplitude
    if channel.role in _FLOW_ROLES:
        amplitude = amplitude * channel.period_s / (2 * np.pi)
    amplitude = np.where(channel.valid, block_means(amplitude, WORK_RATE_HZ), np.nan)
    # The wider window keeps noise in a long pause from passing as small breaths.
    nearby = moving_percentile(amplitude, round(_NEARBY_BREATHS * channel.period_s), 70)
    nearby = np.fmax(nearby, moving_percentile(amplitude, _WIDER_S, 65) / 2)
    smallest = settings.smallest_swing * nearby[points // WORK_RATE_HZ]
    points = remove_small_swings(volume, points, smallest)
    rises, falls = np.diff(volume[points])[:-1], -np.diff(volume[points])[1:]
    # The recording may begin or end within a breath, so half a swing will do.
    least = settings.smallest_swing * nearby[points[1:-1] // WORK_RATE_HZ] / 2
    return np.asarray(points[1:-1][(rises > least) & (falls > least)])


def _peaks_as_published(volume: Array, method: str) -> tuple[Array, Array]:
    """Find the peaks as Saatchi et al. 2024 do, and the marks between which they take the rate."""
    centred = high_pass(volume, WORK_RATE_HZ, 0.05)  # their piezo belt has no offset
    smooth = butterworth_once(centred, WORK_RATE_HZ, _PAPER_LOW_PASS_HZ, order=4)
    smooth = smooth / (np.abs(smooth).max() or 1)
    if method == "peaks":
        height, distance = np.abs(smooth).mean() / 3, _PAPER_PEAK_DISTANCE_S * WORK_RATE_HZ
        peaks = signal.find_peaks(smooth, height=height, distance=distance)[0]
        return peaks, interpolate_peak_positions(smooth, peaks)
    falling = np.flatnonzero((smooth[:-1] > 0) & (smooth[1:] <= 0))
    crossings = falling + smooth[falling] / (smooth[falling] - smooth[falling + 1])
    return _highest_between(smooth, np.concatenate(([0], falling + 1))), crossings


def _highest_between(values: Array, edges: Array) -> Array:
    """Index of the highest value from each edge up to the next."""
    if len(edges) < 2:
        return np.empty(0, dtype=int)
    span = values[edges[0] : edges[-1]]
    highest = np.repeat(np.maximum.reduceat(span, edges[:-1] - edges[0]), np.diff(edges))
    hits = np.flatnonzero(span == highest) + edges[0]
    return np.asarray(hits[np.searchsorted(hits, edges[:-1])])


def _breath_starts(volume: Array, troughs: Array, peaks: Array) -> Array:
    """Where each inspiration begins. In a rest the lowest point is anywhere, so look at the rise."""
    lows, highs = volume[troughs], volume[peaks]
    rest_levels = np.repeat(lows + _RISE_SHARE * (highs - lows), np.diff(peaks, prepend=0))
    is_resting = volume[: peaks[-1]] <= rest_levels
    resting = np.append(0, np.flatnonzero(is_resting[:-1] & ~is_resting[1:]))  # last samples of rests
    left_rest = resting[np.maximum(np.searchsorted(resting, peaks) - 1, 0)] + 0.5
    # A smooth rise spends a fifth of its time in its lowest tenth.
    onset = left_rest - 0.26 * (peaks - left_rest)
    lowest = interpolate_peak_positions(volume, troughs)
    return np.where(onset - lowest > 0.25 * (peaks - lowest), onset, lowest)


def _displacements_mm(path_mm: Array | None, troughs: Array, peaks: Array) -> Array:
    """How far the body moves in each breath, from halfway through one expiration to halfway through the next.

    The path's own extremes are taken, since they need not fall on those of an acceleration.
    """
    if path_mm is None:
        return np.full(len(peaks), np.nan)
    fine_mm = signal.resample_poly(path_mm - path_mm.mean(), _FINER, 1)
    edges = _FINER * (peaks[:-1] + troughs[1:]) // 2
    ranges_mm = np.maximum.reduceat(fine_mm, edges) - np.minimum.reduceat(fine_mm, edges)
    return np.concatenate(([np.nan], ranges_mm[:-1], [np.nan]))[: len(peaks)]


def find_breaths(channel: Channel, settings: BreathSettings) -> Breaths:
    """Find each breath. A hold is part of one long breath, and a time that crosses a masked second is NaN."""
    volume = breath_volume(channel)
    if settings.method == "swings":
        peaks = _peaks_by_swings(volume, channel, settings)
        marks = interpolate_peak_positions(volume, peaks)
    else:
        peaks, marks = _peaks_as_published(volume, settings.method)
    marks, peaks = marks[peaks > 0], peaks[peaks > 0]
    if not len(peaks):
        return Breaths(*(np.empty(0) for _ in range(7)))
    troughs = _highest_between(-volume, np.concatenate(([0], peaks)))
    starts_s = _breath_starts(volume, troughs, peaks) / WORK_RATE_HZ
    peak_s, marks_s = interpolate_peak_positions(volume, peaks) / WORK_RATE_HZ, marks / WORK_RATE_HZ

    def span_s(first_s: Array, last_s: Array) -> Array:
        is_whole = means_between(~channel.visible, np.floor(first_s), np.ceil(last_s)) == 0
        return np.where(is_whole & (last_s > first_s), last_s - first_s, np.nan)

    cycle_s = np.concatenate(([np.nan], span_s(marks_s[:-1], marks_s[1:])))
    expiration_s = np.append(span_s(peak_s[:-1], starts_s[1:]), np.nan)
    is_whole = ~np.isnan(cycle_s + expiration_s)
    kept = channel.visible[peaks // WORK_RATE_HZ]
    return Breaths(
        peak_s=peak_s[kept],
        inspiration_s=np.where(troughs > 0, span_s(starts_s, peak_s), np.nan)[kept],
        expiration_s=expiration_s[kept],
        amplitude=(volume[peaks] - volume[troughs])[kept],
        displacement_mm=np.where(is_whole, _displacements_mm(channel.path_mm, troughs, peaks), np.nan)[kept],
        rate_bpm=60 / cycle_s[kept],
        mean_rate_bpm=_mean_rate_bpm(peak_s, cycle_s, settings.rate_period_s)[kept],
    )


def _mean_rate_bpm(peak_s: Array, cycle_s: Array, period_s: float) -> Array:
    first, stop = np.searchsorted(peak_s, peak_s - period_s, side="right"), np.arange(len(peak_s)) + 1
    count, total_s = (means_between(v, first, stop) for v in (~np.isnan(cycle_s), np.nan_to_num(cycle_s)))
    return np.asarray(np.divide(60 * count, total_s, out=np.full(len(count), np.nan), where=total_s > 0))
