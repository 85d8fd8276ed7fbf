"""An accelerometer on the abdomen or chest (Ricci et al., Jornadas de Automática 2023)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from apneaflow.config.sensors import Imu
from apneaflow.dsp.filters import (
    band_pass,
    butterworth_once,
    high_pass,
    integrated_twice,
    moving_mean,
    moving_range,
)
from apneaflow.dsp.intervals import Array
from apneaflow.dsp.spectra import crossing_rate_bpm
from apneaflow.model.findings import Note, finding
from apneaflow.model.types import WORK_RATE_HZ, Channel, Signal, Stillness
from apneaflow.preprocess.channel import SensorContext, make_channel
from apneaflow.preprocess.mixing import mixed, principal_weights

_M_S2_PER_UNIT = {"g": 9.80665, "mg": 9.80665e-3, "m/s2": 1.0}
_TILT_BAND_HZ = (0.06, 1.5)
_GRAVITY_HZ = 0.02
_FAINTEST_MOTHER = 0.15  # of the infant's acceleration
_LEAST_UPRIGHT = 0.7  # the cosine of 45 degrees between the movement and gravity
_EDGE_UNDER_RATE = 0.8  # for a slow breather the band is widened, or its edge would shrink the breaths
_DISPLACEMENT_FILTER_ORDER = 12  # steep, since the mother's larger movement lies just under the band


def _scale_to_m_s2(axes: Array, signal: Signal, configured: str) -> float | None:
    """The factor to m/s², from the unit or else from the size of gravity. None if neither tells."""
    unit = signal.unit.lower().replace("²", "2").replace("^", "") if configured == "auto" else configured
    if unit in _M_S2_PER_UNIT:
        return _M_S2_PER_UNIT[unit]
    gravity = np.median(np.linalg.norm(axes, axis=0)) / _M_S2_PER_UNIT["g"]
    return next((scale for scale in _M_S2_PER_UNIT.values() if 0.7 < gravity * scale < 1.3), None)


def _along_main_axis(axes: Array, band_hz: tuple[float, float], order: int) -> tuple[Array, Array]:
    """The band-passed axes, and each second's direction in which they move most."""
    filtered = band_pass(axes, WORK_RATE_HZ, band_hz, order)
    never = np.zeros(axes.shape[1] // WORK_RATE_HZ, dtype=bool)
    return filtered, principal_weights(filtered, never, np.empty(0, dtype=int))


def _with_displacement(channel: Channel, acceleration_m_s2: Array, settings: Imu) -> Channel:
    """Add an infant's displacement. On an adult the sensor mostly tilts, which is no acceleration."""
    low_hz, high_hz = settings.infant_band_hz
    band_hz = (min(low_hz, _EDGE_UNDER_RATE / channel.period_s), high_hz)
    infant_m_s2 = butterworth_once(acceleration_m_s2, WORK_RATE_HZ, band_hz, _DISPLACEMENT_FILTER_ORDER)
    path_mm = 1000 * integrated_twice(infant_m_s2, WORK_RATE_HZ)
    shown_mm = np.where(np.repeat(channel.valid, WORK_RATE_HZ), path_mm, np.nan)
    times_s = np.arange(len(path_mm)) / WORK_RATE_HZ
    return replace(channel, path_mm=path_mm, traces={"displacement_mm": (times_s, shown_mm)})


def _mother_rate_bpm(axes: Array, channel: Channel, settings: Imu) -> float:
    mother = mixed(*_along_main_axis(axes, settings.mother_band_hz, order=2))
    # Where the infant lies alone, noise in so narrow a band would still cross zero at a mother's rate.
    if np.median(np.abs(mother)) <= _FAINTEST_MOTHER * np.median(np.abs(channel.samples)):
        return np.nan
    return crossing_rate_bpm(mother, WORK_RATE_HZ, channel.valid)


def breathing(signals: Sequence[Signal], context: SensorContext) -> Channel:
    """Take the acceleration along the direction of most movement, and add the paper's rates and threshold."""
    settings, is_infant = context.config.imu, context.population_name == "infant"
    signals = signals[:3]  # a fourth column is usually the magnitude
    axes = np.array([context.resampled(signal) for signal in signals])
    scale = _scale_to_m_s2(axes, signals[0], settings.unit)
    axes *= scale or 1
    band_hz = settings.infant_band_hz if is_infant else _TILT_BAND_HZ
    filtered, weights = _along_main_axis(axes, band_hz, order=4 if is_infant else 2)
    samples, unfiltered = mixed(filtered, weights), mixed(high_pass(axes, WORK_RATE_HZ, _GRAVITY_HZ), weights)
    channel = make_channel(
        samples, signals, context, feels_heartbeat=True, band_hz=band_hz, unfiltered=unfiltered
    )
    breath_hz = 1 / channel.period_s
    narrow = samples if is_infant else band_pass(samples, WORK_RATE_HZ, (breath_hz / 1.5, breath_hz * 1.5))
    is_breathing = channel.valid & (channel.amplitude > np.median(channel.amplitude) / 3)[::WORK_RATE_HZ]
    measures = {"method_rate_bpm": crossing_rate_bpm(narrow, WORK_RATE_HZ, is_breathing)}
    notes: tuple[Note, ...] = ()
    if is_infant:
        measures["mother_rate_bpm"] = _mother_rate_bpm(axes, channel, settings)
        if scale:
            channel = _with_displacement(channel, unfiltered, settings)
            # A tilt turns gravity sideways, where it looks like a large acceleration.
            if np.median(np.abs(mixed(axes, weights))) < _LEAST_UPRIGHT * _M_S2_PER_UNIT["g"]:
                notes += (finding("imu_tilts"),)
    if not context.is_age_known:
        notes += (finding("imu_without_age"),)
    if scale is None:
        return replace(channel, measures=measures, notes=(*notes, finding("imu_unit_unknown")))
    magnitude = np.linalg.norm(moving_mean(filtered, settings.smoothing_s * WORK_RATE_HZ), axis=0)
    level = moving_range(magnitude, settings.pause_s * WORK_RATE_HZ)
    stillness = Stillness(level, settings.threshold_m_s2, settings.pause_s)
    return replace(channel, measures=measures, notes=notes, stillness=stillness)
