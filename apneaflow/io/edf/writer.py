"""Every EDF that apneaflow writes goes through pyedflib here."""

import errno
import re
import tempfile
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pyedflib
from pyedflib.highlevel import make_signal_header

from apneaflow.system.output import storage_errors

_RECORDING_FIELD_ROOM = 80 - len("Startdate 01-JAN-1985 X X  ")


@dataclass(frozen=True)
class EdfSignal:
    label: str
    unit: str
    rate_hz: int
    samples: np.ndarray


def _header(signal: EdfSignal) -> dict[str, object]:
    low, high = int(np.floor(signal.samples.min())), int(np.floor(signal.samples.max())) + 1
    return dict(make_signal_header(signal.label, signal.unit, signal.rate_hz, low, high))


def write_records(writer: pyedflib.EdfWriter, signals: Sequence[EdfSignal]) -> None:
    """Write the same bytes as pyedflib's `writeSamples` does, which takes several times as long."""
    whole = [np.pad(s.samples, (0, -len(s.samples) % s.rate_hz)).reshape(-1, s.rate_hz) for s in signals]
    for record in np.hstack(whole, dtype=float):
        writer.blockWritePhysicalSamples(record)


def _is_complete(path: Path, signals: Sequence[EdfSignal], annotation_count: int) -> bool:
    """Read a written file back, since pyedflib says nothing when its disk is full."""
    with suppress(OSError), pyedflib.EdfReader(str(path)) as reader:
        has_samples = all(reader.getNSamples() >= [len(signal.samples) for signal in signals])
        return bool(has_samples and reader.annotations_in_file == annotation_count)
    return False


def edf_bytes(
    signals: Sequence[EdfSignal],
    start: datetime,
    annotations: Sequence[tuple[float, float, str]] = (),
    equipment: str = "apneaflow",
    remark: str = "",
) -> bytes:
    """Make an EDF+ file. Each annotation is an onset, a duration and a text. `start` is in whole seconds.

    As much of `remark` as fits goes into the header's recording field, in ASCII.
    """
    in_ascii = unicodedata.normalize("NFKD", remark).encode("ascii", "ignore").decode()
    remark = re.sub("[^!-~]+", "_", in_ascii)[: _RECORDING_FIELD_ROOM - len(equipment)].rstrip("_")
    with tempfile.TemporaryDirectory() as scratch, storage_errors(Path(scratch)):
        draft = Path(scratch, "draft.edf")
        with pyedflib.EdfWriter(str(draft), len(signals), pyedflib.FILETYPE_EDFPLUS) as writer:
            writer.setEquipment(equipment)
            writer.setRecordingAdditional(remark)
            writer.setStartdatetime(start)
            if signals:
                writer.setSignalHeaders([_header(signal) for signal in signals])
                write_records(writer, signals)
            for onset_s, duration_s, text in annotations:
                writer.writeAnnotation(onset_s, duration_s, text)
        if not _is_complete(draft, signals, len(annotations)):
            raise OSError(errno.ENOSPC, "a draft of an EDF was cut short")
        return draft.read_bytes()
