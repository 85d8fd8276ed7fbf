"""The `envelope` detector: the published 50% rule, on each channel alone."""

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.counting import counted_events
from apneaflow.detection.envelope_steps import amplitude_envelope, baseline, find_drops, remove_spikes
from apneaflow.filters import band_pass
from apneaflow.intervals import means_between
from apneaflow.model import WORK_RATE_HZ, Channel, Detection, Events, Night, Trace

_SLOW_BREATH_S = 3  # half the working rate still gives such a breath twelve samples


def detect(night: Night, config: Config) -> list[Detection]:
    return [_detect_on(channel, night, config) for channel in night.channels]


def _detect_on(channel: Channel, night: Night, config: Config) -> Detection:
    settings = config.envelope
    rate_hz = WORK_RATE_HZ // 2 if channel.period_s > _SLOW_BREATH_S else WORK_RATE_HZ
    respiration = band_pass(channel.samples[:: WORK_RATE_HZ // rate_hz], rate_hz, settings.band_hz, order=1)
    kept = remove_spikes(np.ones(night.seconds), channel.activity, 1, settings)
    respiration *= np.repeat(np.where(channel.valid, kept, np.nan), rate_hz)
    amplitude = amplitude_envelope(respiration, rate_hz, settings)
    level = baseline(amplitude, rate_hz, settings)
    shortest_s = settings.min_duration_s or night.population.shortest_event_s(channel.period_s)
    onset_s, duration_s = find_drops(amplitude, level, rate_hz, settings.threshold, shortest_s)
    amplitude, level = (values[rate_hz // 2 :: rate_hz] for values in (amplitude, level))
    shares = np.divide(amplitude, level, out=np.zeros(len(level)), where=level > 0)
    drop = 1 - means_between(shares, onset_s, onset_s + duration_s)
    # The paper does not tell apneas from hypopneas; the manual's depth does.
    types = np.where(drop >= config.aasm.apnea_drop, "apnea", "hypopnea").astype(object)
    counted = night.counted & channel.valid
    events = counted_events(Events(onset_s, duration_s, types, {"drop": drop}), counted, channel.valid)
    return Detection(
        "envelope", channel.name, events, counted, Trace(amplitude, level, settings.threshold * level)
    )
