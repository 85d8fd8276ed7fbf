"""One night, scored in this process and without Prefect."""

from pathlib import Path

from apneaflow.batch.batch import open_batch
from apneaflow.batch.job import run_job
from apneaflow.batch.outcomes import RunSummary
from apneaflow.batch.planning import Request
from apneaflow.config.schema import Config
from apneaflow.errors import UsageError
from apneaflow.io.discovery.manifest import DEFAULT_NIGHT, FileRow, NightSpec
from apneaflow.names import SENSOR_KINDS

PathLike = str | Path


def check_night_facts(sensor: str | None, age_years: float | None) -> None:
    if sensor not in (None, *SENSOR_KINDS):
        raise UsageError(f"sensor '{sensor}' is not one of {', '.join(SENSOR_KINDS)}.")
    if age_years is not None and not 0 <= age_years < 130:
        raise UsageError(f"{age_years} is not an age in years.")


def one_night_spec(
    recording: PathLike,
    scoring: PathLike | None,
    hypnogram: PathLike | None,
    sensor: str | None,
    age_years: float | None,
) -> NightSpec:
    check_night_facts(sensor, age_years)
    if Path(recording).is_dir():
        raise UsageError(f"{recording}: this is a folder. Name one recording, or use `apneaflow run`.")
    scoring_path, hypnogram_path = (Path(path).absolute() if path else None for path in (scoring, hypnogram))
    row = FileRow(Path(recording).absolute(), sensor, scoring_path, hypnogram_path)
    return NightSpec(Path(recording).stem, DEFAULT_NIGHT, (row,), age_years)


def score_into(out: Path, spec: NightSpec, config: Config, report: bool) -> RunSummary:
    with open_batch(Request("score", [spec], out, config, force=True, report=report)) as batch:
        (job,) = batch.jobs
        try:
            batch.accept(job, run_job(job))
        except OSError as error:
            batch.accept_error(job, error)
        return batch.finish()
