"""Laws on the detector, which hold for any night: Sums, Signal and Evidence."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from apneaflow import event_agreement, score
from apneaflow.config.names import EVENT_TYPES
from apneaflow.dsp.intervals import cover
from tests import support
from tests.laws.nights import SECONDS, SEEDS, simulated_night
from tests.support import RATE_HZ, breathing, pick

ADAPTIVE = {"detectors": "adaptive"}
MONTAGES = [("Thorax",), ("Nasal Pressure", "Thorax"), ("Nasal Pressure", "Thermistor", "Thorax", "Abdomen")]


def arrays(seed, labels):
    signals = simulated_night(seed).signals
    return {s.label: (s.samples.astype(float), s.rate_hz) for s in signals if s.label in labels}


def events_of(signals):
    return pick(score(signals, config=ADAPTIVE)["events"])


@cache
def original_events(seed, labels):
    events = events_of(arrays(seed, labels))
    assert len(events) >= 5
    return events


def assert_all_among(events, others):
    """Each event shares some time with one of the others."""
    onsets_s, ends_s = others.onset_s.to_numpy(), (others.onset_s + others.duration_s).to_numpy()
    for event in events.itertuples():
        assert ((onsets_s < event.onset_s + event.duration_s) & (event.onset_s < ends_s)).any(), event


@pytest.mark.parametrize("seed", SEEDS)
def test_the_types_add_up_to_the_index_and_the_odi_holds_every_events_fall(seed):
    night = simulated_night(seed)
    tables = score(arrays(seed, (*MONTAGES[-1], "SpO2")), hypnogram=night.stages)
    indices = tables["indices"].dropna(subset="events_per_hour")
    by_type = indices[[f"{kind}_per_hour" for kind in EVENT_TYPES]]
    assert by_type.sum(axis=1).tolist() == pytest.approx(indices.events_per_hour.tolist())
    row = tables["nights"].iloc[0]
    for detector in ("adaptive", "aasm"):
        falls = pick(tables["events"], detector, "combined").desaturation_percent
        assert set(falls[falls >= 3].round(3)) <= set(tables["desaturations"].fall_percent)
        for depth in (3, 4):
            assert 0 < (falls >= depth).sum() <= round(row[f"odi{depth}_per_hour"] * row.spo2_hours)


@pytest.mark.parametrize("length_s", [15, 30, 60])
@pytest.mark.parametrize("delay_s", [10, 25, 40])
def test_the_odi_holds_the_fall_of_an_event_that_wakes_the_sleeper(length_s, delay_s):
    times_s, onsets_s = np.arange(SECONDS * 8) / 8, np.arange(295, SECONDS - 200, 300)
    flow = np.sin(np.pi * times_s / 2) * (
        1 - 0.95 * cover(8 * onsets_s, 8 * (onsets_s + length_s), len(times_s))
    )
    knots_s = (onsets_s[:, None] + delay_s + [0, length_s, length_s + 10]).ravel()
    spo2 = np.round(np.interp(np.arange(SECONDS), knots_s, np.tile([96, 91, 96], len(onsets_s))))
    stages = pd.Series(np.where(np.arange(SECONDS // 30) % 10 < 4, "W", "N2"))
    tables = score({"flow": (flow, 8), "spo2": (spo2, 1)}, hypnogram=stages, config=ADAPTIVE)
    assert (pick(tables["events"]).desaturation_percent == 5).sum() == len(onsets_s)
    assert tables["nights"].odi4_per_hour.item() == pick(tables["indices"]).events_per_hour.item()


@pytest.mark.parametrize("labels", [MONTAGES[0], (*MONTAGES[-1], "SpO2")], ids=len)
@pytest.mark.parametrize("seed", SEEDS)
def test_gain_polarity_rate_and_the_moment_of_the_start_do_not_matter(seed, labels):
    rng, signals = np.random.default_rng(seed), arrays(seed, labels)
    breathing = {label: given for label, given in signals.items() if label != "SpO2"}
    scaled = {label: (-(10 ** rng.uniform(-3, 3)) * x, rate_hz) for label, (x, rate_hz) in breathing.items()}
    original, columns = original_events(seed, labels), ["onset_s", "duration_s", "type"]
    assert events_of(signals | scaled)[columns].equals(original[columns])

    new_hz, cut_s = int(rng.choice([10, 20, 64, 200])), rng.uniform(0.25, 3)
    resampled = {label: (signal.resample_poly(x, new_hz, hz), new_hz) for label, (x, hz) in breathing.items()}
    later = events_of({label: (x[round(cut_s * hz) :], hz) for label, (x, hz) in signals.items()})
    for events in (events_of(signals | resampled), later.assign(onset_s=later.onset_s + cut_s)):
        assert event_agreement(original, events)["concordance"] >= 0.95


@pytest.mark.parametrize("labels", MONTAGES, ids=len)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_steady_spo2_adds_no_event_and_a_deeper_fall_removes_none(seed, labels):
    signals = arrays(seed, labels)
    ((spo2, rate_hz),) = arrays(seed, ("SpO2",)).values()
    steady = 96.0 + np.random.default_rng(seed).integers(0, 2, SECONDS // 20).repeat(20)
    assert set(events_of(signals | {"SpO2": (steady, 1)}).onset_s) <= set(
        original_events(seed, labels).onset_s
    )

    is_read, top = (spo2 > 50) & (spo2 <= 100), 100
    onsets_s = [
        set(
            events_of(
                signals | {"SpO2": (np.where(is_read, top - depth * (top - spo2), spo2), rate_hz)}
            ).onset_s
        )
        for depth in (0.5, 1, 2)
    ]
    assert onsets_s[0] <= onsets_s[1] <= onsets_s[2]


@pytest.mark.parametrize("rule", ["graded", "1A"])
@pytest.mark.parametrize("seed", SEEDS)
def test_what_spo2_does_later_removes_no_fall_and_no_event(seed, rule):
    """Each fall recovers by 1% at most, and stays. From 30 s to 4 min later, SpO2 wanders at will."""
    rng, onsets_s = np.random.default_rng(seed), np.arange(200, 6800, 500)
    plain, changed = np.full(7200, 96.0), np.full(7200, 96.0)
    for onset_s in onsets_s:
        fall, recovery, later_s = rng.integers(3, 7), rng.integers(0, 2), rng.integers(30, 240)
        levels = np.interp(np.arange(380), [15, 38, 45, 48], [96, 96 - fall, 96 - fall, 96 - fall + recovery])
        plain[onset_s : onset_s + 380] = changed[onset_s : onset_s + 380] = np.round(levels)
        steps = np.repeat(np.cumsum([-1, *rng.choice([-1, 0, 1], 5)]), rng.integers(10, 70))
        wander = changed[onset_s + 38 + later_s : onset_s + 380][: len(steps)]
        wander += steps[: len(wander)]
    flow = breathing(7200, [(onset_s, 20, 0.65) for onset_s in onsets_s])
    config = ADAPTIVE | {"adaptive": {"hypopnea_rule": rule}}
    before, after = (
        score({"flow": (flow, RATE_HZ), "spo2": (x, 1)}, config=config) for x in (plain, changed)
    )
    assert len(pick(before["events"])) == len(pick(after["events"])) == len(onsets_s)
    assert (pick(after["events"]).desaturation_percent >= pick(before["events"]).desaturation_percent).all()
    assert after["nights"].odi3_per_hour.item() >= before["nights"].odi3_per_hour.item() == len(onsets_s) / 2


@pytest.mark.parametrize("labels", [*MONTAGES, (*MONTAGES[1], "SpO2")], ids=str)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_deeper_drop_removes_no_event(seed, labels):
    rng, signals, events = np.random.default_rng(seed), arrays(seed, labels), original_events(seed, labels)
    share, ends_s = rng.uniform(0.1, 0.8), events.onset_s + events.duration_s
    for label in signals.keys() - {"SpO2"}:
        samples, rate_hz = signals[label]
        level = signal.sosfiltfilt(signal.butter(2, 0.05, fs=rate_hz, output="sos"), samples)
        is_inside = cover(events.onset_s.to_numpy() * rate_hz, ends_s.to_numpy() * rate_hz, len(samples))
        signals[label] = (level + (samples - level) * np.where(is_inside, share, 1), rate_hz)
    assert_all_among(events, events_of(signals))


@pytest.mark.parametrize("fall_percent", [4, 8, 12])
def test_a_fall_that_goes_on_for_longer_removes_no_event(fall_percent):
    onsets_s, falling_s = np.arange(200, 3300, 200), fall_percent / 0.15
    knots_s = (onsets_s[:, None] + [15, 15 + falling_s, 30 + falling_s]).ravel()
    spo2 = np.round(np.interp(np.arange(3600), knots_s, np.tile([96, 96 - fall_percent, 96], len(onsets_s))))
    flow = breathing(3600, [(onset_s, 20, 0.62) for onset_s in onsets_s])
    falls = events_of({"flow": (flow, RATE_HZ), "spo2": (spo2, 1)}).desaturation_percent
    assert falls.tolist() == [fall_percent] * len(onsets_s)


@pytest.mark.parametrize("label", ["Nasal Pressure", "Flow"])
@pytest.mark.parametrize("period_s", [3, 4, 5])
@pytest.mark.parametrize("share", [0.5, 0.3, 0.15, 0.02])
def test_at_any_depth_a_drop_of_11_s_is_an_event_and_one_of_7_s_is_none(label, period_s, share):
    onsets_s = np.arange(200, 3300, 101.3)
    falls = support.spo2(3600, [(int(onset_s) + 32, 4) for onset_s in onsets_s])
    for length_s, count in ((11, len(onsets_s)), (7, 0)):
        flow = breathing(3600, [(onset_s, length_s, share) for onset_s in onsets_s], period_s)
        assert len(events_of({label: (flow, RATE_HZ), "SpO2": (falls, 1)})) == count
