"""Calibrations and lab nights whose right answers are known by hand."""

import math

import numpy as np
import yaml

from apneaflow.config.calibration import FEATURES, NightKind
from apneaflow.evaluation.estimate import UnstagedNight
from apneaflow.evaluation.indices import severity
from apneaflow.evaluation.learning import LabNight
from tests.support import CONFIG, spans, text_file

KIND = {
    "sensors": ["thorax"],
    "population": "adult",
    "detector": "adaptive",
    "hypopnea_rule": "graded",
    "detector_settings": [],
}
DOUBLING = {"intercept": 0, "slope": math.sqrt(2), "lowest_per_hour": 1, "highest_per_hour": 100}
EPOCHS = 480


def by_the_clock(awake_s=1200, kind=(), **more):
    """A calibration that takes the night's first `awake_s` for wake, and the rest for sleep."""
    wake = {"intercept": 0, "features": {"since_start": [math.log(awake_s), 10, -1000]}}
    about = {"made_for": KIND | dict(kind), "subjects": 25, "simulated": False, "scorers_rule": "rule 1A"}
    return {"calibration": about | {"wake": wake} | more}


def config_file(path, settings):
    return text_file(path, yaml.safe_dump(settings))


def unstaged_night(features, onsets_s):
    rei = len(onsets_s) / (EPOCHS / 120)
    index = {"events_per_hour": rei, "events_per_hour_low": rei, "events_per_hour_high": 2 * rei}
    events, counted = spans(*((onset_s, 10) for onset_s in onsets_s)), np.ones(30 * EPOCHS, dtype=bool)
    index["severity"] = severity(rei, CONFIG.adult)
    return UnstagedNight(NightKind(**KIND), False, features, counted, events, index)


def lab_night(rng, subject_id, felt_share=0.5, noise=0.5):
    """Four hours with two spells of wake, which one feature shows. The sensor feels a share of the events."""
    epochs, start = np.arange(EPOCHS), rng.integers(100, 350)
    is_awake = (epochs < rng.integers(20, 80)) | (
        (epochs >= start) & (epochs < start + rng.integers(20, 120))
    )
    features = rng.standard_normal((EPOCHS, len(FEATURES)))
    features[:, FEATURES.index("movement_90s")] = is_awake + noise * rng.standard_normal(EPOCHS)
    features[:, -2:] = np.log(30 * np.column_stack((epochs + 1, EPOCHS - epochs)))
    asleep, count = np.flatnonzero(~is_awake), int(rng.integers(2, 130))
    onsets_s = 30 * rng.choice(asleep, round(felt_share * count), replace=False)
    scorers = count / (len(asleep) / 120)
    home, is_staged = unstaged_night(features, onsets_s), np.ones(EPOCHS, dtype=bool)
    grade = severity(scorers, CONFIG.adult)
    return LabNight(
        subject_id, home, is_staged, is_awake, scorers, grade, "rule 1A", int(rng.integers(2**32))
    )


def lab_nights(seed, subjects, nights=1, **options):
    rng = np.random.default_rng(seed)
    return [lab_night(rng, f"s{n:02}", **options) for n in range(subjects) for _ in range(nights)]
