"""The last two steps of Guerrero-Mora et al. (CNCA 2013): the baseline, and the drops under it."""

import numpy as np
from scipy import signal

from apneaflow.config.detectors import Envelope
from apneaflow.detection.envelope.arguments import same_length
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array, runs

_DEFAULTS = Envelope()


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
