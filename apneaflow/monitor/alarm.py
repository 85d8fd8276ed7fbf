"""A causal apnea alarm, latched until acknowledged, as in the belt and IMU papers.

Samples are worked through in fixed ticks, so the result does not depend on how they are chunked.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy import signal

from apneaflow.dsp.extrema import remove_small_swings, turning_points
from apneaflow.dsp.intervals import Array

Message = dict[str, object]
_TICK_S = 0.125
_LOW_PASS_HZ = 1.5
_STILL_SHARE = 0.25  # an excursion under this share of the usual one is stillness
_MEMORY_S = 60  # the usual excursion is the median over this much breathing
_LOST_S = 2  # the signal is lost after this long without a sample
_RATE_WINDOW_S = 30
_LEAST_SMOOTHNESS = 0.2  # breathing keeps this share of its variance under the low-pass, and noise does not


class Alarm:
    """Raises `apnea`, `signal_lost` and `no_rhythm` from a stream of samples.

    An apnea is a range of the signal under the threshold for `pause_s`, so a breath held at any depth counts.
    """

    def __init__(
        self,
        rate_hz: float,
        pause_s: float,
        threshold: float | None,
        front_end: Callable[[Array], Array] | None = None,
    ) -> None:
        self._threshold, self._front_end = threshold, front_end
        self._tick = max(1, round(_TICK_S * rate_hz))
        self._tick_s = self._tick / rate_hz
        self._pause_ticks = max(2, round(pause_s / self._tick_s))
        self._sections = signal.butter(2, min(_LOW_PASS_HZ, 0.4 * rate_hz), fs=rate_hz, output="sos")
        self._filter_state: Array | None = None
        self._unused_rows: list[Array] = []
        self._last_good: Array | None = None
        self._smooth: deque[Array] = deque(maxlen=max(self._pause_ticks, self._ticks_in(_RATE_WINDOW_S)))
        self._raw: deque[Array] = deque(maxlen=self._smooth.maxlen)
        self._excursions: deque[float] = deque(maxlen=self._ticks_in(_MEMORY_S))
        self._ticks = self._missing_ticks = self._frozen_ticks = 0
        self.present: list[str] = []  # conditions that hold now
        self.latched: list[str] = []  # alarms that nobody has acknowledged
        self.rate_bpm: float | None = None
        self.trace: list[float] = []

    def _ticks_in(self, seconds: float) -> int:
        return max(1, round(seconds / self._tick_s))

    @property
    def time_s(self) -> float:
        return round(self._ticks * self._tick_s, 3)

    @property
    def usual_excursion(self) -> float:
        return float(np.median(self._excursions)) if self._excursions else 0.0

    def feed(self, rows: Array) -> list[Message]:
        """Take rows of samples, with a column for each axis and NaN for a missing sample."""
        messages = []
        for row in rows.reshape(len(rows), -1):
            self._unused_rows.append(row)
            if len(self._unused_rows) == self._tick:
                messages += self._advance(np.array(self._unused_rows))
                self._unused_rows.clear()
        return messages

    def acknowledge(self) -> list[Message]:
        was_on, self.latched = self.latched, []
        return [{"time_s": self.time_s, "event": "acknowledged", "kinds": was_on}] if was_on else []

    def lose_signal(self, cause: str) -> list[Message]:
        return [message | {"cause": cause} for message in self._set("signal_lost", True)]

    def _set(self, kind: str, holds: bool) -> list[Message]:
        if holds == (kind in self.present):
            return []
        if not holds:
            self.present.remove(kind)
            return [{"time_s": self.time_s, "event": "recovered", "kind": kind}]
        self.present.append(kind)
        self.latched = list(dict.fromkeys([*self.latched, kind]))
        return [{"time_s": self.time_s, "event": "alarm", "kind": kind}]

    def _advance(self, tick: Array) -> list[Message]:
        self._ticks += 1
        good = tick[~np.isnan(tick).all(axis=1)]
        self._missing_ticks = 0 if len(good) else self._missing_ticks + 1
        messages = []
        if len(good):
            held = np.nan_to_num(good[0]) if self._last_good is None else self._last_good
            good = np.where(np.isnan(good), held, good)
            self._frozen_ticks = self._frozen_ticks + 1 if np.all(good == held) else 0
            self._last_good = good[-1]
            self._filter(np.concatenate((good, np.repeat(good[-1:], len(tick) - len(good), axis=0))))
            messages += self._check_stillness()
        # A frozen input may be a dead sensor or a coarse one in an apnea, so it raises both alarms.
        is_lost = self._missing_ticks * self._tick_s >= _LOST_S or self._frozen_ticks >= self._pause_ticks
        messages += self._set("signal_lost", is_lost)
        if self._ticks % self._ticks_in(1) == 0:
            messages += self._measure()
            status = {"event": "status", "rate_bpm": self.rate_bpm, "alarms": list(self.latched)}
            messages.append({"time_s": self.time_s, **status})
        return messages

    def _filter(self, tick: Array) -> None:
        values = self._front_end(tick) if self._front_end else tick
        if not len(values):
            return
        if self._filter_state is None:
            self._filter_state = signal.sosfilt_zi(self._sections)[:, :, None] * values[0]
        smooth, self._filter_state = signal.sosfilt(self._sections, values, axis=0, zi=self._filter_state)
        self._smooth.append(smooth[-1])
        self._raw.append(values[-1])

    def _check_stillness(self) -> list[Message]:
        if len(self._smooth) < self._pause_ticks:
            return []
        window = np.array(self._smooth)[-self._pause_ticks :]
        excursion = float(np.linalg.norm(np.ptp(window, axis=0)))
        threshold = _STILL_SHARE * self.usual_excursion if self._threshold is None else self._threshold
        is_still = excursion <= threshold
        if not is_still:  # an apnea must not become the new normal
            self._excursions.append(excursion)
        return self._set("apnea", is_still)

    def _measure(self) -> list[Message]:
        """Update the rate and the trace, and raise `no_rhythm` if the signal is only noise."""
        if len(self._smooth) < self._pause_ticks:
            return []
        smooth, raw = np.array(self._smooth), np.array(self._raw)
        axis = int(np.argmax(smooth.var(axis=0)))
        values = smooth[:, axis]
        self.trace = values[:: self._ticks_in(0.25)].tolist()
        points = turning_points(values)
        points = remove_small_swings(values, points, np.full(len(points), 0.3 * self.usual_excursion))[1:-1]
        cycles_s = (points[2:] - points[:-2]) * self._tick_s
        self.rate_bpm = round(float(60 / cycles_s.mean()), 1) if len(cycles_s) and not self.present else None
        is_noise = self._threshold is None and values.var() < _LEAST_SMOOTHNESS * raw[:, axis].var()
        return self._set("no_rhythm", bool(is_noise) and "apnea" not in self.present)
