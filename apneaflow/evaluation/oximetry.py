"""A night's oxygen figures: desaturation indices, time under 90%, and the hypoxic burden."""

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.config.sleep import Oximetry
from apneaflow.detection import desaturations
from apneaflow.dsp.filters import fill_gaps
from apneaflow.dsp.intervals import Array, means_between, values_at
from apneaflow.evaluation.indices import hours_of, insufficient_signal_reason
from apneaflow.model import Detection, Night, Row
from apneaflow.names import COMBINED

_LEAST_FALL_PERCENT = 3


def desaturation_columns(night: Night, settings: Oximetry) -> dict[str, Array]:
    """The falls of 3% or more, as columns of the `desaturations` table.

    With the baseline `mean`, this is the definition of Chung et al., Anesth Analg 2012.
    """
    found, spo2_percent = night.desaturations, night.spo2_percent
    if spo2_percent is None or found is None:
        return {}
    falls, is_long = found.fall_percent, np.ones(len(found.onset_s), dtype=bool)
    if settings.baseline == "mean":
        stops_s = found.onset_s + 1
        means = means_between(fill_gaps(spo2_percent), np.maximum(stops_s - settings.baseline_s, 0), stops_s)
        falls, is_long = (
            np.minimum(falls, means - found.nadir_percent),
            found.duration_s >= settings.shortest_s,
        )
    counted = night.counted & ~np.isnan(spo2_percent)
    # The fall begins in sleep, but its nadir often comes after waking.
    is_counted = values_at(counted, found.nadir_s) | values_at(counted, found.nadir_s - 20)
    falls = np.round(falls, 3)
    columns = vars(found) | {"fall_percent": falls, "is_counted": is_counted}
    return {name: values[(falls >= _LEAST_FALL_PERCENT) & is_long] for name, values in columns.items()}


def oximetry_columns(night: Night, falls: dict[str, Array], config: Config) -> Row:
    if night.spo2_percent is None:
        return {}
    counted = night.counted & ~np.isnan(night.spo2_percent)
    hours, values = hours_of(counted), night.spo2_percent[counted]
    row = {"spo2_hours": hours}
    if hours:
        row["under_90_s"] = float(np.count_nonzero(values < 90))
        row |= {"spo2_mean_percent": values.mean(), "spo2_lowest_percent": values.min()}
    if not insufficient_signal_reason(hours, hours_of(night.counted), config.quality):
        depths = falls["fall_percent"][falls["is_counted"]]
        row |= {f"odi{depth}_per_hour": np.count_nonzero(depths >= depth) / hours for depth in (3, 4)}
    return row


def hypoxic_burden(detection: Detection, night: Night, config: Config) -> float | None:
    if detection.channel != COMBINED or night.spo2_percent is None or detection.no_index_reason:
        return None
    hours = hours_of(detection.counted & ~np.isnan(night.spo2_percent))
    if insufficient_signal_reason(hours, hours_of(night.counted), config.quality):
        return None
    return desaturations.desaturation_area_percent_min(night.spo2_percent, detection.events) / hours
