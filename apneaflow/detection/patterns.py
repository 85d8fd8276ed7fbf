"""Patterns of central events: Cheyne-Stokes breathing, and children's periodic breathing."""

import numpy as np

from apneaflow.config.names import AIRFLOW_ROLES, EFFORT_ROLES, SENSOR_KINDS
from apneaflow.config.schema import Config
from apneaflow.config.sleep import CheyneStokes
from apneaflow.detection.adaptive.detector import levels_of
from apneaflow.dsp.intervals import Array, cover, means_between, runs, values_at, widen
from apneaflow.model.detections import NightFindings
from apneaflow.model.night_time import hours_of
from apneaflow.model.types import WORK_RATE_HZ, Events, any_valid

_FEWEST_EVENTS = 3
_CENTRAL_EFFORT_DROP = 0.3  # effort falls with the flow, which falls by this much in a hypopnea
_BREATHING_SHARE = 0.25  # of the way from the events up to the largest breath between them
_FIFTHS = 5
_SHORTEST_PAUSE_S = 3
_LONGEST_GAP_S = 20
_FEWEST_PAUSES = 3


def _waxes_and_wanes(sizes: Array, breath: float, least: float) -> bool:
    """Whether the breaths between the middles of two events are largest halfway, as in Cheyne-Stokes.

    After other events, the first breaths are the largest. `breath` is a breath's length in samples.
    """
    rise = sizes - max(sizes[0], sizes[-1])
    breathing = np.flatnonzero(rise > _BREATHING_SHARE * rise.max())
    if not len(breathing):
        return False
    # The sizes' window reaches half a breath beyond the breathing, and would round off a sudden start.
    rise = rise[round(breathing[0] + breath / 2) : max(0, round(breathing[-1] - breath / 2))]
    if len(rise) < _FIFTHS:
        return False
    first, *middle, last = (part.mean() for part in np.array_split(rise, _FIFTHS))
    return bool(max(middle) >= least * max(first, last))


def _is_central(events: Events, findings: NightFindings) -> Array:
    """Find the central apneas, and the hypopneas in which every belt falls too. Those need airflow."""
    is_central = events.type == "central_apnea"
    belts = [envelope for envelope in findings.envelopes if envelope.channel.role in EFFORT_ROLES]
    if not belts or not findings.night.with_roles(*AIRFLOW_ROLES):
        return np.asarray(is_central)
    is_hypopnea = events.type == "hypopnea"
    for belt in belts:
        onsets, ends = events.onset_s * WORK_RATE_HZ, events.end_s * WORK_RATE_HZ
        during = means_between(belt.excursion, onsets, ends)
        after = means_between(belt.excursion, ends, ends + 2 * belt.channel.period_s * WORK_RATE_HZ)
        is_valid = means_between(belt.channel.valid, events.onset_s, events.end_s) == 1
        is_hypopnea &= ~is_valid | (during <= (1 - _CENTRAL_EFFORT_DROP) * after)
    has_belt = values_at(any_valid([belt.channel for belt in belts]), events.middle_s)
    return np.asarray(is_central | is_hypopnea & has_belt)


def _runs_of(events: Events, findings: NightFindings, settings: CheyneStokes) -> tuple[Array, Array]:
    """Find the first and the last event of each run of Cheyne-Stokes cycles."""
    clearest = findings.envelope_of(findings.night.clearest)
    is_central, (shortest_s, longest_s) = _is_central(events, findings), settings.cycle_s
    # An event's time is only known to a breath, so a cycle gets that slack. A whole run gets it only once.
    cycles_s, slack_s = np.diff(events.middle_s), clearest.channel.period_s
    is_linked = (
        is_central[:-1] & is_central[1:] & (cycles_s >= shortest_s - slack_s) & (cycles_s <= longest_s)
    )
    middles = np.rint(events.middle_s * WORK_RATE_HZ).astype(int)
    for index in np.flatnonzero(is_linked):
        sizes = clearest.excursion[middles[index] : middles[index + 1] + 1]
        is_linked[index] = _waxes_and_wanes(sizes, slack_s * WORK_RATE_HZ, settings.min_waxing)
    first, last = runs(is_linked)
    is_kept = last - first + 1 >= _FEWEST_EVENTS
    is_kept &= events.middle_s[last] - events.middle_s[first] >= (last - first) * shortest_s - slack_s
    return first[is_kept], last[is_kept]


def cheyne_stokes_s(findings: NightFindings, settings: CheyneStokes) -> float | None:
    """Time in runs of central apneas or hypopneas between which the breathing waxes and wanes.

    It is 0 if they are too few for the rule, and None if the night cannot show them.
    """
    night, events = findings.night, findings.primary.events
    rate = findings.primary.time.rate(events.moments_s)
    is_too_short = hours_of(any_valid(night.channels) & night.time.monitored) < settings.min_hours
    if is_too_short or not rate.hours or not night.with_roles(*EFFORT_ROLES, *SENSOR_KINDS):
        return None

    def are_frequent(chosen: Array) -> bool:
        return (rate.only(chosen).per_hour or 0) >= settings.min_per_hour

    if len(events) < _FEWEST_EVENTS:
        return 0.0
    first, last = _runs_of(events, findings, settings)
    if not are_frequent(cover(first, last + 1, len(events))):
        # Without airflow no event has a type, and a hypopnea could be central too.
        is_untyped = (events.type == "apnea") | (not night.with_roles(*AIRFLOW_ROLES))
        return None if are_frequent(is_untyped) else 0.0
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
    channels = night.with_roles(*EFFORT_ROLES) or night.with_roles(*SENSOR_KINDS)
    if not night.population.periodic_breathing or not channels:
        return None
    seen = any_valid(channels)
    still = np.repeat(seen, WORK_RATE_HZ)
    for channel in channels:
        share = levels_of(findings.envelope_of(channel), findings, config).share_at_work_rate
        quiet = widen(share < config.linking.absent_effort, channel.period_s * WORK_RATE_HZ / 2)
        still &= quiet | ~np.repeat(channel.valid, WORK_RATE_HZ)
    starts, stops = runs(still)
    inside = cover(*episodes_s(starts / WORK_RATE_HZ, stops / WORK_RATE_HZ), night.seconds)
    return float(np.count_nonzero(inside & night.time.counted)) if seen.any() else None
