"""How far each dip's breathing drops by the scoring manual's measure, on the sensors that the manual names.

A drop is the fall in breath size that lasts for the shortest event, against the breathing of the two minutes
before. The dips are left out of that baseline, so that it does not sink when they follow each other closely.
"""

import numpy as np

from apneaflow.config.names import APNEA_SENSORS, EFFORT_ROLES, SENSOR_KINDS
from apneaflow.config.schema import Config
from apneaflow.detection.adaptive.baseline import Levels
from apneaflow.detection.adaptive.montage import Montage
from apneaflow.detection.adaptive.runs import Limits, Runs
from apneaflow.dsp.filters import moving_max
from apneaflow.dsp.intervals import Array, RunningMeans, cover, means_between
from apneaflow.model.types import ENVELOPE_RATE_HZ

_EDGES_BREATHS = 0.75  # the envelope shows a sudden drop at its full depth for this much less than it lasts


def _drops_on(levels: Levels, found: Runs, limits: Limits, baseline_s: float) -> Array:
    """NaN where the sensor does not work."""
    sizes = levels.envelope.amplitude
    is_normal = ~levels.is_hidden & ~cover(found.starts, found.stops, len(sizes))
    before = found.starts - baseline_s * ENVELOPE_RATE_HZ, found.starts
    share = RunningMeans(is_normal).between(*before)
    mean = RunningMeans(np.where(is_normal, sizes, 0)).between(*before)
    baselines = np.divide(mean, share, out=levels.baseline[found.starts].astype(float), where=share > 0)

    seen = np.where(levels.is_hidden, levels.baseline, sizes)
    largest = moving_max(seen, limits.shortest - _EDGES_BREATHS * levels.breath)
    lowest = np.minimum.reduceat(largest, np.stack((found.starts, found.stops), axis=-1).ravel())[::2]
    works = means_between(levels.channel.valid, found.onset_s, found.end_s) > 0.5
    return np.where(works, 1 - lowest / baselines, np.nan)


def _first_known(*drops: Array) -> Array:
    return np.select([~np.isnan(values) for values in drops], drops, np.nan)


def aasm_drops(montage: Montage, found: Runs, limits: Limits, config: Config) -> tuple[Array, Array]:
    """On the sensor for an apnea, and on that for a hypopnea.

    A hypopnea needs its drop on nasal pressure, or else on flow. Only where neither works, or its breaths are
    cut off at its limit, the thermistor or the chest may show it. The chest is the mean of the belts.
    """
    drops = np.array([_drops_on(one, found, limits, config.aasm.baseline_s) for one in montage.levels])
    clipped_shares = np.array([channel.measures.get("clipped_share", 0) for channel in montage.channels])
    is_clipped = clipped_shares > config.quality.max_clipped_share

    def on(*roles: str, among: Array | bool = True) -> Array:
        chosen = drops[np.isin(montage.roles, roles) & among]
        return np.ma.filled(np.ma.masked_invalid(chosen).mean(axis=0), np.nan)

    chest = _first_known(on(*EFFORT_ROLES), on(*SENSOR_KINDS))
    others = np.fmax.reduce([chest, *map(on, APNEA_SENSORS)])
    recommended = (on(role, among=~is_clipped) for role in ("nasal_pressure", "flow"))
    return _first_known(*map(on, APNEA_SENSORS), chest), _first_known(*recommended, others)
