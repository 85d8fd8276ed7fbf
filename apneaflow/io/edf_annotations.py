"""The annotation signals of EDF+ and BDF+: each record's time stamp, and the marks."""

import re

import numpy as np

from apneaflow.intervals import Array
from apneaflow.io.contents import Mark
from apneaflow.io.numbers import parse_field
from apneaflow.io.text import decode_field

_SEPARATOR = 0x14
_STAMP_BYTES = 32
_ANNOTATION_LIST = re.compile(rb"(?:^|\0)([-+][\d.,]+)(?:\x15([\d.,]*))?\x14([^\0]*)")


def record_stamps_s(block: Array) -> Array | None:
    """The onset of each record (a row of bytes), or None if one is unreadable."""
    heads = np.array(block[:, :_STAMP_BYTES])
    ended = np.logical_or.accumulate((heads == _SEPARATOR) | (heads == 0x15), axis=1)
    heads[ended] = 0
    heads[heads == ord(",")] = ord(".")
    try:
        with np.errstate(over="ignore"):
            stamps_s = heads.view(f"S{heads.shape[1]}")[:, 0].astype(float)
    except ValueError:
        return None
    return stamps_s if np.all(np.abs(stamps_s) < 1e12) else None


def read_marks(block: Array, zero_s: float, holds_stamps: bool) -> list[Mark]:
    """The marks in one annotation signal, in seconds after `zero_s`."""
    block = np.ascontiguousarray(block)
    # A bare time stamp is a number and two adjacent separators; text has a separator after a letter.
    flat, width = block.ravel(), block.shape[1]
    separators = np.flatnonzero(flat == _SEPARATOR)
    closing = separators[flat[separators - 1] != _SEPARATOR] // width
    with_text = np.flatnonzero(np.bincount(closing, minlength=len(block)) > holds_stamps)
    marks = []
    for record in with_text:
        for onset, duration, texts in _ANNOTATION_LIST.findall(block[record].tobytes()):
            if (onset_s := parse_field(onset.decode())) is not None:
                labels = filter(None, (decode_field(text).strip() for text in texts.split(b"\x14")))
                marks += [Mark(label, onset_s - zero_s, parse_field(duration.decode())) for label in labels]
    return marks
