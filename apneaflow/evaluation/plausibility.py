"""Reasons to doubt a night's primary result, above all a reassuring one."""

from collections.abc import Iterator, Sequence

import numpy as np

from apneaflow.config.schema import Matching
from apneaflow.evaluation.agreement import compare
from apneaflow.model import Detection, Night, Note, Reference, Row
from apneaflow.names import GRADED

_MANY_EVENTS = 50
_CHANCE_CONCORDANCE = 0.25
_POOR_SHARE = 0.2
_HOURS_TO_RULE_OUT = 2
_SUSPICIOUS_ODI_PER_HOUR = 15


def result_notes(night: Night, indices: Sequence[Row], oximetry: Row, hypopnea_rule: str) -> Iterator[Note]:
    primary = indices[0]
    if primary["reason"]:
        yield Note("signal", f"no index: {primary['reason']}", True)
    if primary["hypopnea_rule"] == GRADED and hypopnea_rule != "1A":
        yield Note("signal", f"hypopnea rule {hypopnea_rule} was not applied: too little valid SpO2", True)
    if primary.get("severity") == "normal":
        if primary["hours"] < _HOURS_TO_RULE_OUT:
            yield Note(
                "signal", f"only {primary['hours']:.1f} h were scored, too few to rule apnea out", True
            )
        if (odi := oximetry.get("odi3_per_hour", 0)) >= _SUSPICIOUS_ODI_PER_HOUR:
            yield Note("signal", f"the index is normal, yet SpO2 falls by 3% {odi:.0f} times an hour", True)
        for row in (row for row in indices if row.get("severity") in ("moderate", "severe")):
            other = f"{row['detector']} on {row['channel']} gives {row['events_per_hour']:.0f}"
            yield Note("signal", f"the index is normal, yet {other}", True)
    for channel in night.channels:
        if "too_fast" in channel.masks:
            cause = "its rhythm is too fast for breathing at this age: a pulse, or age_years is missing"
            yield Note("signal", f"{channel.name}: {cause}", True)
    valid = {channel.name: channel.valid for channel in night.channels}
    if night.spo2_percent is not None:
        valid["spo2"] = ~np.isnan(night.spo2_percent)
    for name, mask in valid.items():
        if night.counted.any() and (lost := 1 - mask[night.counted].mean()) > _POOR_SHARE:
            yield Note("signal", f"poor signal: {name} is masked for {lost:.0%} of the counted time", True)


def scoring_notes(reference: Reference | None, primary: Detection, settings: Matching) -> Iterator[Note]:
    counts = compare(reference, primary.events, settings) if reference else None
    if counts and counts.tp + min(counts.fp, counts.fn) >= _MANY_EVENTS:
        concordance = counts.concordance or 0
        if concordance < _CHANCE_CONCORDANCE:
            doubt = f"the scoring agrees by only {concordance:.0%}: is it this night's, and on this clock?"
            yield Note("scoring", doubt, True)
