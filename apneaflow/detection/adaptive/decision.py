"""Decide which dips in breathing are events."""

from dataclasses import dataclass

import numpy as np

from apneaflow.config.detectors import Adaptive
from apneaflow.config.names import CONFIRMING_FALL_PERCENT
from apneaflow.detection.adaptive.dips import Dips
from apneaflow.dsp.intervals import Array, values_at
from apneaflow.model.night_time import NightTime


@dataclass(frozen=True)
class Signs:
    """What is known of each dip beside the breathing."""

    fall_percent: Array  # the fall of SpO2 after the dip: 0 for none, NaN where SpO2 is unknown
    is_aroused: Array
    time: NightTime  # only a dip that starts in counted time can keep another one company


def _company(times_s: Array, is_clear: Array, settings: Adaptive) -> Array:
    """From 0 for a dip that stands alone, to 1 for one among `company_count` other clear ones."""
    first, stop = (
        np.searchsorted(times_s[is_clear], times_s + side * settings.company_within_s) for side in (-1, 1)
    )
    return np.asarray(np.minimum((stop - first - is_clear) / settings.company_count, 1))


def decide(
    dips: Dips, signs: Signs, settings: Adaptive, threshold: float, margin_share: float = 1
) -> tuple[Array, Array]:
    """Give the evidence that each dip has, and the evidence that it needs to be an event.

    Every event of `adaptive` is decided here. Steps 1 and 2 have been taken by `find_dips`.

    1. A silence of the shortest event's length, on airflow or else on the chest, is an apnea, and extends
       over the reduced breaths that adjoin it. Between the apneas, the other dips are the runs without a
       normal breath that together have most evidence.
    2. A dip's evidence is its drop over the sensor's convincing drop, pooled over airflow and chest.
    3. A fall of SpO2 adds evidence in proportion to its depth. An arousal adds as much as a fall of 3%.
    4. Unless it is an apnea on airflow, it loses evidence for a movement shortly before or after it.
    5. A dip is confirmed by a fall of 3%, by an arousal, or by being an apnea on airflow. It then needs
       only `threshold`.
    6. Any other dip may be chance. On the cannula alone it never counts. Else it also needs a margin, which
       is larger in irregular breathing, in a sleeper who moves often, and if SpO2 is known.
    7. True events come in series, so clear events nearby take the margin away. In staged sleep they also
       make up for the movement, which is then an arousal. Where SpO2 is known, only apneas and confirmed
       dips are clear.

    Steps 4, 6 and 7 follow the Sleep Heart Health Study's manual, which distrusts a lone event after a
    movement and accepts a doubtful one in a series.

    No step lets more evidence remove an event, nor a steady SpO2 add one. `margin_share` scales the margin
    where SpO2 is unknown, to show how much rests on it.
    """
    has_spo2, weight = ~np.isnan(signs.fall_percent), settings.desaturation_weight
    from_spo2 = weight * np.nan_to_num(signs.fall_percent) / CONFIRMING_FALL_PERCENT
    evidence = dips.evidence + from_spo2 + weight * signs.is_aroused
    evidence = np.where(dips.is_airflow_apnea, np.maximum(evidence, threshold), evidence)
    penalties = settings.movement_penalty * dips.movement * ~dips.is_airflow_apnea

    is_confirmed = (signs.fall_percent >= CONFIRMING_FALL_PERCENT) | signs.is_aroused | dips.is_airflow_apnea
    thresholds = np.where(dips.is_cannula_only & ~is_confirmed, np.inf, threshold)
    fidgeting = settings.fidgeting_margin * np.minimum(dips.moving_share / settings.fidgeting_share, 1)
    margins = dips.irregularity * (settings.lone_event_margin + fidgeting) + weight * has_spo2
    margins[is_confirmed] = 0

    shares = np.where(has_spo2, 1, margin_share)
    is_clear = evidence - penalties >= thresholds + shares * np.minimum(margins, settings.clear_event_margin)
    is_clear &= values_at(signs.time.counted, dips.runs.onset_s) & (is_confirmed | dips.is_apnea | ~has_spo2)
    loneness = 1 - _company(dips.runs.onset_s, is_clear, settings)
    evidence -= penalties * (1 if signs.time.stages is None else loneness)
    return evidence, thresholds + shares * margins * loneness
