"""What a signal with an unknown label is, by its unit and its values: SpO2, or a therapy mask's pressure."""

import re
from typing import NamedTuple

import numpy as np

from apneaflow.config.sleep import Therapy
from apneaflow.dsp.intervals import Array, long_runs
from apneaflow.io.channel_vocabulary import PRESSURE_UNITS, has_therapy_word, is_look_alike
from apneaflow.io.parsed import Source
from apneaflow.text import fold

_SPO2_WORDS = re.compile("s[ap][o0]2|sat|ox[iy]")
_OTHER_PERCENTS = re.compile("batt|akku|humid|feucht|fio2|[rv]s?o2|sto2|signal|effic|perf|conf")
_PRESSURE_WORDS = re.compile("pres|druc?k|tryc?k")
_OTHER_PRESSURES = re.compile("o?eso|^pes|gas|pga|pdi|epi|cuff|cvp|icp")
_SPO2_PERCENT = (70, 100)
_USUAL_SPO2_PERCENT = 85  # or more, in the median of a night
_NEARLY_ALL = 0.9
_FEWEST_TURNS = 4  # SpO2 falls and recovers, where a battery only falls
_BLOCK_S = 20  # breathing averages out, so a cannula's pressure is zero
_ZERO_CMH2O = 1
_PASCALS_IN_CMH2O = 98


class Guess(NamedTuple):
    role: str
    is_sure: bool


def in_cmh2o(values: Array, unit: str) -> Array:
    return values / _PASCALS_IN_CMH2O if unit.strip() == "Pa" else values


def _block_medians(source: Source) -> Array:
    samples, width = source.read().samples, max(1, round(_BLOCK_S * source.rate_hz))
    blocks = np.nan_to_num(samples[: len(samples) // width * width]).reshape(-1, width)
    return np.asarray(np.median(blocks, axis=1))


def _as_spo2(source: Source) -> Guess | None:
    name, has_unit = fold(source.label), source.unit.strip() == "%"
    if is_look_alike(source.label) or _OTHER_PERCENTS.search(name):
        return None
    if not has_unit and not _SPO2_WORDS.search(name):
        return None
    values = _block_medians(source)
    is_reading = (values >= _SPO2_PERCENT[0]) & (values <= _SPO2_PERCENT[1] + 0.5)
    if not len(values) or is_reading.mean() <= 0.5 or np.median(values[is_reading]) < _USUAL_SPO2_PERCENT:
        return None
    is_dropout = (values <= 1) | (values > _SPO2_PERCENT[1] + 0.5)
    steps = np.diff(np.rint(values[is_reading]))
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    is_typical = np.mean(is_reading | is_dropout) >= _NEARLY_ALL and turns >= _FEWEST_TURNS
    return Guess("spo2", bool(has_unit and (is_typical or _SPO2_WORDS.search(name))))


def _as_mask_pressure(source: Source, settings: Therapy) -> Guess | None:
    """A level all night may be another pressure's offset. A step up from zero is a mask's alone."""
    name, has_unit = fold(source.label), fold(source.unit) in PRESSURE_UNITS
    is_named = _PRESSURE_WORDS.search(name) or has_therapy_word(source.label)
    if _OTHER_PRESSURES.search(name) or not (has_unit or (is_named and not fold(source.unit))):
        return None
    values = in_cmh2o(_block_medians(source), source.unit)
    is_on = (values >= settings.pressure_cmh2o[0]) & (values <= settings.pressure_cmh2o[1])
    is_off, blocks = np.abs(values) < _ZERO_CMH2O, settings.shortest_s / _BLOCK_S
    if not long_runs(is_on, blocks).any():
        return None
    steps_up = long_runs(is_off, blocks).any() and np.mean(is_on | is_off) >= _NEARLY_ALL
    return Guess("mask_pressure", bool(has_unit and steps_up))


def guess_role(source: Source, missing: set[str], settings: Therapy) -> Guess | None:
    """Samples are only read where the unit or a word of the label gives a reason."""
    spo2 = _as_spo2(source) if "spo2" in missing else None
    return spo2 or (_as_mask_pressure(source, settings) if "mask_pressure" in missing else None)
