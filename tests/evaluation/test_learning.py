"""Fitting a calibration, and what is said of it. The nights are made of numbers, without signals."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from apneaflow.config.calibration import IndexLine
from apneaflow.evaluation.estimate import estimate_night, measured_range, on_scorers_scale
from apneaflow.evaluation.held_out import CLOCK, NONE, SLEEP, HeldOut
from apneaflow.evaluation.learning import ALL_SLEEP, fit_line, learn, range_factor
from apneaflow.report.calibration_page import calibration_report
from tests.calibrations import lab_nights
from tests.support import CONFIG


def report_of(nights):
    held_out = HeldOut(nights, CONFIG)
    calibration = learn(nights, CONFIG, held_out.has_line, held_out.has_range)
    report = calibration_report(held_out, calibration, left_out=0)
    return calibration, report, " ".join(report.verdict)


@pytest.mark.parametrize(("rate", "index"), [(0, 0), (2, 12.5), (4, 25), (9, 49), (25, 121), (50, 242)])
def test_the_line_is_straight_in_square_roots_and_keeps_its_ratio_beyond_its_ends(rate, index):
    line = IndexLine(intercept=1, slope=2, lowest_per_hour=4, highest_per_hour=25)
    assert on_scorers_scale(rate, line) == pytest.approx(index)


def test_the_line_finds_a_known_scale_and_never_falls():
    nights = lab_nights(0, 10)
    rates = [night.home.index["events_per_hour"] for night in nights]
    fourfold, falling = (
        fit_line([replace(n, scorers_per_hour=of(r)) for n, r in zip(nights, rates, strict=True)], ALL_SLEEP)
        for of in (lambda rate: 4 * rate, lambda rate: 60 - rate)
    )
    assert (fourfold.intercept, fourfold.slope, falling.slope) == (0, 2, 0)


@pytest.mark.parametrize(("subjects", "rank"), [(20, 19), (30, 28), (39, 36), (100, 91)])
def test_the_range_is_the_conformal_quantile_of_the_subjects(subjects, rank):
    """With an index of 5, a scorer's 10 k - 5 is off by the factor k."""
    scorers = 10.0 * np.arange(1, subjects + 1) - 5
    assert range_factor(np.full(subjects, 5), scorers, np.ones(subjects)) == pytest.approx(rank)
    # The best subject's many nights count as one.
    scorers, shares = (
        np.append(np.full(63, 5), scorers),
        np.append(np.full(64, 1 / 64), np.ones(subjects - 1)),
    )
    assert range_factor(np.full(len(scorers), 5), scorers, shares) == pytest.approx(rank)


def test_the_range_multiplies_and_divides_the_index_plus_five():
    assert measured_range(25, 1.5) == [15, 40] and measured_range(1, 2) == [0, 7]


def test_the_range_holds_on_nine_of_ten_new_nights():
    """One study's share varies with an SD of 0.06, so the mean of twelve is within 0.05."""
    shares = []
    for seed in range(12):
        calibration = learn(lab_nights(seed, 30), CONFIG, has_line=True, has_range=True)
        for night in lab_nights(100 + seed, 100):
            if not isinstance(found := estimate_night(night.home, calibration, CONFIG), str):
                low, high = (found.columns[f"events_per_hour_{end}"] for end in ("low", "high"))
                shares.append(low <= night.scorers_per_hour <= high)
    assert len(shares) > 1100 and np.mean(shares) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(
    ("subjects", "has_line", "has_range"),
    [(3, False, False), (9, False, False), (10, True, False), (19, True, False), (20, True, True)],
)
def test_a_part_needs_its_number_of_scored_subjects_however_many_nights(subjects, has_line, has_range):
    nights = lab_nights(0, subjects + 1, nights=2)
    nights[:2] = [replace(night, scorers_per_hour=None, scorers_severity=None) for night in nights[:2]]
    calibration, _, verdict = report_of(nights)
    assert (calibration.line is not None, calibration.range_factor is not None) == (has_line, has_range)
    assert (f"index is left out: it needs 10 scored subjects, and has {subjects}" in verdict) != has_line
    assert (f"range is left out: it needs 20 scored subjects, and has {subjects}" in verdict) != has_range


def test_the_held_out_figures_are_those_of_the_predictions():
    nights = lab_nights(1, 12)
    held_out = HeldOut(nights, CONFIG)
    predictions = held_out.by_part[SLEEP]
    figures, without = held_out.figures(predictions), held_out.figures(held_out.by_part[NONE])
    asleep, awake = np.array([p.asleep for p in predictions]), np.array([n.is_awake for n in nights])
    errors = [
        p.index["events_per_hour"] - n.scorers_per_hour for p, n in zip(predictions, nights, strict=True)
    ]
    assert figures["kappa"] == pytest.approx(cohen_kappa_score(awake.ravel(), ~asleep.ravel()))
    assert figures["sleep_error_min"] == pytest.approx(np.abs(asleep.sum(1) - (~awake).sum(1)).mean() / 2)
    assert figures["mae_per_hour"] == pytest.approx(np.mean(np.abs(errors)))
    assert (without["kappa"], without["sleep_error_min"]) == (0, pytest.approx(awake.sum(1).mean() / 2))


def test_a_sensor_that_shows_sleep_is_called_better_than_none_and_than_the_clock():
    _, report, verdict = report_of(lab_nights(2, 24))
    assert "is better than none" in verdict and "is better than the clock" in verdict
    assert report.by_part[SLEEP]["kappa"] > report.by_part[CLOCK]["kappa"] > 0


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_hypnograms_are_no_better_than_the_clock(seed):
    nights = lab_nights(seed, 12)
    shuffled = [replace(night, is_awake=nights[n - 1].is_awake) for n, night in enumerate(nights)]
    assert "is no better than the clock" in report_of(shuffled)[2]


def test_a_sensor_that_was_right_already_gets_a_file_that_is_no_better_than_none():
    nights = [replace(n, scorers_per_hour=n.home.index["events_per_hour"]) for n in lab_nights(3, 12)]
    assert "This file is no better than none" in report_of(nights)[2]


def test_scorings_of_other_nights_do_not_give_a_file_that_is_better_than_none():
    nights = lab_nights(0, 24, felt_share=0.1)
    shifted = [
        replace(night, scorers_per_hour=nights[n - 1].scorers_per_hour) for n, night in enumerate(nights)
    ]
    _, report, verdict = report_of(shifted)
    assert not report.is_better_than_none and "no better than giving every night the lab's median" in verdict


def test_missed_patients_are_told_in_a_lab_without_a_normal_night():
    nights = [night for night in lab_nights(0, 9, felt_share=0.02) if night.scorers_severity != "normal"]
    assert f"It called {len(nights)} of {len(nights)} ill nights normal" in report_of(nights)[2]


@pytest.mark.parametrize("is_awake", [False, True])
def test_nights_of_one_stage_can_be_learned_from(is_awake):
    nights = [replace(night, is_awake=np.full(480, is_awake)) for night in lab_nights(0, 6)]
    assert "no better than the clock" in report_of(nights)[2]
