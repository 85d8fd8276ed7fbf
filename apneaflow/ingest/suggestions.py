"""Signals without a role that look like breathing, and the setting that gives it."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.filters import band_pass, fill_gaps, resample
from apneaflow.ingest.timeline import Part
from apneaflow.io.channel_labels import channel_setting
from apneaflow.io.channel_vocabulary import is_look_alike
from apneaflow.io.parsed import Source
from apneaflow.model import WORK_RATE_HZ, Note
from apneaflow.names import AIRFLOW_ROLES, PSG_ROLES
from apneaflow.preprocess.quality import measure_rhythm
from apneaflow.text import fold

_NEVER_BREATHING = re.compile(r"e[eomck]g|^(fp|[fcpot])[\dz]|^[lr]oc|^e[12]|leg|chin|hypno|light")
_AIRFLOW_WORDS = re.compile("flow|nas|air|therm|cann|ptaf|naf")
_EXAMINED_S = 1200
_SHORTEST_S = 60
_LEAST_POWER_SHARE = 0.4


def _unused(part: Part) -> list[Source]:
    unused = (source for source in part.recording.sources if source.label in part.roles.unmapped)
    return [source for source in unused if not source.problem and not is_look_alike(source.label)]


def _breathes(source: Source, config: Config) -> bool:
    """Whether the middle of the signal has a breathing rhythm that makes up much of its power."""
    if source.rate_hz < 2 or _NEVER_BREATHING.search(fold(source.label)):
        return False
    samples = source.read().samples
    seconds = min(_EXAMINED_S, int(len(samples) / source.rate_hz))
    count = round(seconds * source.rate_hz)
    middle = fill_gaps(samples[max(0, len(samples) - count) // 2 :][:count])
    if seconds < _SHORTEST_S or np.ptp(middle) == 0:
        return False
    slow = resample(middle - np.median(middle), source.rate_hz, WORK_RATE_HZ, seconds * WORK_RATE_HZ)
    band_hz, least_db = config.adult.breathing_band_hz, config.quality.min_rhythm_db
    # Power under the band is drift, which a DC-coupled belt has too; power above it is not breathing.
    within, above = np.var(band_pass(slow, WORK_RATE_HZ, band_hz)), np.var(middle) - np.var(slow)
    above += np.var(band_pass(slow, WORK_RATE_HZ, (band_hz[1], WORK_RATE_HZ)))
    is_rhythmic = np.median(measure_rhythm(slow, band_hz, least_db).height_db) >= least_db
    return bool(is_rhythmic and within > _LEAST_POWER_SHARE * (within + above))


def breathing_labels(parts: Iterable[Part], config: Config) -> list[str]:
    return list(dict.fromkeys(s.label for part in parts for s in _unused(part) if _breathes(s, config)))


def unused_airflow_notes(parts: list[Part], config: Config) -> Iterator[Note]:
    """For a PSG that lacks airflow. A role that the config turns off is not missed."""
    roles = {role for part in parts for role in part.roles.sources} | set(config.channels)
    if roles & {*AIRFLOW_ROLES, "mask_flow"}:
        return
    psg_parts = [part for part in parts if part.roles.sources.keys() & set(PSG_ROLES)]
    named = [s.label for part in psg_parts for s in _unused(part) if _AIRFLOW_WORDS.search(fold(s.label))]
    for label in (named or breathing_labels(psg_parts, config))[:1]:
        remedy = f"If it is, set channels.nasal_pressure, channels.thermistor or channels.flow to '{label}'"
        message = f"scored without airflow, but '{label}' looks like it. {remedy}"
        yield Note("channel", message, True, config=channel_setting("flow", label))
