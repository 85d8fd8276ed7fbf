"""The hypopnea rule, the thresholds and the sensors behind an index, in words."""

from collections.abc import Iterator, Sequence

from apneaflow.config.names import (
    AIRFLOW_ROLES,
    APNEA_SENSORS,
    COMBINED,
    EFFORT_ROLES,
    GRADED,
    HOME,
    MEASURING_FLOW,
    ON_THERAPY,
    SENSOR_KINDS,
)
from apneaflow.config.schema import Config
from apneaflow.model.types import Row
from apneaflow.report.wording import channel_name
from apneaflow.store.final_result import is_of_earlier_release

Fact = tuple[str, str]  # A label and its text.


def _confirmation(rule: str, row: Row) -> str:
    or_arousal = " or an arousal" if row["uses_arousals"] else ". No arousals were used, so it may read low"
    return {
        "graded": "Graded rule, which is not the AASM's: judged by the drop and any fall of SpO2",
        "1A": f"Rule 1A: confirmed by a 3% desaturation{or_arousal}",
        "1B": "Rule 1B: confirmed by a 4% desaturation",
        "chicago": f"Chicago rule: a drop of over 50%, or a smaller one with a desaturation{or_arousal}",
    }[rule]


def _among(wanted: Sequence[str], sensors: Sequence[str]) -> list[str]:
    """Name the wanted roles that are among the sensors. A second sensor of a role has a number after it."""
    return [channel_name(role) for role in wanted if any(name.startswith(role) for name in sensors)]


def _manuals_drops(sensors: Sequence[str], config: Config) -> str:
    chest = ["the chest"] if _among(EFFORT_ROLES + SENSOR_KINDS, sensors) else []
    alternatives = " or ".join(_among(["thermistor"], sensors) + chest)
    for_apnea = ", else ".join(_among(APNEA_SENSORS, sensors) + chest)
    for_hypopnea = ", else ".join(filter(None, [*_among(MEASURING_FLOW, sensors), alternatives]))
    apnea = f"An apnea drops by {config.aasm.apnea_drop:.0%} on {for_apnea}"
    return f"{apnea}. A hypopnea drops by {config.aasm.hypopnea_drop:.0%} on {for_hypopnea}"


def _graded_drops(sensors: Sequence[str], config: Config) -> str:
    settings, airflow = config.adaptive, [role for role in AIRFLOW_ROLES if _among([role], sensors)]
    apnea = f"{settings.apnea_drop:.0%} on airflow" if airflow else f"{settings.chest_apnea_drop:.0%}"
    drops = [f"{getattr(settings.drops, role):.0%} on {channel_name(role)}" for role in airflow]
    if _among(EFFORT_ROLES + SENSOR_KINDS, sensors):
        drops.append(f"{settings.drops.effort:.0%} on the chest")
    return f"An apnea drops by {apnea}. A hypopnea is weighed against a drop of {', '.join(drops)}"


def _thresholds(row: Row, night: Row, sensors: Sequence[str], config: Config) -> str:
    if row["detector"] == "pause":
        return "Those of the device's published test for stillness"
    shortest_s = config.rules_for(night["population"]).min_event_s
    if row["detector"] == "envelope":
        drops = f"Breathing is under {config.envelope.threshold:.0%} of its baseline"
        shortest_s = config.envelope.min_duration_s or shortest_s
    elif row["hypopnea_rule"] in (GRADED, None):
        drops = _graded_drops(sensors, config)
    else:
        airflow = [name for name in sensors if name.startswith(AIRFLOW_ROLES)]
        drops = _manuals_drops(airflow if row["detector"] == "aasm" else sensors, config)
    return f"{drops}. An event lasts at least {f'{shortest_s:g} s' if shortest_s else 'two breaths'}"


def _reviews_hypopneas(row: Row, night: Row) -> str:
    rule = row["hypopnea_rule"]
    if night["review_began_as"] == "scorer":
        filtered = f", filtered by {_confirmation(rule, row)}" if rule else ""
        return f"As the reviewer judged them. The review began with the lab's scoring{filtered}"
    if night["signed_events_per_hour"] is not None and row["detector"] == "adaptive":
        rule = rule or GRADED  # Our page saved this review, and it states every rule but the graded one.
    began = f". The review began with {_confirmation(rule, row)}" if rule else ", by no stated rule"
    return f"As the reviewer judged them{began}"


def rule_facts(row: Row, night: Row, channels: Sequence[Row], config: Config) -> Iterator[Fact]:
    """Yield the facts of a row of `indices`, or of a person's result, which has the column `person` too."""
    person, rule = row.get("person"), row["hypopnea_rule"]
    if person == "review":
        yield "Hypopneas", _reviews_hypopneas(row, night)
    elif rule:
        yield "Hypopneas", ("Those of the scorer that meet " if person else "") + _confirmation(rule, row)
    elif person:
        unstated = "The scoring does not state its rule, and none was applied to it"
        yield "Hypopneas", f"All that the scorer marked. {unstated}"
    if row["channel"] == ON_THERAPY or (row["channel"] == HOME and not row["hours"]):
        return
    working = [channel["channel"] for channel in channels if channel["valid_s"]]
    sensors = working if row["channel"] in (COMBINED, None) else [row["channel"]]
    if row["home_sensors"]:
        sensors = row["home_sensors"].split(", ")
    if person == "scorer" or (person == "review" and night["review_began_as"] == "scorer"):
        yield "Thresholds", "The scorer's own, for the drop in breathing and its length"
    elif is_of_earlier_release(night):
        yield "Thresholds", "Those of an earlier release, which judged every drop by its graded thresholds"
    else:
        began = "For the detector's events: " if person else ""
        yield "Thresholds", began + _thresholds(row, night, sensors, config)
    yield "Sensors", ("Recorded: " if person == "scorer" else "") + ", ".join(map(channel_name, sensors))
