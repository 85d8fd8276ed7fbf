"""The law Alone: a lab night's home result equals that of its home sensors' files, scored by themselves."""

from datetime import timedelta

import numpy as np
import pytest

from apneaflow.simulation import instruments
from apneaflow.simulation.sleeper import EPOCH_S, simulate_sleeper
from benchmarks.edf_files import write_edf
from tests.laws.nights import SEEDS, assert_same_rows
from tests.support import START, pick, score_rows, text_file

LABELS = {"thermistor": "Thermistor", "thorax": "Thorax", "spo2": "SpO2", "nasal_pressure": "Nasal Pressure"}
OF_THE_LAB = ["channel", "is_primary", "home_sensors"]
DETECTED = [
    "detector",
    "duration_s",
    "type",
    "drop",
    "evidence",
    "aasm_type",
    "desaturation_percent",
    "has_arousal",
]


def lab_files(folder, sleeper, signals):
    """With all that a PSG can lend: stages, arousals, positions, lights, and the same marks in its file."""
    marks = [(event.onset_s, event.duration_s, event.type) for event in sleeper.events]
    marks += [(round(onset_s, 1), 3, "arousal") for onset_s in sleeper.arousals_s]
    marks += [(0, 0, "Supine"), (300, 0, "Lights off")]
    stages = [(EPOCH_S * n, EPOCH_S, stage) for n, stage in enumerate(sleeper.stages)]
    write_edf(folder / "psg.edf", signals, START, sorted(marks + stages))
    tables = [
        text_file(folder / name, "onset_s,duration_s,type\n" + "".join("{},{},{}\n".format(*r) for r in rows))
        for name, rows in (("events.csv", sorted(marks)), ("stages.csv", stages))
    ]
    return (folder / "psg.edf", None, *tables)


@pytest.mark.parametrize(
    "sensors",
    ["mattress", "radar", "thorax", "thermistor thorax spo2", "nasal_pressure spo2", "belt spo2"],
)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_home_result_is_that_of_the_sensors_own_files(tmp_path, seed, sensors):
    rng, roles = np.random.default_rng([seed, len(sensors)]), sensors.split()
    sleeper = simulate_sleeper(rng, 1.2, rng.uniform(5, 50), sleep_share=rng.uniform(0.5, 0.9))
    signals = instruments.psg(rng, sleeper)
    lab, own = [lab_files(tmp_path, sleeper, signals)], []
    if worn := [s for s in signals if s.label in map(LABELS.get, roles)]:
        write_edf(tmp_path / "worn.edf", worn, START)
        own.append((tmp_path / "worn.edf",))
    if kind := next((role for role in roles if role in instruments.DEVICES), None):
        # Its clock is wrong by some seconds, which only the PSG can tell.
        start = START + timedelta(seconds=int(rng.integers(-20, 20)))
        write_edf(tmp_path / "device.edf", instruments.DEVICES[kind](rng, sleeper), start)
        lab.append((tmp_path / "device.edf", kind))
        own.append(lab[-1])
    settings = [f"adaptive.hypopnea_rule={rng.choice(['graded', '1A'])}", "linking.use_arousals=true"]
    age_years = int(rng.choice([9, 50]))
    in_lab = score_rows(
        *lab, overrides=[*settings, f"home.sensors={roles}"], age_years=age_years, lights_on="4000"
    )
    alone = score_rows(*own, overrides=settings, age_years=age_years)

    home, primary = in_lab["indices"].query("channel == 'home'"), pick(alone["indices"])
    assert primary.event_count.item() > 0 and "home" not in set(alone["indices"].channel)
    assert_same_rows(home.drop(columns=OF_THE_LAB), primary.drop(columns=OF_THE_LAB))
    events, own_events = in_lab["events"].query("channel == 'home'"), pick(alone["events"])
    assert_same_rows(events[DETECTED], own_events[DETECTED])
    assert np.ptp(events.onset_s.to_numpy() - own_events.onset_s.to_numpy()) < 0.5  # one shift for all
    compared = in_lab["agreement"].query("channel == 'home'")
    assert compared.events_per_hour.item() == primary.events_per_hour.item()
