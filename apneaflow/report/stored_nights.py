"""Pages, PDFs and annotations of stored nights, from their tables and from the recordings that remain."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pyarrow.compute as pc

from apneaflow.config.names import HOME
from apneaflow.config.schema import Config, ReportSettings
from apneaflow.ingest.earlier import Earlier
from apneaflow.model.detections import NightFindings
from apneaflow.model.findings import Note
from apneaflow.model.study import Study
from apneaflow.pipeline.night import analyse_night
from apneaflow.report.annotations import detected_annotations, final_annotations, night_start
from apneaflow.report.cohort_page import write_cohort_pages
from apneaflow.report.night_page import night_page
from apneaflow.report.outgoing import outgoing_tables
from apneaflow.report.page_signals import PageSignals, page_signals, signals_in, spo2_in
from apneaflow.report.rendering import as_one_file, is_current
from apneaflow.report.wording import Tables
from apneaflow.store.catalog import Catalog
from apneaflow.store.cohort import build_cohort
from apneaflow.store.contracts import table_names
from apneaflow.store.later_findings import later_notes, with_later_notes
from apneaflow.store.layout import Results, mailing_name
from apneaflow.store.reading import lost_table_warning, lost_tables, read_night
from apneaflow.store.reviews import valid_copies
from apneaflow.store.runs import RunRecord
from apneaflow.store.states import NightState, code_hash, read_states
from apneaflow.store.writing import Change
from apneaflow.system.errors import InputError, UsageError
from apneaflow.system.output import write_whole


@dataclass(frozen=True)
class NightExport:
    """The options of `apneaflow export` for the formats that have a file for each night."""

    subject_ids: Sequence[str]  # Every subject is exported if this is empty.
    is_named: bool
    with_dates: bool
    detector: str | None
    channel: str | None


def stored_tables(results: Results, state: NightState) -> Tables:
    return {name: read_night(results, name, state.file_stem) for name in table_names("night")}


def read_again(
    results: Results, state: NightState, config: Config, tables: Tables
) -> tuple[Study, list[NightFindings]] | None:
    """Analyse a night's files again for their signals.

    Return None if the files have changed, or if another version of the code finds another number of events.
    """
    if not all(file.matching(file.path) for file in state.inputs if file.path in state.spec.scored_files):
        return None
    earlier = Earlier(reviews=tuple(valid_copies(results, state.file_stem)))
    try:
        _, study, findings = analyse_night(state.spec, config, results.eeg_cache(state.file_stem), earlier)
    except (InputError, OSError):
        return None
    detections = [*findings[0].detections, *(part.primary for part in findings[1 : len(study.parts)])]
    event_count = sum(len(detection.events) for detection in detections)
    stored_count = len(tables["events"].filter(pc.field("channel") != HOME))
    return (study, findings) if state.code_hash == code_hash() or event_count == stored_count else None


class _StoredNight:
    """A night with its later findings, the settings that scored it, and the `report` settings of today."""

    def __init__(
        self, results: Results, state: NightState, later: Sequence[Note], report: ReportSettings
    ) -> None:
        self.results, self.state = results, state
        self.config = RunRecord.of_night(results, state).config().model_copy(update={"report": report})
        self.tables = with_later_notes(stored_tables(results, state), state, later)

    def signals(self) -> PageSignals | None:
        """Take the signals from the night's page, which is always replaced with its tables, or read them."""
        if signals := signals_in(self.results.page(self.state.file_stem)):
            if not self.state.is_repeatable:  # It was renamed, and a review would get the former name.
                signals.pop("review", None)
            return signals
        analysed = read_again(self.results, self.state, self.config, self.tables)
        return page_signals(*analysed, self.tables, self.config) if analysed else None

    def start(self) -> datetime | None:
        """Read the date only from unchanged recordings, since another night's may have taken their place."""
        if not all(file.matching(file.path) for file in self.state.recordings):
            return None
        paths = [file.path for file in self.state.recordings]
        return night_start(paths, self.tables["nights"]["start_time"][0].as_py(), self.config)

    def pdf(self) -> bytes:
        from apneaflow.report.night_pdf import night_pdf  # ReportLab is slow to import.
        from apneaflow.report.pdf_strip import stored_spo2

        spo2, start = stored_spo2(self.tables), None
        if spo2 is None and self.tables["nights"]["spo2_hours"][0].is_valid:
            spo2 = spo2_in(self.signals())  # An earlier release kept SpO2 only in the night's page.
        if self.config.report.with_dates and self.state.status == "ok" and not (start := self.start()):
            cause = "its recording is gone, has changed, or states no date"
            warnings.warn(f"{self.state.spec.name}: its PDF has no date, since {cause}", stacklevel=1)
        return night_pdf(self.tables, self.state.spec, self.config, start and start.date(), spo2)

    def exported(self, kind: str, options: NightExport) -> bytes | None:
        """Return the night's file of this kind. An unscored night has only a PDF, which says why."""
        if kind == "pdf":
            return self.pdf()
        if self.state.status != "ok":
            return None
        if kind == "html":
            tables = outgoing_tables(self.tables, self.state.spec)
            return as_one_file(night_page(tables, self.config, self.signals())).encode()
        if options.detector or options.channel:
            return detected_annotations(self.start(), self.tables, options.detector, options.channel)
        return final_annotations(self.start(), self.tables)


def _with_all_tables(results: Results, states: Sequence[NightState]) -> Iterator[NightState]:
    """Yield the nights whose tables can all be read, and warn of the others."""
    for state in states:
        if lost := lost_tables(results, state.file_stem):
            warnings.warn(lost_table_warning(lost[0], "its night is left out"), stacklevel=1)
        else:
            yield state


def rebuild_report(results: Results, lab_name: str | None, force: bool) -> Iterator[str]:
    """Render the nights' outdated pages, yielding a line for each, and then the cohort's pages."""
    record, states = RunRecord.latest(results), list(read_states(results))
    config, later = record.config(), later_notes(states)
    report = config.report.model_copy(update={"lab_name": lab_name})
    for state in _with_all_tables(results, states):
        path = results.page(state.file_stem)
        if state.status != "ok" or (is_current(path, lab_name) and not force):
            continue
        night = _StoredNight(results, state, later[state.key], report)
        signals, change = night.signals(), Change(results)
        change.put(path, night_page(night.tables, night.config, signals))
        change.commit()
        remark = "" if signals else ", without signals: its files are gone or changed"
        yield f"rendered {state.spec.name}{remark}"
    write_cohort_pages(results, build_cohort(Catalog(results), config), record, lab_name)


def renew_outputs(change: Change, state: NightState, later: Sequence[Note], latest: Config) -> None:
    """Make a night's existing page and PDF anew, after its name or its later findings have changed."""
    night = _StoredNight(change.results, state, later, latest.report)
    if (path := change.results.page(state.file_stem)).exists():
        change.put(path, night_page(night.tables, night.config, night.signals()))
    if (path := change.results.outbox_file(state.file_stem, "pdf")).exists():
        change.put(path, night.pdf())


def export_nights(results: Results, target: Path, kind: str, options: NightExport) -> list[Path]:
    """Write a `pdf`, `html` or `edf` file for each chosen night, and return the paths."""
    report, states = RunRecord.latest(results).config().report, list(read_states(results))
    report = report.model_copy(update={"with_dates": options.with_dates or report.with_dates})
    later, written = later_notes(states), []
    if unknown := set(options.subject_ids) - {state.spec.subject_id for state in states}:
        raise UsageError(f"no night has the subject '{min(unknown)}'. See: select subject_id from nights.")
    if options.subject_ids:
        states = [state for state in states if state.spec.subject_id in options.subject_ids]
    for state in _with_all_tables(results, states):
        if content := _StoredNight(results, state, later[state.key], report).exported(kind, options):
            name = mailing_name(state.file_stem, kind) if options.is_named else f"{state.file_stem}.{kind}"
            path = target / ("annotations" if kind == "edf" else kind) / name
            write_whole(path, content)
            written.append(path)
    if kind == "edf" and not written and (options.detector or options.channel):
        raise UsageError("no night has that detector and channel. See: select * from indices.")
    return written
