"""Hold what files claim against the drops in breathing: a scoring's clock and labels, and a guessed SpO2.

No detector takes part, so a weak one, or a changed setting, cannot cast doubt on a correct scoring.
The events are slid along the night a second at a time, and held against the drops in breathing and the falls
of SpO2. A fit is counted in standard deviations of the fit by chance.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy import fft, signal

from apneaflow.config.names import CONFIRMING_FALL_PERCENT, PSG_ROLES, USUAL_EVENT_S
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array, cover, means_between, values_at
from apneaflow.io.scorings.marks import Marks
from apneaflow.model.types import WORK_RATE_HZ, Channel, Night, Spo2

_LEVEL_OVER_S = 61  # this holds an event and the breaths around it
_SPREAD_OVER_S = 300  # drops are scaled by their spread, so that restless stretches weigh no more
_DEEPEST_DROP = 0.5  # in log size, about 40%; deeper drops are capped, or apneas would outweigh hypopneas
_STEADY_SPREAD = 0.02  # in log size; smaller changes are noise, however steady the breathing is
_MOST_EVIDENCE = 2  # one second counts for at most so many standard deviations
_BEFORE_NADIR_S = (40, 10)  # where the event lies that caused a fall of SpO2
_NADIR_LAG_S = (15, 50)  # the lag after an event's middle differs between patients and oximeters
_CHANCE_WITHIN_S = 3600  # the shifts from which the spread of a chance fit is taken

# A fit is in standard deviations of the fit by chance.
_CLEAR_FIT = 5  # the best shift within `_NEAR_S` seldom passes 4 by chance
_CLEAR_FAR_FIT = 7  # beyond that there are far more shifts, and so higher fits by chance
_NEAR_S = 1500
_BETTER_BY = 2.5  # another shift is named only if it fits so much better than the marks as they are
_FIT_IN_PLACE = 3  # for one place that is known beforehand, chance reaches this once in 700 times
_FIT_OF_SPO2 = 4  # this is higher, since the best of many lags is taken
_SAME_PLACE_S = 10  # scorers and sensors differ by a breath or two in where an event begins
_AS_GOOD = 0.9  # of the shifts with this share of the best fit, the smallest is named: events can be periodic
_FEWEST_TO_SHIFT = 10  # fewer events fit somewhere in a night by chance
_FEWEST_TO_DOUBT = 50  # so many events fit clearly even on a poor sensor
_FEWEST_OF_A_LABEL = 3
_TYPICAL_EVENT_S = 15
_TRIED_LENGTHS_S = range(10, 61, 5)
_CLEARLY_NEARER = 0.3  # of the best fit; a scorer who ends every event a breath late loses less


@dataclass(frozen=True)
class Misfit:
    """A scoring's events do not lie on the drops in breathing."""

    shift_s: float | None  # how much later than the drops the marks lie; None if they fit nowhere
    span_s: tuple[float, float] | None = None  # the first and last onset that is off, if not all are


def _best_near(fits: Array, shift_s: float, within_s: int = _SAME_PLACE_S) -> float:
    """The best of `BreathingDrops._fits` around one shift."""
    place = len(fits) // 2 + round(shift_s)
    return float(fits[max(0, place - within_s) : max(0, place + within_s + 1)].max(initial=0))


def _drop(channel: Channel) -> Array:
    """How much smaller the breaths are than around them, each second."""
    sizes = np.nan_to_num(channel.amplitude[WORK_RATE_HZ // 2 :: WORK_RATE_HZ]).astype(float)
    if not (usual := np.median(sizes[channel.valid]) if channel.valid.any() else 0):
        return np.zeros(len(sizes))
    level = np.log(np.maximum(sizes / usual, _STEADY_SPREAD))
    drop = np.clip(moving_mean(level, _LEVEL_OVER_S) - level, -_DEEPEST_DROP, _DEEPEST_DROP)
    return np.where(channel.valid, drop, 0)


def _breathing_evidence(channels: Sequence[Channel]) -> Array:
    psg = [channel for channel in channels if channel.role in PSG_ROLES]
    drop = np.mean([_drop(channel) for channel in psg or channels], axis=0)
    drop -= moving_mean(drop, _LEVEL_OVER_S)
    spread = np.sqrt(moving_mean(drop**2, _SPREAD_OVER_S) + _STEADY_SPREAD**2)
    return np.asarray(np.clip(drop / spread, -_MOST_EVIDENCE, _MOST_EVIDENCE))


def _nadirs_s(spo2: Spo2) -> Array:
    return np.asarray(spo2.desaturations.nadir_s[spo2.desaturations.fall_percent >= CONFIRMING_FALL_PERCENT])


def falls_follow_drops(spo2: Spo2, channels: Sequence[Channel]) -> bool:
    """Whether a signal behaves as SpO2 does. Any other steady percentage would argue every event away."""
    if not len(nadirs_s := _nadirs_s(spo2)):
        return False
    evidence = moving_mean(_breathing_evidence(channels), _TYPICAL_EVENT_S)
    best = max(values_at(evidence, nadirs_s - lag_s).mean() for lag_s in range(*_NADIR_LAG_S))
    return bool(best * np.sqrt(len(nadirs_s)) > _FIT_OF_SPO2 * evidence.std())


@dataclass(frozen=True)
class BreathingDrops:
    """Each second's evidence of a respiratory event, from breathing and SpO2. It is zero on average."""

    evidence: Array
    of_breathing: Array  # the evidence without SpO2

    @classmethod
    def of(cls, night: Night) -> Self:
        evidence = of_breathing = _breathing_evidence(night.channels)
        if night.spo2:
            nadirs_s = _nadirs_s(night.spo2)
            caused = cover(nadirs_s - _BEFORE_NADIR_S[0], nadirs_s - _BEFORE_NADIR_S[1], night.seconds)
            evidence = of_breathing + _MOST_EVIDENCE * caused
        return cls(evidence - moving_mean(evidence, 2 * _LEVEL_OVER_S), of_breathing)

    @cached_property
    def _reversed_spectrum(self) -> Array:
        """The evidence's spectrum, with which a product is a correlation. Every fit needs it."""
        half_length = fft.next_fast_len(len(self.evidence), real=True)
        return np.asarray(fft.rfft(self.evidence[::-1].astype(np.float32), 2 * half_length))

    def _fits(self, onset_s: Array, end_s: Array) -> Array:
        """How well marks fit if they are too late by each whole second. The middle one is for no shift."""
        seconds, length = len(self.evidence), 2 * (len(self._reversed_spectrum) - 1)
        marked = cover(onset_s, end_s, seconds).astype(np.float32)
        sums = fft.irfft(fft.rfft(marked, length) * self._reversed_spectrum)[: 2 * seconds - 1]
        within_s = min(_CHANCE_WITHIN_S, seconds // 2)
        by_chance = sums[seconds - 1 - within_s : seconds + within_s].std()
        return np.asarray(sums / by_chance) if by_chance > 1e-6 else np.zeros(len(sums))

    def _better_shift_s(self, fits: Array, onset_s: Array, end_s: Array) -> float | None:
        """The smallest shift at which marks fit clearly, and clearly better than where they are."""
        least = max(_best_near(fits, 0) + _BETTER_BY, _AS_GOOD * fits.max())
        if fits.max() < least:
            return None
        shifts_s = np.arange(len(fits)) - len(fits) // 2
        clear = np.where(np.abs(shifts_s) <= _NEAR_S, _CLEAR_FIT, _CLEAR_FAR_FIT)
        peaks = signal.find_peaks(fits, height=np.maximum(clear, least), distance=_SAME_PLACE_S)[0]
        # In a quick run of events, a fall of SpO2 fits the next event as well as its own.
        marked = cover(onset_s, end_s, len(self.evidence)).astype(float)
        on_breathing = signal.correlate(marked, self.of_breathing, method="fft")
        peaks = peaks[on_breathing[peaks] > on_breathing[np.abs(shifts_s) <= _SAME_PLACE_S].max()]
        return float(min(shifts_s[peaks], key=abs)) if len(peaks) else None

    def _misfit_of_part(self, onset_s: Array, end_s: Array, size: int) -> Misfit | None:
        """Whether the first `size` events fit far better elsewhere, while the last fit where they are."""
        first = onset_s[:size], end_s[:size]
        if not (shift_s := self._better_shift_s(self._fits(*first), *first)):
            return None
        others = self._fits(onset_s[-size:], end_s[-size:])
        if _best_near(others, 0) < max(_FIT_IN_PLACE, _best_near(others, shift_s)):
            return None
        gains = means_between(self.evidence, onset_s - shift_s, end_s - shift_s)
        gains -= means_between(self.evidence, onset_s, end_s)
        off_s = onset_s[: np.argmax(np.cumsum(gains)) + 1]
        return Misfit(shift_s, (float(off_s.min()), float(off_s.max())))

    def misfit(self, events: Marks) -> Misfit | None:
        """Check the events by parts, since a pause moves only the events after it, and then as a whole."""
        events = events.take(events.duration_s > 0)
        if len(events) < _FEWEST_TO_SHIFT:
            return None
        onset_s, end_s = events.onset_s, events.end_s
        sizes = [size for size in (len(events) // 2, len(events) // 4) if size >= _FEWEST_TO_SHIFT]
        for size, step in product(sizes, (1, -1)):  # from either end of the night
            if misfit := self._misfit_of_part(onset_s[::step], end_s[::step], size):
                return misfit
        fits = self._fits(onset_s, end_s)
        if shift_s := self._better_shift_s(fits, onset_s, end_s):
            return Misfit(shift_s)
        return (
            Misfit(None) if len(events) >= _FEWEST_TO_DOUBT and _best_near(fits, 0) < _FIT_IN_PLACE else None
        )

    def bear_out_lengths(self, events: Marks) -> bool:
        """False if one length for all events puts their ends clearly nearer to where breathing comes back."""

        def recoveries(end_s: Array) -> Array:
            before = means_between(self.of_breathing, end_s - _SAME_PLACE_S, end_s)
            return np.asarray(before - means_between(self.of_breathing, end_s, end_s + _SAME_PLACE_S))

        if len(events := events.take(events.duration_s > 0)) < _FEWEST_TO_SHIFT:
            return True
        best = max((recoveries(events.onset_s + length_s) for length_s in _TRIED_LENGTHS_S), key=np.mean)
        gains = best - recoveries(events.end_s)
        by_chance = _FIT_IN_PLACE * gains.std() / np.sqrt(len(gains))
        return bool(gains.mean() <= max(by_chance, _CLEARLY_NEARER * best.mean()))

    def labels_on_drops(self, unknown: Marks, events: Marks, shift_s: float) -> list[str]:
        """Unknown labels whose marks last like events, and lie on drops where no event is scored.

        The marks' `meaning` is their label. Rare labels are judged together, as each may hold a number.
        """
        lengths_s = np.where(unknown.duration_s > 0, unknown.duration_s, _TYPICAL_EVENT_S)
        onset_s, end_s = unknown.onset_s, unknown.onset_s + lengths_s
        scored_ends_s = np.maximum(events.end_s, events.onset_s + USUAL_EVENT_S[0])
        is_scored = cover(events.onset_s, scored_ends_s, len(self.evidence))
        is_free = means_between(is_scored, onset_s, end_s) < 0.5
        is_candidate = is_free & (lengths_s >= USUAL_EVENT_S[0]) & (lengths_s <= USUAL_EVENT_S[1])
        counts = Counter(unknown.meaning[is_candidate].tolist())
        groups = [[label] for label, count in counts.items() if count >= _FEWEST_OF_A_LABEL]
        groups.append([label for label, count in counts.items() if count < _FEWEST_OF_A_LABEL])
        on_drops = []
        for labels in groups:
            chosen = is_candidate & np.isin(unknown.meaning, labels)
            if np.count_nonzero(chosen) >= _FEWEST_OF_A_LABEL:
                fits = self._fits(onset_s[chosen], end_s[chosen])
                if (
                    max(_best_near(fits, 0, within_s=1), _best_near(fits, shift_s, within_s=1))
                    >= _FIT_IN_PLACE
                ):
                    on_drops += labels
        return on_drops
