"""Fit a calibration to a lab's nights: sleep and wake, the line to the scorer's index, and the range."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from math import ceil

import numpy as np

from apneaflow.config.calibration import FEATURES, Calibration, IndexLine, WakeModel
from apneaflow.config.names import ERROR_OFFSET_PER_HOUR, RANGE_SHARE
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.estimate import (
    Estimate,
    UnstagedNight,
    estimate_night,
    is_asleep,
    standardised,
    wake_chances,
)
from apneaflow.evaluation.resampling import folds

FEWEST_FOR_SLEEP = 3  # subjects; with one held out, two are left to learn from
FEWEST_FOR_LINE = 10  # with fewer, one odd subject would tilt the line
FEWEST_FOR_RANGE = 20  # so that the largest error alone does not set it
# Neighbouring epochs say nearly the same. So against the penalty on the weights, all of a subject's epochs
# count as this many, about the number of spells of sleep and wake in a night.
_EPOCHS_A_SUBJECT_COUNTS_AS = 10
_MOST_EPOCHS = 20_000  # more only slow the fit down
_LEAST_SD = 0.01  # a feature that varies less, such as movement in a lab of still sleepers, is noise
_LOWEST_RATE_PER_HOUR = 0.5  # under it, the line runs straight to zero
_CERTAIN_LOG_ODDS = 10  # a chance of 99.995%
_DIGITS = 4  # of the numbers in the config file
ALL_SLEEP = WakeModel(intercept=-_CERTAIN_LOG_ODDS, features={})


@dataclass(frozen=True)
class LabNight:
    """What the home sensors recorded, with the lab's answers."""

    subject_id: str
    home: UnstagedNight
    is_staged: Array  # whether each epoch has both a breathing signal and a stage from the lab
    is_awake: Array
    scorers_per_hour: float | None
    scorers_severity: str | None
    scorers_rule: str
    check_number: int | None


def subject_numbers(nights: Sequence[LabNight]) -> Array:
    """Give each night the number of its subject, from 0 and without gaps."""
    return np.unique([night.subject_id for night in nights], return_inverse=True)[1]


def subject_count(nights: Sequence[LabNight]) -> int:
    return len({night.subject_id for night in nights})


def scored(nights: Sequence[LabNight]) -> list[LabNight]:
    """Keep the nights that have a scorer's index."""
    return [night for night in nights if night.scorers_per_hour is not None]


def _shares_of_subject(nights: Sequence[LabNight]) -> Array:
    """Weight each night so that a subject counts once."""
    subjects = subject_numbers(nights)
    return np.asarray(1 / np.bincount(subjects)[subjects])


def split_by_subject(nights: Sequence[LabNight], seed: int) -> Iterator[tuple[list[LabNight], list[int]]]:
    """For each fold, yield the nights to learn from, and the places of those that are held out."""
    for is_held_out in folds(subject_numbers(nights), seed):
        yield list(compress(nights, ~is_held_out)), np.flatnonzero(is_held_out).tolist()


def fit_wake(nights: Sequence[LabNight], names: Sequence[str] = FEATURES) -> WakeModel:
    """Fit a logistic regression for wake to those of the named features that these nights' sensors show."""
    from sklearn.linear_model import LogisticRegression  # slow to import

    step = ceil(sum(night.is_staged.sum() for night in nights) / _MOST_EPOCHS)
    epochs = [(night, np.flatnonzero(night.is_staged)[::step]) for night in nights]
    features = np.vstack([night.home.features[chosen] for night, chosen in epochs]).astype(float)
    is_awake = np.concatenate([night.is_awake[chosen] for night, chosen in epochs])
    if is_awake.all() or not is_awake.any():
        return WakeModel(intercept=_CERTAIN_LOG_ODDS, features={}) if is_awake.any() else ALL_SLEEP
    counts = [len(chosen) for _, chosen in epochs]
    weights = np.repeat(_EPOCHS_A_SUBJECT_COUNTS_AS * _shares_of_subject(nights) / counts, counts)
    is_shown = ~np.isnan(features).all(axis=0)
    names = [name for name in names if is_shown[FEATURES.index(name)]]
    features = features[:, [FEATURES.index(name) for name in names]]
    means, sds = np.nanmean(features, axis=0), np.maximum(np.nanstd(features, axis=0), _LEAST_SD)
    features = standardised(features, means, sds)
    fit = LogisticRegression(solver="newton-cholesky").fit(features, is_awake, weights)
    numbers = np.column_stack((means, sds, fit.coef_[0])).round(_DIGITS).tolist()
    by_name = dict(zip(names, numbers, strict=True))
    return WakeModel(intercept=round(fit.intercept_[0], _DIGITS), features=by_name)


def fit_line(nights: Sequence[LabNight], wake: WakeModel) -> IndexLine | None:
    """Fit the line to the scorer's index in square roots, where a count's error is alike at any rate."""
    from sklearn.linear_model import LinearRegression  # slow to import

    if not (nights := scored(nights)):
        return None
    rates = [night.home.rate_in(is_asleep(wake_chances(night.home, wake))).per_hour or 0 for night in nights]
    scorers = np.array([night.scorers_per_hour for night in nights])
    fit = LinearRegression(positive=True).fit(
        np.sqrt(rates)[:, None], np.sqrt(scorers), _shares_of_subject(nights)
    )
    lowest, highest = np.maximum([min(rates), max(rates)], _LOWEST_RATE_PER_HOUR).round(_DIGITS)
    return IndexLine(
        intercept=round(fit.intercept_, _DIGITS),
        slope=round(fit.coef_[0], _DIGITS),
        lowest_per_hour=lowest,
        highest_per_hour=highest,
    )


def range_factor(indices: Array, scorers: Array, shares_of_subject: Array) -> float:
    """Find the factor for `measured_range` that holds a new subject's scorer with the chance `RANGE_SHARE`.

    This is the conformal quantile: of n subjects' errors, the one of rank 0.9 (n + 1), rounded up.
    """
    errors = np.abs(np.log((indices + ERROR_OFFSET_PER_HOUR) / (scorers + ERROR_OFFSET_PER_HOUR)))
    subjects = shares_of_subject.sum()
    share = min(1, RANGE_SHARE * (subjects + 1) / subjects)
    return float(np.exp(np.quantile(errors, share, method="inverted_cdf", weights=shares_of_subject)))


def _fit_range(nights: Sequence[LabNight], config: Config) -> float | None:
    """Measure the range from each night's error under a calibration that never saw its subject."""
    tried, pairs = [], []
    for others, places in split_by_subject(nights, config.cohort.seed):
        calibration = learn(others, config, has_line=True, has_range=False)
        for night in scored([nights[place] for place in places]):
            if isinstance(estimate := estimate_night(night.home, calibration, config), Estimate):
                tried.append(night)
                pairs.append((estimate.columns["events_per_hour"], night.scorers_per_hour))
    if not tried:
        return None
    indices, scorers = np.array(pairs).T
    return round(range_factor(indices, scorers, _shares_of_subject(tried)), _DIGITS)


def learn(nights: Sequence[LabNight], config: Config, has_line: bool, has_range: bool) -> Calibration:
    """Learn sleep and wake, and if asked the line and the range, from nights that are all of one kind."""
    wake = fit_wake(nights)
    return Calibration(
        made_for=nights[0].home.kind,
        subjects=subject_count(nights),
        simulated=any(night.home.simulated for night in nights),
        scorers_rule=", or ".join(sorted({night.scorers_rule for night in scored(nights)})) or None,
        wake=wake,
        line=fit_line(nights, wake) if has_line else None,
        range_factor=_fit_range(nights, config) if has_range else None,
        recordings=tuple(sorted({night.check_number for night in nights if night.check_number})),
    )
