"""Cheyne-Stokes breathing: runs of central apneas with breathing that waxes and wanes between them."""

from itertools import pairwise

import numpy as np

from apneaflow.config.sleep import CheyneStokes
from apneaflow.dsp.intervals import Array, cover, means_between, runs
from apneaflow.model import WORK_RATE_HZ, Events, NightFindings
from apneaflow.names import EFFORT_ROLES, SENSOR_KINDS

_FEWEST_APNEAS = 3
_FIFTHS = 5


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
    """Time in such runs; 0 if they are too few for the rule. None if the night cannot show them."""
    night, events = findings.night, findings.primary.events
    hours = np.count_nonzero(findings.primary.counted) / 3600
    monitored_hours = np.count_nonzero(night.valid & night.scored_time) / 3600
    if (
        monitored_hours < settings.min_hours
        or not hours
        or not night.with_roles(*EFFORT_ROLES, *SENSOR_KINDS)
    ):
        return None
    if np.count_nonzero(events.type == "central_apnea") < _FEWEST_APNEAS:
        return None if np.count_nonzero(events.type == "apnea") >= settings.min_per_hour * hours else 0.0
    excursion = max(findings.envelopes, key=lambda envelope: envelope.channel.signal_quality_score).excursion
    first, last = _runs_of(events, excursion, settings)
    if np.sum(last - first + 1) < settings.min_per_hour * hours:
        return 0.0
    last_cycles_s = events.onset_s[last] - events.onset_s[last - 1]
    inside = cover(events.onset_s[first], events.onset_s[last] + last_cycles_s, night.seconds)
    return float(np.count_nonzero(inside & night.scored_time))
