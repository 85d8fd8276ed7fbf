"""What a signal with an unknown label is, by its unit and its values."""

import re
from typing import NamedTuple

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.config.sleep import Therapy
from apneaflow.dsp.filters import band_pass, fill_gaps, resample
from apneaflow.dsp.intervals import Array, long_runs
from apneaflow.io.channel_vocabulary import (
    PRESSURE_UNITS,
    has_therapy_word,
    is_look_alike,
    role_behind_prefix,
)
from apneaflow.io.parsed import Source
from apneaflow.model.types import WORK_RATE_HZ
from apneaflow.preprocess.quality import measure_rhythm
from apneaflow.system.text import fold

_SPO2_WORDS = re.compile("s[ap][o0]2|sat|ox[iy]")
_OTHER_PERCENTS = re.compile("batt|akku|humid|feucht")  # these are plainly no SpO2, and need no flag
_PRESSURE_WORDS = re.compile("pres|druc?k|tryc?k")
_OTHER_PRESSURES = re.compile("o?eso|^pes|gas|pga|pdi|epi|cuff|cvp|icp")
_SPO2_PERCENT = (70, 100.5)  # even a sick patient's SpO2 lies here for most of the night
_NEARLY_ALL = 0.9  # for this share of the night, a mask's pressure is either zero or at therapy's level
_BLOCK_S = 20  # breathing averages out over this time, so a cannula's pressure is zero
_ZERO_CMH2O = 1  # a smaller pressure is a sensor's offset
_PASCALS_IN_CMH2O = 98
_FASTEST_PRESSURE_HZ = 32  # a faster signal is read only if its unit or its name suggests a pressure
_NEVER_BREATHING = re.compile(r"e[eomck]g|^(fp|[fcpot])[\dz]|^[lr]oc|^e[12]|leg|chin|hypno|light")
_EXAMINED_S = 1200  # a part of the night is enough to show a rhythm, and is quick to examine
_SHORTEST_S = 60  # a shorter signal has too few breaths to show a rhythm
_LEAST_POWER_SHARE = 0.4  # a signal with less in the breathing band only carries a trace of the breathing


class Guess(NamedTuple):
    role: str
    is_sure: bool  # the signal may be used without asking
    is_named: bool = True  # the signal's label has a word for that role


def in_cmh2o(values: Array, unit: str) -> Array:
    """Convert pascals. The other units of pressure, mbar and hPa, are within 2% of cmH2O."""
    return values / _PASCALS_IN_CMH2O if unit.strip() == "Pa" else values


def _block_medians(source: Source) -> Array:
    samples, width = source.read().samples, max(1, round(_BLOCK_S * source.rate_hz))
    blocks = np.nan_to_num(samples[: len(samples) // width * width]).reshape(-1, width)
    return np.asarray(np.median(blocks, axis=1))


def breathes(source: Source, config: Config, at_s: float | None = None) -> bool:
    """Whether a breathing rhythm makes up much of the signal's power, in its middle or around `at_s`."""
    if source.rate_hz < 2 or _NEVER_BREATHING.search(fold(source.label)):
        return False
    samples = source.read().samples
    seconds = min(_EXAMINED_S, int(len(samples) / source.rate_hz))
    count = round(seconds * source.rate_hz)
    centre = len(samples) // 2 if at_s is None else round(at_s * source.rate_hz)
    middle = fill_gaps(samples[max(0, min(centre - count // 2, len(samples) - count)) :][:count])
    if seconds < _SHORTEST_S or np.ptp(middle) == 0:
        return False
    slow = resample(middle - np.median(middle), source.rate_hz, WORK_RATE_HZ, seconds * WORK_RATE_HZ)
    band_hz, least_db = config.adult.breathing_band_hz, config.quality.min_rhythm_db
    # Power under the band is drift, which a DC-coupled belt has too; power above it is not breathing.
    within, above = np.var(band_pass(slow, WORK_RATE_HZ, band_hz)), np.var(middle) - np.var(slow)
    above += np.var(band_pass(slow, WORK_RATE_HZ, (band_hz[1], WORK_RATE_HZ)))
    is_rhythmic = np.median(measure_rhythm(slow, band_hz, least_db).height_db) >= least_db
    return bool(is_rhythmic and within > _LEAST_POWER_SHARE * (within + above))


def _as_spo2(source: Source, is_named: bool) -> Guess | None:
    name, has_unit = fold(source.label), source.unit.strip() == "%"
    if is_look_alike(source.label) or _OTHER_PERCENTS.search(name) or _NEVER_BREATHING.search(name):
        return None
    if fold(source.unit) and not is_named and not _SPO2_WORDS.search(name):
        return None
    values = _block_medians(source)
    is_reading = (values >= _SPO2_PERCENT[0]) & (values <= _SPO2_PERCENT[1])
    guess = Guess("spo2", has_unit or is_named, bool(_SPO2_WORDS.search(name)))
    return guess if len(values) and is_reading.mean() > 0.5 else None


def _as_mask_pressure(source: Source, settings: Therapy) -> Guess | None:
    """Be sure only of a pressure that steps up from zero. A level all night may be any sensor's offset."""
    name, has_unit = fold(source.label), fold(source.unit) in PRESSURE_UNITS
    is_named = _PRESSURE_WORDS.search(name) or has_therapy_word(source.label)
    may_lack_unit = not source.unit.strip() and (is_named or source.rate_hz <= _FASTEST_PRESSURE_HZ)
    if _OTHER_PRESSURES.search(name) or not (has_unit or may_lack_unit):
        return None
    values = in_cmh2o(_block_medians(source), source.unit)
    is_on = (values >= settings.pressure_cmh2o[0]) & (values <= settings.pressure_cmh2o[1])
    is_off, blocks = np.abs(values) < _ZERO_CMH2O, settings.shortest_s / _BLOCK_S
    if not long_runs(is_on, blocks).any():
        return None
    steps_up = long_runs(is_off, blocks).any() and np.mean(is_on | is_off) >= _NEARLY_ALL
    guess = Guess("mask_pressure", bool(has_unit and steps_up), has_therapy_word(source.label))
    return guess if has_unit or is_named or steps_up else None


def guess_role(source: Source, missing: set[str], config: Config) -> Guess | None:
    """Guess which of the `missing` roles a signal has. A name counts only if the values bear it out."""
    named = role_behind_prefix(source.label, source.unit)
    if named and named in missing - {"spo2"}:
        return Guess(named, is_sure=True) if breathes(source, config) else None
    if "spo2" in missing and (guess := _as_spo2(source, is_named=named == "spo2")):
        return guess
    return _as_mask_pressure(source, config.therapy) if "mask_pressure" in missing else None
