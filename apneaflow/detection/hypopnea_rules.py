"""The scoring manual's rules for which events count: the same for a detector's, a scorer's and a reviewer's.

A rule needs only these columns of an event, which are stored with it:

- `aasm_type`, its type by the manual's thresholds.
- `desaturation_percent` and `has_arousal`, which are NaN where they are not known.
- `aasm_drop`, for the Chicago rule alone.
"""

from dataclasses import replace

import numpy as np

from apneaflow.config.names import LEAST_FALL_PERCENT, RULES_WITH_AROUSALS
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.model.night_time import lie_within
from apneaflow.model.types import Arousals, Events

_CHICAGO_DROP = 0.5


def with_arousals(
    events: Events, arousals: Arousals | None, config: Config, from_s: Array | None = None
) -> Events:
    """Add whether an arousal starts between each event's middle, or `from_s`, and just after its end.

    The value is 1 or 0, or NaN where arousals were not looked for.
    """
    followed = np.full(len(events), np.nan)
    if arousals:
        onsets_s = arousals.events.onset_s
        until = np.searchsorted(onsets_s, events.end_s + config.linking.arousal_within_s, "right")
        followed[lie_within([events.middle_s], arousals.searched)] = 0
        followed[until > np.searchsorted(onsets_s, events.middle_s if from_s is None else from_s)] = 1
    return events.with_evidence({"has_arousal": followed})


def meets_rule(rule: str, events: Events) -> Array:
    """Whether the rule counts each event: an apnea always, and a hypopnea if it is confirmed."""
    fall_percent = events.evidence["desaturation_percent"]
    if rule == "chicago":
        is_confirmed = (fall_percent > 3) | (events.evidence["aasm_drop"] > _CHICAGO_DROP)
    else:
        is_confirmed = fall_percent >= LEAST_FALL_PERCENT[rule]
    if rule in RULES_WITH_AROUSALS:
        is_confirmed |= events.evidence["has_arousal"] == 1
    return np.where(events.aasm_type == "hypopnea", is_confirmed, events.drops_enough)


def by_rule(rule: str, events: Events) -> Events:
    """Keep the events that the rule counts, and give them the manual's types."""
    return replace(events, type=events.aasm_type).take(meets_rule(rule, events))
