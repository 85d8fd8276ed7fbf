"""Patterns of central events: Cheyne-Stokes breathing, and children's periodic breathing."""

from itertools import pairwise

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.config.sleep import CheyneStokes
from apneaflow.detection.adaptive.baseline import measure_levels
from apneaflow.dsp.intervals import Array, cover, means_between, runs, widen
from apneaflow.model import WORK_RATE_HZ, Events, NightFindings, any_valid
from apneaflow.names import EFFORT_ROLES, SENSOR_KINDS
from apneaflow.night_time import hours_of

_FEWEST_APNEAS = 3
_FIFTHS = 5
_SHORTEST_PAUSE_S = 3
_LONGEST_GAP_S = 20
_FEWEST_PAUSES = 3


def _waxes_and_wanes(excursion: Array, starts_s: Array, stops_s: Array, least: float) -> Array:
    """After other central apneas, the first breaths are the largest."""
    edges = np.linspace(starts_s, stops_s, _FIFTHS + 1) * WORK_RATE_HZ
    first, *middle, last = (means_between(excursion, start, stop) for start, stop in pairwise(edges))
    return np.asarray(np.max(middle, axis=0) >= least * np.maximum(first, last))


def _runs_of(events: Events, excursion: Array, settings: CheyneStokes) -> tuple[Array, Array]:
    """The first and the last event of each run."""
    cycles_s, is_central = np.diff(events.onset_s), events.type == "central_apnea"
    is_linked = is_central[:-1] & is_central[1:]
    is_linked &= (cycles_s >= settings.cycle_s[0]) & (cycles_s <= settings.cycle_s[1])
    is_linked &= _waxes_and_wanes(excursion, events.end_s[:-1], events.onset_s[1:], settings.min_waxing)
    first, last = runs(is_linked)
    is_long = last - first + 1 >= _FEWEST_APNEAS
    return first[is_long], last[is_long]


def cheyne_stokes_s(findings: NightFindings, settings: CheyneStokes) -> float | None:
    """Time in runs of central apneas between which the breathing waxes and wanes.

    0 if they are too few for the rule, and None if the night cannot show them.
    """
    night, events = findings.night, findings.primary.events
    rate = findings.primary.time.rate(events.moments_s)
    is_too_short = hours_of(any_valid(night.channels) & night.time.monitored) < settings.min_hours
    if is_too_short or not rate.hours or not night.with_roles(*EFFORT_ROLES, *SENSOR_KINDS):
        return None

    def are_frequent(chosen: Array) -> bool:
        return (rate.only(chosen).per_hour or 0) >= settings.min_per_hour

    if np.count_nonzero(events.type == "central_apnea") < _FEWEST_APNEAS:
        return None if are_frequent(events.type == "apnea") else 0.0
    excursion = max(findings.envelopes, key=lambda envelope: envelope.channel.signal_quality_score).excursion
    first, last = _runs_of(events, excursion, settings)
    if not are_frequent(cover(first, last + 1, len(events))):
        return 0.0
    last_cycles_s = events.onset_s[last] - events.onset_s[last - 1]
    inside = cover(events.onset_s[first], events.onset_s[last] + last_cycles_s, night.seconds)
    return float(np.count_nonzero(inside & night.time.monitored))


def episodes_s(onsets_s: Array, ends_s: Array) -> tuple[Array, Array]:
    """Onset and end of each episode of periodic breathing, from the central pauses in order of time."""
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
    seen = any_valid(channels)
    still = np.repeat(seen, WORK_RATE_HZ)
    for channel in channels:
        share = measure_levels(envelopes[channel.name], config.adaptive).share_at_work_rate
        quiet = widen(share < config.linking.absent_effort, channel.period_s * WORK_RATE_HZ / 2)
        still &= quiet | ~np.repeat(channel.valid, WORK_RATE_HZ)
    starts, stops = runs(still)
    inside = cover(*episodes_s(starts / WORK_RATE_HZ, stops / WORK_RATE_HZ), night.seconds)
    return float(np.count_nonzero(inside & night.time.counted)) if seen.any() else None
