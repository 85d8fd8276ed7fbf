"""How desaturations follow respiratory events. SpO2 has one value a second, NaN in dropouts."""

import numpy as np
from scipy.signal import filtfilt, find_peaks, firwin

from apneaflow.config.names import CONFIRMING_FALL_PERCENT
from apneaflow.config.schema import Config
from apneaflow.dsp.filters import fill_gaps
from apneaflow.dsp.intervals import Array, cover, means_between, ranges, values_at
from apneaflow.model.types import Desaturations, Events, Night

_LEAST_DELAY_S = 5
_BURDEN_BASELINE_S = 100
_BURDEN_REACH_S = 120
_LONGEST_RESPONSE_S = 90
_RESPONSE_FILTER = firwin(31, 0.102, window=("kaiser", 8), fs=1)  # flat up to 1/30 Hz
_PEAK_SHARE = 0.75
_USUAL_WINDOW_S = (-5, 45)  # the mean of the Sleep Heart Health Study


def _no_fall(ends_s: Array, night: Night, within_s: float) -> Array:
    """The fall of each event that has no desaturation: 0, or NaN if SpO2 is mostly unknown after its end."""
    return np.where(means_between(night.time.has_spo2, ends_s, ends_s + within_s) > 0.5, 0, np.nan)


def _earliest_nadirs_s(events: Events, within_s: float) -> Array:
    """The earliest nadir that can belong to each event.

    An earlier one belongs to the event before, whose claim lasts until `within_s` after its end.
    """
    return np.asarray(np.minimum(events.middle_s + _LEAST_DELAY_S, events.onset_s + within_s))


def deepest_fall_percent(events: Events, night: Night, within_s: float) -> Array:
    """The deepest desaturation that could belong to each event: 0 for none, NaN if SpO2 is unknown.

    Dips in quick succession share one long fall, so each of them gets it.
    """
    if night.spo2 is None:
        return np.full(len(events), np.nan)
    known, falls = night.spo2.desaturations, _no_fall(events.end_s, night, within_s)
    first = np.searchsorted(known.last_low_s, _earliest_nadirs_s(events, within_s), "right")
    counts = np.maximum(np.searchsorted(known.evident_s, events.end_s + within_s, "right") - first, 0)
    np.fmax.at(falls, np.repeat(np.arange(len(events)), counts), known.fall_percent[ranges(first, counts)])
    return falls


def owners(falls: Desaturations, events: Events, within_s: float) -> Array:
    """For each desaturation, the event that it belongs to: the last before it. -1 for none."""
    if not len(events):
        return np.full(len(falls.nadir_s), -1)
    last = np.searchsorted(_earliest_nadirs_s(events, within_s), falls.nadir_s) - 1
    return np.where(falls.evident_s <= events.end_s[last] + within_s, last, -1)


def with_desaturations(events: Events, night: Night, config: Config) -> Events:
    """Add the fall that belongs to each event: 0 for none, NaN if SpO2 is unknown.

    A dip that is too shallow for the manual leaves its fall to a deeper event before it that has none.
    """
    falls, within_s = np.full(len(events), np.nan), config.linking.nadir_within_s
    if night.spo2:
        known, falls = night.spo2.desaturations, _no_fall(events.end_s, night, within_s)
        last, deep = owners(known, events, within_s), np.flatnonzero(events.drops_enough)
        last_deep = np.append(deep, -1)[owners(known, events.take(deep), within_s)]
        has_its_own = np.isin(last_deep, last[known.fall_percent >= CONFIRMING_FALL_PERCENT])
        owner = np.where((last_deep >= 0) & ~has_its_own, last_deep, last)
        np.fmax.at(falls, owner[owner >= 0], known.fall_percent[owner >= 0])
    return events.with_evidence({"desaturation_percent": falls})


def _around_ends(spo2_percent: Array, ends_s: Array, before_s: int, after_s: int) -> Array:
    return values_at(fill_gaps(spo2_percent), ends_s[:, None] + np.arange(-before_s, after_s + 1))


def _response_window_s(spo2_percent: Array, events: Events) -> tuple[int, int]:
    """The window around an event's end: between the nearest high peaks beside the mean response's nadir."""
    mean = _around_ends(spo2_percent, events.end_s, _BURDEN_REACH_S, _BURDEN_REACH_S).mean(axis=0)
    before_s = min(int(np.ceil(events.duration_s.mean())), _BURDEN_REACH_S)
    spacing_s = np.ptp(events.onset_s) / (len(events) - 1) if len(events) > 1 else _LONGEST_RESPONSE_S
    after_s = min(int(np.ceil(spacing_s)), _LONGEST_RESPONSE_S)
    smooth = filtfilt(_RESPONSE_FILTER, 1, mean)
    response = smooth[_BURDEN_REACH_S - before_s : _BURDEN_REACH_S + after_s + 1]
    peaks, troughs = find_peaks(response)[0], find_peaks(-response)[0]
    if not len(troughs):
        return _USUAL_WINDOW_S
    nadir = troughs[np.argmin(response[troughs])]
    edges = []
    for side in (peaks[peaks < nadir][::-1], peaks[peaks > nadir]):
        if not len(side):
            return _USUAL_WINDOW_S
        heights = response[side] - response[nadir]
        edges.append(int(side[np.argmax(heights > _PEAK_SHARE * heights.max())]) - before_s)
    return edges[0], edges[1]


def desaturation_area_percent_min(spo2_percent: Array, events: Events) -> float:
    """The numerator of the hypoxic burden (Azarbarzin et al. 2019), as in Sutherland et al. 2022.

    Each event's baseline is the highest SpO2 in the 100 s before its end. No second is counted twice.
    """
    if not len(events):
        return 0.0
    first_s, last_s = _response_window_s(spo2_percent, events)
    ends_s = np.sort(events.end_s).astype(int)
    baselines = _around_ends(spo2_percent, ends_s, _BURDEN_BASELINE_S, 0).max(axis=1)
    starts, stops = ends_s + first_s, ends_s + last_s + 1
    inside = np.flatnonzero(cover(starts, stops, len(spo2_percent)))
    deficits = baselines[np.searchsorted(stops, inside, side="right")] - spo2_percent[inside]
    return float(np.nansum(np.maximum(deficits, 0)) / 60)
