"""Open a recording by its content, whatever its file is called."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from apneaflow.config.schema import Input
from apneaflow.io.edf.header import is_edf
from apneaflow.io.edf.reader import read_edf
from apneaflow.io.parsed import Recording
from apneaflow.io.tabular.table import open_table
from apneaflow.io.wfdb.files import is_header
from apneaflow.io.wfdb.record import read_record
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold

_MARKED_BAD = "channels.tsv marks it as bad"


def channel_table(recording: Path) -> list[Path]:
    """Find a BIDS recording's `channels.tsv`, if any, in its folder or the one above.

    A table whose name has fewer entities serves several recordings.
    """
    entities = recording.name.split("_")[:-1] if recording.name.startswith("sub-") else []
    names = ["_".join([*entities[:count], "channels.tsv"]) for count in range(len(entities), 0, -1)]
    for table in (folder / name for folder in recording.parents[:2] for name in names):
        with suppress(OSError):
            return [table] if table.stat().st_size else []
    return []


def open_recording(path: Path, settings: Input) -> Recording:
    """Open a WFDB record, an EDF or a sensor's table."""
    if is_header(path):
        return read_record(path)
    if not is_edf(path):
        from apneaflow.io.tabular.sensor_table import read_sensor_table  # pandas is slow to import

        return read_sensor_table(path, settings)
    recording = read_edf(path, settings.encoding)
    if not recording.sources:
        raise InputError(path, "it holds annotations but no signal", "Give it as a scoring or hypnogram")
    rows = (row for table in channel_table(path) for row in open_table(table, settings).named_rows())
    bad = {row.get("name") for row in rows if fold(row.get("status", "")) == "bad"}
    sources = (replace(s, problem=_MARKED_BAD) if s.label in bad else s for s in recording.sources)
    return replace(recording, sources=tuple(sources))
