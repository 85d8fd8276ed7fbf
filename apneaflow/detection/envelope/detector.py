"""The `envelope` detector: the baseline of Guerrero-Mora et al. (CNCA 2013), and the drops under it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from apneaflow.config.detectors import Envelope
from apneaflow.config.schema import Config
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array, means_between, runs
from apneaflow.model.detections import ChannelEnvelope, Detection, Trace
from apneaflow.model.types import Events, Night
from apneaflow.system.errors import UsageError

_DEFAULTS = Envelope()


def same_length(rate_hz: float, **arrays: ArrayLike) -> list[Array]:
    """Make each argument one series of floats. A column vector will do, and a number fills all samples."""
    if not 0 < rate_hz < np.inf:
        raise UsageError(f"rate_hz is {rate_hz}. Give the samples a second.")
    series: list[Array] = []
    for name, given in arrays.items():
        values = np.asarray(given, dtype=float)
        if values.ndim == 0 and series:
            values = np.full(len(series[0]), values)
        if values.size != max(values.shape, default=0) or (series and values.size != len(series[0])):
            raise UsageError(f"{name} has the shape {values.shape}. Give one series, as long as the others.")
        series.append(values.ravel())
    return series


def _long_baseline(segment: Array, width: int, kind: str) -> Array | float:
    if kind == "moving":
        return moving_mean(segment, width)
    return float(segment.mean() if kind == "segment" else segment[:width].mean())


def baseline(amplitude: Array, rate_hz: float, settings: Envelope = _DEFAULTS) -> Array:
    """The level that the amplitude is compared with: step 3 of Guerrero-Mora et al.

    Discarded samples cut the night into segments. A segment of `settings.baseline_s` or more gets a mean.
    A shorter one gets B(t) = mu B(t-1) + (1 - mu) a(t), started from the mean of the kept amplitude in
    the `baseline_s` before it.

    Parameters
    ----------
    amplitude
        The envelope, in any unit. NaN is a discarded sample.
    rate_hz
        Its samples a second.
    settings
        `load_config(...).envelope`.

    Returns
    -------
    numpy.ndarray
        The baseline at each sample, in the envelope's unit; NaN where the envelope is.

    Examples
    --------
    >>> import numpy as np
    >>> amplitude = np.concatenate((np.full(100, 2.0), [np.nan], np.full(100, 4.0)))
    >>> baseline(amplitude, rate_hz=1)[[50, 100, 150]].tolist()
    [2.0, nan, 4.0]
    """
    (amplitude,) = same_length(rate_hz, amplitude=amplitude)
    width, mu = max(1, round(settings.baseline_s * rate_hz)), settings.mu ** (1 / rate_hz)
    is_kept = ~np.isnan(amplitude)
    kept, kept_before = amplitude[is_kept], 0
    levels = np.full(len(amplitude), np.nan)
    for start, stop in zip(*runs(is_kept), strict=True):
        segment = amplitude[start:stop]
        if len(segment) >= width:
            levels[start:stop] = _long_baseline(segment, width, settings.long_segment_baseline)
        else:
            first = kept[max(0, kept_before - width) :][:width].mean()
            levels[start:stop] = signal.lfilter([1 - mu], [1, -mu], segment, zi=[mu * first])[0]
        kept_before += len(segment)
    return levels


def find_drops(
    amplitude: Array, baseline: Array, rate_hz: float, threshold: float = 0.5, min_duration_s: float = 10
) -> tuple[Array, Array]:
    """The stretches in which the amplitude stays under a share of the baseline: step 4.

    Parameters
    ----------
    amplitude, baseline
        Arrays of one length and unit. A stretch ends at a NaN.
    rate_hz
        Their samples a second.
    threshold
        The share of the baseline, from 0 to 1.
    min_duration_s
        The shortest stretch that is an event, in seconds.

    Returns
    -------
    onsets_s, durations_s : numpy.ndarray
        In seconds from the first sample.

    Examples
    --------
    >>> import numpy as np
    >>> amplitude = np.ones(120)
    >>> amplitude[30:45] = 0.2
    >>> find_drops(amplitude, np.ones(120), rate_hz=1)
    (array([30.]), array([15.]))
    """
    amplitude, baseline = same_length(rate_hz, amplitude=amplitude, baseline=baseline)
    starts, stops = runs(amplitude < threshold * baseline)
    long_enough = stops - starts >= min_duration_s * rate_hz
    return starts[long_enough] / rate_hz, (stops - starts)[long_enough] / rate_hz


def detect(envelope: ChannelEnvelope, night: Night, config: Config) -> Detection:
    """Find where the published envelope stays under a share of its baseline."""
    assert envelope.published
    settings, channel = config.envelope, envelope.channel
    amplitude, rate_hz = envelope.published.samples, round(envelope.published.rate_hz)
    level = baseline(amplitude, rate_hz, settings)
    shortest_s = settings.min_duration_s or night.population.shortest_event_s(channel.period_s)
    amplitude_1_hz, level_1_hz = (values[rate_hz // 2 :: rate_hz] for values in (amplitude, level))
    shares = np.divide(amplitude_1_hz, level_1_hz, out=np.zeros(night.seconds), where=level_1_hz > 0)

    def events_at(factor: float) -> Events:
        onset_s, duration_s = find_drops(amplitude, level, rate_hz, factor * settings.threshold, shortest_s)
        drop = np.clip(1 - means_between(shares, onset_s, onset_s + duration_s), 0, 1)
        # The paper does not tell apneas from hypopneas; the manual's depth does.
        types = np.where(drop >= config.aasm.apnea_drop, "apnea", "hypopnea").astype(object)
        return Events(onset_s, duration_s, types, {"drop": drop})

    trace = Trace(amplitude_1_hz, level_1_hz, settings.threshold * level_1_hz)
    return Detection.of("envelope", channel.name, events_at, night.time_on(channel), config, trace=trace)
