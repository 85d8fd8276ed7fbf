"""What SpO2 says about each run of reduced breaths."""

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.dsp.filters import fill_gaps, moving_max, moving_min
from apneaflow.dsp.intervals import Array, long_runs, values_at

_FALL_WITHIN_S = 30
_NADIR_WIDTH_S = 7
_NADIR_SLACK_S = 27  # a 3% fall this far from where it is due counts as no fall
_FLICKER_PERCENT = 1.0
_DEEPEST_PERCENT = 7.0  # a deeper fall says no more
_DROPOUT_S = 9
_TYPICAL_RUN_S = 15
_PERCENT_PER_LOG_LENGTH = 0.6  # a longer event lowers SpO2 more, so more is expected of it


def fall_after(spo2_percent: Array, times_s: Array) -> Array:
    """The fall in percent at about each time, discounted by how far off its nadir is. NaN if unknown."""
    values = fill_gaps(spo2_percent).astype(np.float32)
    recent_high = values_at(moving_max(values, _FALL_WITHIN_S), np.arange(len(values)) - _FALL_WITHIN_S // 2)
    falls = np.clip(recent_high - values, _FLICKER_PERCENT, _DEEPEST_PERCENT)
    falls[values > moving_min(values, _NADIR_WIDTH_S)] = _FLICKER_PERCENT
    lateness_s = np.arange(-_NADIR_SLACK_S, _NADIR_SLACK_S + 1)
    discounts = ((3 - _FLICKER_PERCENT) * (lateness_s / _NADIR_SLACK_S) ** 2).astype(np.float32)
    due_s = np.clip(times_s, 0, len(values) - 1).astype(int)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(falls, _NADIR_SLACK_S, "edge"), len(lateness_s))
    is_unknown = long_runs(np.isnan(spo2_percent), _DROPOUT_S)[due_s]
    return np.where(is_unknown, np.nan, (windows[due_s] - discounts).max(axis=1))


def oxygen_evidence(fall_percent: Array, lengths_s: Array, settings: Adaptive) -> Array:
    """Positive for a fall larger than is neutral for a run of that length; zero where SpO2 is unknown."""
    neutral_percent = settings.neutral_fall_percent + _PERCENT_PER_LOG_LENGTH * np.log(
        lengths_s / _TYPICAL_RUN_S
    )
    neutral_percent = np.clip(neutral_percent, _FLICKER_PERCENT, 3)
    surplus = np.nan_to_num(fall_percent - neutral_percent) / (3 - _FLICKER_PERCENT)
    return np.asarray(settings.desaturation_weight * surplus)
