"""The write step: a night's Parquet files, page and other files, pending until the run commits them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from apneaflow.batch.job import Job, PendingNight, write_pending
from apneaflow.model.detections import NightFindings
from apneaflow.model.rows import NightRows
from apneaflow.model.study import Study
from apneaflow.model.types import Row
from apneaflow.pipeline.night import analyse_night
from apneaflow.report.annotations import final_annotations, night_start
from apneaflow.report.night_page import night_page
from apneaflow.report.page_signals import page_signals
from apneaflow.report.wording import graded_index
from apneaflow.store.night_tables import night_tables
from apneaflow.store.reviews import new_copies
from apneaflow.store.standing import unused_sections


def _headline(primary: Row, study: Study) -> str:
    if primary["events_per_hour"] is None:
        return f"no index, {primary['event_count']} events"
    severity = f", {primary['severity']}" if primary["severity"] else ""
    severity += " (borderline)" if primary["is_borderline"] else ""
    severity += ", automatic stages" if study.staging == "automatic" else ""
    if study.night.therapy_from_s is not None:
        severity += ", before therapy" if len(study.parts) > 1 else ", on therapy"
    return f"{primary['index_name']} {primary['events_per_hour']:.1f}{severity}"


def _outbox_files(tables: Mapping[str, pa.Table], study: Study, job: Job) -> dict[Path, bytes | str]:
    files, report = {}, job.config.report
    is_dated = "edf" in report.outbox or (report.outbox and report.with_dates)
    recordings = [Path(study.main_file), *job.spec.recordings] if is_dated else []
    start = night_start(recordings, study.start_time, job.config)
    if "pdf" in report.outbox:
        from apneaflow.report.night_pdf import night_pdf  # ReportLab is slow to import

        spo2 = study.night.spo2.percent if study.night.spo2 else None
        files["pdf"] = night_pdf(tables, job.spec, job.config, start and start.date(), spo2)
    if "edf" in report.outbox:
        files["edf"] = final_annotations(start, tables)
    return {job.results.outbox_file(job.file_stem, kind): content for kind, content in files.items()}


def write_night(rows: NightRows, study: Study, findings: Sequence[NightFindings], job: Job) -> PendingNight:
    """Write a scored night's pending files: its tables, the copies of its reviews, its page and exports."""
    tables = night_tables(job.spec, rows)
    folder = job.results.reviews / job.file_stem
    copies, review_copy = new_copies(folder, job.spec, study.reviews_to_keep, job.earlier)
    files: dict[Path, bytes | str | None] = {**copies, **_outbox_files(tables, study, job)}
    if job.with_page:
        signals = page_signals(study, findings, tables, job.config)
        files[job.results.page(job.file_stem)] = night_page(tables, job.config, signals)
    headline = _headline(tables["indices"].to_pylist()[0], study)
    (night,) = tables["nights"].to_pylist()
    if night["final_source"] != "automatic":
        final = graded_index(night["final_events_per_hour"], night["final_severity"])
        headline += f"; by the {night['final_source']}: {final}"
    pending = write_pending(job, tables, files, headline, unused_sections(study, job.config))
    state = replace(
        pending.state, lacks_eeg_extra=study.lacks_eeg_extra, contents=study.contents, review_copy=review_copy
    )
    return replace(pending, state=state, identities=study.identities)


def score_and_write(job: Job) -> PendingNight:
    """All steps of a night, without Prefect."""
    return write_night(*analyse_night(job.spec, job.config, job.eeg_cache, job.earlier), job)
