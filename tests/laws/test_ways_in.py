"""The law Ways in: `run`, `score`, Python and a sweep's stored row give the same tables."""

import sys

import numpy as np
import pandas as pd
import pytest

import apneaflow
import flows.night
from apneaflow.batch.job import Job
from apneaflow.batch.write import score_and_write
from apneaflow.io.discovery.manifest import FileRow, one_night_spec
from apneaflow.store.contracts import contracts, table_names
from apneaflow.store.layout import Results
from tests.laws.nights import assert_same_rows, simulated_night
from tests.support import CONFIG, breathing, cli, edf, stored, text_file


@pytest.mark.parametrize(("seed", "tracking"), [(0, "always"), (1, "never")])
def test_every_way_in_gives_the_same_tables(cli_flow, tmp_path, seed, tracking):
    night, rng = simulated_night(seed), np.random.default_rng(seed)
    recording, age_years = night.recording(tmp_path / "a.edf"), int(rng.choice([8, 50]))
    sides = {"scoring": night.scoring(tmp_path / "e.csv"), "hypnogram": night.hypnogram(tmp_path / "h.csv")}
    columns = "subject_id,recording,scoring,hypnogram,age_years\n"
    manifest = text_file(tmp_path / "m.csv", f"{columns}a,a.edf,e.csv,h.csv,{age_years}\n")
    settings = {
        "adaptive": {"threshold": round(float(rng.uniform(0.8, 1.2)), 2)},
        "aasm": {"hypopnea_rule": str(rng.choice(["1A", "1B"]))},
        "run": {"settle_s": 0, "track_stages": tracking},
    }
    options = ["--config", text_file(tmp_path / "c.yaml", str(settings)), "--no-report"]
    expected = apneaflow.score(recording, **sides, age_years=age_years, config=settings)
    assert len(expected["agreement"]) > 5

    cli_flow("run", manifest, "--out", tmp_path / "run", *options, check=True)
    flags = [f"--{name}={path}" for name, path in sides.items()]
    cli(
        "score",
        recording,
        *flags,
        "--age-years",
        age_years,
        "--out",
        tmp_path / "score",
        *options,
        check=True,
    )
    apneaflow.score_cohort(manifest, tmp_path / "cohort", config=settings, report=False)
    for way in ("run", "score", "cohort"):
        for name in table_names("night"):
            assert_same_rows(stored(tmp_path / way, name), expected[name], f"{way}: {name}")
        for name in table_names("cohort"):
            path = f"cohort/{name}.parquet"
            assert_same_rows(stored(tmp_path / way, path), stored(tmp_path / "run", path), f"{way}: {name}")

    cli_flow("sweep", tmp_path / "run", "--vary", "envelope.threshold=0.7", check=True)
    swept = pd.read_parquet(tmp_path / "run/sweep/sweep.parquet").query("is_stored")
    assert_same_rows(swept[list(contracts()["agreement"].columns)], expected["agreement"])


def test_the_flow_and_its_twin_call_the_same_stages_in_the_same_order(tmp_path, monkeypatch):
    signals = {"Flow": breathing(3600), "Thorax": breathing(3600), "CPAP": 8.0 * (np.arange(72_000) > 36_000)}
    spec = one_night_spec([FileRow(edf(tmp_path / "split.edf", signals))])
    job = Job(spec, CONFIG, "split/1", Results(tmp_path), "run", with_page=False, source=None)
    stages = {task.fn.__code__: task.name for task in vars(flows.night).values() if hasattr(task, "submit")}
    for name, task in list(vars(flows.night).items()):
        if hasattr(task, "submit"):
            monkeypatch.setattr(flows.night, name, lambda *given, task=task, wait_for=(): task.fn(*given))

    def calls_of(function):
        calls = []

        def note(frame, event, _):
            if event == "call" and frame.f_code in stages:
                calls.append(stages[frame.f_code])

        sys.setprofile(note)
        try:
            function(job)
        finally:
            sys.setprofile(None)
        return calls

    one_part = [*["remove-spikes", "envelope", "detect"] * 2, "detect-combined"]
    expected = ["ingest", *one_part, *one_part, "evaluate", "write"]
    assert calls_of(flows.night.night.fn) == calls_of(score_and_write) == expected
