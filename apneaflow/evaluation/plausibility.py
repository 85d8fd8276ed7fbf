"""Reasons to doubt a night's primary result, above all a reassuring one."""

from collections.abc import Iterator, Sequence

from apneaflow.config.names import GRADED, RULES_WITH_AROUSALS
from apneaflow.config.schema import Config, Population
from apneaflow.detection.event_types import confirms
from apneaflow.evaluation.indices import severity_of
from apneaflow.evaluation.oximetry import desaturation_rate
from apneaflow.model.types import Detection, Night, Note, Row

_POOR_SHARE = 0.2
_HOURS_TO_RULE_OUT = 2
_SUSPICIOUS_ODI_PER_HOUR = 15
_MANY_CENTRAL_PER_HOUR = 5


def _falls_per_hour(night: Night, oximetry: Row) -> float:
    """As the detectors see them, whichever ODI was asked for."""
    if night.spo2 is None or "odi3_per_hour" not in oximetry:
        return 0.0
    falls = night.spo2.desaturations
    rate = desaturation_rate(falls.nadir_s, night).only(confirms(falls.fall_percent))
    return rate.per_hour or 0.0


def longer_sensor_reason(indices: Sequence[Row]) -> str | None:
    """Why a normal primary index is withheld: a sensor that saw over twice its hours finds the disease."""
    primary = indices[0]
    for row in indices if primary.get("severity") == "normal" else ():
        if row["hours"] > 2 * primary["hours"] and row.get("severity") in ("moderate", "severe"):
            other = f"{row['channel']} gives {row['events_per_hour']:.0f} an hour over {row['hours']:.1f} h"
            return f"the {primary['hours']:.1f} h of this result look normal, but {other}"
    return None


def index_notes(night: Night, indices: Sequence[Row], oximetry: Row, config: Config) -> Iterator[Note]:
    primary, hypopnea_rule = indices[0], config.adaptive_hypopnea_rule
    if primary["reason"]:
        yield Note("signal", f"no index: {primary['reason']}", True)
    if primary["hypopnea_rule"] == GRADED and hypopnea_rule != GRADED:
        yield Note("signal", f"hypopnea rule {hypopnea_rule} was not applied: too little valid SpO2", True)
    expects_arousals = config.linking.use_arousals or config.sleep.arousals
    if primary["hypopnea_rule"] in RULES_WITH_AROUSALS and expects_arousals and night.arousals is None:
        rule = f"hypopnea rule {primary['hypopnea_rule']}"
        yield Note("signal", f"this night has no arousals to use, so {rule} may give too low an index", True)
    if primary.get("severity") == "normal":
        if primary["hours"] < _HOURS_TO_RULE_OUT:
            message = f"only {primary['hours']:.1f} h were scored, too few to rule apnea out"
            yield Note("signal", message, True)
        if (central := primary["central_apnea_per_hour"]) >= _MANY_CENTRAL_PER_HOUR:
            yield Note("signal", f"a child's class leaves out the {central:.0f} central apneas an hour", True)
        if (odi := _falls_per_hour(night, oximetry)) >= _SUSPICIOUS_ODI_PER_HOUR:
            yield Note("signal", f"the index is normal, yet SpO2 falls by 3% {odi:.0f} times an hour", True)
        for row in (row for row in indices if row.get("severity") in ("moderate", "severe")):
            other = f"{row['detector']} on {row['channel']} gives {row['events_per_hour']:.0f}"
            yield Note("signal", f"the index is normal, yet {other}", True)


def signal_notes(night: Night) -> Iterator[Note]:
    for channel in night.channels:
        if "too_fast" in channel.masks:
            cause = (
                "its rhythm is too fast for breathing at this age. "
                "The sensor may feel only the pulse, or age_years is missing"
            )
            yield Note("signal", f"{channel.name}: {cause}", True)
    valid = {channel.name: channel.valid for channel in night.channels}
    if night.spo2:
        valid["spo2"] = night.time.has_spo2
    for name, mask in valid.items():
        if night.time.hours and (lost := 1 - mask[night.time.counted].mean()) > _POOR_SHARE:
            yield Note("signal", f"poor signal: {name} is masked for {lost:.0%} of the counted time", True)


def margin_notes(primary: Detection, row: Row, population: Population) -> Iterator[Note]:
    """Without SpO2, the margin against chance dips can hide true events too."""
    if (events := primary.with_smaller_margin) is None or not row.get("severity"):
        return
    if (other := severity_of(events, primary.time, population)) != row["severity"]:
        per_hour = primary.time.rate(events.moments_s).per_hour
        doubt = f"if the doubtful dips in breathing are events, the index is {per_hour:.1f}, {other}"
        yield Note(
            "signal", f"the class is borderline: {doubt}; SpO2 would settle it", row["severity"] == "normal"
        )
