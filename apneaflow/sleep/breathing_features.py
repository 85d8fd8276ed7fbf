"""What breathing, movement, oxygen and the heart show of sleep, in each epoch of a night without EEG.

No feature depends on a sensor's gain or polarity. Those that differ between people are taken against the
night's own median. A feature is NaN where its sensor is missing or shows nothing.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from apneaflow.config.calibration import AVERAGED_FEATURES, WINDOWS_S
from apneaflow.config.detectors import Envelope
from apneaflow.config.names import CONFIRMING_FALL_PERCENT, EPOCH_S
from apneaflow.detection.breaths import breath_volume
from apneaflow.dsp.filters import band_pass, block_means, fill_gaps, moving_mean
from apneaflow.dsp.intervals import Array, cover, median_of_known, span_of, values_at
from apneaflow.model.detections import ChannelEnvelope, NightFindings
from apneaflow.model.types import (
    ENVELOPE_RATE_HZ,
    WORK_RATE_HZ,
    Channel,
    Night,
    any_valid,
    feeling_movement,
)
from apneaflow.preprocess.envelope import breath_extrema

_BAND_IN_BREATH_RATES = (0.4, 4)  # without drift and noise, but with the shape of a breath
# A lean is the share of the time on one side, less that on the other. 22 nights of belts had 0.06 to 0.22.
_CLEAR_LEAN = 0.05
_CYCLE_HZ = (1 / 90, 1 / 25)  # at which repeated apneas come and go
_LARGEST_LOG_SIZE = 1.5  # an apnea is just very small, however near to zero its breaths come
# These two keep the logarithm of even breathing from following its noise.
_LEAST_CHANGE = 0.05
_LEAST_CYCLING = 1e-3
_LEAST_KNOWN_SHARE = 0.1  # a window with fewer known seconds has no mean
_LONGEST_CLOCK_S = 4 * 3600  # farther from an end of the night, the time says no more
_FEWEST_EXTREMA = 5  # two whole breaths


def _mean_of_known(values: Array, window_s: int) -> Array:
    is_known = ~np.isnan(values)
    total, share = (moving_mean(part.astype(float), window_s) for part in (np.nan_to_num(values), is_known))
    return np.asarray(total / np.where(share >= _LEAST_KNOWN_SHARE, share, np.nan))


def _less_median(values: Array) -> Array:
    return np.asarray(values - median_of_known(values))


def _volume(channel: Channel) -> Array:
    """Give the channel's breathing without drift and noise, and zero where it is hidden."""
    low_hz, high_hz = (factor / channel.period_s for factor in _BAND_IN_BREATH_RATES)
    volume = np.nan_to_num(breath_volume(channel)).astype(float)
    volume = band_pass(volume, WORK_RATE_HZ, (low_hz, high_hz), 1)
    return np.asarray(volume * np.repeat(channel.visible, WORK_RATE_HZ))


def _polarities(night: Night, volumes: Mapping[str, Array]) -> dict[str, float]:
    """Give each channel 1 if it rises with inspiration, -1 if it falls, and nearer to 0 if that is unclear.

    The chest rests after breathing out, so it spends more time below its mean than above. That decides for
    the clearest sensor on the chest, and the others follow by whether they rise with it.
    """

    def lean(signs: Array) -> float:
        return float(np.clip(signs.sum() / max(np.count_nonzero(signs), 1) / _CLEAR_LEAN, -1, 1))

    leading = max(feeling_movement(night.channels), key=lambda channel: channel.signal_quality_score)
    sides = np.sign(volumes[leading.name])
    return {name: -lean(sides) * lean(np.sign(volume) * sides) for name, volume in volumes.items()}


def _of_breathing(envelope: ChannelEnvelope, volume: Array, polarity: float) -> dict[str, Array]:
    """In sleep, breaths are smaller, slower and more even, and a narrower airway lengthens inspiration."""
    visible, extrema = envelope.channel.visible, breath_extrema(volume, WORK_RATE_HZ, Envelope())
    if len(extrema) < _FEWEST_EXTREMA or not visible.any():
        return {}
    times_s = extrema / WORK_RATE_HZ

    def each_second(at_s: Array, values: Array) -> Array:
        return np.where(visible, np.interp(np.arange(len(visible)), at_s, values), np.nan)

    def change(logarithms: Array) -> Array:
        """Measure the change from a breath to the next one, which begins two extrema later."""
        return np.asarray(np.log(np.abs(logarithms[2:] - logarithms[:-2]) + _LEAST_CHANGE))

    rates = -np.log(times_s[2:] - times_s[:-2])
    swings = np.log(np.abs(volume[extrema[1:]]) + np.abs(volume[extrema[:-1]]))
    size = _less_median(np.log(block_means(envelope.amplitude, ENVELOPE_RATE_HZ)))
    size = size.clip(-_LARGEST_LOG_SIZE, _LARGEST_LOG_SIZE)
    cycling = moving_mean(band_pass(fill_gaps(size), 1, _CYCLE_HZ) ** 2, 1 / _CYCLE_HZ[0])
    rising = polarity * block_means(np.sign(np.gradient(volume)), WORK_RATE_HZ)
    return {
        "rate": _less_median(each_second(times_s[1:-1], rates)),
        "size": size,
        "rate_change": each_second(times_s[2:-2], change(rates)),
        "size_change": each_second(times_s[1:-2], change(swings)),
        "inspiration": _less_median(np.where(visible, rising, np.nan)),
        "cycling": np.where(visible, np.log(cycling + _LEAST_CYCLING), np.nan),
    }


def _heart_rates_bpm(night: Night) -> Array | None:
    """Take each second's heart rate from an oximeter, or else from a sensor that feels the heartbeat."""
    if night.pulse_bpm is not None:
        return night.pulse_bpm
    for channel in night.channels:
        times_s, rates_bpm = channel.traces.get("heart_rate_bpm", ((), ()))
        if len(times_s):
            return np.where(channel.valid, np.interp(np.arange(night.seconds), times_s, rates_bpm), np.nan)
    return None


def _each_second(findings: NightFindings) -> dict[str, list[Array]]:
    """For each feature, list its value in each second on each sensor that shows it."""
    night, values = findings.night, defaultdict(list)
    volumes = {channel.name: _volume(channel) for channel in night.channels}
    polarities = _polarities(night, volumes)
    for channel, envelope in zip(night.channels, findings.envelopes, strict=True):
        for name, shown in _of_breathing(envelope, volumes[channel.name], polarities[channel.name]).items():
            values[f"{'airflow' if channel.is_airflow else 'chest'}_{name}"].append(shown)
    for channel in feeling_movement(night.channels):
        values["movement"].append(np.where(channel.valid, ~channel.visible, np.nan))
    events = findings.primary.with_restless or findings.primary.events
    is_in_event = cover(events.onset_s, events.end_s, night.seconds)
    values["events"].append(np.where(any_valid(night.channels), is_in_event, np.nan))
    if spo2 := night.spo2:
        falls = spo2.desaturations
        is_deep = falls.fall_percent >= CONFIRMING_FALL_PERCENT
        is_falling = cover(falls.onset_s[is_deep], falls.nadir_s[is_deep], night.seconds)
        values["spo2"].append(_less_median(spo2.percent))
        values["desaturations"].append(np.where(night.time.has_spo2, is_falling, np.nan))
    if (rates_bpm := _heart_rates_bpm(night)) is not None:
        values["heart_rate"].append(_less_median(np.log(rates_bpm)))
    return values


def _epoch_means(by_sensor: Sequence[Array], window_s: int, middles_s: Array) -> Array:
    """Average over the window about each epoch, and over the sensors, so that one of them may fail."""
    means = [values_at(_mean_of_known(values, window_s), middles_s) for values in by_sensor]
    known = np.ma.masked_invalid(np.reshape(means, (-1, len(middles_s))))
    return np.asarray(known.mean(axis=0).filled(np.nan))


def epoch_middles_s(seconds: int) -> Array:
    return np.arange(0, seconds, EPOCH_S) + EPOCH_S / 2


def epoch_features(findings: NightFindings) -> Array:
    """Make a row for each epoch, and a column for each of `FEATURES`."""
    night, values = findings.night, _each_second(findings)
    middles_s = epoch_middles_s(night.seconds)
    columns = [
        _epoch_means(values[name], window_s, middles_s)
        for name in AVERAGED_FEATURES
        for window_s in WINDOWS_S
    ]
    # A mattress may record for hours before anyone lies down.
    in_bed = span_of(night.time.in_bed & any_valid(night.channels))
    for distance_s in (middles_s - in_bed.start, in_bed.stop - middles_s):
        columns.append(np.log(distance_s.clip(EPOCH_S, _LONGEST_CLOCK_S)))
    return np.column_stack(columns).astype(np.float32)
