"""The steps that every front end ends with: smoothing, amplitude, activity and masks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apneaflow.config.names import PopulationName
from apneaflow.config.schema import Config, Population
from apneaflow.dsp.filters import block_means, low_pass, moving_mean, moving_range, resample
from apneaflow.dsp.intervals import Array, long_runs, thinned, values_at
from apneaflow.model.types import WORK_RATE_HZ, Channel, Signal, Stillness
from apneaflow.preprocess.quality import ANY_BREATHING_HZ, breath_period_s, find_masks, measure_rhythm

SHORTEST_S = 10  # a shorter signal cannot hold one event
SLOWEST_RATE_HZ = 0.9  # about four samples a breath
_CLEAR_RHYTHM_DB = 6  # this far above `quality.min_rhythm_db`, a rhythm has the full quality
_WINDOW_BREATHS = 0.8  # holds a peak and a trough, even of a lopsided breath
_ACTIVITY_WINDOW_S = 3
_FASTEST_OVER_BAND = 1.1  # a rhythm this much faster than the population's band is not breathing
_LONGEST_PANTING_S = 900


class UnusableSignalsError(Exception):
    """The signals are not what this sensor gives. The arguments are the cause and the remedy."""


@dataclass(frozen=True)
class SensorContext:
    """What a front end knows beside its signals, which start at the night's first sample."""

    role: str
    seconds: int
    config: Config
    population_name: PopulationName = "adult"
    activity: Signal | None = None
    is_age_known: bool = True

    @property
    def population(self) -> Population:
        return self.config.rules_for(self.population_name)

    def resampled(self, signal: Signal) -> Array:
        """The signal's samples at the working rate."""
        return resample(signal.samples, signal.rate_hz, WORK_RATE_HZ, self.seconds * WORK_RATE_HZ)

    def missing(self, signal: Signal) -> Array:
        """Seconds in which at least half of the samples are missing."""
        starts = np.arange(self.seconds) * signal.rate_hz
        absent = np.isnan(signal.samples)
        ended = starts >= len(absent)
        if not absent.any():
            return np.asarray(ended)
        probes = starts[:, None] + np.array([0.1, 0.35, 0.6, 0.85]) * signal.rate_hz
        return np.asarray(ended | (values_at(absent, probes).sum(axis=1) >= 2))


def _is_constant(signal: Signal) -> bool:
    return bool(np.fmin.reduce(signal.samples) == np.fmax.reduce(signal.samples))


def _heartbeat_filter_hz(fastest_breath_hz: float, population: Population) -> float:
    """Choose a cut-off above the fastest breathing, and closer to it the nearer that is to a heart rate."""
    above_breathing_hz = min(1.7 * fastest_breath_hz, max(1.3, 1.3 * fastest_breath_hz))
    return max(population.heartbeat_filter_hz, above_breathing_hz)


def make_channel(
    samples: Array,
    signals: Sequence[Signal],
    context: SensorContext,
    *,
    feels_heartbeat: bool = False,
    band_hz: tuple[float, float] = ANY_BREATHING_HZ,
    unfiltered: Array | None = None,
    masks: dict[str, Array] | None = None,
    longest_apnea_s: float | None = None,
) -> Channel:
    """Make a channel from `samples` at the working rate, which were derived from `signals`.

    Band-passed noise looks rhythmic, so band-passed samples come with their `unfiltered` form.
    `masks` are those that the front end has found, and then include `missing`.
    """
    settings = context.config.quality
    if longest_apnea_s:
        settings = settings.model_copy(update={"longest_apnea_s": longest_apnea_s})
    samples = samples - np.median(thinned(samples, 1000))  # without its offset, the signal fits float32
    rhythm = measure_rhythm(samples if unfiltered is None else unfiltered, band_hz, settings.min_rhythm_db)
    heartbeat_filter_hz = _heartbeat_filter_hz(rhythm.fastest_hz, context.population)
    if feels_heartbeat:  # otherwise heartbeats would look like breaths in an apnea
        smooth = low_pass(samples, WORK_RATE_HZ, heartbeat_filter_hz, order=4)
    else:
        smooth = low_pass(samples, WORK_RATE_HZ, max(1.2, 2 * rhythm.fastest_hz))
    samples, smooth = samples.astype(np.float32), smooth.astype(np.float32)
    is_rhythmic = rhythm.height_db >= settings.min_rhythm_db
    # A sensor that has slipped may pick up the pulse alone. A short spell that fast is just panting.
    limit_hz = np.inf if feels_heartbeat else _FASTEST_OVER_BAND * context.population.breathing_band_hz[1]
    too_fast = long_runs(is_rhythmic & (rhythm.peak_hz > limit_hz), _LONGEST_PANTING_S)
    period_s = breath_period_s(smooth, rhythm, is_rhythmic & ~too_fast)
    window_s = min(8.0, max(1.0, _WINDOW_BREATHS * period_s))
    amplitude = moving_range(smooth, window_s * WORK_RATE_HZ)
    known_masks = masks or {"missing": np.any([context.missing(signal) for signal in signals], axis=0)}
    if too_fast.any():
        known_masks["too_fast"] = too_fast
    if all(map(_is_constant, signals)):  # filtering a constant leaves rounding errors that look alive
        known_masks["flat"] = np.ones(context.seconds, dtype=bool)
    all_masks = find_masks(
        samples, block_means(amplitude, WORK_RATE_HZ), rhythm.height_db, known_masks, settings
    )
    return Channel(
        name=context.role,
        role=context.role,
        label=", ".join(signal.label for signal in signals),
        source_rate_hz=signals[0].rate_hz,
        samples=smooth,
        amplitude=amplitude,
        period_s=period_s,
        heartbeat_filter_hz=np.inf if feels_heartbeat else heartbeat_filter_hz,  # inf: done already
        activity=moving_mean(block_means(np.abs(np.gradient(samples)), WORK_RATE_HZ), _ACTIVITY_WINDOW_S),
        masks=all_masks,
        quality=np.clip((rhythm.height_db - settings.min_rhythm_db) / _CLEAR_RHYTHM_DB, 0, 1),
    )


def excursion_stillness(
    channel: Channel, pause_s: float, relative_threshold: float, blur_s: float = 0
) -> Stillness:
    """A test for stillness: the signal stays within a narrow range at any level, as in a held breath too.

    `blur_s` is how much of a pause the channel's low-pass fills in.
    """
    valid = channel.amplitude[::WORK_RATE_HZ][channel.valid]
    usual = float(np.percentile(valid, 75)) if len(valid) else 0.0  # even if half the night is apnea
    level = moving_range(channel.samples, (pause_s - blur_s) * WORK_RATE_HZ)
    return Stillness(level, relative_threshold * usual, pause_s)
