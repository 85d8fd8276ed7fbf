"""The `envelope` detector: the published 50% rule, on each channel alone."""

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.counting import CountedTime
from apneaflow.detection.envelope.steps import baseline, find_drops
from apneaflow.dsp.intervals import means_between
from apneaflow.model import ChannelEnvelope, Detection, Events, Night, Trace


def detect(envelope: ChannelEnvelope, night: Night, config: Config) -> Detection:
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

    return Detection(
        "envelope",
        channel.name,
        trace=Trace(amplitude_1_hz, level_1_hz, settings.threshold * level_1_hz),
        **CountedTime.of([channel], night).results(events_at, config.quality),
    )
