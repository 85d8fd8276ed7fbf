"""The law Unseen: a subject's held-out prediction does not change with its own scoring and hypnogram."""

from dataclasses import replace

import numpy as np
import pytest

from apneaflow.evaluation.held_out import ALL_PARTS, HYPNOGRAM, HeldOut
from tests.calibrations import lab_nights
from tests.laws.nights import SEEDS
from tests.support import CONFIG


def predictions_of(nights, subject_id):
    """By every part, and at every point of the learning curve."""
    held_out = HeldOut(nights, CONFIG)
    assert held_out.whole == ALL_PARTS
    return {
        (key, place): (found[place].asleep.tolist(), dict(found[place].index))
        for key, found in (held_out.by_part | held_out.by_size).items()
        for place, night in enumerate(nights)
        if night.subject_id == subject_id and key != HYPNOGRAM
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_a_subjects_own_answers_do_not_reach_its_prediction(seed):
    rng, nights = np.random.default_rng(seed), lab_nights(seed, subjects=20, nights=2)
    own = rng.choice(nights).subject_id

    def with_wrong_answers(subject_id):
        wrong = {"scorers_per_hour": 150.0, "scorers_severity": "severe"}
        return [
            replace(night, is_awake=~night.is_awake, **wrong) if night.subject_id == subject_id else night
            for night in nights
        ]

    assert predictions_of(with_wrong_answers(own), own) == predictions_of(nights, own)
