"""A night's oximetry: desaturation indices, time under 90%, the hypoxic burden and the pulse."""

import numpy as np
from scipy import ndimage

from apneaflow.config.names import CONFIRMING_FALL_PERCENT
from apneaflow.config.schema import Config
from apneaflow.detection import desaturations
from apneaflow.dsp.filters import fill_gaps
from apneaflow.dsp.intervals import Array, means_between
from apneaflow.evaluation.indices import insufficient_signal_reason
from apneaflow.model.night_time import NightTime, Rate
from apneaflow.model.types import Events, Night, Row
from apneaflow.preprocess.oximeter import falls_from_peaks

BURDEN_COLUMN = "hypoxic_burden_percent_min_per_hour"
_NADIR_DELAY_S = 20  # a fall begins in sleep, but its nadir often comes after waking
_PULSE_MEDIAN_S = 11  # a moved finger gives a wild pulse for a few seconds


def desaturation_rate(nadirs_s: Array, night: Night) -> Rate:
    """Count the falls whose nadir lies in counted time with SpO2, or just after it."""
    return night.time.with_spo2().rate([nadirs_s, nadirs_s - _NADIR_DELAY_S])


def desaturation_columns(night: Night, events: Events, config: Config) -> dict[str, Array]:
    """Give the falls of 3% or more as columns of the `desaturations` table. `events` are before any rule.

    With the baseline `mean`, this is the definition of Chung et al., Anesth Analg 2012.
    """
    if night.spo2 is None:
        return {}
    settings, spo2_percent = config.oximetry, night.spo2.percent
    falls = night.spo2.desaturations if settings.baseline == "held" else falls_from_peaks(spo2_percent)
    is_counted = desaturation_rate(falls.nadir_s, night).is_counted
    fall_percent, is_long = falls.fall_percent, np.ones(len(is_counted), dtype=bool)
    if settings.baseline == "held":
        # A counted event's fall counts, however long the sleeper is awake by then.
        is_counted |= desaturations.owners(falls, events, config.linking.nadir_within_s) >= 0
    if settings.baseline == "mean":
        stops_s = falls.onset_s + 1
        means = means_between(fill_gaps(spo2_percent), np.maximum(stops_s - settings.baseline_s, 0), stops_s)
        fall_percent = np.minimum(fall_percent, means - falls.nadir_percent)
        is_long = falls.duration_s >= settings.shortest_s
    columns = vars(falls) | {"fall_percent": np.round(fall_percent, 3), "is_counted": is_counted}
    del columns["evident_s"], columns["last_low_s"]
    is_kept = (columns["fall_percent"] >= CONFIRMING_FALL_PERCENT) & is_long
    return {name: values[is_kept] for name, values in columns.items()}


def oximetry_columns(night: Night, falls: dict[str, Array], config: Config) -> Row:
    """Give the SpO2 figures of `nights`. `falls` comes from `desaturation_columns`."""
    if night.spo2 is None:
        return {}
    time = night.time.with_spo2()
    row: dict[str, object] = {"spo2_hours": time.hours, "odi_baseline": config.oximetry.baseline}
    if len(values := night.spo2.percent[time.counted]):
        lowest = np.floor(values.min()) if night.spo2.is_whole else values.min()
        row |= {"spo2_mean_percent": values.mean(), "spo2_lowest_percent": lowest}
        row |= {"under_90_s": float(np.count_nonzero(values < 90)), "under_90_share": np.mean(values < 90)}
    if not insufficient_signal_reason(time, config.quality):
        rate = Rate(falls["is_counted"], time.hours)
        for depth in (3, 4):
            row[f"odi{depth}_per_hour"] = rate.only(falls["fall_percent"] >= depth).per_hour
    return row


def pulse_columns(night: Night) -> Row:
    if night.pulse_bpm is None:
        return {}
    known_bpm = night.pulse_bpm[night.time.counted & ~np.isnan(night.pulse_bpm)]
    if not len(known_bpm):
        return {}
    steady_bpm = ndimage.median_filter(known_bpm, _PULSE_MEDIAN_S, mode="mirror")
    extremes = {"pulse_lowest_bpm": steady_bpm.min(), "pulse_highest_bpm": steady_bpm.max()}
    return {"pulse_mean_bpm": known_bpm.mean(), **extremes}


def burden_column(events: Events, time: NightTime, night: Night, config: Config) -> Row:
    """Give the hypoxic burden. `events` are all of them, confirmed or not, so that no rule changes it."""
    time = time.with_spo2()
    if night.spo2 is None or insufficient_signal_reason(time, config.quality):
        return {}
    area = desaturations.desaturation_area_percent_min(night.spo2.percent, events)
    return {BURDEN_COLUMN: area / time.hours}
