"""Print the figures of a calibrated sensor in docs/accuracy.md: python -m benchmarks.calibration"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from apneaflow import load_config, score, score_cohort
from apneaflow.batch.request import find_nights
from apneaflow.research.calibrate import CalibrationResult, CalibrationTrial, save_calibration
from apneaflow.research.trials import run_trial
from apneaflow.simulation.cohort import write_cohort
from benchmarks import real_nights
from benchmarks.accuracy import show

HOME_TEST = "home.sensors=[thermistor, thorax, spo2]"
_FIGURES = ["kappa", "sleep_error_min", "mae_per_hour", "same_class_share", "in_range_share"]
_STUDIES = 5


def calibrate(manifest: Path, out: Path, *overrides: str) -> CalibrationResult:
    """Do what `apneaflow calibrate` does, without Prefect."""
    config = load_config(None, overrides)
    trials = [CalibrationTrial(spec, config, points=[]) for spec in find_nights(manifest, config)[0]]
    return save_calibration(list(map(run_trial, trials)), config, out)


def healthy_nights(data: Path, config_file: Path) -> pd.DataFrame:
    """Each strap is read as the thorax belt that the calibration was made for."""
    config, rows = load_config(config_file, ["channels.thorax=Resp"]), {}
    for path in sorted((data / "healthy").glob("*.edf")):
        tables = score(path, config=config)
        index = tables["indices"].iloc[0][
            ["index_name", "uncalibrated_per_hour", "events_per_hour", "severity"]
        ]
        rows[path.stem] = {**index, "sleep_efficiency": tables["nights"].sleep_efficiency[0]}
    return pd.DataFrame.from_dict(rows, orient="index")


def real(data: Path, scratch: Path) -> None:
    for sensors in ("home.sensors=thermistor", HOME_TEST, "home.sensors=thorax"):
        result = calibrate(data / "psg" / "manifest.csv", scratch / "real.yaml", sensors)
        show(f"{sensors}: each of three nights left out", pd.DataFrame(result.report.by_part).T[_FIGURES], 2)
    show("Healthy nights, by the belt's calibration", healthy_nights(data, scratch / "real.yaml"), 2)


def simulated(scratch: Path) -> None:
    """Each study learns from 30 subjects, and is tried on the 30 of the next."""
    manifests = [write_cohort(scratch / f"study{seed}", 30, 6, seed) for seed in range(_STUDIES)]
    rows = {}
    for seed, manifest in enumerate(manifests):
        config_file = calibrate(manifests[seed - 1], scratch / "home.yaml").config_file
        for name, config in (("without", None), ("with", config_file)):
            tables = score_cohort(manifest, scratch / name / str(seed), config=config)
            agreement, screening = (
                tables[table].query("channel == 'home'").iloc[0] for table in ("index_agreement", "screening")
            )
            rows[name, seed] = {**agreement[_FIGURES[2:]], **screening[["sensitivity", "specificity"]]}
    table = pd.DataFrame(rows).T.sort_index()
    show("A SIMULATED mattress, with and without a calibration from 30 other subjects", table, 2)
    show("Their means", table.groupby(level=0).mean(), 2)


def speed(scratch: Path) -> None:
    manifest, taken_s = write_cohort(scratch / "hundred", 100, 6, seed=0), {}
    for command, out in (("run", "results"), ("calibrate", "hundred.yaml")):
        began_s = time.perf_counter()
        arguments = [sys.executable, "-m", "apneaflow", command, str(manifest), "--out", str(scratch / out)]
        subprocess.run(arguments, check=True, capture_output=True)
        taken_s[command] = time.perf_counter() - began_s
    ratio = taken_s["calibrate"] / taken_s["run"]
    print(f"\nCalibrating 100 SIMULATED nights takes {ratio:.2f} of the time of running them.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        real(real_nights.DATA, Path(folder))
        simulated(Path(folder))
        speed(Path(folder))
