"""Try every candidate setting on one scored night, and save the best over all nights."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneaflow.config.loading import dump_changes
from apneaflow.config.schema import Config
from apneaflow.errors import InputError, UsageError
from apneaflow.evaluation.tuning import Fit, TrialResult, candidates, cross_validate, with_candidate
from apneaflow.io.discovery.manifest import NightSpec


@dataclass(frozen=True)
class Trial:
    spec: NightSpec
    config: Config
    detector: str
    channel: str | None  # None: the detector's primary

    def failed(self, error: BaseException) -> TrialResult:
        cause = str(error) if isinstance(error, InputError) else f"{self.spec.name}: {error!r}"
        return TrialResult(self.spec.subject_id, None, cause)


@dataclass(frozen=True)
class TuningResult:
    fit: Fit
    config_file: Path
    subjects: str  # in words, such as "4 SIMULATED subjects"
    left_out: list[str]  # why, for each night that was not used


def run_trial(trial: Trial) -> TrialResult:
    # Imported late: the coordinator imports this module too, and has no use for SciPy.
    from apneaflow.batch.stages import channel_envelopes, detect_events
    from apneaflow.evaluation.agreement import compare
    from apneaflow.ingest.night import ingest_night

    spec, settings = trial.spec, trial.config.model_copy(update={"detectors": (trial.detector,)})
    if spec.problem:
        return TrialResult(spec.subject_id, None, spec.problem)
    study = ingest_night(spec, settings)
    if not study.references:
        return TrialResult(spec.subject_id, None, f"{spec.name}: it has no scored events")
    envelopes, rows = channel_envelopes(study, settings), []
    for candidate in candidates(settings, trial.detector):
        detections = detect_events(
            envelopes, study, with_candidate(settings, trial.detector, candidate)
        ).detections
        chosen = next((found for found in detections if trial.channel in (None, found.channel)), None)
        if chosen is None:
            return TrialResult(spec.subject_id, None, f"{spec.name}: it has no channel {trial.channel}")
        counts = compare(next(iter(study.references.values())), chosen.events, settings.matching)
        rows.append((counts.tp, counts.fp, counts.fn))
    return TrialResult(spec.subject_id, np.array(rows), simulated=study.simulated)


def save_best(results: Sequence[TrialResult], config: Config, detector: str, out: Path) -> TuningResult:
    left_out = [result.problem for result in results if result.problem]
    try:
        fit = cross_validate(results, candidates(config, detector), config.cohort.seed)
    except UsageError as error:
        raise UsageError("\n".join([str(error), *(f"left out: {why}" for why in left_out)])) from None
    subjects = f"{fit.subjects} {'SIMULATED ' if any(result.simulated for result in results) else ''}subjects"
    path = out if out.suffix.lower() in (".yaml", ".yml") else out / "tuned.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    heading = (
        f"# Fitted to {subjects}: held-out F1 {fit.held_out_f1:.3f}, against {fit.default_f1:.3f} before.\n"
    )
    path.write_text(heading + dump_changes(with_candidate(config, detector, fit.best)), "utf-8")
    return TuningResult(fit, path, subjects, left_out)
