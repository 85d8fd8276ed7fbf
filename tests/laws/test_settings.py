"""The law Settings: whatever setting changes a night's result makes the next run score it again."""

from contextlib import suppress

import numpy as np
import pytest

from apneaflow import UsageError, load_config
from apneaflow.batch.planning import plan_run
from apneaflow.batch.request import Request, find_nights
from apneaflow.config.loading import flatten
from apneaflow.simulation import instruments
from apneaflow.simulation.sleeper import simulate_sleeper
from apneaflow.store.layout import Results
from benchmarks.edf_files import write_edf
from tests.support import CONFIG, START, run_here, tables_of, text_file

# A sensor, an age, and the detectors that run.
NIGHTS = [
    ("psg", 50, "adaptive, aasm, envelope"),
    ("psg", 8, "adaptive"),
    ("psg", 50, "aasm"),
    ("psg", 8, "envelope"),
    ("mattress", 50, "envelope"),
    ("belt", 8, "pause"),
    ("imu", 0.2, "pause"),
    ("radar", 50, "pause"),
    ("capacitive", 50, "pause"),
]


def other_values(value, rng):
    """A few values far from this one. The config refuses those that its setting cannot take."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, str):
        return ["1B", "peak", "moving", "overlap", "peaks", "g", "hz", "child"]
    if value is None or isinstance(value, dict):
        return [4]
    factors = [rng.uniform(0.3, 0.6), rng.uniform(1.5, 3)]
    is_numeric = np.asarray(value).dtype.kind in "if"
    return [np.round(np.multiply(value, factor), 2).tolist() for factor in factors] if is_numeric else []


def changed_configs(config, rng):
    """For each section, a config with all of its settings lowered, and one with them raised."""
    for section, values in CONFIG.model_dump(mode="json").items():
        for direction in (1, -1):
            changed = config
            for key, value in flatten({section: values}):
                for other in other_values(value, rng)[::direction]:
                    with suppress(UsageError):
                        changed = load_config(changed, [f"{key}={other}"])
                        break
            if changed != config:
                yield section, changed


@pytest.mark.parametrize(("seed", "night"), list(enumerate(NIGHTS)), ids=map(str, NIGHTS))
def test_a_night_that_is_not_scored_again_would_not_have_changed(tmp_path, seed, night):
    (sensor, age_years, detectors), rng = night, np.random.default_rng(seed)
    sleeper = simulate_sleeper(rng, 0.6, events_per_hour=40, is_infant=age_years < 1)
    write_edf(tmp_path / "a.edf", instruments.DEVICES.get(sensor, instruments.psg)(rng, sleeper), START)
    manifest = text_file(
        tmp_path / "m.csv", f"subject_id,recording,sensor,age_years\na,a.edf,{sensor},{age_years}"
    )
    chosen = f"detectors=[{detectors}]"
    assert run_here(manifest, tmp_path / "out", chosen).tally() == "1 scored"
    config = load_config(None, [chosen])
    (spec,), _ = find_nights(manifest, config)
    before, passed_over = tables_of(spec, config), set()
    for section, changed in changed_configs(config, rng):
        request = Request("run", [spec], tmp_path / "out", changed, report=False)
        if not plan_run(request, Results(request.out)).due:
            passed_over.add(section)
            for name, table in tables_of(spec, changed).items():
                assert table.equals(before[name]), f"{section} changes {name}"
    assert {"run", "cohort"} < passed_over  # so the law is not kept by scoring every night again
