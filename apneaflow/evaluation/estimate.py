"""What a calibration makes of a night without stages: its sleep, its index and that index's range.

A run and the cross-validation of `calibrate` both call `estimate_night`, so they cannot differ.
"""

from dataclasses import dataclass

import numpy as np

from apneaflow.config.calibration import (
    ANY_SETTINGS,
    CLOCK_FEATURES,
    FEATURES,
    Calibration,
    IndexLine,
    NightKind,
    WakeModel,
)
from apneaflow.config.names import EPOCH_S, ERROR_OFFSET_PER_HOUR, LEAST_SLEEP_SHARE, SERIOUS, SEVERITIES
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.indices import counts_for_class, severity
from apneaflow.model.night_time import Rate, hours_of, lie_within
from apneaflow.model.types import Events, Row

# In SDs of the epochs that were learned from. An epoch's feature is cut off here, so that no single one
# decides. A whole night whose mean lies beyond is unlike the learned ones.
_FARTHEST_SD = 3


def each_second(by_epoch: Array, seconds: int) -> Array:
    """Turn a value for each epoch into one for each of the night's seconds."""
    return np.repeat(by_epoch, EPOCH_S)[:seconds]


@dataclass(frozen=True)
class UnstagedNight:
    """All that a calibration needs of a night. It is small, so that a lab's nights fit in memory together."""

    kind: NightKind
    simulated: bool
    features: Array  # a row for each epoch
    counted: Array  # the seconds that count without a calibration
    events: Events
    index: Row  # its row of `indices`, without a calibration

    def rate_in(self, epochs: Array) -> Rate:
        """Count the events in the counted time of the chosen epochs."""
        seconds = self.counted & each_second(epochs, len(self.counted))
        return Rate(lie_within(self.events.moments_s, seconds), hours_of(seconds))


@dataclass(frozen=True)
class Estimate:
    """What a calibration makes of one night."""

    wake_chances: Array  # for each epoch
    columns: Row  # the index, its class and its range, as in `indices`
    hides_disease: bool  # it is normal, but is moderate or severe as an REI or with all time counted
    other_class: str | None  # the class as an REI or with all time counted, if it differs enough for a flag


def is_asleep(wake_chances: Array) -> Array:
    return wake_chances <= 0.5


def standardised(features: Array, means: Array, sds: Array) -> Array:
    """A feature that is missing speaks neither for sleep nor for wake."""
    return np.asarray(np.nan_to_num((features - means) / sds).clip(-_FARTHEST_SD, _FARTHEST_SD))


def _model_arrays(night: UnstagedNight, model: WakeModel) -> tuple[Array, Array, Array, Array]:
    """Give the night's features that the model uses, and their means, SDs and weights."""
    means, sds, weights = np.array(list(model.features.values()), dtype=np.float32).reshape(-1, 3).T
    return night.features[:, [FEATURES.index(name) for name in model.features]], means, sds, weights


def wake_chances(night: UnstagedNight, model: WakeModel) -> Array:
    """Give the chance that each epoch is wake."""
    features, means, sds, weights = _model_arrays(night, model)
    log_odds = model.intercept + standardised(features, means, sds) @ weights
    # This is the logistic function, in a form that never overflows.
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2)


def _unlike_features(night: UnstagedNight, model: WakeModel) -> list[str]:
    """Name the features in which the night lies far from the learned ones.

    The clock is not judged: it runs on while a bed is empty, or a sensor off.
    """
    features, means, sds, _ = _model_arrays(night, model)
    known_epochs = np.maximum(np.count_nonzero(~np.isnan(features), axis=0), 1)
    distances = np.abs(np.nansum((features - means) / sds, axis=0)) / known_epochs
    far = [name for name, distance in zip(model.features, distances, strict=True) if distance > _FARTHEST_SD]
    return sorted({name.rpartition("_")[0].replace("_", " ") for name in far if name not in CLOCK_FEATURES})


def on_scorers_scale(per_hour: float, line: IndexLine | None) -> float:
    """Apply the line. Beyond the rates that it was fitted to, keep its last ratio, so zero stays zero."""
    if line is None:
        return per_hour
    nearest = min(max(per_hour, line.lowest_per_hour), line.highest_per_hour)
    return float(max(0, line.intercept + line.slope * nearest**0.5) ** 2 * per_hour / nearest)


def measured_range(index: float, factor: float) -> list[float]:
    """Give the lowest and the highest index that the scorer is likely to find."""
    shifted = index + ERROR_OFFSET_PER_HOUR
    return [max(0, shifted / factor - ERROR_OFFSET_PER_HOUR), shifted * factor - ERROR_OFFSET_PER_HOUR]


def _range_ends(index: float, night: UnstagedNight, calibration: Calibration) -> list[float]:
    """Without a measured range, the REI's assumed one is widened to hold the estimate with some margin."""
    if calibration.range_factor is not None:
        return measured_range(index, calibration.range_factor)
    rei, low, high = (night.index[f"events_per_hour{end}"] for end in ("", "_low", "_high"))
    # The estimate gets the REI's spread over thresholds, without its allowance for unknown sleep.
    spread = [index * end / rei for end in (low, high * LEAST_SLEEP_SHARE) if rei]
    return [index, low, high, *spread, on_scorers_scale(high, calibration.line)]


def index_columns(night: UnstagedNight, rate: Rate, calibration: Calibration, config: Config) -> Row:
    """Put a rate on the scorer's scale, and give it with its class and range as columns of `indices`."""
    population = config.rules_for(night.kind.population)
    index = on_scorers_scale(rate.per_hour or 0, calibration.line)
    ends = _range_ends(index, night, calibration)
    # A child's class leaves out the central apneas' share of the index.
    share = rate.only(counts_for_class(night.events, population)).count / rate.count if rate.count else 1
    grade, *at_ends = (severity(share * value, population) for value in (index, *ends))
    has_class = night.index["severity"] is not None
    return {
        "events_per_hour": index,
        "events_per_hour_low": min(ends),
        "events_per_hour_high": max(ends),
        "severity": grade if has_class else None,
        "is_borderline": len(set(at_ends)) > 1 if has_class else None,
    }


def kind_difference(kind: NightKind, made_for: NightKind) -> str | None:
    """Describe the first thing in which a night differs from those that a calibration was made for."""

    def shown(value: str | tuple[str, ...] | None) -> str:
        return (", ".join(value) if isinstance(value, tuple) else value) or "default"

    for (name, value), (_, wanted) in zip(kind, made_for, strict=True):
        if wanted not in (value, ANY_SETTINGS):
            return f"it differs in its {name.replace('_', ' ')} ({shown(value)}; expected: {shown(wanted)})"
    return None


def is_far_under(grade: str | None, other: str | None) -> bool:
    """Say whether `grade` is normal while `other` is not, or lies at least two classes under it."""
    if grade is None or other is None:
        return False
    return SEVERITIES.index(other) - SEVERITIES.index(grade) >= (1 if grade == "normal" else 2)


def estimate_night(night: UnstagedNight, calibration: Calibration, config: Config) -> Estimate | str:
    """Estimate the night's sleep and index, or say why this calibration does not hold for it."""
    if difference := kind_difference(night.kind, calibration.made_for):
        return difference
    if calibration.simulated and not night.simulated:
        return "it is a real night, and the calibration is of simulated ones"
    if unlike := _unlike_features(night, calibration.wake):
        return f"it is unlike the nights that were learned from, in its {', '.join(unlike)}"
    chances = wake_chances(night, calibration.wake)
    rate = night.rate_in(is_asleep(chances))
    if rate.per_hour is None or rate.hours < config.quality.min_hours:
        return f"only {rate.hours:.1f} h of it would count as sleep"
    columns, line = index_columns(night, rate, calibration, config), calibration.line
    grade, rei_grade = columns["severity"], night.index["severity"]
    if line and rate.per_hour < line.lowest_per_hour and rei_grade == "normal" and grade != "normal":
        estimate = f"{columns['events_per_hour']:.1f}, {grade}"
        return f"it learned from no night with so few events. Its untested estimate would be {estimate}"
    all_time = night.rate_in(np.ones(len(chances), dtype=bool))
    without_wake = index_columns(night, all_time, calibration, config)["severity"]
    # Wake usually raises the index, so that is a doubt only if little sleep is left.
    is_raised = is_far_under(without_wake, grade) and rate.hours < LEAST_SLEEP_SHARE * all_time.hours
    other_class = None
    if is_raised or is_far_under(grade, without_wake):
        other_class = without_wake
    elif grade != "normal" and is_far_under(grade, rei_grade):  # the line may turn a mild REI normal
        other_class = rei_grade
    hides_disease = grade == "normal" and (rei_grade in SERIOUS or without_wake in SERIOUS)
    return Estimate(chances, columns, hides_disease, other_class)
