"""`adaptive` on one channel alone."""

from dataclasses import dataclass

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection.adaptive import evidence
from apneaflow.detection.adaptive.baseline import Levels, measure_levels
from apneaflow.detection.adaptive.picking import Spans, clear_apneas, in_runs, pick_events
from apneaflow.detection.counting import counted_events
from apneaflow.dsp.intervals import Array, means_between
from apneaflow.model import Channel, ChannelEnvelope, Detection, Events, Night, Trace
from apneaflow.names import AIRFLOW_ROLES

_FEWEST_BREATHS = 1.5  # shorter windows would take a slow breather's rest after each breath for an event


@dataclass(frozen=True)
class ChannelEvidence:
    channel: Channel
    levels: Levels
    share: Array  # of the baseline, at the working rate
    grades: Array  # evidence, by window length and onset
    apneas: Spans

    @property
    def is_airflow(self) -> bool:
        return self.channel.role in AIRFLOW_ROLES


@dataclass(frozen=True, kw_only=True)
class AdaptiveDetection(Detection):
    evidence: ChannelEvidence  # kept for the combined result


def event_lengths_s(night: Night) -> tuple[float, Array]:
    """The shortest event, and the lengths of the windows that are tried."""
    period_s = night.clearest.period_s
    shortest_s = night.population.shortest_event_s(period_s)
    return shortest_s, evidence.window_lengths_s(max(shortest_s, _FEWEST_BREATHS * period_s))


def depth_and_recovery(events: Events, source: ChannelEvidence) -> dict[str, Array]:
    share = source.levels.amplitude / source.levels.baseline
    margin_s = np.minimum(source.channel.amplitude_window_s / 2, events.duration_s / 4)
    inside = means_between(share, events.onset_s + margin_s, events.end_s - margin_s)
    after = means_between(share, events.end_s, events.end_s + source.channel.period_s)
    return {"drop": 1 - inside, "recovery": after / np.maximum(inside, 0.01)}


def detect(envelope: ChannelEnvelope, night: Night, config: Config) -> AdaptiveDetection:
    settings, channel = config.adaptive, envelope.channel
    is_airflow = channel.role in AIRFLOW_ROLES
    shortest_s, lengths_s = event_lengths_s(night)
    drop = getattr(settings.drops, channel.role if is_airflow else "effort")
    levels = measure_levels(envelope, settings.baseline_s)
    share = levels.share_at_work_rate(channel)
    grades = evidence.breathing_evidence(evidence.contrast(levels, lengths_s, night.clearest.period_s), drop)
    apnea_drop = settings.apnea_drop if is_airflow else settings.chest_apnea_drop
    apneas = clear_apneas(channel, levels, share, shortest_s, apnea_drop)
    source = ChannelEvidence(channel, levels, share, grades, apneas)
    score = grades - evidence.length_penalty(lengths_s)
    events = pick_events(score, lengths_s, settings.threshold, apneas, channel.valid, channel).events
    counted = night.counted & channel.valid
    events = in_runs(
        counted_events(events, counted, channel.valid), settings.threshold + settings.lone_event_margin
    )
    events = events.with_evidence(depth_and_recovery(events, source))
    baseline = np.where(channel.valid, levels.baseline * levels.gain, np.nan)
    amplitude = np.where(channel.valid, levels.amplitude * levels.gain, np.nan)
    trace = Trace(amplitude, baseline, baseline * (1 - drop))
    return AdaptiveDetection("adaptive", channel.name, events, counted, trace, evidence=source)
