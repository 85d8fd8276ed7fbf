"""The scoring manual's rules for an apnea's type, and for a child's central apneas."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from apneaflow.config.names import CONFIRMING_FALL_PERCENT
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, long_runs, means_between
from apneaflow.model.types import WORK_RATE_HZ, Channel, Events, Night

_BRADYCARDIA = ((50, 5), (60, 15))  # under this many beats a minute for this many seconds


@dataclass(frozen=True)
class Effort:
    """Where the belts show no effort, at the working rate. Effort is present if any valid belt shows it."""

    is_absent: Array
    is_known: Array
    period_s: float

    @classmethod
    def of(cls, belts: list[tuple[Channel, Array]], absent_share: float) -> Self | None:
        """Read the effort from belts, each with its share of the baseline. None if no belt is ever valid."""
        belts = [(belt, share) for belt, share in belts if belt.valid.any()]
        if not belts:
            return None
        valid = [np.repeat(belt.valid, WORK_RATE_HZ) for belt, _ in belts]
        present = [(share >= absent_share) & mask for (_, share), mask in zip(belts, valid, strict=True)]
        period_s = max(belt.period_s for belt, _ in belts)
        return cls(~np.any(present, axis=0), np.any(valid, axis=0), period_s)

    def typed(self, events: Events, silences_s: tuple[Array, Array] | None = None) -> Events:
        """Type each apnea by the effort during its silence, which is by default the whole event.

        Where no belt is valid, an apnea stays untyped.
        """
        onset_s, end_s = silences_s or (events.onset_s, events.end_s)
        # The amplitude's window still holds a neighbouring breath at both ends.
        margin_s = np.minimum(self.period_s / 2, (end_s - onset_s) / 3)
        first, last = (onset_s + margin_s) * WORK_RATE_HZ, (end_s - margin_s) * WORK_RATE_HZ
        third = (last - first) / 3
        absent_early = means_between(self.is_absent, first, first + third) > 0.5
        absent_late = means_between(self.is_absent, last - third, last) > 0.5
        types = np.select(
            [absent_early & absent_late, absent_early], ["central_apnea", "mixed_apnea"], "obstructive_apnea"
        )
        is_known = (events.type == "apnea") & (means_between(self.is_known, first, last) == 1)
        return replace(events, type=np.where(is_known, types, events.type))


def is_harmless_central(events: Events, night: Night, config: Config) -> Array:
    """Whether each event is a child's short central pause without a consequence, which is normal."""
    rules = night.population
    if rules.central_apnea_s is None:
        return np.zeros(len(events), dtype=bool)
    matters = (events.duration_s >= rules.central_apnea_s) | (events.evidence["has_arousal"] == 1)
    matters |= events.evidence["desaturation_percent"] >= CONFIRMING_FALL_PERCENT
    if rules.bradycardia and night.pulse_bpm is not None:
        slow = np.any([long_runs(night.pulse_bpm < bpm, length_s) for bpm, length_s in _BRADYCARDIA], axis=0)
        matters |= means_between(slow, events.onset_s, events.end_s + config.linking.arousal_within_s) > 0
    return np.asarray(~matters & (events.type == "central_apnea"))
