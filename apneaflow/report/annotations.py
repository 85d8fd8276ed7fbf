"""A night's events as an EDF+ file of annotations, for a viewer to import beside the recording."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from apneaflow.config.names import SIMULATOR_MARK
from apneaflow.config.schema import Config
from apneaflow.io.clock import ClockTime
from apneaflow.io.edf.header import ANONYMOUS_DATE
from apneaflow.io.edf.writer import edf_bytes
from apneaflow.io.recording import open_recording
from apneaflow.report.wording import Tables, final_kind, start_of_day_s, words
from apneaflow.store.final_result import final_events
from apneaflow.system.errors import InputError


def night_start(recordings: Sequence[Path], start_time: str | None, config: Config) -> datetime | None:
    """Return the night's start with its date. That is not stored, so it is read from the recordings."""
    clock = ClockTime(start_of_day_s(start_time))
    for path in recordings:
        with suppress(InputError, OSError):
            start = open_recording(path, config.input).start
            if start and len(start.dates) == 1 and start.dates[0] != ANONYMOUS_DATE:
                seconds = start.time_of_day_s + clock.seconds_after(start)
                return datetime.combine(start.dates[0], time()) + timedelta(seconds=round(seconds, 3))
    return None


def _edf(start: datetime | None, tables: Tables, events: pa.Table, about: str, with_channels: bool) -> bytes:
    """Write the events as annotations, with the remark `about` in the header."""
    (night,) = tables["nights"].to_pylist()
    time_of_day = timedelta(seconds=start_of_day_s(night["start_time"]))
    start = start or datetime.combine(ANONYMOUS_DATE, time()) + time_of_day
    texts = [words(kind).capitalize() for kind in events["type"].to_pylist()]
    if with_channels:
        texts = [f"{text} ({name})" for text, name in zip(texts, events["channel"].to_pylist(), strict=True)]
    # The header holds whole seconds, and EDF+ counts onsets from the header's time.
    onsets_s = events["onset_s"].to_numpy() + start.microsecond / 1e6
    # pyedflib drops an event that begins before the recording, so that part of it is cut off.
    durations_s = (events["duration_s"].to_numpy() + onsets_s.clip(max=0)).clip(min=0)
    rows = sorted(zip(onsets_s.clip(min=0).tolist(), durations_s.tolist(), texts, strict=True))
    equipment = SIMULATOR_MARK if night["simulated"] else "apneaflow"
    # A file without any annotation has no data record, and no viewer opens it.
    return edf_bytes([], start.replace(microsecond=0), rows or [(0, 0, "Recording starts")], equipment, about)


def final_annotations(start: datetime | None, tables: Tables) -> bytes:
    """Write the final events. Only the header says whose they are: a viewer counts every annotation."""
    (night,), primary = tables["nights"].to_pylist(), tables["indices"].to_pylist()[0]
    name, index = final_kind(night, primary)["index_name"], night["final_events_per_hour"]
    figure = "no index" if index is None else f"{name} {index:.1f}"
    about = " ".join(filter(None, (night["final_source"], figure, night["signed_by"])))
    return _edf(start, tables, final_events(tables), about, with_channels=False)


def detected_annotations(
    start: datetime | None, tables: Tables, detector: str | None, channel: str | None
) -> bytes | None:
    """Write the events of a detector or a channel. Return None if the night has no such result."""
    is_chosen = pc.scalar(True)
    for column, value in (("detector", detector), ("channel", channel)):
        if value:
            is_chosen &= pc.field(column) == value
    if not (result_count := len(tables["indices"].filter(is_chosen))):
        return None
    return _edf(
        start, tables, tables["events"].filter(is_chosen), "automatic", with_channels=result_count > 1
    )
