"""The `envelope` detector: the published 50% rule, on each channel alone."""

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.counting import counted_events
from apneaflow.detection.envelope.steps import baseline, find_drops
from apneaflow.dsp.intervals import means_between
from apneaflow.model import ChannelEnvelope, Detection, Events, Night, Trace


def detect(envelope: ChannelEnvelope, night: Night, config: Config) -> Detection:
    assert envelope.published
    settings, channel = config.envelope, envelope.channel
    amplitude, rate_hz = envelope.published.samples, round(envelope.published.rate_hz)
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
