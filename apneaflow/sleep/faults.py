"""In which epochs an EEG, EOG or chin lead works.

A loose electrode is seldom flat: it picks up mains hum, slow drift, the heart or the amplifier's noise. So an
epoch is judged by its spectrum. Medians over time and frequency leave out a short movement and a line of hum.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import get_window

from apneaflow.config.names import EPOCH_S
from apneaflow.config.sleep import Sleep
from apneaflow.dsp.intervals import Array, cover, long_runs

_EPOCHS_AT_ONCE = 16  # so many stay in the processor's cache
_WINDOW_S = 2
_DRIFT_BAND_HZ = (0, 0.5)
_SLOW_WAVE_BAND_HZ = (1, 2)
_SLOW_BAND_HZ = (2, 8)  # above drift
_MIDDLE_BAND_HZ = (8, 14)
_FAST_BAND_HZ = (14, 30)  # up to the highest that YASA reads
_LONG_FAULT_EPOCHS = 4  # a shorter one is a movement
_FLAT_PERCENTILE = 20  # of an epoch's windows, so that a movement may block the amplifier for a few seconds
_FAINTEST_TO_EEG = 0.1  # a relaxed chin is nearly silent, and below that a lead is flat

_LEAST_SLOW_TO_FAST = 2  # in power per hertz: 1 for an amplifier's noise, and 8 or more for EEG in sleep
# Real EEG has 2 to 4.5, and an ECG 9 to 24. An EOG still works at 11, with a strong heartbeat in it.
_HEARTBEAT_KURTOSIS = {"eeg": 7, "eog": 12}
_NOISE_EPOCHS = 10  # so many make a spectrum smooth enough to show a rhythm
_LEAST_RHYTHM = 1.3  # times the power without it; noise reaches 1.2
_SLOW_WAVES_UV = 10  # as RMS; deep sleep may have no other rhythm, and must never be taken for noise
# Times the slow waves' power. Deep sleep has about 1; with more, they are only the edge of a drift.
_MOST_DRIFT = 2.5
_CHANCE_SPREAD = 0.25  # of the logarithm of a band's power between epochs; noise stays under it

_BURST_POWER = 4  # times the epoch's usual; steady noise hardly ever reaches it
_POP_SLOW_TO_FAST = 5  # a step in the signal has 18, and a burst of muscle about 1
_STILL_SHARE = 0.15  # 72 min of an 8 h night, in which any sleeper stirs or changes stage
_FEWEST_STILL_EPOCHS = 12
_RARE_BURSTS = 0.1  # of the epochs; a loose electrode is shaken now and then
_SAME_TONE = 2  # a chin whose power changes by less than this factor keeps one tone
_LOUD_CHIN = 5  # times the lead's usual size; a muscle that is so tense is not steady


def _railed_share(epochs: Array) -> Array:
    is_at_rail = (epochs == epochs.min(axis=1)[:, None]) | (epochs == epochs.max(axis=1)[:, None])
    return np.asarray(np.count_nonzero(is_at_rail, axis=1) / epochs.shape[1])


def _kurtosis(windows: Array) -> Array:
    """Give each window's kurtosis. SciPy's function would warn of every flat window."""
    squares = np.square(windows - windows.mean(axis=2, keepdims=True))
    return np.asarray(np.square(squares).mean(axis=2) / np.square(squares.mean(axis=2)))


@dataclass(frozen=True)
class _Epochs:
    """A lead's spectra, with a row for each whole epoch. A missing sample makes it NaN, so out of range."""

    rate_hz: float
    frequencies_hz: Array  # up to the end of the fast band
    density: Array  # in squared microvolts per hertz, by epoch, frequency and window
    kurtosis: Array  # by epoch and window
    railed_share: Array

    @classmethod
    def of(cls, samples_uv: Array, rate_hz: float) -> Self:
        """Take each window's periodogram. SciPy's function is five times as slow."""
        count = int(len(samples_uv) / rate_hz / EPOCH_S + 1e-6)
        length, width = int(EPOCH_S * rate_hz), int(_WINDOW_S * rate_hz)
        starts = np.minimum(np.arange(count) * EPOCH_S * rate_hz, len(samples_uv) - length).astype(int)
        frequencies_hz = fft.rfftfreq(width, 1 / rate_hz)
        is_kept, taper = frequencies_hz <= _FAST_BAND_HZ[1], get_window("hann", width).astype(np.float32)
        # Zero and half the rate have no negative frequency, whose power the others take in.
        sides = np.where(np.isin(2 * np.arange(len(frequencies_hz)), (0, width)), 1, 2)
        scale = (sides[is_kept] / (rate_hz * np.sum(taper**2))).astype(np.float32)
        blocks = []
        for first in range(0, count, _EPOCHS_AT_ONCE):
            epochs = sliding_window_view(samples_uv, length)[starts[first : first + _EPOCHS_AT_ONCE]]
            epochs -= epochs.mean(axis=1, keepdims=True)
            windows = epochs[:, : EPOCH_S // _WINDOW_S * width].reshape(len(epochs), -1, width)
            density = np.abs(fft.rfft(windows * taper)[..., is_kept]) ** 2 * scale
            blocks.append((density.swapaxes(1, 2), _kurtosis(windows), _railed_share(epochs)))
        return cls(rate_hz, frequencies_hz[is_kept], *map(np.concatenate, zip(*blocks, strict=True)))

    def within(self, band_hz: tuple[float, float]) -> Array:
        is_within = (self.frequencies_hz >= band_hz[0]) & (self.frequencies_hz <= band_hz[1])
        return np.asarray(self.density[:, is_within])

    def each_window(self, band_hz: tuple[float, float]) -> Array:
        """Give the band's median density, by epoch and window."""
        return np.asarray(np.median(self.within(band_hz), axis=1))

    def usual(self, band_hz: tuple[float, float]) -> Array:
        """Give the band's median density in each epoch."""
        return np.asarray(np.median(self.within(band_hz), axis=(1, 2)))

    def power(self, band_hz: tuple[float, float]) -> Array:
        """Give the band's power in squared microvolts, by epoch and window."""
        return np.asarray(self.within(band_hz).sum(axis=1) / _WINDOW_S)

    @property
    def size_uv(self) -> Array:
        """Give each epoch's RMS in the band that the models read: with drift, and without hum."""
        return np.asarray(np.sqrt(self.power((0, _FAST_BAND_HZ[1])).mean(axis=1)))

    def are_in_range(self, band_hz: tuple[float, float], least_uv: float, settings: Sleep) -> Array:
        """Mark the epochs that are neither faint within the band, nor flat in part, nor huge or railed."""
        width_hz = band_hz[1] - band_hz[0]
        is_faint = np.sqrt(self.usual(band_hz) * width_hz) < least_uv
        lowest = np.percentile(self.each_window(band_hz), _FLAT_PERCENTILE, axis=1)
        is_flat = np.sqrt(lowest * width_hz) < _FAINTEST_TO_EEG * least_uv
        is_railed = self.railed_share > settings.max_railed_share
        return np.asarray((self.size_uv <= settings.eeg_range_uv[1]) & ~(is_faint | is_flat | is_railed))


def _in_stretches(is_such: Array, length: int) -> Array:
    """Turn a verdict on each stretch of `length` epochs into one on each epoch."""
    starts = np.flatnonzero(is_such)
    return cover(starts, starts + length, len(is_such) + length - 1)


def _is_featureless(epochs: _Epochs) -> Array:
    """Mark noise whose spectrum falls as EEG's does. Real EEG has a rhythm, or changes from epoch to epoch.

    A rhythm is a band of 3 Hz that stands above the straight line between the ends of the log-log spectrum.
    """
    is_read = (epochs.frequencies_hz >= _SLOW_BAND_HZ[0]) & (epochs.frequencies_hz <= _FAST_BAND_HZ[1])
    is_read &= epochs.frequencies_hz <= 0.4 * epochs.rate_hz  # above that, a recorder filters
    hertz = epochs.frequencies_hz[is_read]
    spectra = np.log(np.median(epochs.density[:, is_read], axis=2))
    spectra = sliding_window_view(spectra, _NOISE_EPOCHS, axis=0).mean(axis=2)
    low, high, places = hertz < 4, hertz >= 17, np.log(hertz)
    along = (places - places[low].mean()) / (places[high].mean() - places[low].mean())
    line = np.outer(spectra[:, low].mean(axis=1), 1 - along) + np.outer(spectra[:, high].mean(axis=1), along)
    bands = [
        (spectra - line)[:, (hertz >= first) & (hertz <= first + 3)].mean(axis=1) for first in range(4, 14)
    ]
    has_no_rhythm = np.max(bands, axis=0) < np.log(_LEAST_RHYTHM)

    levels = np.log([epochs.usual(band) for band in (_SLOW_BAND_HZ, _MIDDLE_BAND_HZ, _FAST_BAND_HZ)])
    spread = sliding_window_view(levels, _NOISE_EPOCHS, axis=1).std(axis=2, ddof=1).max(axis=0)
    waves, drift = (np.median(epochs.power(band), axis=1) for band in (_SLOW_WAVE_BAND_HZ, _DRIFT_BAND_HZ))
    has_slow_waves = (waves > _SLOW_WAVES_UV**2) & (drift < _MOST_DRIFT * waves)
    is_noise = _in_stretches(has_no_rhythm & (spread < _CHANCE_SPREAD), _NOISE_EPOCHS)
    return np.asarray(is_noise & ~has_slow_waves)


def _looks_like_eeg(epochs: _Epochs, role: str) -> Array:
    falls = epochs.usual(_SLOW_BAND_HZ) >= _LEAST_SLOW_TO_FAST * epochs.usual(_FAST_BAND_HZ)
    # A heartbeat leaves spikes in most of an epoch's windows.
    is_heartbeat = np.median(epochs.kurtosis, axis=1) > _HEARTBEAT_KURTOSIS[role]
    return np.asarray(falls & ~is_heartbeat & ~_is_featureless(epochs))


def _looks_like_muscle(epochs: _Epochs) -> Array:
    """A relaxed chin looks like noise. But it is quiet, and it does not keep one tone for long."""
    power, tone = epochs.each_window(_FAST_BAND_HZ), epochs.usual(_FAST_BAND_HZ)
    is_pop = epochs.each_window(_SLOW_BAND_HZ) > _POP_SLOW_TO_FAST * power
    has_burst = ((power > _BURST_POWER * tone[:, None]) & ~is_pop).any(axis=1)
    size_uv = np.nan_to_num(epochs.size_uv)
    is_loud = size_uv > _LOUD_CHIN * np.median(size_uv[size_uv > 0] if size_uv.any() else size_uv)
    length = max(round(_STILL_SHARE * len(tone)), _FEWEST_STILL_EPOCHS)
    if length > len(tone):
        return np.asarray(has_burst | ~is_loud)
    has_few_bursts = sliding_window_view(has_burst, length).mean(axis=1) < _RARE_BURSTS
    low, high = np.percentile(sliding_window_view(tone, length), [10, 90], axis=1)
    is_still = _in_stretches(has_few_bursts & (high < _SAME_TONE * low), length)
    return np.asarray((has_burst | ~is_loud) & ~is_still)


@np.errstate(divide="ignore", invalid="ignore")  # a flat epoch has no logarithm, and is out of range anyway
def usable_epochs(samples_uv: Array, rate_hz: float, role: str, settings: Sleep) -> Array:
    """Mark the whole epochs in which a lead gives a signal of its kind.

    `role` is `eeg`, `eog`, `emg` or `electrode`. An electrode without its reference is judged by size alone.
    """
    epochs, least_uv = _Epochs.of(samples_uv, rate_hz), settings.eeg_range_uv[0]
    if role == "emg":
        is_in_range = epochs.are_in_range(_FAST_BAND_HZ, _FAINTEST_TO_EEG * least_uv, settings)
        return np.asarray(is_in_range & _looks_like_muscle(epochs))
    is_usable = epochs.are_in_range(_SLOW_BAND_HZ, least_uv, settings)
    if role != "electrode":
        # Muscle hides the EEG's shape too, so a short stretch of that is an arousal, and stays.
        is_usable &= working_epochs(is_usable & _looks_like_eeg(epochs, role))
    return is_usable


def working_epochs(is_usable: Array) -> Array:
    """Mark all but the long faults. A moment in which a loose electrode looks well does not end its fault."""
    return np.asarray(~long_runs(~long_runs(is_usable, _LONG_FAULT_EPOCHS), _LONG_FAULT_EPOCHS))
