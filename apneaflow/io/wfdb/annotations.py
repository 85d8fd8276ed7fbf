"""A WFDB annotation file as a scoring. Its notes are the labels; heartbeats, which have none, are skipped."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from apneaflow.config.names import EPOCH_S
from apneaflow.io.parsed import Mark, ScoringFile
from apneaflow.io.wfdb.record import explaining_faults, parse_header
from apneaflow.system.errors import InputError
from apneaflow.system.text import Limit, check_limit

_FORMAT = "WFDB annotations"
_RESOLUTION = re.compile(r"## time resolution: (\d+\.?\d*)")
_DEFINITION = re.compile(r"\d+ \S+ .+")
# MIT-BIH notes each epoch's stage, and then codes for what happened in the epoch.
_EPOCH = re.compile(r"(?P<stage>[W1-4R]|MT?)(?P<codes>( +[A-Z]{1,3})*)")
# MIT-BIH writes REM as R, so its 4 is deep sleep.
_STAGES = {"W": "W", "R": "R", "M": "MT", "MT": "MT"} | {digit: f"Stage: {digit}" for digit in "1234"}
_MINUTE_S = 60
# Annotation codes of the WFDB standard.
_NORMAL, _APNEA_MINUTE, _OPENS, _CLOSES = 1, 8, 39, 40


def _annotations(path: Path) -> list[tuple[float, int, str]]:
    """Read each annotation's time in seconds, its code and its note.

    `wfdb.rdann` drops every note at the first sample, where the first stage is, so only its decoder is used.
    """
    rate_hz = parse_header(path.with_suffix(".hea")).fs
    from wfdb.io.annotation import proc_ann_bytes

    check_limit(path, "the size in bytes", path.stat().st_size, Limit.TEXT_BYTES)
    content = path.read_bytes()
    if not content.endswith(b"\0\0"):
        raise InputError(path, "it is cut short, or is no WFDB annotation file", "Download it again")
    with explaining_faults(path, "this is no readable WFDB annotation file"):
        samples, codes, *_, notes = proc_ann_bytes(np.frombuffer(content, np.uint8).reshape(-1, 2), None)
        rows = [(int(s), int(c), note.strip("\0 ")) for s, c, note in zip(samples, codes, notes, strict=True)]
    stated = [float(match[1]) for *_, note in rows if (match := _RESOLUTION.match(note))]
    rate_hz = next(filter(None, stated), rate_hz)
    rows = [row for row in rows if row[0] or not _DEFINITION.fullmatch(row[2])]
    return [(sample / rate_hz, code, note) for sample, code, note in rows if code and note[:3] != "## "]


def _are_apart_by(rows: list[tuple[float, int, str]], step_s: int) -> bool:
    return len(rows) > 1 and all(round(b[0] - a[0]) % step_s == 0 for a, b in pairwise(rows))


def _label(code: int, note: str) -> str:
    """Add the bracket that opens or closes an event, if only the annotation's code has it."""
    if note.strip("()") == note and code in (_OPENS, _CLOSES):
        return f"({note}" if code == _OPENS else f"{note})"
    return note


def read_annotations(path: Path) -> ScoringFile:
    """Read Apnea-ECG's minutes, MIT-BIH's epochs, or else a mark for each note."""
    rows = _annotations(path)
    noted = [row for row in rows if row[2]]
    if not noted and _are_apart_by(rows, _MINUTE_S) and {row[1] for row in rows} <= {_NORMAL, _APNEA_MINUTE}:
        minutes = [Mark("apnea", at_s, _MINUTE_S) for at_s, code, _ in rows if code == _APNEA_MINUTE]
        return ScoringFile(path, _FORMAT, minutes, labels_epochs=True)
    if rows and not noted:
        cause = "it marks heartbeats, not events or stages"
        raise InputError(path, cause, "Give the record's other annotations")
    epochs = [(at_s, match) for at_s, _, note in noted if (match := _EPOCH.fullmatch(note))]
    if len(epochs) > len(noted) / 2 and _are_apart_by(noted, EPOCH_S):
        stages = [Mark(_STAGES[match["stage"]], float(round(at_s)), EPOCH_S) for at_s, match in epochs]
        return ScoringFile(path, _FORMAT, stages, labels_epochs=any(match["codes"] for _, match in epochs))
    return ScoringFile(path, _FORMAT, [Mark(_label(code, note), at_s) for at_s, code, note in noted])
