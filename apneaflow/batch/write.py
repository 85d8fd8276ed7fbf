"""The write stage: a night's Parquet files and page, staged for the coordinator to commit."""

from collections.abc import Sequence
from dataclasses import replace

from apneaflow.batch.job import Job, StagedNight, stage_night
from apneaflow.config.schema import Config
from apneaflow.model import NightFindings, Row, Study
from apneaflow.names import SENSOR_KINDS
from apneaflow.pipeline import analyse_night
from apneaflow.report.night_page import night_page
from apneaflow.rows import NightRows
from apneaflow.store.night_tables import night_tables

_OPTIONAL_SECTIONS = (*SENSOR_KINDS, "child", "infant", "envelope", "adaptive", "aasm")


def _headline(primary: Row, study: Study) -> str:
    if primary["events_per_hour"] is None:
        return f"{primary['event_count']} events"
    severity = f", {primary['severity']}" if primary["severity"] else ""
    severity += " (borderline)" if primary["is_borderline"] else ""
    severity += ", automatic stages" if study.staging == "automatic" else ""
    if study.night.therapy_from_s is not None:
        severity += ", before therapy" if len(study.parts) > 1 else ", on therapy"
    return f"{primary['index_name']} {primary['events_per_hour']:.1f}{severity}"


def _unused_sections(study: Study, config: Config) -> tuple[str, ...]:
    """The config's sections that cannot affect this night, so that changing them does not score it again."""
    used = {study.population_name, *config.detectors, *(channel.role for channel in study.night.channels)}
    if used & {"envelope", "adaptive"}:
        used.add("aasm")  # its apnea depth types the envelope's events, and its hypopnea rule binds adaptive
    if study.night.population.periodic_breathing:
        used.add("adaptive")  # its baseline finds the pauses
    return tuple(name for name in _OPTIONAL_SECTIONS if name not in used)


def write_night(rows: NightRows, study: Study, findings: Sequence[NightFindings], job: Job) -> StagedNight:
    tables = night_tables(job.spec, rows)
    page = night_page(tables, job.config, findings) if job.with_page else None
    headline = _headline(tables["indices"].to_pylist()[0], study)
    staged = stage_night(job, tables, page, headline, _unused_sections(study, job.config))
    return replace(staged, state=replace(staged.state, lacks_eeg_extra=study.lacks_eeg_extra))


def score_and_write(job: Job) -> StagedNight:
    """All stages without Prefect."""
    return write_night(*analyse_night(job.spec, job.config, job.eeg_cache), job)
