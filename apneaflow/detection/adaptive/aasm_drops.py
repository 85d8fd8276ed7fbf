"""How far each dip's breathing drops by the scoring manual's measure, on the sensors that the manual names.

A drop is the fall in breath size that lasts for the shortest event, against the manual's baseline.
"""

import numpy as np

from apneaflow.config.detectors import Aasm
from apneaflow.config.names import APNEA_SENSORS, EFFORT_ROLES, MEASURING_FLOW, SENSOR_KINDS
from apneaflow.config.schema import Config
from apneaflow.detection.adaptive.baseline import Levels
from apneaflow.detection.adaptive.dips import Dips
from apneaflow.detection.adaptive.montage import Montage
from apneaflow.detection.adaptive.runs import Limits, Runs
from apneaflow.dsp.filters import moving_max
from apneaflow.dsp.intervals import Array, RunningMeans, cover, means_between
from apneaflow.model.types import ENVELOPE_RATE_HZ

_EDGES_BREATHS = 0.75  # the envelope shows a sudden drop at its full depth for this much less than it lasts


def _baselines(levels: Levels, dips: Runs, settings: Aasm) -> Array:
    """Each dip's baseline: the mean of the two minutes before, without earlier dips, if they are steady.

    Otherwise the manual takes their three largest breaths. One sigh or movement would then make an apnea of a
    hypopnea, so the larger breaths of `levels.baseline` stand in for those.
    """
    sizes, is_seen = levels.sizes, ~levels.is_hidden
    before = dips.starts - settings.baseline_s * ENVELOPE_RATE_HZ, dips.starts

    def mean(values: Array, among: Array) -> Array:
        total, share = RunningMeans(values * among).between(*before), means_between(among, *before)
        return np.asarray(total / np.where(share > 0, share, np.nan))

    is_steady = mean(sizes**2, is_seen) <= (1 + settings.steady_variation**2) * mean(sizes, is_seen) ** 2
    usual = mean(sizes, is_seen & ~cover(dips.starts, dips.stops, len(sizes)))
    return np.where(is_steady & ~np.isnan(usual), usual, levels.baseline[dips.starts])


def _drops_on(levels: Levels, dips: Runs, limits: Limits, settings: Aasm) -> Array:
    """Each dip's drop on one sensor, or NaN where that sensor does not work."""
    largest = moving_max(levels.sizes, limits.shortest - _EDGES_BREATHS * levels.breath)
    lowest = np.minimum.reduceat(largest, np.stack((dips.starts, dips.stops), axis=-1).ravel())[::2]
    works = means_between(levels.channel.valid, dips.onset_s, dips.end_s) > 0.5
    return np.where(works, 1 - lowest / _baselines(levels, dips, settings), np.nan)


def _first_known(*drops: Array) -> Array:
    return np.select([~np.isnan(values) for values in drops], drops, np.nan)


def aasm_drops(montage: Montage, dips: Dips, limits: Limits, config: Config) -> tuple[Array, Array]:
    """Give each dip's drop on the manual's sensor for an apnea, and on its sensor for a hypopnea.

    A hypopnea needs its drop on nasal pressure, or else on flow. Only where neither works, or its breaths are
    cut off at its limit, the thermistor or the chest may show it. The chest is the mean of the belts.
    """
    drops = np.array([_drops_on(one, dips.runs, limits, config.aasm) for one in montage.levels])
    # Against its larger breaths, unsteady breathing often looks reduced. So the sensor must show a dip too.
    drops *= dips.is_shown
    clipped_shares = np.array([channel.measures.get("clipped_share", 0) for channel in montage.channels])
    is_clipped = clipped_shares > config.quality.max_clipped_share

    def on(*roles: str, among: Array | bool = True) -> Array:
        chosen = drops[np.isin(montage.roles, roles) & among]
        return np.ma.filled(np.ma.masked_invalid(chosen).mean(axis=0), np.nan)

    chest = _first_known(on(*EFFORT_ROLES), on(*SENSOR_KINDS))
    others = np.fmax.reduce([chest, *map(on, APNEA_SENSORS)])
    recommended = (on(role, among=~is_clipped) for role in MEASURING_FLOW)
    return _first_known(*map(on, APNEA_SENSORS), chest), _first_known(*recommended, others)
