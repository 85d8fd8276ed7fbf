"""Bed sensors: any number of raw pressure channels, or a vendor's respiration and activity signals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from apneaflow.dsp.filters import block_means, high_pass, low_pass
from apneaflow.dsp.intervals import Array, cover, means_between, runs, widen
from apneaflow.model.findings import finding
from apneaflow.model.types import WORK_RATE_HZ, Channel, Signal
from apneaflow.preprocess.channel import SensorContext, make_channel
from apneaflow.preprocess.heart_rate import heart_rates_bpm, quiet_frames_s, with_heart_rate
from apneaflow.preprocess.mixing import mixed, principal_weights, with_inspiration_up
from apneaflow.preprocess.spikes import fast_power, movement_in_activity, restarts_after

_CREEP_HZ = 0.05
_SETTLING_S = 5
_LONGEST_CERTAIN_EXIT_S = 150  # a longer spell of low load may be another posture
_SHORTEST_EXIT_S = 45
_WEIGHT_OVER_BREATH = 20  # a sensor feels weight if its level is this many times its change in a second


def _is_alive(row: Array) -> bool:
    """Whether a channel changes by more than rounding, in at least a twentieth of its seconds."""
    return bool(np.mean(np.abs(np.diff(row[::WORK_RATE_HZ])) > 1e-7 * np.ptp(row)) > 0.05)


def _unloaded(rows: Array, occupied: Array, share: float) -> Array:
    """Seconds in which a sensor that feels weight carries far less of it than with a body on it."""
    loads = block_means(rows, WORK_RATE_HZ)
    usual = np.median(loads[:, occupied] if occupied.any() else loads, axis=1)
    wobble = np.median(np.abs(np.diff(loads, prepend=loads[:, :1])), axis=1)
    feels_weight = usual.min() > 0 and usual.sum() > _WEIGHT_OVER_BREATH * wobble.sum()
    load = loads.sum(axis=0)
    starts, stops = runs(widen((load < share * usual.sum()) & feels_weight, 2))
    # A long spell of low load with clear breathing in it is just another posture.
    empty = (stops - starts < _LONGEST_CERTAIN_EXIT_S) | (means_between(occupied, starts, stops) < 0.5)
    return cover(starts[empty], stops[empty], len(load))


def _lifeless(channel: Channel, activity: Array, moving: Array, silent_share: float) -> Array:
    """Spells between two movements with neither breath nor heartbeat. An apnea keeps the heartbeat."""
    starts, stops = runs(~moving)
    amplitude = block_means(channel.amplitude, WORK_RATE_HZ)
    if not len(starts) or not channel.valid.any():
        return np.zeros(len(moving), dtype=bool)
    quiet = amplitude < 2 * silent_share * np.percentile(amplitude[channel.valid], 75)
    no_heartbeat = means_between(activity, starts, stops) < 0.5 * np.median(activity[channel.valid])
    empty = no_heartbeat & (means_between(quiet, starts, stops) > 0.7) & (stops - starts > _SHORTEST_EXIT_S)
    return cover(starts[empty], stops[empty], len(moving))


def breathing(signals: Sequence[Signal], context: SensorContext) -> Channel:
    """Mix the channels that lie under the chest, mask the empty bed, and measure the heart rate."""
    config, band_hz = context.config, context.population.breathing_band_hz
    rows = np.array([context.resampled(signal) for signal in signals])
    alive = np.array([_is_alive(row) for row in rows])
    dead = [signal.label for signal, is_alive in zip(signals, alive, strict=True) if not is_alive]
    if alive.any():
        rows, signals = rows[alive], [signal for signal, ok in zip(signals, alive, strict=True) if ok]
    power = fast_power(rows)
    # Each channel is divided by its own noise, so that a broken, noisy one does not dominate the mix.
    live = [row[row > 1e-8 * row.mean()] for row in power]  # a channel may die in mid-night
    noise = np.sqrt([[max(np.median(row), 1e-4 * row.mean()) if len(row) else 1.0] for row in live])
    activity = np.sqrt(np.mean(power / noise**2, axis=0))
    if context.activity:
        activity = block_means(np.abs(context.resampled(context.activity)), WORK_RATE_HZ)
    moving = movement_in_activity(activity, config.mattress.movement_factor)
    restarts_s = restarts_after(moving)
    steps = np.diff(rows / noise, prepend=rows[:, :1] / noise)
    # Each movement is cut out before the high-pass, in which its step in load would ring for half a minute.
    steady = high_pass(np.cumsum(steps * ~np.repeat(moving, WORK_RATE_HZ), axis=1), WORK_RATE_HZ, _CREEP_HZ)
    weights = principal_weights(low_pass(steady, WORK_RATE_HZ, band_hz[1]), moving, restarts_s)
    samples = mixed(steady, weights)
    if len(rows) > 1:
        samples = with_inspiration_up(samples, restarts_s)
    absent = np.all([context.missing(signal) for signal in signals], axis=0)
    channel_with = partial(make_channel, samples, signals, context, feels_heartbeat=True, band_hz=band_hz)
    channel = channel_with(masks={"missing": absent})
    empty = _unloaded(rows, channel.valid, config.mattress.empty_load_share)
    empty |= _lifeless(channel, activity, moving, config.quality.silent_share)
    if empty.any():
        channel = channel_with(masks={"missing": absent, "empty_bed": widen(empty, _SETTLING_S)})
    channel = channel.with_mask("empty_bed", channel.masks["sensor_off"])
    onsets_s = quiet_frames_s(channel.valid & ~moving)
    heart_bpm = heart_rates_bpm(
        signals, weights, onsets_s, context.population.heart_band_hz, channel.period_s
    )
    return replace(
        with_heart_rate(channel, onsets_s, heart_bpm),
        activity=activity,
        moving=moving,
        with_level=np.cumsum(mixed(steps, weights)),
        notes=(finding("dead_mattress_channels", labels=", ".join(dead)),) if dead else (),
    )
