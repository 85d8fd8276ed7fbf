"""Try a detector's candidate settings on each scored night, and save the best over all nights."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneaflow.config.loading import dump_changes, load_config
from apneaflow.config.names import HOME
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.tuning import Fit, candidates, cross_validate
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.research.trials import Trial, TrialResult, as_cohort, config_path
from apneaflow.system.errors import UsageError
from apneaflow.system.output import write_whole


@dataclass(frozen=True)
class TuningResult:
    fit: Fit
    config_file: Path
    subjects: str  # in words, such as "4 SIMULATED subjects"
    left_out: list[str]  # a sentence for each night that was not used


def tuning_trials(
    specs: Sequence[NightSpec], config: Config, detector: str, channel: str | None = None
) -> list[Trial]:
    """Make a trial for each night, of this detector alone and without any calibration."""
    points = [
        {f"{detector}.{name}": value for name, value in option.items()}
        for option in candidates(config, detector)
    ]
    config = load_config(config, [f"detectors={detector}"]).without_calibration()
    return [Trial(spec, config, points, with_home=channel == HOME) for spec in specs]


def _counts(night: TrialResult, channel: str | None) -> Array | str:
    """Give TP, FP and FN against the first scorer at each point, or say why the night has none."""
    if night.left_out:
        return night.left_out
    counts = []
    for rows in night.rows:
        row = next((row for row in rows if channel in (None, row["channel"])), None)
        if row is None:
            return f"it has no channel {channel}"
        if row["scorer"] is None:
            return "it has no scored events"
        if row["tp"] is None:
            return "its channel saw too little of the scored time"
        counts.append((row["tp"], row["fp"], row["fn"]))
    return np.array(counts)


def save_best(
    results: Sequence[TrialResult], config: Config, detector: str, channel: str | None, out: Path
) -> TuningResult:
    """Write the best settings as a config. Without a `channel`, each night's primary one is fitted."""
    nights, left_out, is_simulated = [], [], False
    for night in as_cohort(results):
        if isinstance(counts := _counts(night, channel), str):
            left_out.append(f"{night.spec.name}: {counts}")
        else:
            nights.append((night.spec.subject_id, counts))
            is_simulated |= night.simulated
    try:
        fit = cross_validate(nights, candidates(config, detector), config.cohort.seed)
    except UsageError as error:
        raise UsageError("\n".join([str(error), *(f"left out: {why}" for why in left_out)])) from None
    subjects = f"{fit.subjects} {'SIMULATED ' if is_simulated else ''}subjects"
    path = config_path(out, "tuned.yaml")
    heading = (
        f"# Fitted to {subjects}: held-out F1 {fit.held_out_f1:.3f}, against {fit.default_f1:.3f} before.\n"
    )
    best = [f"{detector}.{name}={value}" for name, value in fit.best.items()]
    write_whole(path, heading + dump_changes(load_config(config, best)))
    return TuningResult(fit, path, subjects, left_out)
