"""The `pause` detector: each device paper's own threshold of stillness."""

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array, runs, values_at, widen
from apneaflow.model.detections import ChannelEnvelope, Detection, Trace
from apneaflow.model.types import WORK_RATE_HZ, Channel, Events, Night, Stillness

_AT_REST_SHARE = 0.05
_MOST_STILL_SHARE = 0.9


def _settling_samples(channel: Channel, pause_s: float, edges: Array, inwards: int) -> Array:
    """Samples at each edge in which the last breath is still coming to rest, up to a quarter of one."""
    reach = max(1, int(min(channel.period_s, pause_s) * WORK_RATE_HZ / 4))
    paths = values_at(channel.samples, edges[:, None] + inwards * np.arange(reach + 1))
    breath_sizes = values_at(channel.amplitude, edges - inwards * reach)[:, None]
    at_rest = np.abs(paths - paths[:, -1:]) <= _AT_REST_SHARE * breath_sizes
    return np.asarray(np.argmax(at_rest, axis=1))


def _still(stillness: Stillness, factor: float) -> Array:
    # The level is centred on a window of the pause time, so all of that window was still.
    return widen(stillness.level < factor * stillness.threshold, stillness.pause_s * WORK_RATE_HZ / 2)


def _pauses(channel: Channel, stillness: Stillness, factor: float) -> Events:
    starts, stops = runs(_still(stillness, factor))
    lead = _settling_samples(channel, stillness.pause_s, starts, 1)
    trail = _settling_samples(channel, stillness.pause_s, stops - 1, -1)
    spare = np.maximum(stops - starts - stillness.pause_s * WORK_RATE_HZ, 0)
    trimmed = np.minimum(spare / np.maximum(lead + trail, 1), 1)  # never to under the pause time
    starts, stops = starts + trimmed * lead, stops - trimmed * trail
    return Events(
        starts / WORK_RATE_HZ, (stops - starts) / WORK_RATE_HZ, np.full(len(starts), "apnea", object)
    )


def detect(envelope: ChannelEnvelope, night: Night, config: Config) -> Detection | None:
    """Find the pauses of a channel whose front end gave it a test for stillness."""
    channel, stillness = envelope.channel, envelope.channel.stillness
    if stillness is None:
        return None
    level = stillness.level[WORK_RATE_HZ // 2 :: WORK_RATE_HZ]
    reason = None
    if np.mean(_still(stillness, 1)) > _MOST_STILL_SHARE:
        reason = "the signal is nearly always under the absolute threshold, which does not suit this sensor"

    def events_at(factor: float) -> Events:
        return Events() if reason else _pauses(channel, stillness, factor)

    time = night.time_on(channel)
    trace = Trace(level, np.full(len(level), np.nan), np.full(len(level), stillness.threshold))
    # This detector sees no hypopneas, so it gives no severity: a low count is not "normal".
    return Detection.of(
        "pause",
        channel.name,
        events_at,
        time,
        config,
        trace=trace,
        no_index_reason=reason,
        has_severity=False,
    )
