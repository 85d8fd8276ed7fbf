"""Open a recording by its content, whatever its file is called."""

import os
from dataclasses import replace
from pathlib import Path

from apneaflow.config.schema import Input
from apneaflow.io.edf.header import is_edf
from apneaflow.io.edf.reader import read_edf
from apneaflow.io.parsed import Recording
from apneaflow.io.tabular.table import named_rows
from apneaflow.io.wfdb.files import is_header
from apneaflow.io.wfdb.record import read_record
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold


def channel_table(recording: Path) -> list[Path]:
    """BIDS's `channels.tsv` beside it, if there is one. One with a shorter name serves several recordings."""
    entities = recording.name.split("_")[:-1] if recording.name.startswith("sub-") else []
    names = ("_".join([*entities[:count], "channels.tsv"]) for count in range(len(entities), 0, -1))
    return [table for table in map(recording.with_name, names) if os.path.isfile(table)][:1]  # noqa: PTH113


def open_recording(path: Path, settings: Input) -> Recording:
    if is_header(path):
        return read_record(path)
    if not is_edf(path):
        from apneaflow.io.tabular.sensor_table import read_sensor_table  # pandas is slow to import

        return read_sensor_table(path, settings)
    recording = read_edf(path, settings.encoding)
    if not recording.sources:
        raise InputError(path, "it holds annotations but no signal", "Give it as a scoring or hypnogram")
    rows = (row for table in channel_table(path) for row in named_rows(table, settings))
    bad = {
        row.get("name"): "channels.tsv marks it as bad"
        for row in rows
        if fold(row.get("status", "")) == "bad"
    }
    sources = (replace(source, problem=bad.get(source.label, source.problem)) for source in recording.sources)
    return replace(recording, sources=tuple(sources))
