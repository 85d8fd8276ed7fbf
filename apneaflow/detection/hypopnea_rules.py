"""What confirms a hypopnea under each rule of the scoring manual."""

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.desaturations import TOLERANCE_PERCENT
from apneaflow.detection.event_types import has_arousal
from apneaflow.dsp.intervals import Array
from apneaflow.model import Events, Night

CHICAGO_DROP = 0.5


def meets_rule(rule: str, events: Events, night: Night, config: Config) -> Array:
    """Apneas always do. The events carry their `drop` and `desaturation_percent`."""
    fall_percent = events.evidence["desaturation_percent"]
    is_apnea = events.type != "hypopnea"
    if rule == "1B":
        return np.asarray(is_apnea | (fall_percent >= 4 - TOLERANCE_PERCENT))
    aroused = has_arousal(events.onset_s, events.end_s, night, config)
    if rule == "1A":
        return np.asarray(is_apnea | aroused | (fall_percent >= 3 - TOLERANCE_PERCENT))
    is_deep = events.evidence["drop"] > CHICAGO_DROP
    return np.asarray(is_apnea | aroused | is_deep | (fall_percent > 3 + TOLERANCE_PERCENT))


def strict_counts(events: Events, night: Night, config: Config) -> dict[str, int]:
    """How many of these events each of the manual's two rules would count."""
    return {rule: int(meets_rule(rule, events, night, config).sum()) for rule in ("1A", "1B")}
