"""Find the dips in breathing, and the evidence that breathing gives for each.

SpO2 and arousals play no part here. So they can change which dips count, but never where the dips lie.
"""

from dataclasses import dataclass

import numpy as np

from apneaflow.detection.adaptive.montage import Montage
from apneaflow.detection.adaptive.runs import Limits, Runs, best_runs, extended, possible_runs
from apneaflow.dsp.intervals import Array, cover, means_between, values_at
from apneaflow.model.types import ENVELOPE_RATE_HZ, Channel, Events


@dataclass(frozen=True)
class Dips:
    """The dips in order of time and without overlap. Each array has a value for each dip."""

    runs: Runs
    cores: Runs  # the same, but of an apnea only its silence
    is_apnea: Array
    is_airflow_apnea: Array
    is_cannula_only: Array  # the thermistor and the chest carry on, as in mouth breathing
    is_shown: Array  # a row for each channel: whether it dips against the breaths beside it
    evidence: Array
    movement: Array  # how much the sleeper moves shortly before or after, from 0 to 1
    irregularity: Array  # 0 for steady breathing to 1
    moving_share: Array  # the share of the time within `company_within_s` in which the sleeper moves
    events: Events  # the dips as apneas and hypopneas, with their columns of the `events` table


def _cores(montage: Montage, limits: Limits) -> tuple[Runs, Array]:
    """Find the silences and the best runs between them, in order of time, and say which are silences."""
    silences, share = montage.silences(limits), montage.share(montage.weights)
    hypopneas = possible_runs(share, montage.clearest.irregularity, limits)
    is_silent = cover(silences.starts, silences.stops, len(share))
    hypopneas = hypopneas.take(means_between(is_silent, hypopneas.starts - 1, hypopneas.stops + 1) == 0)
    evidence = montage.pooled(montage.evidence(montage.drops(hypopneas)), montage.weights_in(hypopneas))
    hypopneas = hypopneas.take(best_runs(hypopneas, evidence - montage.settings.least_breathing_evidence))
    starts, stops = np.append(hypopneas.starts, silences.starts), np.append(hypopneas.stops, silences.stops)
    order = np.argsort(starts)
    return Runs(starts, stops).take(order), order >= len(hypopneas)


def _moving_share(channel: Channel, starts_s: Array, stops_s: Array) -> Array:
    assert channel.moving is not None
    return means_between(channel.moving, starts_s, stops_s)


def _movements(montage: Montage, cores: Runs, limits: Limits) -> Array:
    """For each channel and run: from 0 for no movement beside it, to 1 for one as long as an event."""
    reach_s = montage.settings.movement_within_s
    starts_s = np.array([cores.onset_s - reach_s, cores.end_s])
    shares = [_moving_share(channel, starts_s, starts_s + reach_s) for channel in montage.channels]
    return np.asarray(np.minimum(np.sum(shares, axis=1) * reach_s * ENVELOPE_RATE_HZ / limits.shortest, 1))


def find_dips(montage: Montage, limits: Limits) -> Dips:
    """Find the dips and their evidence from breathing: steps 1 and 2 of `decide`."""
    settings = montage.settings
    cores, is_apnea = _cores(montage, limits)
    middles, weights = (cores.starts + cores.stops) // 2, montage.weights_in(cores)
    is_seen, is_silent = weights > 0, is_apnea & montage.is_leading[:, middles]
    drops = montage.drops(cores)
    drops[is_silent] = montage.silence_drops(cores.take(is_apnea))[is_silent[:, is_apnea]]
    by_channel = montage.evidence(drops)
    shows_dip = is_seen & (by_channel >= settings.least_breathing_evidence)

    # Of the silent channels, or else of all, the one with most evidence speaks for the dip.
    deciding = np.where(np.where(is_apnea, is_silent, is_seen), by_channel, -np.inf).argmax(axis=0)
    chosen = deciding, np.arange(len(cores))
    is_airflow_apnea = is_apnea & montage.is_airflow[deciding]

    has_thermistor = is_seen[montage.roles == "thermistor"].any(axis=0)
    reach_s = settings.company_within_s
    whole = extended(cores, is_apnea, montage.is_reduced(), limits)
    types = np.where(is_apnea, "apnea", "hypopnea").astype(object)
    columns = {
        "sensor": np.array([channel.name for channel in montage.channels], dtype=object)[deciding],
        "drop": drops[chosen],
        "recovery": montage.recoveries(cores)[chosen],
        "channels_agreeing": shows_dip.sum(axis=0),
    }
    return Dips(
        runs=whole,
        cores=cores,
        is_apnea=is_apnea,
        is_airflow_apnea=is_airflow_apnea,
        is_cannula_only=has_thermistor & ~shows_dip[montage.roles != "nasal_pressure"].any(axis=0),
        is_shown=shows_dip,
        evidence=np.where(is_airflow_apnea, by_channel[chosen], montage.pooled(by_channel, weights)),
        movement=(_movements(montage, cores, limits) * is_seen).max(axis=0),
        irregularity=values_at(montage.clearest.irregularity, middles),
        moving_share=_moving_share(montage.clearest.channel, cores.onset_s - reach_s, cores.end_s + reach_s),
        events=Events(whole.onset_s, whole.end_s - whole.onset_s, types, columns),
    )
