"""The flow that fits a detector's thresholds to a lab's scored nights."""

from pathlib import Path

from prefect import flow

from apneaflow.config.loading import load_config
from apneaflow.evaluation.tuning import check_tunable
from apneaflow.research.tune import TuningResult, tuning_trials
from flows.runtime.runners import named_after, run_trials
from tasks.plan import discover
from tasks.research import cross_validate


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
        The number of nights tried at once. Default: one for each core, as far as memory allows.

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
    settings = load_config(config, overrides)
    specs = discover(Path(source), Path(out), settings).specs
    results = run_trials(tuning_trials(specs, settings, detector, channel), workers)
    return cross_validate(results, settings, detector, channel, Path(out))
