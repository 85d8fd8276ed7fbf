"""What each sensor makes of a sleeper: its physics, its noise and its artefacts."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import signal

from apneaflow.io.edf.writer import EdfSignal
from apneaflow.simulation.sleeper import RATE_HZ, Samples, Sleeper, wander

_MATTRESS_CHANNELS = 8
_RADAR_WAVELENGTH_MM = 299.792458 / 24
_GRAVITY_M_S2 = 9.80665


def _noise(rng: np.random.Generator, length: int, hiss: float, drift: float) -> Samples:
    return np.asarray(hiss * rng.standard_normal(length) + drift * wander(rng, length, 60 * RATE_HZ))


def _jolts(rng: np.random.Generator, movement: Samples) -> Samples:
    slow, quick = wander(rng, len(movement), RATE_HZ), wander(rng, len(movement), RATE_HZ / 6)
    return np.asarray(movement * (slow + quick))


def _lagged(values: Samples, time_constant_s: float) -> Samples:
    keep = np.exp(-1 / (time_constant_s * RATE_HZ))
    return np.asarray(signal.lfilter([1 - keep], [1, -keep], values))


def _posture_index(sleeper: Sleeper) -> Samples:
    return np.searchsorted([onset_s for onset_s, _ in sleeper.postures], sleeper.times_s, side="right") - 1


def _strap_offset(rng: np.random.Generator, movement: Samples) -> Samples:
    """A belt slips in each movement by the size of some breaths, and then creeps part of the way back."""
    slips = np.zeros(len(movement))
    ends = np.flatnonzero((movement[:-1] > 0) & (movement[1:] == 0))
    slips[ends] = movement[ends] * rng.normal(0, 1.5, len(ends))
    level = _lagged(np.cumsum(slips), 0.5)
    return np.asarray(level - 0.4 * _lagged(level, 25))


def _belt(rng: np.random.Generator, sleeper: Sleeper, motion: Samples) -> Samples:
    gain = np.exp(rng.normal(0, 0.45, len(sleeper.postures)))[_posture_index(sleeper)]
    pulse = 0.015 * np.sin(2 * np.pi * sleeper.heartbeat)
    artefacts = 0.8 * _jolts(rng, sleeper.movement) + _strap_offset(rng, sleeper.movement)
    return np.asarray(gain * motion + pulse + artefacts + _noise(rng, len(motion), 0.015, 0.15))


def psg(rng: np.random.Generator, sleeper: Sleeper) -> list[EdfSignal]:
    flow, length = sleeper.flow, len(sleeper.flow)
    pressure = np.sign(flow) * flow**2 + _noise(rng, length, 0.015, 0.02)
    pressure += 0.05 * _jolts(rng, sleeper.movement)
    # A thermistor saturates, so it understates a hypopnea.
    thermistor = _lagged(np.tanh(1.3 * flow), 0.8) + _noise(rng, length, 0.01, 0.08)
    spo2 = np.round(sleeper.spo2_percent)
    for second in np.flatnonzero(np.diff(sleeper.movement[::RATE_HZ]) > 4):  # the probe slips
        spo2[second : second + int(rng.integers(5, 25))] = 0
    return [
        EdfSignal("Nasal Pressure", "cmH2O", RATE_HZ, 0.2 * pressure),
        EdfSignal("Thermistor", "uV", RATE_HZ // 2, 200 * thermistor[::2]),
        EdfSignal("Thorax", "uV", RATE_HZ // 2, 300 * _belt(rng, sleeper, sleeper.thorax)[::2]),
        EdfSignal("Abdomen", "uV", RATE_HZ // 2, 300 * _belt(rng, sleeper, sleeper.abdomen)[::2]),
        EdfSignal("SpO2", "%", 1, spo2),
    ]


def mattress_channels(
    rng: np.random.Generator, chest: Samples, posture: Samples, movement: Samples, heartbeat: Samples
) -> Samples:
    """Eight pressures, of which two or three see `chest` in any one posture, with any gain and sign."""
    gains = 0.02 * rng.standard_normal((posture.max() + 1, _MATTRESS_CHANNELS))
    for row in gains:
        under_chest = rng.choice(_MATTRESS_CHANNELS, rng.integers(2, 4), replace=False)
        row[under_chest] = rng.uniform(0.3, 1.5, len(under_chest)) * rng.choice([-1, 1], len(under_chest))
    loads = rng.uniform(-3, 3, gains.shape)
    since_beat_s = heartbeat % 1 / (np.gradient(heartbeat) * RATE_HZ)
    recoil = 0.12 * np.exp(-since_beat_s / 0.12) * np.sin(2 * np.pi * 5.5 * since_beat_s)
    pressures = []
    for gain, load in zip(gains.T, loads.T, strict=True):
        clean = gain[posture] * (chest + recoil) + load[posture]
        pressures.append(clean + _jolts(rng, movement) + _noise(rng, len(chest), 0.08, 0.1))
    return np.array(pressures)


def _trunk(sleeper: Sleeper) -> Samples:
    return np.asarray(0.35 * sleeper.thorax + 0.65 * sleeper.abdomen)


def mattress(rng: np.random.Generator, sleeper: Sleeper, effort_share: float = 0) -> list[EdfSignal]:
    """A mattress also feels `effort_share` of the effort against a closed airway, which hides events."""
    chest = (1 - effort_share) * _trunk(sleeper) + effort_share * sleeper.effort
    rows = mattress_channels(rng, chest, _posture_index(sleeper), sleeper.movement, sleeper.heartbeat)
    return [EdfSignal(f"Mattress {index}", "mV", RATE_HZ, row) for index, row in enumerate(rows, 1)]


def belt(rng: np.random.Generator, sleeper: Sleeper) -> list[EdfSignal]:
    """A piezoelectric belt, which responds only to changes of its stretch."""
    stretch = _belt(rng, sleeper, _trunk(sleeper))
    return [EdfSignal("Piezo belt", "V", RATE_HZ, 4 * (stretch - _lagged(stretch, 3)))]


def imu_axes(rng: np.random.Generator, height_mm: Samples, tilt_rad: Samples) -> Samples:
    """The x, y and z in m/s² of an accelerometer that lies askew, and rises and tilts with each breath."""
    lift = np.gradient(np.gradient(height_mm)) * RATE_HZ**2 / 1000
    upright = np.array(
        [np.zeros(len(lift)), _GRAVITY_M_S2 * np.sin(tilt_rad), _GRAVITY_M_S2 * np.cos(tilt_rad) + lift]
    )
    askew = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    return np.asarray(askew @ upright + 0.01 * rng.standard_normal(upright.shape))


def imu(rng: np.random.Generator, sleeper: Sleeper) -> list[EdfSignal]:
    axes = imu_axes(rng, 4 * _trunk(sleeper), 0.04 * _trunk(sleeper)) + 0.1 * _jolts(rng, sleeper.movement)
    return [EdfSignal(f"IMU {name}", "m/s2", RATE_HZ, axis) for name, axis in zip("xyz", axes, strict=True)]


def radar_i_and_q(rng: np.random.Generator, distance_mm: Samples) -> Sequence[Samples]:
    """A Doppler radar's I and Q, with unequal gains and with offsets from static reflections."""
    phase = 4 * np.pi * distance_mm / _RADAR_WAVELENGTH_MM + rng.uniform(0, 2 * np.pi)
    waves = (np.cos(phase), rng.uniform(0.85, 1.15) * np.sin(phase))
    return [wave + rng.uniform(-2, 2) + 0.01 * rng.standard_normal(len(phase)) for wave in waves]


def radar(rng: np.random.Generator, sleeper: Sleeper) -> list[EdfSignal]:
    heart_mm = 0.1 * np.sin(2 * np.pi * sleeper.heartbeat)
    pair = radar_i_and_q(rng, 2 * _trunk(sleeper) + heart_mm + _jolts(rng, sleeper.movement))
    return [EdfSignal(f"Radar {name}", "V", RATE_HZ, wave) for name, wave in zip("IQ", pair, strict=True)]


def gate_counts(rng: np.random.Generator, stretch: Samples) -> Samples:
    """A 520 kHz oscillator counted over 50 ms gates, so at 20 Hz."""
    gated = np.interp(np.arange(0, len(stretch), RATE_HZ / 20), np.arange(len(stretch)), stretch)
    return np.asarray(np.floor((520_000 + 8000 * gated + 40 * rng.standard_normal(len(gated))) * 0.05))


def capacitive(rng: np.random.Generator, sleeper: Sleeper) -> list[EdfSignal]:
    return [EdfSignal("Capacitive", "counts", 20, gate_counts(rng, _belt(rng, sleeper, _trunk(sleeper))))]


DEVICES: dict[str, Callable[[np.random.Generator, Sleeper], list[EdfSignal]]] = {
    "mattress": mattress,
    "belt": belt,
    "imu": imu,
    "radar": radar,
    "capacitive": capacitive,
}
