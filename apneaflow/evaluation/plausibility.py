"""Reasons to doubt a night's primary result, above all a reassuring one."""

from collections.abc import Iterator, Sequence

from apneaflow.config.names import (
    AIRFLOW_ROLES,
    CONFIRMING_FALL_PERCENT,
    GRADED,
    RULES_WITH_AROUSALS,
    SERIOUS,
)
from apneaflow.config.schema import Config, Population
from apneaflow.evaluation.indices import severity_of
from apneaflow.evaluation.oximetry import desaturation_rate
from apneaflow.model.detections import Detection
from apneaflow.model.findings import Note, codes, finding
from apneaflow.model.types import Night, Row

_POOR_SHARE = 0.2  # a channel that is masked for more of the counted time is worth telling of
_HOURS_TO_RULE_OUT = 2  # a shorter night may have missed the REM sleep or the position with the events
_SUSPICIOUS_ODI_PER_HOUR = 15  # so many events would make an adult's night moderate
_MANY_CENTRAL_PER_HOUR = 5  # a child's class leaves central apneas out, but so many are not normal
# Airflow alone should find at least this share of all sensors' index. It was chosen on the three scored
# nights, where the shares are 9%, 45% and 96%.
_FEW_ON_AIRFLOW = 0.2


def _falls_per_hour(night: Night, oximetry: Row) -> float:
    """Count the falls of SpO2 as the detectors see them, whichever baseline the ODI uses."""
    if night.spo2 is None or "odi3_per_hour" not in oximetry:
        return 0.0
    falls = night.spo2.desaturations
    rate = desaturation_rate(falls.nadir_s, night).only(falls.fall_percent >= CONFIRMING_FALL_PERCENT)
    return rate.per_hour or 0.0


def unread_file(notes: Sequence[Note]) -> Note | None:
    """Find the note on a file that could not be read. Until it is, nobody may call the night normal."""
    return next((note for note in notes if codes()[note.code].withholds == "normal index"), None)


def not_normal_reason(indices: Sequence[Row], notes: Sequence[Note]) -> Note | None:
    """Say why a normal primary index is withheld: a file is unread, or a longer sensor finds the disease."""
    primary = indices[0]
    if primary.get("severity") != "normal":
        return None
    for row in indices:
        if row["hours"] > 2 * primary["hours"] and row.get("severity") in SERIOUS:
            return finding(
                "longer_sensor_finds_disease",
                hours=primary["hours"],
                channel=row["channel"],
                per_hour=row["events_per_hour"],
                other_hours=row["hours"],
            )
    return unread_file(notes)


def index_notes(
    night: Night, indices: Sequence[Row], oximetry: Row, config: Config, staged: Night | None = None
) -> Iterator[Note]:
    """Yield the findings about the primary result's hypopnea rule, and the doubts about a normal class.

    `staged` is the night with any estimated sleep. Falls of SpO2 are counted with and without that sleep.
    """
    primary, hypopnea_rule = indices[0], night.rule_for(config.adaptive_hypopnea_rule)
    wanted = config.aasm.hypopnea_rule if primary["detector"] == "aasm" else config.adaptive_hypopnea_rule
    if (wanted, primary["hypopnea_rule"]) == ("1B", "1A"):
        yield finding("rule_not_for_children")
    if primary["hypopnea_rule"] == GRADED and hypopnea_rule != GRADED:
        yield finding(
            "rule_without_enough_spo2" if night.spo2 else "rule_without_oximeter", rule=hypopnea_rule
        )
    expects_arousals = config.linking.use_arousals or config.sleep.arousals
    if primary["hypopnea_rule"] in RULES_WITH_AROUSALS and expects_arousals and night.arousals is None:
        yield finding("rule_without_arousals", rule=primary["hypopnea_rule"])
    if primary.get("severity") == "normal":
        if primary["hours"] < _HOURS_TO_RULE_OUT:
            yield finding("normal_on_few_hours", hours=primary["hours"])
        if (central := primary["central_apnea_per_hour"]) >= _MANY_CENTRAL_PER_HOUR:
            yield finding("normal_with_central_apneas", per_hour=central)
        odi = max(_falls_per_hour(one, oximetry) for one in (night, staged or night))
        if odi >= _SUSPICIOUS_ODI_PER_HOUR:
            yield finding("normal_with_desaturations", per_hour=odi)
        for row in (row for row in indices if row.get("severity") in SERIOUS):
            detector, channel, per_hour = row["detector"], row["channel"], row["events_per_hour"]
            # Pressure is the square of flow, so a threshold made for a mattress fires on healthy breathing.
            if (detector, channel) != ("envelope", "nasal_pressure"):
                yield finding(
                    "normal_but_other_result_high", detector=detector, channel=channel, per_hour=per_hour
                )


def airflow_notes(indices: Sequence[Row]) -> Iterator[Note]:
    """An airflow sensor may show every breath, and so pass as valid, but hardly any change in their size."""
    primary = indices[0]
    alone = [row for row in indices if row["detector"] == primary["detector"] and not row["reason"]]
    airflow = [row for row in alone if row["channel"] in AIRFLOW_ROLES]
    if airflow and primary.get("severity") not in (None, "normal"):
        best, all_per_hour = max(airflow, key=lambda row: row["events_per_hour"]), primary["events_per_hour"]
        if (per_hour := best["events_per_hour"]) < _FEW_ON_AIRFLOW * all_per_hour:
            yield finding(
                "airflow_misses_events", channel=best["channel"], per_hour=per_hour, all_per_hour=all_per_hour
            )


def signal_notes(night: Night) -> Iterator[Note]:
    """Yield a finding for each channel whose rhythm is too fast, or that is masked for much of the night."""
    for channel in night.channels:
        if "too_fast" in channel.masks:
            yield finding("rhythm_too_fast", channel=channel.name)
    valid = {channel.name: channel.valid for channel in night.channels}
    if night.spo2:
        valid["spo2"] = night.time.has_spo2
    for name, mask in valid.items():
        if night.time.hours and (lost := 1 - mask[night.time.counted].mean()) > _POOR_SHARE:
            yield finding("channel_masked", channel=name, share=lost)


def margin_notes(primary: Detection, row: Row, population: Population) -> Iterator[Note]:
    """Without SpO2, the margin against chance dips can hide true events too."""
    if (events := primary.with_smaller_margin) is None or not row.get("severity"):
        return
    if (other := severity_of(events, primary.time, population)) != row["severity"]:
        yield finding("doubtful_dips", per_hour=primary.time.rate(events.moments_s).per_hour, severity=other)
