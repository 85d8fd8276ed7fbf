"""When positive airway pressure is on, from a mask's pressure or flow."""

import numpy as np

from apneaflow.config.sleep import Therapy
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array, long_runs
from apneaflow.model import Channel, Signal
from apneaflow.preprocess.vitals import each_second

_MEAN_OVER_S = 20  # breathing averages out, so a cannula's pressure is zero
_LONGEST_BREAK_S = 120
_LEAST_FLOW_SHARE = 0.1  # of its larger breaths; an idle input picks up a trace of its neighbours
_WEIGHT_OF_THERAPY = 5


def pressure_is_on(signal: Signal, seconds: int, settings: Therapy) -> Array:
    values = each_second(signal.samples, ~np.isnan(signal.samples), signal.rate_hz, seconds)
    mean = moving_mean(np.nan_to_num(values), _MEAN_OVER_S) / (98 if signal.unit.strip() == "Pa" else 1)
    return np.asarray((mean >= settings.pressure_cmh2o[0]) & (mean <= settings.pressure_cmh2o[1]))


def flow_is_on(channel: Channel) -> Array:
    sizes = channel.amplitude[:: len(channel.amplitude) // len(channel.valid)][: len(channel.valid)]
    return np.asarray(channel.valid & (sizes > _LEAST_FLOW_SHARE * np.percentile(sizes, 95)))


def lasting(is_on: Array, settings: Therapy) -> Array:
    """Without short breaks, such as apneas, and without short trials of the mask."""
    breaks = ~is_on & ~long_runs(~is_on, _LONGEST_BREAK_S)
    return long_runs(is_on | breaks, min(settings.shortest_s, len(is_on))) & is_on.any()


def start_s(is_on: Array) -> int | None:
    """The moment that best parts the night into off and on. A fitting at bedtime does not start therapy."""
    balance = np.cumsum(np.r_[0, np.where(is_on, _WEIGHT_OF_THERAPY, -1)])
    start = int(np.argmin(balance))
    return start if start < len(is_on) else None
