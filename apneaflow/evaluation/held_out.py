"""How well a calibration does on subjects that it never saw, with and without each of its parts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from apneaflow.config.calibration import CLOCK_FEATURES, Calibration
from apneaflow.config.names import EPOCH_S
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.cohort_agreement import class_agreement, index_agreement
from apneaflow.evaluation.estimate import estimate_night, index_columns
from apneaflow.evaluation.indices import severity
from apneaflow.evaluation.learning import (
    ALL_SLEEP,
    FEWEST_FOR_LINE,
    FEWEST_FOR_RANGE,
    LabNight,
    fit_line,
    fit_wake,
    learn,
    scored,
    split_by_subject,
    subject_count,
    subject_numbers,
)
from apneaflow.evaluation.resampling import Summed, share_columns
from apneaflow.model.types import Row

NONE = "No calibration: all time is sleep"
MEDIAN = "No sensor: the lab's median index"
CLOCK = "Sleep by the clock alone"
SLEEP = "Estimated sleep"
LINE = "The line, without sleep"
SLEEP_AND_LINE = "Sleep and the line"
ALL_PARTS = "Sleep, line and measured range"
HYPNOGRAM = "The lab's hypnogram, to compare"
_CURVE_SHARES = (1 / 8, 1 / 4, 1 / 2)  # of the subjects that a fold learns from

Figures = dict[str, float]


@dataclass(frozen=True)
class Prediction:
    """For one night."""

    asleep: Array  # each epoch
    index: Row  # columns of `indices`
    is_refused: bool = False  # the calibration does not hold for it, so it is scored without
    is_withheld: bool = False


def _uncalibrated(night: LabNight, is_refused: bool = False) -> Prediction:
    return Prediction(np.ones(len(night.is_awake), dtype=bool), night.home.index, is_refused)


def _predict(night: LabNight, calibration: Calibration, config: Config) -> Prediction:
    if isinstance(estimate := estimate_night(night.home, calibration, config), str):
        return _uncalibrated(night, is_refused=True)
    return Prediction(estimate.asleep, estimate.columns, is_withheld=estimate.hides_disease)


def _with_hypnogram(night: LabNight, sleep_only: Calibration, config: Config) -> Prediction:
    asleep = night.is_staged & ~night.is_awake
    columns = index_columns(night.home, night.home.rate_in(asleep), sleep_only, config)
    return Prediction(asleep, {name: columns[name] for name in ("events_per_hour", "severity")})


def _without_sensor(night: LabNight, others: Sequence[LabNight], config: Config) -> Prediction:
    """A line that gives every night the same index can beat a poor sensor, and is still of no use."""
    index = float(np.median([other.scorers_per_hour or 0 for other in scored(others)] or [0]))
    grade = severity(index, config.rules_for(night.home.kind.population))
    return replace(_uncalibrated(night), index={"events_per_hour": index, "severity": grade})


def _by_part(others: Sequence[LabNight], whole: Calibration) -> dict[str, Calibration]:
    """The calibration `whole`, which was learned from these nights, and versions that lack some parts."""
    sleep_only = whole.model_copy(update={"line": None, "range_factor": None})
    parts = {
        CLOCK: sleep_only.model_copy(update={"wake": fit_wake(others, CLOCK_FEATURES)}),
        SLEEP: sleep_only,
    }
    line_only = {"wake": ALL_SLEEP, "line": whole.line and fit_line(others, ALL_SLEEP)}
    parts[LINE] = sleep_only.model_copy(update=line_only)
    return parts | {SLEEP_AND_LINE: whole.model_copy(update={"range_factor": None}), ALL_PARTS: whole}


class HeldOut:
    """Each night's predictions, by calibrations that were learned without its subject."""

    def __init__(self, nights: Sequence[LabNight], config: Config) -> None:
        self.nights, self._config = nights, config
        self.scored_subjects = subject_count(scored(nights))
        self.has_line, self.has_range = (
            self.scored_subjects >= n for n in (FEWEST_FOR_LINE, FEWEST_FOR_RANGE)
        )
        self.whole = ALL_PARTS if self.has_range else SLEEP_AND_LINE if self.has_line else SLEEP
        names = (
            NONE,
            MEDIAN,
            CLOCK,
            SLEEP,
            *((LINE, SLEEP_AND_LINE) if self.has_line else ()),
            self.whole,
            HYPNOGRAM,
        )
        splits = list(split_by_subject(nights, config.cohort.seed))
        most = min(subject_count(others) for others, _ in splits)
        sizes = sorted({ceil(share * most) for share in _CURVE_SHARES})
        found: dict[str | int, dict[int, Prediction]] = defaultdict(dict)
        for others, places in splits:
            parts = _by_part(others, learn(others, config, self.has_line, self.has_range))
            smaller = {size: self._learn_from_some(others, size) for size in sizes}
            for place in places:
                found[NONE][place] = _uncalibrated(nights[place])
                found[MEDIAN][place] = _without_sensor(nights[place], others, config)
                found[HYPNOGRAM][place] = _with_hypnogram(nights[place], parts[SLEEP], config)
                for key, calibration in (parts | smaller).items():
                    found[key][place] = _predict(nights[place], calibration, config)
        in_order = {key: [by_place[place] for place in sorted(by_place)] for key, by_place in found.items()}
        self.by_part = {name: in_order[name] for name in names}
        # The learning curve, by the number of subjects learned from.
        self.by_size = {size: in_order[size] for size in sizes} | {most: in_order[self.whole]}

    def _learn_from_some(self, others: Sequence[LabNight], size: int) -> Calibration:
        subjects = subject_numbers(others)
        # Each fold draws its own, so that one lucky draw does not shape the curve.
        seed = [self._config.cohort.seed, *(night.check_number or 0 for night in others)]
        is_chosen = np.random.default_rng(seed).permutation(subjects.max() + 1)[subjects] < size
        some = [night for night, is_one in zip(others, is_chosen, strict=True) if is_one]
        return learn(some, self._config, subject_count(scored(some)) >= FEWEST_FOR_LINE, has_range=False)

    def _pairs(self, predictions: Sequence[Prediction]) -> list[tuple[LabNight, Prediction]]:
        return list(zip(self.nights, predictions, strict=True))

    def sleep_minutes(self, predictions: Sequence[Prediction]) -> tuple[Array, Array]:
        """Each night's by the lab, and as predicted, in the epochs that have both."""
        epochs = [
            (np.sum(night.is_staged & ~night.is_awake), np.sum(night.is_staged & found.asleep))
            for night, found in self._pairs(predictions)
        ]
        by_lab, predicted = np.transpose(epochs) * EPOCH_S / 60
        return by_lab, predicted

    def index_column(self, predictions: Sequence[Prediction], name: str = "events_per_hour") -> Array:
        """Of the nights that have a scorer's index."""
        pairs = self._pairs(predictions)
        return np.array(
            [found.index.get(name) for night, found in pairs if night.scorers_per_hour is not None]
        )

    @property
    def scorers_per_hour(self) -> Array:
        return np.array([night.scorers_per_hour for night in scored(self.nights)])

    def _epoch_agreement(self, predictions: Sequence[Prediction]) -> Summed:
        by_lab = np.concatenate([night.is_awake[night.is_staged] for night in self.nights])
        predicted = np.concatenate(
            [~found.asleep[night.is_staged] for night, found in self._pairs(predictions)]
        )
        starts = np.cumsum([0, *(night.is_staged.sum() for night in self.nights[:-1])])
        by_epoch = class_agreement(by_lab, predicted)
        by_night = {name: np.add.reduceat(terms, starts, dtype=int) for name, terms in by_epoch.terms.items()}
        return Summed(by_night, by_epoch.figures)

    def _index_agreement(self, predictions: Sequence[Prediction]) -> Summed:
        return index_agreement(self.scorers_per_hour, self.index_column(predictions))

    def _measured(self, summed: Summed, name: str, nights: Sequence[LabNight], label: str) -> Figures:
        """One of its figures and that figure's interval, under the name `label`."""
        found = summed.with_intervals(subject_numbers(nights), self._config.cohort)
        return {label + end: found[name + end] for end in ("", "_low", "_high") if name + end in found}

    def figures(self, predictions: Sequence[Prediction]) -> Figures:
        by_lab, predicted = self.sleep_minutes(predictions)
        row = self._counts(predictions)
        row |= self._measured(self._epoch_agreement(predictions), "kappa", self.nights, "kappa")
        row |= self._measured(
            index_agreement(by_lab, predicted), "mae_per_hour", self.nights, "sleep_error_min"
        )
        if not (nights := scored(self.nights)):
            return row
        scorers, subjects = self.scorers_per_hour, subject_numbers(nights)
        for name in ("mae_per_hour", "bias_per_hour"):
            row |= self._measured(self._index_agreement(predictions), name, nights, name)
        low, high = (
            self.index_column(predictions, f"events_per_hour_{end}").astype(float) for end in ("low", "high")
        )
        row |= share_columns("in_range_share", (low <= scorers) & (scorers <= high), subjects, ~np.isnan(low))
        row["range_width_per_hour"] = float(np.median(high - low))
        classes = self.index_column(predictions, "severity")
        if all(classes):
            theirs = np.array([night.scorers_severity for night in nights])
            row |= share_columns("same_class_share", classes == theirs, subjects)
            row["ill"], row["normal"] = np.sum(theirs != "normal"), np.sum(theirs == "normal")
            row["ill_called_normal"] = np.sum((theirs != "normal") & (classes == "normal"))
            row["normal_called_ill"] = np.sum((theirs == "normal") & (classes != "normal"))
        return row

    def gains(self, predictions: Sequence[Prediction], over: Sequence[Prediction]) -> Figures:
        """How much higher the `kappa` is, and how much lower the index's `error`, on the same subjects."""
        kappas = self._epoch_agreement(predictions).minus(self._epoch_agreement(over))
        row = self._measured(kappas, "kappa", self.nights, "kappa")
        if nights := scored(self.nights):
            errors = self._index_agreement(over).minus(self._index_agreement(predictions))
            row |= self._measured(errors, "mae_per_hour", nights, "error")
        return row

    def _counts(self, predictions: Sequence[Prediction]) -> Figures:
        """Of the nights that a run would score without the calibration, or withhold."""
        return {
            "refused": sum(found.is_refused for found in predictions),
            "withheld": sum(found.is_withheld for found in predictions),
        }
