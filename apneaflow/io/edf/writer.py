"""Every EDF that apneaflow writes goes through pyedflib here."""

import re
import shutil
import tempfile
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyedflib
from numpy.typing import NDArray

_RECORDING_FIELD_ROOM = 80 - len("Startdate 01-JAN-1985 X X  ")


@dataclass(frozen=True)
class EdfSignal:
    label: str
    unit: str
    rate_hz: int
    samples: NDArray[Any]


def _header(signal: EdfSignal) -> dict[str, object]:
    low, high = int(np.floor(signal.samples.min())), int(np.floor(signal.samples.max())) + 1
    return {
        "label": signal.label,
        "dimension": signal.unit,
        "sample_frequency": signal.rate_hz,
        "physical_min": low,
        "physical_max": high,
        "digital_min": -32768,
        "digital_max": 32767,
    }


def write_edf(
    path: Path,
    signals: Sequence[EdfSignal],
    start: datetime,
    annotations: Sequence[tuple[float, float, str]] = (),
    equipment: str = "apneaflow",
    remark: str = "",
) -> None:
    """EDF+, with annotations as onset, duration and text. `start` is in whole seconds.

    As much of `remark` as fits goes into the header's recording field, in ASCII.
    """
    in_ascii = unicodedata.normalize("NFKD", remark).encode("ascii", "ignore").decode()
    remark = re.sub("[^!-~]+", "_", in_ascii)[: _RECORDING_FIELD_ROOM - len(equipment)].rstrip("_")
    # pyedflib cannot open every path, and would leave half a file behind on an error.
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, "draft.edf")
        with pyedflib.EdfWriter(str(draft), len(signals), pyedflib.FILETYPE_EDFPLUS) as writer:
            writer.setEquipment(equipment)
            writer.setRecordingAdditional(remark)
            writer.setStartdatetime(start)
            if signals:
                writer.setSignalHeaders([_header(signal) for signal in signals])
                writer.writeSamples([np.ascontiguousarray(signal.samples, dtype=float) for signal in signals])
            for onset_s, duration_s, text in annotations:
                writer.writeAnnotation(onset_s, duration_s, text)
        shutil.move(draft, path)
