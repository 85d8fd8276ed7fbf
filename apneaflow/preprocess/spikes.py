"""The spike removal step: the seconds in which body movement, not breathing, drives a signal."""

from dataclasses import replace

import numpy as np

from apneaflow.config.detectors import Envelope
from apneaflow.config.schema import Config
from apneaflow.config.sensors import Movement
from apneaflow.dsp.filters import (
    block_means,
    extremes_each_block,
    moving_max,
    moving_mean,
    moving_min,
    moving_percentile,
)
from apneaflow.dsp.intervals import Array, runs, span_of, widen
from apneaflow.model.spans import moved
from apneaflow.model.types import WORK_RATE_HZ, Channel, Night

_BACKGROUND_S = 120
_BREATHING_PERCENTILE = 85  # high, because in severe apnea the median activity is that of an apnea
_SETTLING_S = 1
_NEARBY_S = 600
_USUAL_PERCENTILE = 70
_MOST_OVER_NIGHT = 2
_RARE_BREATHS_PERCENTILE = 92
_RHYTHM_RATE_HZ = 4
_RHYTHM_BREATHS = 2
_LEAST_RHYTHM = 0.85  # 1 for a sine at the breathing rate, 0.5 for noise, 0 for a step
_SHIFT_BREATHS = 1.3
_SHIFT_TAKES_S = 3
_RESTLESS_MARGIN_S = 30


def fast_power(rows: Array) -> Array:
    """Each row's power above the breathing band, each second."""
    curvature = np.diff(rows, 2, prepend=rows[..., :1], append=rows[..., -1:])
    return block_means(curvature * curvature, WORK_RATE_HZ)


def movement_in_activity(activity: Array, factor: float) -> Array:
    """Seconds in which activity stands far above both its surroundings and the night's breathing."""
    background = np.maximum(
        moving_percentile(activity, _BACKGROUND_S, 50), np.percentile(activity, _BREATHING_PERCENTILE)
    )
    return widen(activity > factor * background + 1e-3 * activity.max(), _SETTLING_S)


def restarts_after(moving: Array) -> Array:
    """The middle of each movement, where a new posture can be given new weights or a new gain."""
    starts, stops = runs(moving)
    return np.asarray(((starts + stops) // 2)[(starts > 0) & (stops < len(moving))])


def _is_rhythmic(samples: Array, period_s: float) -> Array:
    """Seconds in which the signal swings to and fro at about the breathing rate, for some breaths."""
    coarse = samples[:: WORK_RATE_HZ // _RHYTHM_RATE_HZ]
    lag = max(1, round(period_s * _RHYTHM_RATE_HZ / 2))
    padded = np.pad(coarse, lag, mode="edge")
    rise, next_rise = coarse - padded[: -2 * lag], padded[2 * lag :] - coarse  # over half a breath each
    opposed, total = (
        moving_mean(block_means(values, _RHYTHM_RATE_HZ), _RHYTHM_BREATHS * period_s)
        for values in (-2 * rise * next_rise, rise**2 + next_rise**2)
    )
    return np.asarray(opposed > _LEAST_RHYTHM * total)


def _usual_breath_size(channel: Channel, amplitude: Array) -> Array:
    amplitude = np.where(channel.valid, amplitude, np.nan)
    usual = moving_percentile(amplitude, _NEARBY_S, _USUAL_PERCENTILE)
    if channel.valid.any():  # in a long restless spell the nearby swings are movements too
        usual = np.fmin(usual, _MOST_OVER_NIGHT * np.nanpercentile(amplitude, _USUAL_PERCENTILE))
    # Where apneas fill nearly all the time, the few breaths between them must not pass for movements.
    breaths = amplitude * _is_rhythmic(channel.samples, channel.period_s)
    return np.asarray(np.fmax(usual, moving_percentile(breaths, _NEARBY_S, _RARE_BREATHS_PERCENTILE)))


def _level_shift(samples: Array, period_s: float) -> Array:
    """How far troughs and peaks have both moved one way. A larger breath moves them apart."""
    width = round(_SHIFT_BREATHS * period_s * WORK_RATE_HZ)
    reach = (width + _SHIFT_TAKES_S * WORK_RATE_HZ) // 2
    changes = []
    for level in (moving_min(samples, width), moving_max(samples, width)):
        padded = np.pad(level, reach, mode="edge")
        changes.append(padded[2 * reach :] - padded[: -2 * reach])
    return np.asarray(np.maximum(np.minimum(*changes), np.minimum(-changes[0], -changes[1])))


def _largest_each_second(values: Array) -> Array:
    """The highest value that lasts half a second. A mean would depend on where each second begins."""
    return extremes_each_block(moving_min(values, WORK_RATE_HZ / 2), WORK_RATE_HZ)[1]


def _movement_in_signal(channel: Channel, settings: Movement) -> Array:
    """Find the seconds in which the breathing signal swings far more than a breath, or shifts its level."""
    usual = _usual_breath_size(channel, block_means(channel.amplitude, WORK_RATE_HZ))
    shift = _level_shift(
        channel.samples if channel.with_level is None else channel.with_level, channel.period_s
    )
    swings = _largest_each_second(channel.amplitude) > settings.swing_factor * usual
    shifts = _largest_each_second(shift) > settings.shift_factor * usual
    return widen(swings | shifts, settings.margin_s)


def spike_threshold(activity: Array, rate_hz: float, settings: Envelope) -> Array:
    """The activity over which the mattress paper discards a sample: a multiple of its moving average."""
    average = moving_mean(np.nan_to_num(activity.astype(float)), settings.activity_window_s * rate_hz)
    return np.asarray(np.maximum(settings.spike_factor * average, settings.spike_floor))


def is_spike(activity: Array, rate_hz: float, settings: Envelope) -> Array:
    # The margin keeps rounding from making spikes of a constant activity.
    return np.asarray(activity > spike_threshold(activity, rate_hz, settings) * (1 + 1e-9))


def mark_spikes(channel: Channel, night: Night, config: Config) -> Channel:
    """Put the channel on its own span, and mark the movements that the envelope and detectors leave out.

    That span is the main recording, and any time before or after it in which the channel is valid.
    """
    span = span_of(night.time.recorded | channel.valid)
    channel = moved(channel, night.span, span)
    moving = _movement_in_signal(channel, config.movement)
    if channel.moving is not None:  # a front end found some from a separate activity signal
        moving = moving | channel.moving
    moving &= channel.valid
    restless = None
    if night.time.stages is None:  # a hypnogram would say when the sleeper is awake
        share = moving_mean(moving.astype(np.float32), config.movement.restless_window_s)
        restless = widen(share > config.movement.restless_share, _RESTLESS_MARGIN_S) & channel.valid
    spikes = is_spike(channel.activity, 1, config.envelope)
    return replace(channel, span=span, moving=moving, restless=restless, spikes=spikes)
