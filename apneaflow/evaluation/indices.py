"""Events an hour, their severity class, and when there is too little signal to give either."""

from bisect import bisect_right

import numpy as np

from apneaflow.config.schema import Population
from apneaflow.config.sensors import Quality
from apneaflow.dsp.intervals import Array, cover, runs, values_at
from apneaflow.model import Detection, Events, Night, Reference
from apneaflow.names import AIRFLOW_ROLES, EFFORT_ROLES, EVENT_TYPES, SEVERITIES

HOUR_S = 3600
_SHORTEST_PART_S = 600
_SILENCE_S = (50, 400)


def hours_of(mask: Array) -> float:
    return np.count_nonzero(mask) / HOUR_S


def severity(events_per_hour: float | None, population: Population) -> str | None:
    if events_per_hour is None or population.severity_cuts is None:
        return None
    return SEVERITIES[bisect_right(population.severity_cuts, events_per_hour)]


def graded_share(events: Events, population: Population) -> float:
    """The share of the events that count towards the severity class: a child's central apneas do not."""
    if population.severity_counts_central or not len(events):
        return 1.0
    return float(np.mean(events.type != "central_apnea"))


def severity_of(events: Events, events_per_hour: float | None, population: Population) -> str | None:
    """`events_per_hour` is that of all these events."""
    if events_per_hour is None:
        return None
    return severity(round(events_per_hour * graded_share(events, population), 9), population)


def insufficient_signal_reason(hours: float, possible_hours: float, settings: Quality) -> str | None:
    """Why these hours support no index, or None if they do."""
    is_mostly_lost = hours < possible_hours / 2
    needed = max(settings.min_hours, settings.min_hours_if_mostly_lost if is_mostly_lost else 0)
    if hours > 0 and hours >= needed:
        return None
    return f"too little valid signal: {hours:.2f} h of {possible_hours:.2f} h, and {needed:g} h are needed"


def _cannot_be_normal(detection: Detection, night: Night) -> str | None:
    """Why a count that would be normal must not be reported: what was masked could hide the disease."""
    hours, possible_hours = hours_of(detection.counted), hours_of(night.counted)
    if severity_of(detection.events, len(detection.events) / hours, night.population) != SEVERITIES[0]:
        return None
    if hours < possible_hours / 2:
        return f"too little valid signal to call the night normal: {hours:.2f} h of {possible_hours:.2f} h"
    lost = night.counted & ~detection.counted
    if detection.restless is not None:
        lost &= ~detection.restless
        with_restless = (len(detection.events) + detection.restless_event_count) / (
            hours + hours_of(detection.restless)
        )
        if severity(with_restless, night.population) in SEVERITIES[2:]:
            return f"counting its restless time gives {with_restless:.0f} an hour: it needs a hypnogram"
    starts, stops = runs(lost)
    silences = np.count_nonzero((stops - starts >= _SILENCE_S[0]) & (stops - starts <= _SILENCE_S[1]))
    if (
        silences >= 3
        and severity((len(detection.events) + silences) / possible_hours, night.population) != SEVERITIES[0]
    ):
        return f"the signal is lost {silences} times for a few minutes: a loose sensor, or very long apneas"
    return None


def _index_within(events: Events, counted: Array, part: Array) -> float | None:
    within = counted & part
    if np.count_nonzero(within) < _SHORTEST_PART_S:
        return None
    anchors_s = np.where(values_at(counted, events.middle_s), events.middle_s, events.onset_s)
    return np.count_nonzero(values_at(within, anchors_s)) / hours_of(within)


def _range(detection: Detection, night: Night, hours: float) -> dict[str, object]:
    counts = (len(detection.events), *detection.other_counts)
    low, high = min(counts) / hours, max(counts) / hours
    classes = {severity_of(detection.events, index, night.population) for index in (low, high)}
    has_class = detection.has_severity and None not in classes
    return {
        "events_per_hour_low": low,
        "events_per_hour_high": high,
        "is_borderline": len(classes) > 1 if has_class else None,
    }


def _strict_indices(detection: Detection, night: Night, settings: Quality) -> dict[str, object]:
    """The index by each of the manual's two rules, over the hours in which SpO2 is known."""
    if night.spo2_percent is None or not detection.strict_counts:
        return {}
    hours = hours_of(detection.counted & ~np.isnan(night.spo2_percent))
    if insufficient_signal_reason(hours, hours_of(night.counted), settings):
        return {}
    counts = detection.strict_counts
    return {"ahi3_per_hour": counts["1A"] / hours, "ahi4_per_hour": counts["1B"] / hours}


def index_row(detection: Detection, night: Night, settings: Quality) -> dict[str, object]:
    events, hours = detection.events, hours_of(detection.counted)
    reason = detection.no_index_reason or insufficient_signal_reason(hours, hours_of(night.counted), settings)
    reason = reason or _cannot_be_normal(detection, night)
    row: dict[str, object] = {
        "hours": hours,
        "denominator": "monitoring" if night.stages is None else "sleep",
        "index_name": "REI" if night.stages is None else "AHI",
        "event_count": len(events),
        "reason": reason,
        "hypopnea_rule": detection.hypopnea_rule,
        "restless_hours": None if detection.restless is None else hours_of(detection.restless),
    }
    if reason:
        return row
    row["events_per_hour"] = len(events) / hours
    row["severity"] = (
        severity_of(events, len(events) / hours, night.population) if detection.has_severity else None
    )
    row |= {f"{kind}_per_hour": np.count_nonzero(events.type == kind) / hours for kind in EVENT_TYPES}
    row |= _range(detection, night, hours) | _strict_indices(detection, night, settings)
    parts: dict[str, Array] = {}
    if night.stages is not None:
        parts |= {"rem": night.is_rem, "non_rem": night.is_non_rem}
    if night.supine is not None:
        parts |= {"supine": night.supine == 1, "non_supine": night.supine == 0}
    return row | {
        f"{name}_per_hour": _index_within(events, detection.counted, part) for name, part in parts.items()
    }


def reference_index(reference: Reference, night: Night, settings: Quality) -> float | None:
    """Every counted event enters, even one in a wake epoch: the scorer decided that it should."""
    if not reference.is_complete:
        return None
    possible = counted = night.counted & reference.window
    if night.stages is None:
        # Time in which the sensors were off leaves the hours, unless the scorer found events in it.
        channels = night.with_roles(*AIRFLOW_ROLES, *EFFORT_ROLES) or night.channels
        starts, stops = runs(~np.any([channel.valid for channel in channels], axis=0))
        middles_s = np.sort(reference.counted.middle_s)
        is_empty = np.searchsorted(middles_s, starts) == np.searchsorted(middles_s, stops)
        counted = possible & ~cover(starts[is_empty], stops[is_empty], night.seconds)
    hours = hours_of(counted)
    return (
        None
        if insufficient_signal_reason(hours, hours_of(possible), settings)
        else len(reference.counted) / hours
    )
