"""A night's oxygen figures: desaturation indices, time under 90%, and the hypoxic burden."""

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection import desaturations
from apneaflow.dsp.intervals import values_at
from apneaflow.evaluation.indices import hours_of, insufficient_signal_reason
from apneaflow.model import Detection, Night, Row
from apneaflow.names import COMBINED


def oximetry_columns(night: Night, config: Config) -> Row:
    found = night.desaturations
    if night.spo2_percent is None or found is None:
        return {}
    counted = night.counted & ~np.isnan(night.spo2_percent)
    hours = hours_of(counted)
    row = {"spo2_hours": hours}
    if hours:
        row["under_90_s"] = float(np.count_nonzero(counted & (night.spo2_percent < 90)))
    if not insufficient_signal_reason(hours, hours_of(night.counted), config.quality):
        # The fall begins in sleep, but its nadir often comes after waking.
        counts = values_at(counted, found.nadir_s) | values_at(counted, found.nadir_s - 20)
        falls = found.fall_percent[counts] + desaturations.TOLERANCE_PERCENT
        row |= {f"odi{depth}_per_hour": np.count_nonzero(falls >= depth) / hours for depth in (3, 4)}
    return row


def hypoxic_burden(detection: Detection, night: Night, config: Config) -> float | None:
    if detection.channel != COMBINED or night.spo2_percent is None or detection.no_index_reason:
        return None
    hours = hours_of(detection.counted & ~np.isnan(night.spo2_percent))
    if insufficient_signal_reason(hours, hours_of(night.counted), config.quality):
        return None
    within_s = config.linking.nadir_within_s
    return (
        desaturations.desaturation_area_percent_min(night.spo2_percent, detection.events.end_s, within_s)
        / hours
    )
