"""Pages, PDFs and annotations of stored nights, from their tables and from the recordings that remain."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from apneaflow.config.names import HOME
from apneaflow.config.schema import Config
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

Tables = Mapping[str, pa.Table]
_EXPORT_FOLDERS = {"pdf": "pdf", "html": "html", "edf": "annotations"}


@dataclass(frozen=True)
class NightExport:
    """The options of `apneaflow export` for the formats that have a file for each night."""

    subject_ids: Sequence[str]  # empty for all
    is_named: bool
    with_dates: bool
    detector: str | None
    channel: str | None


def stored_tables(results: Results, state: NightState) -> dict[str, pa.Table]:
    return {name: read_night(results, name, state.file_stem) for name in table_names("night")}


def read_again(
    results: Results, state: NightState, config: Config, tables: Tables
) -> tuple[Study, list[NightFindings]] | None:
    """A night's signals. Only those that gave the stored events may be drawn."""
    if not all(file.matching(file.path) for file in state.inputs if file.path in state.spec.scored_files):
        return None
    earlier = Earlier(reviews=tuple(valid_copies(results, state.file_stem)))
    try:
        _, study, findings = analyse_night(state.spec, config, results.eeg_cache(state.file_stem), earlier)
    except (InputError, OSError):
        return None
    detections = [*findings[0].detections, *(part.primary for part in findings[1 : len(study.parts)])]
    stored_count = len(tables["events"].filter(pc.field("channel") != HOME))
    is_same = state.code_hash == code_hash() or stored_count == sum(len(found.events) for found in detections)
    return (study, findings) if is_same else None


def _signals(results: Results, state: NightState, config: Config, tables: Tables) -> PageSignals | None:
    """A night's page is replaced or removed with its tables, so the signals in it are always theirs."""
    if signals := signals_in(results.page(state.file_stem)):
        if not state.is_repeatable:  # it was renamed, and a review would be saved under the former name
            signals.pop("review", None)
        return signals
    analysed = read_again(results, state, config, tables)
    return page_signals(*analysed, tables, config) if analysed else None


def _to_show(
    results: Results, state: NightState, later: Sequence[Note], latest: Config
) -> tuple[Config, Tables]:
    """The settings that scored it, with the lab's name of today; and its tables with its later findings."""
    config = RunRecord.of_night(results, state).config().model_copy(update={"report": latest.report})
    return config, with_later_notes(stored_tables(results, state), state, later)


def _whole(results: Results, states: Sequence[NightState]) -> Iterator[NightState]:
    for state in states:
        if lost := lost_tables(results, state.file_stem):
            warnings.warn(lost_table_warning(lost[0], "its night is left out"), stacklevel=1)
        else:
            yield state


def rebuild_report(results: Results, lab_name: str | None, force: bool) -> Iterator[str]:
    """Yields a line a page."""
    record, states = RunRecord.latest(results), list(read_states(results))
    latest, later = record.config(), later_notes(states)
    latest = latest.model_copy(update={"report": latest.report.model_copy(update={"lab_name": lab_name})})
    for state in _whole(results, states):
        path = results.page(state.file_stem)
        if state.status != "ok" or (is_current(path, lab_name) and not force):
            continue
        config, tables = _to_show(results, state, later[state.key], latest)
        signals, change = _signals(results, state, config, tables), Change(results)
        change.put(path, night_page(tables, config, signals))
        change.commit()
        remark = "" if signals else ", without signals: its files are gone or changed"
        yield f"rendered {state.spec.name}{remark}"
    write_cohort_pages(results, build_cohort(Catalog(results), latest), record, lab_name)


def _start(state: NightState, config: Config, tables: Tables) -> datetime | None:
    """Only from the recordings that were scored: another night's file may have taken their place."""
    paths = [file.path for file in state.recordings]
    is_there = all(file.matching(file.path) for file in state.recordings)
    return night_start(paths if is_there else [], tables["nights"]["start_time"][0].as_py(), config)


def _pdf(results: Results, state: NightState, config: Config, tables: Tables) -> bytes:
    from apneaflow.report.night_pdf import night_pdf  # ReportLab is slow to import
    from apneaflow.report.pdf_strip import stored_spo2

    if state.status != "ok":
        return night_pdf(tables, state.spec, config, None, None)
    if (spo2 := stored_spo2(tables)) is None and tables["nights"]["spo2_hours"][0].is_valid:
        spo2 = spo2_in(_signals(results, state, config, tables))
    start = _start(state, config, tables) if config.report.with_dates else None
    if config.report.with_dates and not start:
        cause = "its recording is gone, has changed, or states no date"
        warnings.warn(f"{state.spec.name}: its PDF has no date, since {cause}", stacklevel=1)
    return night_pdf(tables, state.spec, config, start and start.date(), spo2)


def renew_outputs(change: Change, state: NightState, later: Sequence[Note], latest: Config) -> None:
    """The page and the PDF that a night has, after its name or its later findings have changed."""
    results = change.results
    config, tables = _to_show(results, state, later, latest)
    if (path := results.page(state.file_stem)).exists():
        change.put(path, night_page(tables, config, _signals(results, state, config, tables)))
    if (path := results.outbox_file(state.file_stem, "pdf")).exists():
        change.put(path, _pdf(results, state, config, tables))


def _content(
    results: Results, state: NightState, config: Config, tables: Tables, kind: str, how: NightExport
) -> bytes | None:
    """A night that was not scored has only a PDF, which says why."""
    if kind == "pdf":
        report = config.report.model_copy(update={"with_dates": how.with_dates or config.report.with_dates})
        return _pdf(results, state, config.model_copy(update={"report": report}), tables)
    if state.status != "ok":
        return None
    if kind == "html":
        signals = _signals(results, state, config, tables)
        return as_one_file(night_page(outgoing_tables(tables, state.spec), config, signals)).encode()
    start = _start(state, config, tables)
    if how.detector or how.channel:
        return detected_annotations(start, tables, how.detector, how.channel)
    return final_annotations(start, tables)


def export_nights(results: Results, target: Path, kind: str, how: NightExport) -> list[Path]:
    latest, written = RunRecord.latest(results).config(), []
    later = later_notes(every := list(read_states(results)))
    states = [s for s in every if not how.subject_ids or s.spec.subject_id in how.subject_ids]
    if unknown := set(how.subject_ids) - {state.spec.subject_id for state in states}:
        raise UsageError(f"no night has the subject '{min(unknown)}'. See: select subject_id from nights.")
    for state in _whole(results, states):
        config, tables = _to_show(results, state, later[state.key], latest)
        if content := _content(results, state, config, tables, kind, how):
            name = mailing_name(state.file_stem, kind) if how.is_named else f"{state.file_stem}.{kind}"
            path = target / _EXPORT_FOLDERS[kind] / name
            write_whole(path, content)
            written.append(path)
    if kind == "edf" and not written and (how.detector or how.channel):
        raise UsageError("no night has that detector and channel. See: select * from indices.")
    return written
