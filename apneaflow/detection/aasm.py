"""The `aasm` detector: the scoring manual's rules (Berry et al., J Clin Sleep Med 2012), ungraded."""

from dataclasses import replace
from functools import cache

import numpy as np

from apneaflow.config.detectors import Aasm
from apneaflow.config.names import APNEA_SENSORS, COMBINED, EFFORT_ROLES, HYPOPNEA_SENSORS
from apneaflow.config.schema import Config
from apneaflow.detection.desaturations import with_desaturations
from apneaflow.detection.event_types import Effort, is_harmless_central
from apneaflow.detection.hypopnea_rules import by_rule, with_arousals
from apneaflow.dsp.filters import block_means, moving_min
from apneaflow.dsp.intervals import Array, long_runs, means_between, medians_between, runs
from apneaflow.model.detections import ChannelEnvelope, Detection, NightFindings
from apneaflow.model.types import WORK_RATE_HZ, Channel, Events, Night

_BASELINE_STEP_S = 5


def pre_event_baseline(amplitude: Array, period_s: float, settings: Aasm) -> Array:
    """Each second's baseline: the mean of the two minutes before if steady, else of their largest breaths."""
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


def _share_of_baseline(envelope: ChannelEnvelope, settings: Aasm) -> Array:
    """The breaths' share of the baseline at the working rate. Movement is neither baseline nor a drop."""
    channel, amplitude = envelope.channel, envelope.excursion
    scale = amplitude.max() or 1
    each_second = np.where(channel.visible, block_means(amplitude, WORK_RATE_HZ) / scale, np.nan)
    baseline = pre_event_baseline(each_second, channel.period_s, settings) * scale
    baseline = np.repeat(np.where(channel.visible, baseline, 0).astype(np.float32), WORK_RATE_HZ)
    return np.asarray(np.divide(amplitude, baseline, out=np.ones_like(baseline), where=baseline > 0))


def _flow_shares(flows: list[Channel], shares_by_name: dict[str, Array]) -> list[Array]:
    """The shares for apneas and for hypopneas, each from the best sensor that is valid at the moment."""
    # The range's window reaches into a drop from both sides. The moving minimum gives that time back.
    restored = [moving_min(shares_by_name[flow.name], flow.period_s * WORK_RATE_HZ) for flow in flows]
    shares = []
    for roles in (APNEA_SENSORS, HYPOPNEA_SENSORS):
        shares.append(np.ones_like(restored[0]))
        for index in np.argsort([-roles.index(flow.role) for flow in flows]):
            np.copyto(shares[-1], restored[index], where=np.repeat(flows[index].valid, WORK_RATE_HZ))
    return shares


def _reductions(shares: list[Array], shortest_s: float, hypopnea_drop: float, settings: Aasm) -> Events:
    """Find the apneas, and the drops that are hypopneas if a rule confirms them."""
    shortest = shortest_s * WORK_RATE_HZ
    apnea_share, share = shares
    apneic = long_runs(apnea_share <= 1 - settings.apnea_drop, shortest)
    starts, stops = runs(long_runs(share <= 1 - hypopnea_drop, shortest))
    # A hypopnea of which a part meets the apnea rule is that apnea.
    is_hypopnea = means_between(apneic, starts, stops) == 0
    starts, stops = starts[is_hypopnea], stops[is_hypopnea]
    apnea_starts, apnea_stops = runs(apneic)
    hypopnea_shares = medians_between(share, starts, stops)
    drop = 1 - np.append(hypopnea_shares, means_between(apnea_share, apnea_starts, apnea_stops))
    types = np.array(["hypopnea"] * len(starts) + ["apnea"] * len(apnea_starts), dtype=object)
    starts, stops = np.append(starts, apnea_starts), np.append(stops, apnea_stops)
    events = Events(starts / WORK_RATE_HZ, (stops - starts) / WORK_RATE_HZ, types)
    return events.with_evidence({"drop": drop, "aasm_drop": drop}).take(np.argsort(starts))


def _no_index_reason(flows: list[Channel], night: Night, rule: str, config: Config) -> str | None:
    if not night.time.has_spo2.any():
        return f"hypopnea rule {rule} needs SpO2, and there is none"
    usable = [flow for flow in flows if flow.valid.any()]
    sensor = min(usable, key=lambda channel: HYPOPNEA_SENSORS.index(channel.role), default=None)
    if sensor and sensor.measures["clipped_share"] > config.quality.max_clipped_share:
        return f"{sensor.name} is cut off at its limit, so the depth of a hypopnea cannot be measured"
    return None


def detect(findings: NightFindings, config: Config) -> Detection:
    """Score the drops in airflow against the pre-event baseline, and keep those that the rule counts."""
    night, settings = findings.night, config.aasm
    flows, belts = night.with_roles(*APNEA_SENSORS), night.with_roles(*EFFORT_ROLES)
    if not flows:
        reason = "the rules need an airflow signal, and there is none"
        never = night.time.valid_in(np.zeros(night.seconds, dtype=bool))
        return Detection("aasm", COMBINED, Events(), never, no_index_reason=reason)
    time = night.time_on_any(flows)
    if night.time.has_spo2.any():
        time = time.with_spo2()  # no hypopnea can be confirmed in a dropout
    shortest_s = night.population.shortest_event_s(night.clearest.period_s)
    by_name = {one.name: _share_of_baseline(findings.envelope_of(one), settings) for one in flows + belts}
    shares = _flow_shares(flows, by_name)
    effort = Effort.of([(belt, by_name[belt.name]) for belt in belts], config.linking.absent_effort)

    @cache
    def reductions_at(factor: float) -> Events:
        events = _reductions(shares, shortest_s, factor * settings.hypopnea_drop, settings)
        events = with_desaturations(effort.typed(events) if effort else events, night, config)
        events = with_arousals(events, night.arousals, config)
        return events.take(~is_harmless_central(events, night, config))

    rule = night.rule_for(settings.hypopnea_rule)
    return replace(
        Detection.of("aasm", COMBINED, lambda factor: by_rule(rule, reductions_at(factor)), time, config),
        no_index_reason=_no_index_reason(flows, night, rule, config),
        hypopnea_rule=rule,
        before_rule=reductions_at(1).counted_in(time),
    )
