"""A lab night's home result, moved onto the PSG's clock so that it can be held against the scorer."""

from dataclasses import replace

import numpy as np

from apneaflow.config.names import HOME
from apneaflow.dsp.intervals import Array
from apneaflow.model.detections import Detection
from apneaflow.model.night_time import NightTime, lie_within
from apneaflow.model.study import Home
from apneaflow.model.types import Events, Night


def _time_on(night: Night, counted: Array) -> NightTime:
    """Without the lab's stages and lights, which the home sensors do not know."""
    every = np.ones(night.seconds, dtype=bool)
    return NightTime.of(every, every, night.time.has_spo2, stages=None).valid_in(counted)


def _psg_clock(home: Home, night: Night) -> tuple[float, float]:
    """The shift and the speed of the home sensors' clock: the PSG's time is (theirs + shift) / speed.

    A mattress gets the clock's correction that the lab night found, unless another sensor joins it.
    """
    assert home.alone
    mattresses = night.with_roles("mattress")
    is_mattress_alone = all(channel.role == "mattress" for channel in home.alone.night.channels)
    clock = mattresses[0].measures if mattresses and is_mattress_alone else {}
    return home.offset_s - clock.get("clock_offset_s", 0), 1 + clock.get("clock_drift_ppm", 0) / 1e6


def psg_times_s(own_s: Array, home: Home, night: Night) -> Array:
    shift_s, speed = _psg_clock(home, night)
    return (own_s + shift_s) / speed


def on_psg_clock(found: Detection, home: Home, night: Night) -> Detection:
    """`found` is the primary result of the home sensors."""
    shift_s, speed = _psg_clock(home, night)
    own_s = (np.arange(night.seconds) + 0.5) * speed - shift_s
    counted = lie_within([own_s], found.time.counted)
    events = replace(found.events, onset_s=psg_times_s(found.events.onset_s, home, night))
    return replace(found, channel=HOME, events=events, time=_time_on(night, counted))


def failed_home(detector: str, home: Home, night: Night) -> Detection:
    time = _time_on(night, np.zeros(night.seconds, dtype=bool))
    return Detection(detector, HOME, Events(), time, no_index_reason=home.fault)
