"""How well a calibration does on subjects that it never saw, with and without each of its parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from math import ceil

import numpy as np

from apneaflow.config.calibration import CLOCK_FEATURES, Calibration
from apneaflow.config.names import EPOCH_S
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.cohort_agreement import class_agreement, index_agreement
from apneaflow.evaluation.estimate import estimate_night, index_columns, is_asleep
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
    """What one of the compared methods makes of one night."""

    asleep: Array  # for each epoch
    index: Row  # it has some columns of `indices`
    is_refused: bool = False  # the calibration does not hold for it, so it is scored without
    is_withheld: bool = False


def _uncalibrated(night: LabNight, is_refused: bool = False) -> Prediction:
    return Prediction(np.ones(len(night.is_awake), dtype=bool), night.home.index, is_refused)


def _predict(night: LabNight, calibration: Calibration, config: Config) -> Prediction:
    if isinstance(estimate := estimate_night(night.home, calibration, config), str):
        return _uncalibrated(night, is_refused=True)
    return Prediction(is_asleep(estimate.wake_chances), estimate.columns, is_withheld=estimate.hides_disease)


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
    """Give the calibration `whole`, which was learned from these nights, and versions that lack a part."""
    sleep_only = whole.model_copy(update={"line": None, "range_factor": None})
    line_only = {"wake": ALL_SLEEP, "line": whole.line and fit_line(others, ALL_SLEEP)}
    return {
        CLOCK: sleep_only.model_copy(update={"wake": fit_wake(others, CLOCK_FEATURES)}),
        SLEEP: sleep_only,
        LINE: sleep_only.model_copy(update=line_only),
        SLEEP_AND_LINE: whole.model_copy(update={"range_factor": None}),
        ALL_PARTS: whole,
    }


def _learn_from_some(nights: Sequence[LabNight], subject_total: int, config: Config) -> Calibration:
    subjects = subject_numbers(nights)
    # Each fold draws its own subjects, so that one lucky draw does not shape the learning curve.
    seed = [config.cohort.seed, *(night.check_number or 0 for night in nights)]
    is_chosen = np.random.default_rng(seed).permutation(subjects.max() + 1)[subjects] < subject_total
    some = list(compress(nights, is_chosen))
    return learn(some, config, has_line=subject_count(scored(some)) >= FEWEST_FOR_LINE, has_range=False)


def _with_interval(figures: Figures, name: str, new_name: str) -> Figures:
    """Pick one figure and the ends of its interval, under a new name."""
    return {new_name + end: figures[name + end] for end in ("", "_low", "_high") if name + end in figures}


class HeldOut:
    """Each night's predictions, by calibrations that were learned without its subject.

    `by_part` has them for each compared method, of which `whole` is the one that will be saved. `by_size` is
    the learning curve, by the number of subjects learned from.
    """

    def __init__(self, nights: Sequence[LabNight], config: Config) -> None:
        self.nights, self._config = nights, config
        self.scorers_per_hour = np.array([night.scorers_per_hour for night in scored(nights)])
        self.scored_subjects = subject_count(scored(nights))
        self.has_line = self.scored_subjects >= FEWEST_FOR_LINE
        self.has_range = self.scored_subjects >= FEWEST_FOR_RANGE
        self.whole = ALL_PARTS if self.has_range else SLEEP_AND_LINE if self.has_line else SLEEP
        splits = list(split_by_subject(nights, config.cohort.seed))
        most = min(subject_count(others) for others, _ in splits)
        sizes = sorted({ceil(share * most) for share in _CURVE_SHARES})
        by_night: list[dict[str | int, Prediction]] = [{} for _ in nights]
        for others, places in splits:
            parts = _by_part(others, learn(others, config, self.has_line, self.has_range))
            smaller = {size: _learn_from_some(others, size, config) for size in sizes}
            for place in places:
                night, predictions = nights[place], by_night[place]
                predictions[NONE] = _uncalibrated(night)
                predictions[MEDIAN] = _without_sensor(night, others, config)
                predictions[HYPNOGRAM] = _with_hypnogram(night, parts[SLEEP], config)
                for key, calibration in (parts | smaller).items():
                    predictions[key] = _predict(night, calibration, config)
        with_line = (LINE, SLEEP_AND_LINE) if self.has_line else ()
        names = (NONE, MEDIAN, CLOCK, SLEEP, *with_line, self.whole, HYPNOGRAM)
        self.by_part = {name: [predictions[name] for predictions in by_night] for name in names}
        self.by_size = {size: [predictions[size] for predictions in by_night] for size in sizes}
        self.by_size[most] = self.by_part[self.whole]

    def _asleep(self, predictions: Sequence[Prediction]) -> tuple[list[Array], list[Array]]:
        """For each night's staged epochs, give the lab's sleep and the predicted sleep."""
        pairs = zip(self.nights, predictions, strict=True)
        predicted = [prediction.asleep[night.is_staged] for night, prediction in pairs]
        return [~night.is_awake[night.is_staged] for night in self.nights], predicted

    def sleep_minutes(self, predictions: Sequence[Prediction]) -> tuple[Array, Array]:
        """Give each night's sleep time by the lab and as predicted, in the epochs that have both."""
        by_lab, predicted = (np.array([*map(np.sum, side)]) for side in self._asleep(predictions))
        return by_lab * EPOCH_S / 60, predicted * EPOCH_S / 60

    def index_column(self, predictions: Sequence[Prediction], name: str = "events_per_hour") -> Array:
        """Give a predicted column of `indices`, for the nights that have a scorer's index."""
        is_scored = [night.scorers_per_hour is not None for night in self.nights]
        return np.array([prediction.index.get(name) for prediction in compress(predictions, is_scored)])

    def _epoch_agreement(self, predictions: Sequence[Prediction]) -> Summed:
        return class_agreement(*map(np.concatenate, self._asleep(predictions)))

    def _index_agreement(self, predictions: Sequence[Prediction]) -> Summed:
        return index_agreement(self.scorers_per_hour, self.index_column(predictions))

    def _kappa(self, of_epochs: Summed) -> Figures:
        subjects = subject_numbers(self.nights).repeat([night.is_staged.sum() for night in self.nights])
        return _with_interval(of_epochs.with_intervals(subjects, self._config.cohort), "kappa", "kappa")

    def figures(self, predictions: Sequence[Prediction]) -> Figures:
        """Hold one method's predictions against the lab's stages and the scorer's indices."""
        settings = self._config.cohort
        row = self._kappa(self._epoch_agreement(predictions))
        row["refused"] = sum(prediction.is_refused for prediction in predictions)
        row["withheld"] = sum(prediction.is_withheld for prediction in predictions)
        of_sleep = index_agreement(*self.sleep_minutes(predictions))
        errors = of_sleep.with_intervals(subject_numbers(self.nights), settings)
        row |= _with_interval(errors, "mae_per_hour", "sleep_error_min")
        if not (nights := scored(self.nights)):
            return row
        scorers, subjects = self.scorers_per_hour, subject_numbers(nights)
        errors = self._index_agreement(predictions).with_intervals(subjects, settings)
        for name in ("mae_per_hour", "bias_per_hour"):
            row |= _with_interval(errors, name, name)
        low = self.index_column(predictions, "events_per_hour_low").astype(float)
        high = self.index_column(predictions, "events_per_hour_high").astype(float)
        row |= share_columns("in_range_share", (low <= scorers) & (scorers <= high), subjects, ~np.isnan(low))
        row["range_width_per_hour"] = float(np.median(high - low))
        classes = self.index_column(predictions, "severity")
        if all(classes):
            scorers_classes = np.array([night.scorers_severity for night in nights])
            is_ill, is_called_ill = scorers_classes != "normal", classes != "normal"
            row |= share_columns("same_class_share", classes == scorers_classes, subjects)
            row["ill"], row["normal"] = np.sum(is_ill), np.sum(~is_ill)
            row["ill_called_normal"] = np.sum(is_ill & ~is_called_ill)
            row["normal_called_ill"] = np.sum(~is_ill & is_called_ill)
        return row

    def gains(self, predictions: Sequence[Prediction], over: Sequence[Prediction]) -> Figures:
        """Say how much higher the `kappa` is than that of `over`, and how much lower the index's `error`."""
        row = self._kappa(self._epoch_agreement(predictions).minus(self._epoch_agreement(over)))
        if nights := scored(self.nights):
            saved = self._index_agreement(over).minus(self._index_agreement(predictions))
            errors = saved.with_intervals(subject_numbers(nights), self._config.cohort)
            row |= _with_interval(errors, "mae_per_hour", "error")
        return row
