"""One night's work: score it and stage its files. Only paths and small summaries go in and out."""

import traceback
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import get_args

import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.errors import InputError, StorageError
from apneaflow.io.manifest import NightSpec
from apneaflow.names import SENSOR_KINDS, PopulationName
from apneaflow.pipeline.night_rows import NightTables
from apneaflow.store.layout import Results
from apneaflow.store.states import InputFile, NightState, SettingsHashes, code_hash
from apneaflow.store.writing import Change

_OPTIONAL_SECTIONS = (*SENSOR_KINDS, *get_args(PopulationName), "envelope", "adaptive", "aasm")


@dataclass(frozen=True)
class Job:
    spec: NightSpec
    slot: str
    config: Config
    results: Results
    run_id: str
    with_page: bool


@dataclass(frozen=True)
class Staged:
    """A night's files, ready to be committed."""

    state: NightState
    change: Change
    headline: str
    trace: str | None = None  # of an unexpected error


def _stage(
    job: Job,
    tables: Mapping[str, pa.Table],
    inputs: tuple[InputFile, ...],
    unused_sections: tuple[str, ...] = (),
    page: str | None = None,
    is_lasting: bool = True,
) -> tuple[NightState, Change]:
    state = NightState(
        spec=job.spec,
        slot=job.slot,
        run_id=job.run_id,
        status=tables["nights"]["status"][0].as_py(),
        message=tables["nights"]["message"][0].as_py(),
        is_lasting=is_lasting,
        inputs=inputs,
        code_hash=code_hash(),
        settings_hash=SettingsHashes(job.config).without(unused_sections),
        unused_sections=unused_sections,
    )
    change = Change(job.results)
    for name, table in tables.items():
        change.put_table(name, table, job.slot)
    if page:
        change.put(job.results.page(job.slot), page)
    else:
        change.remove(job.results.page(job.slot))
    change.put(job.results.state(job.slot), state.to_json())
    return state, change


def stage_unscored(
    job: Job, status: str, message: str, inputs: tuple[InputFile, ...] | None = None, trace: str | None = None
) -> Staged:
    """A failed or excluded night. Without `inputs` the next run tries it again."""
    tables = NightTables(job.spec).finished(status, message, {})
    return Staged(*_stage(job, tables, inputs or (), is_lasting=inputs is not None), message, trace)


def _headline(primary: Mapping[str, object]) -> str:
    if primary["events_per_hour"] is None:
        return f"{primary['event_count']} events"
    severity = f", {primary['severity']}" if primary["severity"] else ""
    return f"{primary['index_name']} {primary['events_per_hour']:.1f}{severity}"


def _score(job: Job) -> tuple[dict[str, pa.Table], str | None, tuple[str, ...]]:
    # Late: the coordinator imports this module too, and has no use for SciPy.
    from apneaflow.pipeline.assemble import assemble
    from apneaflow.pipeline.tables import detect_all, night_tables
    from apneaflow.report.night_page import night_page

    study = assemble(job.spec, job.config)
    detections = detect_all(job.spec, study.night, job.config)
    tables = night_tables(job.spec, study, detections, job.config)
    page = night_page(tables, job.config, study.night, detections) if job.with_page else None
    used = {study.population_name, *job.config.detectors, *(channel.role for channel in study.night.channels)}
    used |= {"aasm"} if "envelope" in used else set()  # its apnea depth types the envelope's events
    used |= {"adaptive"} if study.night.population.periodic_breathing else set()
    return tables, page, tuple(name for name in _OPTIONAL_SECTIONS if name not in used)


def run_job(job: Job) -> Staged | None:
    """None if a file changed while it was read. An OSError from reading may pass, so it is raised."""
    spec = job.spec
    if spec.exclude or spec.problem:
        return stage_unscored(
            job, "excluded" if spec.exclude else "failed", spec.exclude or spec.problem or "", ()
        )
    before = [InputFile.as_it_is(path) for path in spec.files]
    with ThreadPoolExecutor(1) as hasher:  # hashing frees the interpreter, so it overlaps the scoring
        hashing = hasher.submit(lambda: tuple(file.hashed() for file in before))
        try:
            tables, page, unused = _score(job)
            inputs = hashing.result()
            staged = Staged(
                *_stage(job, tables, inputs, unused, page), _headline(tables["indices"].to_pylist()[0])
            )
        except InputError as error:
            is_readable = all(file.sha256 or file.size is None for file in hashing.result())
            staged = stage_unscored(job, "failed", str(error), hashing.result() if is_readable else None)
        except (OSError, StorageError):
            raise
        except Exception as error:
            cause = f"apneaflow itself failed on it ({type(error).__name__})"
            failure = InputError(spec.files[0], cause, "Run with --verbose, and report the traceback")
            staged = stage_unscored(job, "failed", str(failure), trace=traceback.format_exc())
    if before != [InputFile.as_it_is(path) for path in spec.files]:
        staged.change.discard()
        return None
    return staged
