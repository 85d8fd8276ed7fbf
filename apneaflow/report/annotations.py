"""A night's events as an EDF+ file of annotations, for a viewer to import beside the recording."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from apneaflow.config.names import SIMULATOR_MARK
from apneaflow.config.schema import Config
from apneaflow.io.clock import ClockTime, parse_clock
from apneaflow.io.edf.header import ANONYMOUS_DATE
from apneaflow.io.edf.writer import edf_bytes
from apneaflow.io.recording import open_recording
from apneaflow.report.wording import final_kind, words
from apneaflow.store.final_result import final_events
from apneaflow.system.errors import InputError


def night_start(recordings: Sequence[Path], start_time: str | None, config: Config) -> datetime | None:
    """The date is not stored, so it comes from the first of the night's recordings that has one."""
    clock = parse_clock(start_time or "") or ClockTime(0)
    for path in recordings:
        with suppress(InputError, OSError):
            start = open_recording(path, config.input).start
            if start and len(start.dates) == 1 and start.dates[0] != ANONYMOUS_DATE:
                seconds = start.time_of_day_s + clock.seconds_after(start)
                return datetime.combine(start.dates[0], time()) + timedelta(seconds=round(seconds, 3))
    return None


def _edf(start: datetime | None, nights: pa.Table, events: pa.Table, texts: list[str], about: str) -> bytes:
    (night,) = nights.to_pylist()
    clock = parse_clock(night["start_time"] or "") or ClockTime(0)
    start = start or datetime.combine(ANONYMOUS_DATE, time()) + timedelta(seconds=clock.time_of_day_s)
    # The header holds whole seconds, and EDF+ counts onsets from the header's time.
    onsets_s = events["onset_s"].to_numpy() + start.microsecond / 1e6
    # pyedflib drops an event that begins before the recording, so that part of it is cut off.
    durations_s = (events["duration_s"].to_numpy() + onsets_s.clip(max=0)).clip(min=0)
    rows = sorted(zip(onsets_s.clip(min=0).tolist(), durations_s.tolist(), texts, strict=True))
    equipment = SIMULATOR_MARK if night["simulated"] else "apneaflow"
    # A file without any annotation has no data record, and no viewer opens it.
    return edf_bytes([], start.replace(microsecond=0), rows or [(0, 0, "Recording starts")], equipment, about)


def _type_texts(events: pa.Table) -> list[str]:
    return [words(kind).capitalize() for kind in events["type"].to_pylist()]


def final_annotations(start: datetime | None, tables: Mapping[str, pa.Table]) -> bytes:
    """Only the header says whose they are, since a viewer would count another annotation as an event."""
    (night,), events = tables["nights"].to_pylist(), final_events(tables)
    index = night["final_events_per_hour"]
    name = final_kind(night, tables["indices"].to_pylist()[0])["index_name"]
    about = [
        night["final_source"],
        "no index" if index is None else f"{name} {index:.1f}",
        night["signed_by"],
    ]
    return _edf(start, tables["nights"], events, _type_texts(events), " ".join(filter(None, about)))


def detected_annotations(
    start: datetime | None, tables: Mapping[str, pa.Table], detector: str | None, channel: str | None
) -> bytes | None:
    """None if the night has no such result."""
    is_chosen = pc.scalar(True)
    for column, value in (("detector", detector), ("channel", channel)):
        if value:
            is_chosen &= pc.field(column) == value
    if not (result_count := len(tables["indices"].filter(is_chosen))):
        return None
    events = tables["events"].filter(is_chosen)
    texts = _type_texts(events)
    if result_count > 1:
        texts = [f"{text} ({name})" for text, name in zip(texts, events["channel"].to_pylist(), strict=True)]
    return _edf(start, tables["nights"], events, texts, "automatic")
