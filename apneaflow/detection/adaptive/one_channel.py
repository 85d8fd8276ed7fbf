"""`adaptive` on one channel, and the decision from evidence to events, which `combined` shares."""

from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.config.schema import Config
from apneaflow.detection.adaptive.baseline import Levels, measure_levels
from apneaflow.detection.adaptive.evidence import clear_apneas, convincing_drop, score_candidates
from apneaflow.detection.adaptive.runs import Limits, Runs, apneas_held, best_runs, extended, possible_runs
from apneaflow.dsp.intervals import Array, values_at
from apneaflow.model import ENVELOPE_RATE_HZ, ChannelEnvelope, Detection, Events, Night, Trace
from apneaflow.names import GRADED
from apneaflow.night_time import NightTime

_CLEAR_APNEA_EVIDENCE = 1.5  # times the threshold: the least that a clear apnea gets
_CONFIDENCE_SLOPE = 3.0
_FIDGET_REACH_S = 300


@dataclass(frozen=True)
class Candidates:
    """A night's possible runs, and everything that decides which of them are events."""

    runs: Runs
    evidence: Array  # for each run, as are `margins` and `columns`
    margins: Array  # further evidence that a run needs if it stands alone
    columns: dict[str, Array]  # of the `events` table
    apneas: Runs
    is_reduced: Array  # at ENVELOPE_RATE_HZ
    limits: Limits
    time: NightTime


def with_clear_apneas(
    evidence: Array, movement_penalty: Array, apnea_count: int, is_airflow: Array | bool, settings: Adaptive
) -> Array:
    """The evidence less the penalty, with a floor for the clear apneas, which are the last runs.

    On the chest the penalty still applies: a silence beside a movement may be a posture with little gain.
    """
    is_apnea = np.arange(len(evidence)) >= len(evidence) - apnea_count
    floor = _CLEAR_APNEA_EVIDENCE * settings.threshold - np.where(is_airflow, 0, movement_penalty)
    return np.asarray(np.maximum(evidence - movement_penalty, np.where(is_apnea, floor, -np.inf)))


def isolated_event_margins(levels: Levels, found: Runs, settings: Adaptive) -> Array:
    """Irregular breathing gives dips by chance, and more so in a sleeper who moves often."""
    middles_s = (found.starts + found.stops) / 2 / ENVELOPE_RATE_HZ
    irregularity = values_at(levels.irregularity, middles_s * ENVELOPE_RATE_HZ)
    moving_share = levels.moving_shares.between(middles_s - _FIDGET_REACH_S, middles_s + _FIDGET_REACH_S)
    fidgeting = np.minimum(moving_share / settings.fidgeting_share, 1)
    return np.asarray(irregularity * (settings.lone_event_margin + settings.fidgeting_margin * fidgeting))


def _without_chance_dips(
    candidates: Candidates, chosen: Array, threshold: float, settings: Adaptive
) -> Array:
    """True events come in series, so each clear one nearby takes a part of the margin away."""
    times_s = candidates.runs.starts[chosen] / ENVELOPE_RATE_HZ
    surplus, margins = candidates.evidence[chosen] - threshold, candidates.margins[chosen]
    is_clear = (surplus >= np.minimum(margins, settings.clear_event_margin)) & values_at(
        candidates.time.counted, times_s
    )
    first, stop = (
        np.searchsorted(times_s[is_clear], times_s + side * settings.company_within_s) for side in (-1, 1)
    )
    neighbours_share = np.minimum((stop - first - is_clear) / settings.company_count, 1)
    return np.asarray(chosen[surplus >= margins * (1 - neighbours_share)])


def decide(
    candidates: Candidates, threshold: float, settings: Adaptive
) -> tuple[Events, tuple[Array, Array]]:
    """Choose the events among the candidates. Every event of `adaptive` is decided here.

    1. Of the runs whose evidence reaches `threshold`, take those that do not overlap and together have most.
    2. Drop each that lacks its margin, which is smaller the more clear events lie nearby.
    3. Extend the rest over the reduced breaths that adjoin them.
    4. Call one an apnea if it holds a clear silence, and else a hypopnea.

    Returns the events, and the onset and end in seconds of the silence in each apnea.
    """
    chosen = best_runs(candidates.runs, candidates.evidence, threshold, candidates.limits.gap)
    chosen = _without_chance_dips(candidates, chosen, threshold, settings)
    found = extended(candidates.runs.take(chosen), candidates.is_reduced, candidates.limits)
    is_apnea, silences = apneas_held(found, candidates.apneas)
    evidence = candidates.evidence[chosen]
    columns = {name: values[chosen] for name, values in candidates.columns.items()}
    columns |= {
        "evidence": evidence,
        "confidence": 1 / (1 + np.exp(-_CONFIDENCE_SLOPE * (evidence - threshold))),
    }
    types = np.where(is_apnea, "apnea", "hypopnea").astype(object)
    events = Events(found.starts / ENVELOPE_RATE_HZ, found.lengths_s, types, columns)
    return events, (silences.starts / ENVELOPE_RATE_HZ, silences.stops / ENVELOPE_RATE_HZ)


@dataclass(frozen=True, kw_only=True)
class AdaptiveDetection(Detection):
    """With the parts of the work that the combined result uses again."""

    levels: Levels
    apneas: Runs


def _trace(levels: Levels, drop: float) -> Trace:
    envelope = levels.envelope
    baseline = np.where(levels.channel.valid, (levels.baseline * envelope.gain)[::ENVELOPE_RATE_HZ], np.nan)
    return Trace((envelope.amplitude * envelope.gain)[::ENVELOPE_RATE_HZ], baseline, baseline * (1 - drop))


def detect(envelope: ChannelEnvelope, night: Night, config: Config) -> AdaptiveDetection:
    settings, channel = config.adaptive, envelope.channel
    levels, limits = measure_levels(envelope, settings), Limits.of(channel, night, config)
    apneas = clear_apneas(levels, limits, settings)
    found = possible_runs(envelope.amplitude / levels.large, levels.irregularity, apneas, limits)
    scores = score_candidates(levels, found, settings)
    evidence = with_clear_apneas(
        scores.evidence, scores.movement_penalty, len(apneas), channel.is_airflow, settings
    )
    candidates = Candidates(
        runs=found,
        evidence=evidence,
        margins=isolated_event_margins(levels, found, settings),
        columns={"drop": scores.drop, "recovery": scores.recovery},
        apneas=apneas,
        is_reduced=levels.share < 1 - settings.reduced_drop,
        limits=limits,
        time=night.time_on(channel),
    )

    def events_at(factor: float) -> Events:
        return decide(candidates, factor * settings.threshold, settings)[0]

    detection = Detection.of("adaptive", channel.name, events_at, candidates.time, config)
    detection = replace(
        detection, trace=_trace(levels, convincing_drop(channel, settings)), hypopnea_rule=GRADED
    )
    return AdaptiveDetection(**vars(detection), levels=levels, apneas=apneas)
