"""Print every figure of docs/accuracy.md: python -m benchmarks.accuracy"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from apneaflow import load_config, score
from apneaflow.batch.tuning import Trial, run_trial
from apneaflow.evaluation import tuning
from apneaflow.io.discovery.manifest import read_manifest
from apneaflow.io.edf.writer import write_edf
from apneaflow.simulation import instruments
from apneaflow.simulation.cohort import START
from apneaflow.simulation.sleeper import simulate_sleeper
from benchmarks import peers, real_nights
from benchmarks.real_nights import PSG_NIGHTS


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n## {title}\n{table.round(digits).to_string()}", flush=True)


def scored_nights(data: Path) -> None:
    f1, indices = {}, {}
    for name in PSG_NIGHTS:
        tables = score(data / "psg" / f"{name}.edf", **real_nights.side_files(data, name))
        f1[name] = {
            f"{row.detector}, {row.channel}": row.concordance for row in tables["agreement"].itertuples()
        }
        f1[name]["psgscoring"] = real_nights.f1_between(
            tables["reference_events"], peers.psgscoring_events(data, name)
        )
        primary, night = tables["indices"].iloc[0], tables["nights"].iloc[0]
        indices[name] = [
            night.reference_events_per_hour,
            night.reference_severity,
            primary.events_per_hour,
            primary.severity,
            *score(data / "psg" / f"{name}.edf")["indices"].loc[0, ["events_per_hour", "severity"]],
        ]
    table = pd.DataFrame(f1)
    show("Event F1 on the calibration nights", table.assign(mean=table.mean(axis=1)))
    show(
        "Index",
        pd.DataFrame.from_dict(
            indices,
            orient="index",
            columns=["scored", "class", "adaptive", "its class", "no hypnogram", "its class"],
        ),
        1,
    )


def left_out_nights(data: Path) -> None:
    config = load_config()
    specs = read_manifest(data / "psg" / "manifest.csv", config.input)
    results = [run_trial(Trial(spec, config, "adaptive", None)) for spec in specs]
    fit = tuning.cross_validate(results, tuning.candidates(config, "adaptive"), seed=0)
    print(f"\nMean F1 with `tune` fitted on the other two nights: {fit.held_out_f1:.3f}")


def nearly_normal_nights(data: Path) -> None:
    rows = {}
    for path in sorted((data / "cpap").glob("*.edf")):
        tables = score(path, scoring=path.parent / "reference" / f"{path.stem}.csv")
        agreement = tables["agreement"].iloc[0]
        rows[path.stem] = {
            "REI": tables["indices"].events_per_hour[0],
            "found": agreement.tp,
            "missed": agreement.fn,
        }
    show("CPAP nights", pd.DataFrame(rows).T, 1)


def robustness(data: Path, scratch: Path) -> None:
    show(
        "F1 against the unchanged night",
        pd.DataFrame({n: real_nights.invariance(data, n, scratch) for n in PSG_NIGHTS}),
    )
    changes = {name: [100 * real_nights.sensors_off_change(data, name, scratch)] for name in PSG_NIGHTS}
    show("Index with the sensors off for the last 2 h, against a cut file (%)", pd.DataFrame(changes), 1)
    rows = {}
    for name in PSG_NIGHTS:
        belt, mattress = np.array(
            [real_nights.belt_and_mattress_f1(data, name, scratch, seed) for seed in range(5)]
        ).T
        rows[name] = {"belt": belt[0], "mattress, mean": mattress.mean(), "mattress, worst": mattress.min()}
    show("F1 of a SIMULATED mattress driven by the real belt, five seeds", pd.DataFrame(rows))


def sensors(data: Path) -> None:
    rows = {
        record.stem: {
            "apneaflow": real_nights.breath_f1(record, score(record, sensor="belt")["breaths"].peak_s),
            "NeuroKit2": real_nights.breath_f1(record, peers.neurokit_peaks_s(record)),
        }
        for record in real_nights.impedance_records(data)
    }
    show("Breath F1 on impedance records", pd.DataFrame(rows).T.agg(["mean", "min"]))
    rates = {
        case.file: {"expected": case.expected_bpm, "measured": case.measured_bpm(data)}
        for case in real_nights.RATE_CASES
    }
    show("Breaths a minute", pd.DataFrame(rates).T, 1)


def healthy_simulated_nights(scratch: Path) -> None:
    indices = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        write_edf(
            scratch / "healthy.edf", instruments.psg(rng, simulate_sleeper(rng, 8, events_per_hour=2)), START
        )
        indices.append(score(scratch / "healthy.edf")["indices"].events_per_hour[0])
    print(f"\nREI of 20 SIMULATED healthy nights: mean {np.mean(indices):.1f}, highest {max(indices):.1f}")


def main(data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        scored_nights(data)
        left_out_nights(data)
        nearly_normal_nights(data)
        healthy_simulated_nights(Path(scratch))
        robustness(data, Path(scratch))
        sensors(data)


if __name__ == "__main__":
    main(real_nights.DATA)
