"""Which type an event gets, and which events count."""

import numpy as np
import pytest

from apneaflow import load_config, score
from apneaflow.model.night_time import NightTime
from tests.support import CONFIG, breathing, edf, pick, spans, spo2, text_file


@pytest.mark.parametrize("channel", ["combined", "flow"])
def test_adaptive_calls_a_stop_an_apnea_and_a_reduction_a_hypopnea(tmp_path, channel):
    signals = {
        "Flow": breathing(900, [(300, 20, 0.02), (400, 20, 0.4), (500, 20, 0.02)]),
        "SpO2": spo2(900, [(335, 5), (435, 5), (535, 5)]),
    }
    events = pick(score(edf(tmp_path / "x.edf", signals))["events"], "adaptive", channel)
    assert events.type.tolist() == ["apnea", "hypopnea", "apnea"]


@pytest.mark.parametrize("detector", ["adaptive", "aasm"])
@pytest.mark.parametrize(
    ("thorax_share", "abdomen_share", "expected"),
    [(0, 0.7, "obstructive_apnea"), (0.7, 0, "obstructive_apnea"), (0, 0, "central_apnea")],
)
def test_effort_on_any_belt_makes_an_apnea_obstructive(
    tmp_path, detector, thorax_share, abdomen_share, expected
):
    signals = {
        "Flow": breathing(600, [(300, 20, 0)]),
        "Thorax": breathing(600, [(300, 20, thorax_share)], seed=1),
        "Abdomen": breathing(600, [(300, 20, abdomen_share)], seed=2),
        "SpO2": spo2(600, [(335, 5)]),
    }
    events = pick(score(edf(tmp_path / "x.edf", signals))["events"], detector, "combined")
    assert events.type.tolist() == [expected]


def counted_events(events, counted, valid):
    every = np.ones(len(counted), bool)
    return events.counted_in(NightTime.of(counted, every, every, None).valid_in(valid))


def test_an_event_that_touches_one_masked_second_does_not_count():
    valid = np.arange(200) != 119
    events = counted_events(spans((50, 20), (100, 20), (120, 20)), np.ones(200, bool), valid)
    assert events.onset_s.tolist() == [50, 120]


def test_an_event_counts_if_it_starts_or_is_centred_in_sleep():
    asleep = (np.arange(300) >= 100) & (np.arange(300) < 200)
    events = counted_events(spans((70, 35), (95, 20), (195, 20), (205, 20)), asleep, np.ones(300, bool))
    assert events.onset_s.tolist() == [95, 195]


@pytest.mark.parametrize(
    ("age_years", "expected"),
    [(0.99, "infant"), (1, "child"), (8, "child"), (17.9, "child"), (18, "adult"), (None, "adult")],
)
def test_the_rules_follow_the_age(age_years, expected):
    assert CONFIG.population_name(age_years) == expected


@pytest.mark.parametrize(
    ("nadir_after_s", "arousal_after_s", "count"), [(40, 30, 1), (70, 3, 1), (70, 30, 0)]
)
def test_a_late_desaturation_or_arousal_confirms_no_hypopnea(tmp_path, nadir_after_s, arousal_after_s, count):
    signals = {"Flow": breathing(600, [(300, 20, 0.5)]), "SpO2": spo2(600, [(320 + nadir_after_s, 5)])}
    scoring = text_file(tmp_path / "s.csv", f"onset,duration,type\n{320 + arousal_after_s},5,arousal\n")
    config = load_config(None, ["linking.use_arousals=true"])
    events = score(edf(tmp_path / "x.edf", signals), scoring=scoring, config=config)["events"]
    assert len(pick(events, "aasm")) == count
