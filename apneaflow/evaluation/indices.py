"""Events an hour, their severity class, and when there is too little signal to give either."""

from bisect import bisect_right

import numpy as np

from apneaflow.config.names import EVENT_TYPES, LEAST_SLEEP_SHARE, REI_NAMES, SERIOUS, SEVERITIES
from apneaflow.config.schema import Population
from apneaflow.config.sensors import Quality
from apneaflow.detection.hypopnea_rules import by_rule
from apneaflow.dsp.intervals import Array, mean_and_longest, runs
from apneaflow.model.detections import Detection
from apneaflow.model.findings import Note, finding
from apneaflow.model.night_time import HOUR_S, NightTime, Rate, hours_of, lie_within
from apneaflow.model.types import Events, Night

_SHORTEST_PART_S = 600  # of a stage or position; one event more would move its index by 6 an hour
_SILENCE_S = (50, 400)  # a masked stretch of this length could be a very long apnea
_FEWEST_SILENCES = 3  # any sensor may drop out once or twice


def severity(events_per_hour: float | None, population: Population) -> str | None:
    """Give the class of an index, or None if there is no index or the population has no classes."""
    if events_per_hour is None or population.severity_cuts is None:
        return None
    # Rounded, so that an index that is exactly on a cut does not fall just under it.
    return SEVERITIES[bisect_right(population.severity_cuts, round(events_per_hour, 9))]


def counts_for_class(events: Events, population: Population) -> Array:
    """For each event, say whether it counts towards the severity class: a child's central apneas do not."""
    if population.severity_counts_central:
        return np.ones(len(events), dtype=bool)
    return np.asarray(events.type != "central_apnea")


def severity_of(events: Events, time: NightTime, population: Population) -> str | None:
    rate = time.rate(events.moments_s).only(counts_for_class(events, population))
    return severity(rate.per_hour, population)


def insufficient_signal_reason(time: NightTime, settings: Quality) -> Note | None:
    """Say why this time supports no index, or return None if it does."""
    hours, possible_hours = time.hours, time.unmasked().hours
    is_mostly_lost = hours < possible_hours / 2
    needed = max(settings.min_hours, settings.min_hours_if_mostly_lost if is_mostly_lost else 0)
    if hours > 0 and hours >= needed:
        return None
    return finding("too_little_signal", hours=hours, total_hours=possible_hours, needed_hours=needed)


def mostly_lost_reason(time: NightTime) -> Note | None:
    """A night cannot be called normal if over half of its time is masked."""
    if time.hours >= (possible_hours := time.unmasked().hours) / 2:
        return None
    return finding("too_little_signal_for_normal", hours=time.hours, total_hours=possible_hours)


def doubt_about_normal(detection: Detection, population: Population) -> Note | None:
    """Say why a normal index must not be reported, if the time that was left out could hide the disease."""
    time, possible = detection.time, detection.time.unmasked()
    if reason := mostly_lost_reason(time):
        return reason
    with_restless, events = time.ignoring_restlessness(), detection.with_restless or Events()
    if severity_of(events, with_restless, population) in SERIOUS:
        return finding("events_in_restless_time", per_hour=with_restless.rate(events.moments_s).per_hour)
    starts, stops = runs(possible.counted & ~with_restless.counted)
    silences_s = starts[(stops - starts >= _SILENCE_S[0]) & (stops - starts <= _SILENCE_S[1])]
    events_s = detection.events.placed_s(time)[counts_for_class(detection.events, population)]
    with_silences = possible.rate([np.append(events_s, silences_s)])
    if len(silences_s) >= _FEWEST_SILENCES and severity(with_silences.per_hour, population) != "normal":
        return finding("signal_lost_often", count=len(silences_s))
    return None


def withheld_reason(detection: Detection, population: Population, settings: Quality) -> Note | None:
    """Say why a detection gets no index, or return None if it gets one."""
    if detection.no_index_reason:
        return finding("detector_cannot_score", reason=detection.no_index_reason)
    if reason := insufficient_signal_reason(detection.time, settings):
        return reason
    is_normal = severity_of(detection.events, detection.time, population) == "normal"
    return doubt_about_normal(detection, population) if is_normal else None


def _range_columns(detection: Detection, population: Population) -> dict[str, object]:
    """The range spans the indices at the other thresholds and margins that the detector tried."""
    tried = [detection.events, *detection.at_other_thresholds]
    if detection.with_smaller_margin is not None:
        tried.append(detection.with_smaller_margin)
    # Without stages, the events may all lie in a part of this time that was sleep.
    sleep_shares = (1, LEAST_SLEEP_SHARE) if detection.time.stages is None else (1,)
    indices, classes = [], set()
    for events in tried:
        rate = detection.time.rate(events.moments_s)
        class_rate = rate.only(counts_for_class(events, population))
        for share in sleep_shares:
            indices.append((rate.per_hour or 0.0) / share)
            classes.add(severity((class_rate.per_hour or 0.0) / share, population))
    has_class = detection.has_severity and None not in classes
    return {
        "events_per_hour_low": min(indices),
        "events_per_hour_high": max(indices),
        "is_borderline": len(classes) > 1 if has_class else None,
    }


def rule_columns(events: Events, time: NightTime, night: Night, settings: Quality) -> dict[str, object]:
    """Give the index by each of the manual's rules. No rule has been applied to `events` yet."""
    if insufficient_signal_reason(time.with_spo2(), settings):
        return {}
    unaroused = by_rule("1A", events.with_evidence({"has_arousal": np.zeros(len(events))}))
    columns: dict[str, object] = {"ahi3_without_arousals_per_hour": time.rate(unaroused.moments_s).per_hour}
    for name, rule in (("ahi3", "1A"), ("ahi4", "1B")):
        if night.rule_for(rule) == rule:
            chosen = by_rule(rule, events)
            columns[f"{name}_per_hour"] = time.rate(chosen.moments_s).per_hour
            columns[f"{name}_severity"] = severity_of(chosen, time, night.population)
    return columns


def _part_columns(parts: dict[str, Array], rest: str, events: Events, time: NightTime) -> dict[str, object]:
    """Each event lies in one of the parts or in the rest, so that their counts add up."""
    placed_s, columns = events.placed_s(time), dict[str, object]()
    is_left = np.ones(len(events), dtype=bool)
    for name, seconds in parts.items():
        rate = Rate(lie_within([placed_s], seconds), hours_of(time.counted & seconds))
        per_hour = rate.per_hour if rate.hours >= _SHORTEST_PART_S / HOUR_S else None
        columns |= {f"{name}_per_hour": per_hour, f"{name}_hours": rate.hours, f"{name}_count": rate.count}
        is_left &= ~rate.is_counted
    return columns | {f"{rest}_count": np.count_nonzero(is_left)}


def index_figures(events: Events, time: NightTime, night: Night) -> dict[str, object]:
    """Give the index of a detector's or a person's counted events: in all, by type, stage and position."""
    rate, grade = time.rate(events.moments_s), severity_of(events, time, night.population)
    row: dict[str, object] = {"events_per_hour": rate.per_hour, "severity": grade}
    for kind in EVENT_TYPES:
        is_kind = events.type == kind
        row[f"{kind}_per_hour"] = rate.only(is_kind).per_hour
        row[f"{kind}_mean_s"], row[f"{kind}_longest_s"] = mean_and_longest(events.duration_s[is_kind])
    stages = {"rem": time.in_stages("rem"), "non_rem": time.in_stages("n1", "n2", "n3", "nrem")}
    if any(seconds.any() for seconds in stages.values()):
        row |= _part_columns(stages, "other_stage", events, time)
    if night.supine is not None:
        positions = {"supine": night.supine == 1, "non_supine": night.supine == 0}
        row |= _part_columns(positions, "other_position", events, time)
    return row


def _index_names(time: NightTime) -> dict[str, str]:
    if time.stages is None:
        return REI_NAMES
    if time.is_sleep_estimated:
        return {"index_name": "estimated AHI", "denominator": "estimated sleep"}
    return {"index_name": "AHI", "denominator": "sleep"}


def index_row(
    detection: Detection, night: Night, settings: Quality, withheld: Note | None = None
) -> dict[str, object]:
    """Make a detection's row of `indices`. It has no index if `withheld` or `withheld_reason` says why."""
    events, time, population = detection.events, detection.time, night.population
    rate = time.rate(events.moments_s)
    reason = withheld or withheld_reason(detection, population, settings)
    row: dict[str, object] = {
        "detector": detection.detector,
        "channel": detection.channel,
        "is_primary": False,
        "hours": rate.hours,
        **_index_names(time),
        "event_count": rate.count,
        "reason": reason and reason.what,
        "hypopnea_rule": detection.hypopnea_rule,
        "uses_arousals": detection.before_rule is not None and night.arousals is not None,
    }
    if detection.with_restless is not None:
        row["restless_hours"] = hours_of(time.ignoring_restlessness().counted & time.restless)
    if reason:
        return row
    if detection.before_rule is not None:
        row |= rule_columns(detection.before_rule, time.with_spo2(), night, settings)
    row |= index_figures(events, time, night) | _range_columns(detection, population)
    return row if detection.has_severity else row | {"severity": None}
