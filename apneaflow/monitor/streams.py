"""Samples as they arrive, for the monitor: from standard input, or replayed from a file."""

import queue
import re
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from apneaflow.config.names import BREATHING_ROLES
from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.ingest.roles import assign_roles
from apneaflow.io.recording import open_recording
from apneaflow.io.tabular.sensor_time import is_time_name
from apneaflow.io.tabular.table import parse_field
from apneaflow.sensors.radar import i_and_q
from apneaflow.system.errors import InputError, UsageError

_STALL_S = 2
_REPLAY_STEP_S = 0.25
_LINES_AHEAD = 100_000
_STAMPS_FOR_RATE = 50


@dataclass(frozen=True)
class Stream:
    rate_hz: float
    items: Iterator[Array | str]  # rows of samples, "ack", or why the signal is lost


def from_file(path: Path, sensor: str | None, config: Config, speed: float) -> Stream:
    """Replay a recording's first breathing channel at `speed` times real time, or at once if that is 0."""
    recording = open_recording(path, config.input)
    sources = assign_roles(recording, sensor, config).sources
    if sensor is None and not sources.keys() & set(BREATHING_ROLES) and len(recording.sources) == 1:
        sources = {"belt": list(recording.sources)}
    role = next((role for role in BREATHING_ROLES if role in sources), None)
    if role is None:
        raise InputError(path, "no label is a known breathing channel", "Give the sensor with --sensor")
    signals = [source.read() for source in sources[role] if source.rate_hz == sources[role][0].rate_hz]
    if sensor == "radar":
        signals = i_and_q(signals)
    elif role == "imu":
        signals = signals[:3]
    rows, rate_hz = np.array([signal.samples for signal in signals], dtype=float).T, signals[0].rate_hz
    step = max(1, round(_REPLAY_STEP_S * rate_hz))

    def paced() -> Iterator[Array]:
        began = time.monotonic()
        for first in range(0, len(rows), step):
            if speed:
                time.sleep(max(0, began + first / rate_hz / speed - time.monotonic()))
            yield rows[first : first + step]

    return Stream(rate_hz, paced())


def _lines(source: IO[bytes]) -> Iterator[str | None]:
    """Yield each line as it arrives, and None whenever none has arrived for `_STALL_S`."""
    arrived: queue.Queue[bytes] = queue.Queue(_LINES_AHEAD)

    def read() -> None:
        # Open it anew, because Python cannot exit while a thread holds the lock of sys.stdin.
        with open(source.fileno(), "rb", closefd=False) as private:
            for line in chain(private, [b""]):
                arrived.put(line)

    threading.Thread(target=read, daemon=True).start()
    while True:
        try:
            line = arrived.get(timeout=_STALL_S)
        except queue.Empty:
            yield None
            continue
        if not line:
            return
        yield line.decode("utf-8-sig", errors="replace").strip()


def _cells(line: str) -> list[str]:
    return re.split(r"\s*[;\t]\s*" if re.search("[;\t]", line) else r"\s*,\s*|\s+", line)


def _numbers(line: str) -> list[float]:
    return [np.nan if (value := parse_field(cell)) is None else value for cell in _cells(line)]


def from_standard_input(source: IO[bytes], config: Config) -> Stream:
    """Read one sample a line. A first column of times in seconds gives the rate, if the config does not."""
    lines = _lines(source)
    head: list[str] = []
    names_time, rate_hz = False, config.input.rate_hz
    for line in filter(None, lines):
        if not head and np.isnan(_numbers(line)).all() and line.lower() != "nan":
            names_time = is_time_name(_cells(line)[0])
            continue
        head.append(line)
        if len(head) == _STAMPS_FOR_RATE or (rate_hz and len(_cells(head[0])) == 1):
            break
    width = len(_cells(head[0])) if head else 1
    stamps = np.array([_numbers(line)[0] for line in head if line != "ack"])
    has_time = width > 1 and (names_time or (len(stamps) == _STAMPS_FOR_RATE and _is_clock(stamps)))
    if not rate_hz and has_time and np.ptp(stamps) > 0:
        rate_hz = round(float((len(stamps) - 1) / np.ptp(stamps)), 3)
    if not rate_hz or rate_hz < 2:
        raise UsageError("give the sampling rate of standard input, as in --rate-hz 32.")

    def items() -> Iterator[Array | str]:
        for line in chain(head, lines):
            if line is None or line == "ack":
                yield line or "no samples are arriving"
            elif line:
                row = _numbers(line)
                yield np.array([row if len(row) == width else [np.nan] * width])[:, int(has_time) :]
        yield "the input has ended"

    return Stream(rate_hz, items())


def _is_clock(stamps: Array) -> bool:
    """Whether the values rise along a straight line, as a clock does and a breath does not."""
    line = np.linspace(stamps[0], stamps[-1], len(stamps))
    return bool(stamps[-1] > stamps[0] and np.all(np.abs(stamps - line) < 0.02 * np.ptp(stamps)))
