"""Open a recording by its content, whatever its file is called."""

from pathlib import Path

from apneaflow.config.schema import Input
from apneaflow.io.edf.header import is_edf
from apneaflow.io.edf.reader import read_edf
from apneaflow.io.parsed import Recording
from apneaflow.io.wfdb.files import is_header
from apneaflow.io.wfdb.record import read_record
from apneaflow.system.errors import InputError


def open_recording(path: Path, settings: Input) -> Recording:
    if is_header(path):
        return read_record(path)
    if not is_edf(path):
        from apneaflow.io.tabular.sensor_table import read_sensor_table  # pandas is slow to import

        return read_sensor_table(path, settings)
    recording = read_edf(path)
    if not recording.sources:
        raise InputError(path, "it holds annotations but no signal", "Give it as a scoring or hypnogram")
    return recording
