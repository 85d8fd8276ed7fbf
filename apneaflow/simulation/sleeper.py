"""A simulated sleeper: stages, events, breathing, movement and oxygen, before any sensor sees them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from apneaflow.config.names import EPOCH_S

Samples = NDArray[Any]
RATE_HZ = 50
_STAGE_CYCLE_MIN = (("N1", 5), ("N2", 28), ("N3", 18), ("N2", 12), ("REM", 18), ("W", 3))
_POSTURES = ("Supine", "Left", "Right")
_EVENT_SHARES = {"hypopnea": 0.5, "obstructive_apnea": 0.35, "central_apnea": 0.1, "mixed_apnea": 0.05}
_CLUSTER_S = 1200
_NEAR_MISSES_PER_HOUR = 12
_FIDGETS_PER_HOUR = 50
_TWITCHES_PER_HOUR = 8
_WAKE_SPELL_EPOCHS = (10, 90)


@dataclass(frozen=True)
class TrueEvent:
    onset_s: float
    duration_s: float
    type: str


@dataclass(frozen=True)
class Sleeper:
    """The truth of one night. Its signals run at RATE_HZ, and a normal breath moves a volume of 1."""

    stages: list[str]
    events: list[TrueEvent]
    postures: list[tuple[float, str]]  # onset and name
    arousals_s: list[float]
    flow: Samples
    thorax: Samples
    abdomen: Samples
    effort: Samples  # what the chest would do if the airway were open
    heartbeat: Samples  # phase, in beats
    movement: Samples  # 0 when still
    spo2_percent: Samples  # one value a second

    @property
    def times_s(self) -> Samples:
        return np.arange(len(self.flow)) / RATE_HZ


def wander(rng: np.random.Generator, length: int, step: float) -> Samples:
    """Smooth noise of unit size that changes over about `step` samples."""
    knots = rng.standard_normal(int(length / step) + 2)
    return np.asarray(np.interp(np.arange(length) / step, np.arange(len(knots)), knots))


def _stages(rng: np.random.Generator, epochs: int) -> list[str]:
    stages = ["W"] * min(epochs // 12, int(rng.integers(10, 30)))
    while len(stages) < epochs:
        for stage, minutes in _STAGE_CYCLE_MIN:
            stages += [stage] * round(2 * minutes * rng.uniform(0.6, 1.4))
    return stages[:epochs]


def _with_more_wake(
    rng: np.random.Generator, stages: list[str], sleep_share: float
) -> tuple[list[str], Samples]:
    """Replace sleep by spells of wake until `sleep_share` is left. Also return which epochs are quiet."""
    stages, is_quiet = stages.copy(), np.zeros(len(stages), dtype=bool)
    while (surplus := len(stages) - stages.count("W") - round(sleep_share * len(stages))) > 0:
        length = min(surplus, int(rng.integers(*_WAKE_SPELL_EPOCHS)))
        start = int(rng.integers(len(stages) - length + 1))
        stages[start : start + length] = ["W"] * length
        is_quiet[start : start + length] = rng.random() < 0.5
    return stages, is_quiet


def _events(
    rng: np.random.Generator, asleep: Samples, events_per_hour: float, period_s: float
) -> list[TrueEvent]:
    """Place events in sleep. They come in runs, as real ones do in one posture or in REM."""
    slots, onset_s, shortest_s = [], 60.0, min(11.0, 3 * period_s + 2)
    while onset_s < len(asleep) - 120:
        duration_s = min(shortest_s * (1 + rng.gamma(2, 0.35)), 60)
        if asleep[int(onset_s) - 10 : int(onset_s + duration_s) + 5].all():
            slots.append((round(onset_s, 1), round(duration_s, 1)))
        onset_s += duration_s + rng.uniform(14, 30)
    wanted = min(len(slots), round(events_per_hour * asleep.sum() / 3600))
    seconds = [int(onset_s) for onset_s, _ in slots]
    proneness = wander(rng, len(asleep), _CLUSTER_S)[seconds] + rng.standard_normal(len(slots)) / 2
    chosen = sorted(slots[index] for index in np.argsort(-proneness)[:wanted])
    kinds = rng.choice(list(_EVENT_SHARES), wanted, p=list(_EVENT_SHARES.values()))
    return [TrueEvent(slot[0], slot[1], str(kind)) for slot, kind in zip(chosen, kinds, strict=True)]


def _span(onset_s: float, duration_s: float) -> slice:
    return slice(round(onset_s * RATE_HZ), round((onset_s + duration_s) * RATE_HZ))


def _gains(rng: np.random.Generator, events: list[TrueEvent], length: int, period_s: float) -> Samples:
    """The size of breathing as a share of normal, in four rows: airflow, thorax, abdomen and effort."""
    gains = np.ones((4, length))
    for onset_s in rng.uniform(0, length / RATE_HZ, round(_NEAR_MISSES_PER_HOUR * length / RATE_HZ / 3600)):
        is_brief = rng.random() < 0.4  # too short or too shallow to be scored
        duration_s = period_s * (rng.uniform(1, 1.6) if is_brief else rng.uniform(3, 6))
        gains[:, _span(onset_s, duration_s)] = rng.uniform(0.3, 0.7) if is_brief else rng.uniform(0.75, 0.9)
    for event in events:
        inside = gains[:, _span(event.onset_s, event.duration_s)]
        struggle = np.linspace(0.3, 0.65, inside.shape[1]) * rng.uniform(0.7, 1.2)
        if event.type == "hypopnea":
            left = rng.uniform(0.3, 0.7)
            inside[:] = np.array([left, left + 0.25 * rng.random(), left + 0.3 * rng.random(), 1])[:, None]
        else:
            effort = struggle * (event.type != "central_apnea")
            if event.type == "mixed_apnea":
                effort[: len(effort) // 2] = 0
            leak = np.full(len(effort), rng.uniform(0, 0.05))
            inside[:] = [leak, -effort, effort, effort > 0]  # the chest moves against the belly
        recovery = gains[:, _span(event.onset_s + event.duration_s, 3 * period_s)]
        recovery *= np.linspace(rng.uniform(1.3, 2), 1, recovery.shape[1])
    ramp = signal.windows.hann(round(period_s * RATE_HZ / 3) | 1)
    return np.asarray(1 + signal.oaconvolve(gains - 1, ramp[None] / ramp.sum(), "same", axes=1))


def _tidal_volume(rng: np.random.Generator, unrest: Samples, period_s: float) -> Samples:
    """Breaths of uneven length and depth, quick in and slow out, with a sigh now and then."""
    count = int(2 * len(unrest) / period_s) + 2
    jitter, onsets_s = rng.standard_normal(count) + wander(rng, count, 40), [0.0]
    for deviation in jitter:
        spread = 0.05 * unrest[min(int(onsets_s[-1]), len(unrest) - 1)]
        onsets_s.append(onsets_s[-1] + period_s * np.exp(spread * deviation))
    spread = 0.08 * np.take(unrest, np.array(onsets_s).astype(int), mode="clip")
    depths = np.exp(spread * rng.standard_normal(count + 1) + 0.1 * wander(rng, count + 1, 100))
    depths[rng.random(count + 1) < 0.003] *= 2
    times_s = np.arange(len(unrest) * RATE_HZ) / RATE_HZ
    breath, share = np.divmod(np.interp(times_s, onsets_s, np.arange(count + 1)), 1)
    turn = np.interp(share, [0, 0.38, 0.9, 1], [0, np.pi, 2 * np.pi, 2 * np.pi])
    return np.asarray(depths[breath.astype(int)] * (1 - np.cos(turn)) / 2)


def _oxygen(rng: np.random.Generator, events: list[TrueEvent], seconds: int) -> Samples:
    times_s, delay_s = np.arange(seconds), rng.uniform(8, 25)
    spo2 = rng.uniform(95, 97.5) + 0.4 * wander(rng, seconds, 90) + 0.35 * wander(rng, seconds, 12)
    for event in events:
        fall = event.duration_s * (0.19 if event.type == "hypopnea" else 0.3) * rng.uniform(0.6, 1.4)
        if event.type == "hypopnea" and rng.random() < 0.25:  # this one is scored for its arousal
            fall *= 0.3
        nadir_s = event.onset_s + event.duration_s + delay_s
        near = slice(int(event.onset_s), int(nadir_s) + 20)
        spo2[near] -= np.interp(times_s[near], [event.onset_s + delay_s, nadir_s, nadir_s + 12], [0, fall, 0])
    return np.asarray(np.minimum(spo2, 100))


def _movements(
    rng: np.random.Generator, is_restless: Samples, events: list[TrueEvent], arousals_s: list[float]
) -> tuple[Samples, list[tuple[float, str]]]:
    """People turn over when awake or just aroused, fidget in restless wake, and only twitch otherwise."""
    seconds = len(is_restless)
    free = np.ones(seconds, dtype=bool)
    for event in events:
        free[int(event.onset_s) - 15 : int(event.onset_s + event.duration_s) + 1] = False
    chance = np.where(is_restless, _FIDGETS_PER_HOUR, _TWITCHES_PER_HOUR) / 3600
    onsets_s = [*np.flatnonzero(free & (rng.random(seconds) < chance)).astype(float)]
    # One movement is often followed by another, with a few ordinary breaths between them.
    later_s = [onset_s + rng.uniform(15, 45) for onset_s in onsets_s if rng.random() < 0.6]
    onsets_s += [onset_s for onset_s in later_s if onset_s < seconds and free[int(onset_s)]]
    onsets_s += [onset_s for onset_s in arousals_s if rng.random() < 0.3]
    movement, postures = np.zeros(seconds * RATE_HZ), [(0.0, str(rng.choice(_POSTURES)))]
    for onset_s in sorted(onsets_s):
        if onset_s - postures[-1][0] > rng.uniform(900, 3000) and onset_s < seconds - 60:
            movement[_span(onset_s, rng.uniform(6, 10))] = rng.uniform(3, 6)
            postures.append((onset_s + 3, str(rng.choice([p for p in _POSTURES if p != postures[-1][1]]))))
        else:
            movement[_span(onset_s, rng.uniform(1, 4))] = rng.uniform(1, 3)
    return movement, postures


def simulate_sleeper(
    rng: np.random.Generator,
    hours: float,
    events_per_hour: float,
    is_infant: bool = False,
    sleep_share: float = 1,
) -> Sleeper:
    """Simulate one night. `sleep_share` is an upper limit: even the best sleeper is awake for a twentieth."""
    stages, is_quiet = _with_more_wake(rng, _stages(rng, max(2, round(hours * 3600 / EPOCH_S))), sleep_share)
    each_second, is_quiet = np.repeat(stages, EPOCH_S), np.repeat(is_quiet, EPOCH_S)
    is_restless = (each_second == "W") & ~is_quiet
    seconds, period_s = len(each_second), rng.uniform(1.2, 1.7) if is_infant else rng.uniform(3.3, 5)
    length = seconds * RATE_HZ
    events = _events(rng, each_second != "W", events_per_hour, period_s)
    unrest = np.select([is_restless, is_quiet, each_second == "REM"], [3.5, 1.5, 2], 1)
    volume = _tidal_volume(rng, unrest, period_s)
    air, thorax, abdomen, effort = _gains(rng, events, length, period_s)
    arousals_s = [event.onset_s + event.duration_s for event in events if rng.random() < 0.6]
    movement, postures = _movements(rng, is_restless, events, arousals_s)
    mean_heart_hz = rng.uniform(2.1, 2.6) if is_infant else rng.uniform(0.9, 1.25)
    heart_hz = mean_heart_hz * (1 + 0.03 * wander(rng, length, 500))
    return Sleeper(
        stages=stages,
        events=events,
        postures=postures,
        arousals_s=arousals_s,
        flow=air * np.gradient(volume) * RATE_HZ * period_s / np.pi,
        thorax=thorax * (volume - 0.4),
        abdomen=abdomen * (volume - 0.4),
        effort=effort * (volume - 0.4),
        heartbeat=np.cumsum(heart_hz) / RATE_HZ,
        movement=movement,
        spo2_percent=_oxygen(rng, events, seconds),
    )
