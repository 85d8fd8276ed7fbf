"""The flow that learns, from a lab's own nights, what its home sensors cannot see."""

from pathlib import Path

from prefect import flow

from apneaflow.config.loading import load_config
from apneaflow.research.calibrate import CalibrationResult, CalibrationTrial, check_nothing_is_lost
from flows.runtime.runners import named_after, run_trials
from tasks.plan import discover
from tasks.research import learn_calibration


@flow(name="apneaflow-calibrate", flow_run_name=named_after("calibrate", "source"), persist_result=False)
def calibrate(
    source: str,
    out: str = "home.yaml",
    config: str | None = None,
    overrides: list[str] | None = None,
    workers: int | None = None,
) -> CalibrationResult:
    """Learn a calibration, as `apneaflow calibrate` does. The parameters are that command's options."""
    settings = load_config(config, overrides).without_calibration()
    check_nothing_is_lost(Path(out), settings)
    specs = discover(Path(source), Path(out), settings).specs
    results = run_trials([CalibrationTrial(spec, settings, points=[]) for spec in specs], workers)
    return learn_calibration(results, settings, Path(out))
