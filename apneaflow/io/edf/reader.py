"""EDF, EDF+ and BDF: their signals, annotations and gaps."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.io.edf.header import Header, SignalHeader, read_header
from apneaflow.io.edf.records import Records
from apneaflow.io.parsed import Mark, Recording, ScoringFile, Source, encoding_notes, gap_notes
from apneaflow.io.tabular.table import parse_field
from apneaflow.model.findings import Note, finding
from apneaflow.model.types import Signal
from apneaflow.system.errors import InputError
from apneaflow.system.text import Limit, check_limit, decode_field

_SEPARATOR = 0x14
_STAMP_BYTES = 32
_STAMP = re.compile(rb"\n([-+]\d{1,12}(?:\.\d*)?)[\x14\x15]")
_ANNOTATION_LIST = re.compile(rb"(?:^|\0)([-+][\d.,]+)(?:\x15([\d.,]*))?\x14([^\0]*)")
_STAMP_TOLERANCE_S = 0.02  # stamps have rounding noise, which is no gap


def _record_stamps_s(block: Array) -> Array | None:
    """Return the onset of each record (a row of bytes), or None if one is unreadable."""
    heads = np.pad(block[:, :_STAMP_BYTES], ((0, 0), (1, 0)), constant_values=ord("\n"))
    stamps = _STAMP.findall(heads.tobytes().replace(b",", b"."))
    return np.array([*map(float, stamps)]) if len(stamps) == len(block) else None


def _texts(block: Array, holds_stamps: bool) -> Iterator[tuple[float, float | None, bytes]]:
    """Yield the onset, duration and text of each annotation in one annotation signal."""
    # A bare time stamp is a number and two adjacent separators; text has a separator after a letter.
    flat, width = block.ravel(), block.shape[1]
    separators = np.flatnonzero(flat == _SEPARATOR)
    closing = separators[flat[separators - 1] != _SEPARATOR] // width
    for record in np.flatnonzero(np.bincount(closing, minlength=len(block)) > holds_stamps):
        for onset, duration, texts in _ANNOTATION_LIST.findall(block[record].tobytes()):
            if (onset_s := parse_field(onset.decode())) is not None:
                duration_s = parse_field(duration.decode())
                yield from ((onset_s, duration_s, text) for text in texts.split(b"\x14") if text.strip())


class _Stretch(NamedTuple):
    """Records that follow each other without a gap."""

    records: slice
    onset_s: float
    end_s: float


def read_edf(path: Path, encoding: str | None = None) -> Recording:
    """Read the header and annotations now, and each signal on demand. A file may have annotations alone."""
    header = read_header(path)
    records, notes, sources = Records(header), list(header.notes), []
    blocks = [records.bytes_of(s) for s in header.signals if s.is_annotations and s.samples_per_record]
    signals = [signal for signal in header.signals if not signal.is_annotations and header.record_s]
    stamps_s = _record_stamps_s(blocks[0]) if blocks else None
    zero_s = float(stamps_s[0]) if stamps_s is not None and signals else 0.0
    stretches = _find_stretches(header, stamps_s, notes) if blocks and signals else _one_stretch(header)
    duration_s = stretches[-1].end_s
    check_limit(path, "the duration in seconds, gaps included,", duration_s, Limit.DURATION_S)
    gaps_s = tuple((a.end_s, b.onset_s - a.end_s) for a, b in pairwise(stretches))
    notes += gap_notes(path, gaps_s)
    for signal in signals:
        rate_hz = signal.samples_per_record / header.record_s
        read = partial(_read_signal, header, signal, records, stretches)
        unit, transducer, problem = signal.unit, signal.transducer, signal.scale.problem
        sources.append(Source(signal.label, rate_hz, read, unit, transducer, problem))
    start = header.start.plus(zero_s) if header.start else None
    marks, guesses = [], []
    for index, block in enumerate(blocks):
        for onset_s, length_s, text in _texts(block, holds_stamps=index == 0 and stamps_s is not None):
            label, guessed = decode_field(text, encoding)
            marks.append(Mark(label.strip(), onset_s - zero_s, length_s))
            guesses.append(guessed)
    about_marks = (*(note for note in header.notes if note.kind == "scoring"), *encoding_notes(path, guesses))
    scoring = ScoringFile(path, "EDF+ annotations", marks, start, about_marks, stated_start=start)
    recording = Recording(path, header.format, start, duration_s, tuple(sources), gaps_s, tuple(notes))
    annotations = _if_resmeds(scoring, header) if blocks else None
    return replace(recording, annotations=annotations, simulated=header.simulated)


def _if_resmeds(scoring: ScoringFile, header: Header) -> ScoringFile:
    """Recognise a ResMed machine's file of events. It has no EEG, so its "Arousal" is a guess at a RERA."""
    first_label = scoring.marks[0].label if scoring.marks else None
    labels = [signal.label for signal in header.signals if not signal.is_annotations]
    is_event_file = scoring.path.stem.upper().endswith("_EVE") or labels == ["Crc16"]
    if not is_event_file or first_label != "Recording starts":
        return scoring
    marks = [replace(mark, label="RERA") if mark.label == "Arousal" else mark for mark in scoring.marks]
    return replace(scoring, marks=marks, is_resmeds=True)


def _one_stretch(header: Header) -> list[_Stretch]:
    return [_Stretch(slice(0, header.record_count), 0.0, header.record_count * header.record_s)]


def _find_stretches(header: Header, stamps_s: Array | None, notes: list[Note]) -> list[_Stretch]:
    """Split the records at their gaps. The time stamps decide, as the header's C or D flag is often wrong."""
    tolerance_s = min(_STAMP_TOLERANCE_S, header.record_s / 2)
    if stamps_s is None or np.any(np.diff(stamps_s) < header.record_s / 2):
        if header.format.endswith("+D"):
            cause = "it may have gaps, but its records' time stamps are unreadable or run backwards"
            raise InputError(header.path, cause, "Export it again, as continuous EDF+ if possible")
        notes.append(finding("time_stamps_unusable", file=header.path))
        return _one_stretch(header)
    lateness_s = stamps_s - stamps_s[0] - np.arange(len(stamps_s)) * header.record_s
    # A jump is measured from the greatest lateness so far, so that jitter back and forth makes no gaps.
    jumps = np.flatnonzero(np.diff(np.maximum.accumulate(lateness_s)) > tolerance_s) + 1
    stretches = []
    for first, stop in pairwise([0, *jumps.tolist(), len(stamps_s)]):
        onset_s = float(stamps_s[first] - stamps_s[0])
        stretches.append(_Stretch(slice(first, stop), onset_s, onset_s + (stop - first) * header.record_s))
    return stretches


def _digital_samples(raw: Array, sample_bytes: int) -> Array:
    if sample_bytes == 2:
        return raw.view("<i2")
    triples = raw.reshape(len(raw), -1, 3)
    high = triples[..., 2].view(np.int8).astype(np.int32)
    return np.asarray(high << 16 | triples[..., 1].astype(np.int32) << 8 | triples[..., 0])


def _read_signal(header: Header, signal: SignalHeader, records: Records, stretches: list[_Stretch]) -> Signal:
    """Read a signal in its physical unit, with NaN in the gaps."""
    rate_hz = signal.samples_per_record / header.record_s
    length = round(stretches[-1].end_s * rate_hz)
    check_limit(header.path, f"the number of samples in '{signal.label}'", length, Limit.SAMPLES)
    gain, offset = signal.scale.gain, signal.scale.offset
    low, high = signal.scale.digital_range
    # float32 keeps all 16 bits of a sample, unless the offset is far larger than the range.
    is_precise = header.sample_bytes == 2 and abs(offset) < 1e5 * abs(gain)
    values = np.empty((header.record_count, signal.samples_per_record), np.float32 if is_precise else float)
    outside = 0
    for rows, raw in records.blocks(signal):
        block = values[rows]
        block[:] = _digital_samples(raw, header.sample_bytes)
        if block.min() < low or block.max() > high:
            outside += int(np.sum((block < low) | (block > high)))
        block *= gain
        block += offset
    clipped = finding("samples_out_of_range", file=header.path, count=outside, label=signal.label)
    notes = (clipped,) if outside else ()
    if len(stretches) == 1:
        return Signal(signal.label, values.ravel(), rate_hz, signal.unit, notes)
    samples = np.full(length, np.nan, dtype=values.dtype)
    for stretch in stretches:
        part = values[stretch.records].ravel()
        target = samples[round(stretch.onset_s * rate_hz) :][: len(part)]
        target[:] = part[: len(target)]
    return Signal(signal.label, samples, rate_hz, signal.unit, notes)
