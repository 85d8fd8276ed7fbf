"""The work on one night for `sweep`, `tune` and `calibrate`. It is read once, and scored as in a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from apneaflow.batch.failures import explained
from apneaflow.batch.job import Work
from apneaflow.config.loading import load_config
from apneaflow.config.schema import Config
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.model.rows import NightRows
from apneaflow.model.study import Study
from apneaflow.store.contracts import contracts
from apneaflow.store.night_tables import night_table
from apneaflow.store.standing import left_out_code, left_out_remark, simulated_beside_real

Point = dict[str, Any]  # a value for each varied setting


@dataclass(frozen=True)
class Trial(Work):
    """One night, to be scored at each point of a grid of settings."""

    points: list[Point]  # the first has the config's own values
    eeg_cache: Path | None = None
    with_home: bool = True  # whether the home sensors are also scored on their own at each point

    def measure(self, study: Study) -> list[Any] | str:
        """Give each point's rows of `agreement`, or of `indices` without a scorer. A text says why not."""
        # Imported late: the coordinator imports this module too, and has no use for SciPy.
        from apneaflow.evaluation.night import add_event_rows
        from apneaflow.pipeline.night import find_events

        study, by_point = study if self.with_home else replace(study, home=None), []
        nights = (study.night, *study.to_score[len(study.parts) :])  # a part on therapy is not compared
        for place, point in enumerate(self.points):
            config, tables = config_at(self.config, point), NightRows()
            if place and config.calibration:
                config = config.model_copy(update={"calibration": config.calibration.for_any_settings()})
            add_event_rows(tables, study, [find_events(night, config) for night in nights], config)
            about = {"simulated": study.simulated, **point, "is_stored": place == 0}
            by_point.append([row | about for row in _agreement_rows(self.spec, tables, study)])
        return by_point


@dataclass(frozen=True)
class TrialResult:
    """What `Trial.measure` gave for one night."""

    spec: NightSpec
    rows: list[Any]
    left_out: str | None = None  # why there are no rows
    has_failed: bool = False
    simulated: bool = False
    is_scored: bool = False

    @property
    def remark(self) -> str:
        return f"{self.spec.name}: {self.left_out}"

    @classmethod
    def of_error(cls, spec: NightSpec, error: BaseException) -> "TrialResult":
        return cls(spec, [], str(explained(error, spec, is_from_scoring=True)), has_failed=True)


def as_cohort(results: Sequence[TrialResult]) -> list[TrialResult]:
    """Sort the nights by name, and leave out the simulated ones that a cohort would leave out."""
    apart = simulated_beside_real(
        {night.spec.key: (night.simulated, night.is_scored) for night in results if night.rows}
    )
    return [
        TrialResult(night.spec, [], left_out_remark("simulated", night.spec))
        if night.spec.key in apart
        else night
        for night in sorted(results, key=lambda night: night.spec.key)
    ]


def config_path(out: Path, default_name: str) -> Path:
    """Give the path of the config to write. `out` is a YAML file, or the folder for one."""
    return out if out.suffix.lower() in (".yaml", ".yml") else out / default_name


def config_at(config: Config, point: Point) -> Config:
    """Apply one point's values to the config."""
    overrides = [f"{key}={'null' if value is None else value}" for key, value in point.items()]
    return load_config(config, overrides)


def _agreement_rows(spec: NightSpec, tables: NightRows, study: Study) -> list[dict[str, Any]]:
    compared, rows = night_table("agreement", spec, tables).to_pylist(), []
    for index in night_table("indices", spec, tables).to_pylist():
        matching = [row for row in compared if all(row[key] == index[key] for key in ("detector", "channel"))]
        is_calibrated = index["calibrated_on"] is not None
        # An estimate is not compared with a scorer's REI, so it is listed as if the night had no scorer.
        if not compared or (is_calibrated and not study.staging):
            matching = [{name: index.get(name) for name in contracts()["agreement"].columns}]
        rows += [
            row | {"event_count": index["event_count"], "is_calibrated": is_calibrated} for row in matching
        ]
    return rows


def run_trial(trial: Trial) -> TrialResult:
    """Read the night and measure it, unless a cohort would leave it out."""
    from apneaflow.pipeline.study import ingest_night  # imported late, as in `measure`

    spec = trial.spec
    if code := left_out_code(spec):
        return TrialResult(spec, [], left_out_remark(code, spec))
    if spec.problem:
        return TrialResult(spec, [], spec.problem)
    study = ingest_night(spec, trial.config, trial.eeg_cache)
    if code := left_out_code(spec, (note.code for note in study.notes)):
        return TrialResult(spec, [], left_out_remark(code, spec))
    if isinstance(measured := trial.measure(study), str):
        return TrialResult(spec, [], measured)
    return TrialResult(spec, measured, simulated=study.simulated, is_scored=bool(study.references))
