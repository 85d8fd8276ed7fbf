"""Periodic breathing: three or more central pauses of over 3 s, at most 20 s apart."""

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.adaptive.baseline import measure_levels
from apneaflow.dsp.intervals import Array, cover, runs, widen
from apneaflow.model import WORK_RATE_HZ, NightFindings
from apneaflow.names import EFFORT_ROLES, SENSOR_KINDS

_SHORTEST_PAUSE_S = 3
_LONGEST_GAP_S = 20
_FEWEST_PAUSES = 3


def episodes_s(onsets_s: Array, ends_s: Array) -> tuple[Array, Array]:
    """Onset and end of each episode, from the central pauses in order of time."""
    is_long = ends_s - onsets_s > _SHORTEST_PAUSE_S
    onsets_s, ends_s = onsets_s[is_long], ends_s[is_long]
    first, last = runs(onsets_s[1:] - ends_s[:-1] <= _LONGEST_GAP_S)
    enough = last - first + 1 >= _FEWEST_PAUSES
    return onsets_s[first[enough]], ends_s[last[enough]]


def periodic_breathing_s(findings: NightFindings, config: Config) -> float | None:
    """Counted time in periodic breathing. None for adults, or where no sensor shows the chest."""
    night = findings.night
    envelopes = {envelope.channel.name: envelope for envelope in findings.envelopes}
    channels = night.with_roles(*EFFORT_ROLES) or night.with_roles(*SENSOR_KINDS)
    if not night.population.periodic_breathing or not channels:
        return None
    seen = np.any([channel.valid for channel in channels], axis=0)
    still = np.repeat(seen, WORK_RATE_HZ)
    for channel in channels:
        share = measure_levels(envelopes[channel.name], config.adaptive).share_at_work_rate
        quiet = widen(share < config.linking.absent_effort, channel.period_s * WORK_RATE_HZ / 2)
        still &= quiet | ~np.repeat(channel.valid, WORK_RATE_HZ)
    starts, stops = runs(still)
    inside = cover(*episodes_s(starts / WORK_RATE_HZ, stops / WORK_RATE_HZ), night.seconds)
    return float(np.count_nonzero(inside & night.counted)) if seen.any() else None
