"""Continuous-wave Doppler radar (Wen et al.): I and Q to chest displacement."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.dsp.filters import fill_gaps, high_pass, resample
from apneaflow.dsp.intervals import Array, thinned
from apneaflow.dsp.spectra import peak_rate_bpm
from apneaflow.model.types import WORK_RATE_HZ, Channel, Signal
from apneaflow.preprocess import heart_rate
from apneaflow.preprocess.channel import (
    SensorContext,
    UnusableSignalsError,
    excursion_stillness,
    make_channel,
)
from apneaflow.preprocess.quality import ANY_BREATHING_HZ

_LIGHT_MM_GHZ = 299.792458
_FITTED_POINTS = 4000
_CALIBRATION_S = 120
_DISC_MISFIT = 0.35  # points that miss the circle by this share of their spread fill a disc, not an arc
_LIVE_CALIBRATION_S = 8
_INFANT_PERIOD_S = 2.2  # the paper's infants breathe 30 times a minute or more
_BLUR_S = 0.5
_DRIFT_HZ = 0.04


@dataclass(frozen=True)
class IqCorrection:
    """Maps I + jQ onto a circle around zero."""

    centre: complex
    q_gain: float = 1.0

    def _corrected(self, points: Array) -> Array:
        moved = points - self.centre
        return np.asarray(moved.real + 1j * moved.imag / self.q_gain)

    def phasors(self, points: Array) -> Array:
        corrected = self._corrected(points)
        return np.asarray(corrected / np.maximum(np.abs(corrected), 1e-300))

    def misfit(self, points: Array) -> float:
        return float(np.std(np.abs(self._corrected(thinned(points, _FITTED_POINTS)))))


def _fit_circle(points: Array) -> complex:
    """Taubin's fit, which unlike plain least squares does not shrink the circle of a short, noisy arc."""
    mean = points.mean()
    centred = points - mean
    squares = np.abs(centred) ** 2
    scale = 2 * np.sqrt(squares.mean())
    design = np.stack([(squares - squares.mean()) / scale, centred.real, centred.imag], axis=1)
    bend, x, y = np.linalg.svd(design, full_matrices=False)[2][-1]
    bend = np.copysign(max(abs(bend), 1e-3), bend)  # a straight line is a very large circle
    return complex(mean - (x + 1j * y) * scale / (2 * bend))


def _fit_ellipse(points: Array) -> IqCorrection | None:
    """Fit an upright ellipse, for unequal gains of I and Q. None if the points make no plausible one."""
    mean, size = points.mean(), np.std(points)
    x, y = ((points - mean) / size).real, ((points - mean) / size).imag
    (squash, a, b, _), *_ = np.linalg.lstsq(np.stack([y * y, x, y, np.ones(len(x))], axis=1), -x * x)
    if not 0.1 < squash < 10:
        return None
    return IqCorrection(complex(mean - size * (a + 1j * b / squash) / 2), float(squash**-0.5))


def _calibrate(points: Array) -> IqCorrection:
    """Find the offset and gains of I and Q. A short arc cannot tell an ellipse, so it gets a circle."""
    points = thinned(points, _FITTED_POINTS)
    if len(points) < 3 or np.std(points) == 0:
        return IqCorrection(complex(points[0]) - 1)
    circle = IqCorrection(_fit_circle(points))
    if circle.misfit(points) > _DISC_MISFIT * np.std(points):  # the radar has removed the offset itself
        return IqCorrection(complex(points.mean()))
    spans_a_half_turn = abs(circle.phasors(points).mean()) < 0.7
    return (_fit_ellipse(points) if spans_a_half_turn else None) or circle


def _mdacm_steps(phasors: Array) -> Array:
    """I[k-1] Q[k] - I[k] Q[k-1] of unit phasors: the sine of each step in phase."""
    return np.asarray((phasors[:-1].conj() * phasors[1:]).imag)


def displacement_mm(points: Array, rate_hz: float, carrier_ghz: float) -> Array:
    """Demodulate at the full rate. A calibration is kept until it stops fitting, as clutter moves."""
    width = max(2, round(_CALIBRATION_S * rate_hz))
    steps, calibration = [np.zeros(1)], _calibrate(points)
    for start in range(0, len(points) - 1, width):
        around = points[max(0, min(start, len(points) - width)) :][:width]
        if 2 * (local := _calibrate(around)).misfit(around) < calibration.misfit(around):
            calibration = local
        steps.append(_mdacm_steps(calibration.phasors(points[start : start + width + 1])))
    return np.asarray(np.cumsum(np.concatenate(steps)) * _LIGHT_MM_GHZ / carrier_ghz / (4 * np.pi))


def i_and_q(signals: Sequence[Signal]) -> list[Signal]:
    """Pick the I and Q signals by their labels, or else take the first two."""
    named = [s for letter in "iq" for s in signals if letter in re.split(r"[\W_]+", s.label.lower())]
    pair = named if len(named) == 2 else list(signals[:2])
    if len(pair) < 2 or len(pair[0].samples) != len(pair[1].samples):
        raise UnusableSignalsError("a radar needs I and Q at one rate", "Name them in channels.radar")
    return pair


def breathing(signals: Sequence[Signal], context: SensorContext) -> Channel:
    """Demodulate the chest's displacement, and add the paper's rates and threshold of stillness."""
    settings, signals = context.config.radar, i_and_q(signals)
    points = fill_gaps(signals[0].samples).astype(float) + 1j * fill_gaps(signals[1].samples)
    rate_hz = signals[0].rate_hz
    path_mm = displacement_mm(points, rate_hz, settings.carrier_ghz)
    samples = high_pass(
        resample(path_mm, rate_hz, WORK_RATE_HZ, context.seconds * WORK_RATE_HZ), WORK_RATE_HZ, _DRIFT_HZ
    )
    channel = make_channel(
        samples, signals, context, feels_heartbeat=True, longest_apnea_s=settings.longest_apnea_s
    )
    pause_s = settings.pause_s or (3.0 if channel.period_s < _INFANT_PERIOD_S else 10.0)
    stillness = excursion_stillness(channel, pause_s, settings.relative_threshold, _BLUR_S)
    is_breathing = channel.valid & (stillness.level >= stillness.threshold)[::WORK_RATE_HZ]
    heart_band_hz = context.population.heart_band_hz
    if channel.period_s < _INFANT_PERIOD_S:
        heart_band_hz = settings.infant_heart_band_hz
    onsets_s = heart_rate.quiet_frames_s(channel.valid)
    heart_bpm = heart_rate.trusted(heart_rate.between_breath_harmonics_bpm(samples, onsets_s, heart_band_hz))
    rate_bpm = peak_rate_bpm(samples, WORK_RATE_HZ, is_breathing, (0.1, ANY_BREATHING_HZ[1]))
    channel = replace(
        channel, path_mm=channel.samples, stillness=stillness, measures={"method_rate_bpm": rate_bpm}
    )
    return heart_rate.with_heart_rate(channel, onsets_s, heart_bpm)


class LiveRadar:
    """Causal demodulation for the monitor, in radians: calibrated on the first seconds, then held."""

    def __init__(self, rate_hz: float) -> None:
        self._needed = round(_LIVE_CALIBRATION_S * rate_hz)
        self._points = np.empty(0, dtype=complex)
        self._calibration: IqCorrection | None = None
        self._phase = 0.0

    def __call__(self, rows: Array) -> Array:
        self._points = np.append(self._points, rows[:, 0] + 1j * rows[:, -1])
        if self._calibration is None:
            if len(self._points) >= self._needed:
                self._calibration, self._points = _calibrate(self._points), self._points[-1:]
            return np.empty((0, 1))
        phases = self._phase + np.cumsum(_mdacm_steps(self._calibration.phasors(self._points)))
        self._phase, self._points = phases[-1], self._points[-1:]
        return np.asarray(phases[:, None])
