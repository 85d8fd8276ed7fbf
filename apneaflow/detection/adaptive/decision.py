"""From possible runs and their evidence to events."""

from dataclasses import dataclass

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.detection.adaptive.baseline import Levels
from apneaflow.detection.adaptive.runs import Limits, Runs, apneas_held, best_runs, extended
from apneaflow.detection.counting import CountedTime
from apneaflow.dsp.intervals import Array, values_at
from apneaflow.model import ENVELOPE_RATE_HZ, Events

_CLEAR_APNEA_EVIDENCE = 1.5  # times the threshold: the least that a clear apnea gets
_CONFIDENCE_SLOPE = 3.0
_FIDGET_REACH_S = 300


@dataclass(frozen=True)
class Case:
    """Everything that decides which of a night's possible runs are events."""

    runs: Runs
    evidence: Array  # for each run, as are `margins` and `columns`
    margins: Array  # further evidence that a run needs if it stands alone
    columns: dict[str, Array]  # of the `events` table
    apneas: Runs
    is_reduced: Array  # at ENVELOPE_RATE_HZ
    limits: Limits
    time: CountedTime


def with_clear_apneas(
    evidence: Array, movement_penalty: Array, apnea_count: int, is_airflow: Array | bool, settings: Adaptive
) -> Array:
    """The evidence less the penalty, with a floor for the clear apneas, which are the last runs.

    On the chest the penalty still applies: a silence beside a movement may be a posture with little gain.
    """
    is_apnea = np.arange(len(evidence)) >= len(evidence) - apnea_count
    floor = _CLEAR_APNEA_EVIDENCE * settings.threshold - np.where(is_airflow, 0, movement_penalty)
    return np.asarray(np.maximum(evidence - movement_penalty, np.where(is_apnea, floor, -np.inf)))


def lone_margins(levels: Levels, found: Runs, settings: Adaptive) -> Array:
    """Irregular breathing gives dips by chance, and more so in a sleeper who moves often."""
    middles_s = (found.starts + found.stops) / 2 / ENVELOPE_RATE_HZ
    irregularity = values_at(levels.irregularity, middles_s * ENVELOPE_RATE_HZ)
    moving_share = levels.moving_shares.between(middles_s - _FIDGET_REACH_S, middles_s + _FIDGET_REACH_S)
    fidgeting = np.minimum(moving_share / settings.fidgeting_share, 1)
    return np.asarray(irregularity * (settings.lone_event_margin + settings.fidgeting_margin * fidgeting))


def _in_company(case: Case, chosen: Array, threshold: float, settings: Adaptive) -> Array:
    """True events come in series, so each clear one nearby takes a part of the margin away."""
    times_s = case.runs.starts[chosen] / ENVELOPE_RATE_HZ
    surplus, margins = case.evidence[chosen] - threshold, case.margins[chosen]
    is_clear = (surplus >= np.minimum(margins, settings.clear_event_margin)) & values_at(
        case.time.counted, times_s
    )
    first, stop = (
        np.searchsorted(times_s[is_clear], times_s + side * settings.company_within_s) for side in (-1, 1)
    )
    company = np.minimum((stop - first - is_clear) / settings.company_count, 1)
    return np.asarray(chosen[surplus >= margins * (1 - company)])


def decide(case: Case, threshold: float, settings: Adaptive) -> tuple[Events, tuple[Array, Array]]:
    """The events, and the onset and end in seconds of the silence in each apnea."""
    chosen = _in_company(
        case, best_runs(case.runs, case.evidence, threshold, case.limits.gap), threshold, settings
    )
    found = extended(case.runs.take(chosen), case.is_reduced, case.limits)
    is_apnea, silences = apneas_held(found, case.apneas)
    evidence = case.evidence[chosen]
    columns = {name: values[chosen] for name, values in case.columns.items()}
    columns |= {
        "evidence": evidence,
        "confidence": 1 / (1 + np.exp(-_CONFIDENCE_SLOPE * (evidence - threshold))),
    }
    types = np.where(is_apnea, "apnea", "hypopnea").astype(object)
    events = Events(found.starts / ENVELOPE_RATE_HZ, found.lengths_s, types, columns)
    return events, (silences.starts / ENVELOPE_RATE_HZ, silences.stops / ENVELOPE_RATE_HZ)
