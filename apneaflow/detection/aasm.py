"""The `aasm` detector: the scoring manual's rules (Berry et al., J Clin Sleep Med 2012), ungraded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apneaflow.config.detectors import Aasm
from apneaflow.config.schema import Config
from apneaflow.detection.counting import counted_events
from apneaflow.detection.desaturations import TOLERANCE_PERCENT, with_desaturations
from apneaflow.detection.event_types import has_arousal, typed_by_effort, without_harmless_centrals
from apneaflow.dsp.filters import block_means, moving_min, moving_range
from apneaflow.dsp.intervals import Array, long_runs, means_between, runs
from apneaflow.model import WORK_RATE_HZ, Channel, ChannelFindings, Detection, Events, Night
from apneaflow.names import COMBINED, EFFORT_ROLES

# The recommended sensor first, then its alternatives.
_APNEA_SENSORS = ("thermistor", "nasal_pressure", "flow")
_HYPOPNEA_SENSORS = ("nasal_pressure", "flow", "thermistor")
_BASELINE_STEP_S = 5
_CHICAGO_DROP = 0.5


@dataclass(frozen=True)
class _Excursion:
    """A channel's share of its pre-event baseline, at the working rate."""

    channel: Channel
    share: Array


def pre_event_baseline(amplitude: Array, period_s: float, settings: Aasm) -> Array:
    """Each second: the mean of the two minutes before if steady, else of their three largest breaths."""
    width = round(settings.baseline_s)
    is_known = ~np.isnan(amplitude)
    padded = np.concatenate((np.zeros(width), np.where(is_known, amplitude, 0)), dtype=np.float32)
    ordered = np.sort(np.lib.stride_tricks.sliding_window_view(padded, width)[1::_BASELINE_STEP_S], axis=1)
    known = np.concatenate((np.zeros(width), np.cumsum(is_known)))
    counts = np.maximum(known[width:] - known[:-width], 1)[::_BASELINE_STEP_S]
    mean = np.einsum("ij->i", ordered) / counts
    variance = np.einsum("ij,ij->i", ordered, ordered) / counts - mean**2
    three_breaths = min(width, max(1, round(3 * period_s)))
    largest = ordered[:, -three_breaths:].sum(axis=1) / np.minimum(counts, three_breaths)
    baseline = np.where(variance <= (settings.steady_variation * mean) ** 2, mean, largest)
    return np.repeat(baseline, _BASELINE_STEP_S)[: len(amplitude)]


def _excursion(channel: Channel, settings: Aasm) -> _Excursion:
    # The rules' thresholds are exact, so the window must hold a whole breath wherever it lies.
    amplitude = moving_range(channel.samples, channel.period_s * WORK_RATE_HZ)
    scale = amplitude.max() or 1
    each_second = np.where(channel.valid, block_means(amplitude, WORK_RATE_HZ) / scale, np.nan)
    baseline = np.repeat(
        (pre_event_baseline(each_second, channel.period_s, settings) * scale).astype(np.float32), WORK_RATE_HZ
    )
    return _Excursion(channel, np.divide(amplitude, baseline, out=np.ones_like(baseline), where=baseline > 0))


def _flow_shares(flows: list[_Excursion]) -> list[Array]:
    """For apneas and for hypopneas: from the best sensor valid at each moment, with drops at full length."""
    restored = [moving_min(flow.share, flow.channel.period_s * WORK_RATE_HZ) for flow in flows]
    shares = []
    for roles in (_APNEA_SENSORS, _HYPOPNEA_SENSORS):
        shares.append(np.ones_like(restored[0]))
        for index in np.argsort([-roles.index(flow.channel.role) for flow in flows]):
            np.copyto(shares[-1], restored[index], where=np.repeat(flows[index].channel.valid, WORK_RATE_HZ))
    return shares


def _reductions(flows: list[_Excursion], shortest_s: float, settings: Aasm) -> tuple[Events, Array]:
    """Apneas and possible hypopneas, and which of them fall by over half for long enough."""
    shortest = shortest_s * WORK_RATE_HZ
    apnea_share, share = _flow_shares(flows)
    apneic = long_runs(apnea_share <= 1 - settings.apnea_drop, shortest)
    starts, stops = runs(long_runs(share <= 1 - settings.hypopnea_drop, shortest))
    # A hypopnea of which a part meets the apnea rule is that apnea.
    is_own = means_between(apneic, starts, stops) == 0
    apnea_starts, apnea_stops = runs(apneic)
    starts, stops = np.append(starts[is_own], apnea_starts), np.append(stops[is_own], apnea_stops)
    types = np.array(["hypopnea"] * int(is_own.sum()) + ["apnea"] * len(apnea_starts), dtype=object)
    drop = 1 - means_between(share, starts, stops)
    is_deep = means_between(long_runs(share < 1 - _CHICAGO_DROP, shortest), starts, stops) > 0
    order = np.argsort(starts)
    events = Events(starts / WORK_RATE_HZ, (stops - starts) / WORK_RATE_HZ, types, {"drop": drop})
    return events.take(order), is_deep[order]


def _is_hypopnea(rule: str, fall_percent: Array, aroused: Array, is_deep: Array) -> Array:
    if rule == "1A":
        return np.asarray((fall_percent >= 3 - TOLERANCE_PERCENT) | aroused)
    if rule == "1B":
        return fall_percent >= 4 - TOLERANCE_PERCENT
    return np.asarray(is_deep | (fall_percent > 3 + TOLERANCE_PERCENT) | aroused)


def detect(findings: Sequence[ChannelFindings], night: Night, config: Config) -> Detection:
    settings = config.aasm
    flows = [_excursion(channel, settings) for channel in night.with_roles(*_APNEA_SENSORS)]
    if not flows:
        lack = "the rules need an airflow signal, and there is none"
        return Detection("aasm", COMBINED, Events(), np.zeros(night.seconds, bool), no_index_reason=lack)
    valid = np.any([flow.channel.valid for flow in flows], axis=0)
    shortest_s = night.population.shortest_event_s(flows[0].channel.period_s)
    events, is_deep = _reductions(flows, shortest_s, settings)
    events = with_desaturations(events, night.spo2_percent, config.linking.nadir_within_s)
    fall_percent = events.evidence["desaturation_percent"]
    counted = night.counted & valid
    reason: str | None = None
    if night.spo2_percent is None or not night.has_spo2:
        reason = f"hypopnea rule {settings.hypopnea_rule} needs SpO2, and there is none"
    else:
        counted &= ~np.isnan(night.spo2_percent)  # no hypopnea can be confirmed in a dropout
    aroused = has_arousal(events.onset_s, events.end_s, night, config)
    kept = (events.type == "apnea") | _is_hypopnea(settings.hypopnea_rule, fall_percent, aroused, is_deep)
    belts = [(belt, _excursion(belt, settings).share) for belt in night.with_roles(*EFFORT_ROLES)]
    events = typed_by_effort(events.take(kept), belts, config.linking.absent_effort)
    events = without_harmless_centrals(events, night, config)
    return Detection(
        "aasm", COMBINED, counted_events(events, counted, valid), counted, no_index_reason=reason
    )
