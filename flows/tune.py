"""The flow that fits a detector's thresholds to a lab's scored nights."""

from pathlib import Path

from prefect import flow

from apneaflow.batch.tuning import Trial, TuningResult
from apneaflow.batch.workers import available_cores
from apneaflow.config.loading import load_config
from apneaflow.evaluation.tuning import TrialResult, check_tunable
from flows.runtime.naming import named_after
from flows.runtime.runners import open_runner
from tasks.discover import discover
from tasks.tune import cross_validate, try_settings


@flow(name="apneaflow-tune", flow_run_name=named_after("tune", "source"), persist_result=False)
def tune(
    source: str,
    out: str = "tuned.yaml",
    detector: str = "adaptive",
    channel: str | None = None,
    config: str | None = None,
    overrides: list[str] | None = None,
    workers: int | None = None,
) -> TuningResult:
    """Fit a detector's thresholds to scored nights, as `apneaflow tune` does.

    Parameters
    ----------
    source
        A folder of recordings with their scorings, or a manifest.
    out
        The config file to write.
    detector
        `adaptive` or `envelope`.
    channel
        The channel to fit. Default: the detector's primary one.
    config, overrides
        The settings to start from: a YAML file or preset, and `KEY=VALUE` texts.
    workers
        The number of nights tried at once. Default: one for each core.

    Returns
    -------
    TuningResult
        `config_file` is the file written. `fit` has the `best` settings, and `default_f1` and
        `held_out_f1`, each a mean over subjects from 0 to 1.

    Examples
    --------
    >>> result = tune("simulated/manifest.csv", "lab.yaml", detector="envelope")
    >>> result.config_file.name, result.fit.subjects, sorted(result.fit.best)
    ('lab.yaml', 4, ['baseline_s', 'threshold'])
    """
    check_tunable(detector)
    settings = load_config(config, overrides or ())
    specs, _ = discover(Path(source), settings)
    trials = [Trial(spec, settings, detector, channel) for spec in specs if not spec.exclude]
    with open_runner(workers or available_cores(), dask=None) as runner:
        finished = runner.each(trials, lambda trial: runner.submit(try_settings, trial=trial))
        results = [
            result if isinstance(result, TrialResult) else trial.failed(result) for trial, result in finished
        ]
    return cross_validate(results, settings, detector, Path(out))
