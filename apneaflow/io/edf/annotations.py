"""The annotation signals of EDF+ and BDF+: each record's time stamp, and the marks."""

import re

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.io.parsed import Mark
from apneaflow.io.tabular.numbers import parse_field
from apneaflow.text import decode_field

_SEPARATOR = 0x14
_DURATION_MARK = 0x15
_STAMP_BYTES = 32
_ANNOTATION_LIST = re.compile(rb"(?:^|\0)([-+][\d.,]+)(?:\x15([\d.,]*))?\x14([^\0]*)")


def record_stamps_s(block: Array) -> Array | None:
    """The onset of each record (a row of bytes), or None if one is unreadable."""
    heads = np.ascontiguousarray(block[:, :_STAMP_BYTES].T)
    # Digit by digit for all records at once: a night has tens of thousands of stamps.
    digits, decimals = np.zeros(len(block)), np.zeros(len(block), dtype=int)
    is_open, in_fraction = np.ones(len(block), dtype=bool), np.zeros(len(block), dtype=bool)
    if not np.all((heads[0] == ord("+")) | (heads[0] == ord("-"))):
        return None
    for column in heads[1:]:
        is_open &= (column != _SEPARATOR) & (column != _DURATION_MARK)
        if not is_open.any():
            stamps_s = digits / 10.0**decimals
            return np.where(heads[0] == ord("-"), -stamps_s, stamps_s) if stamps_s.max() < 1e12 else None
        value = column - np.uint8(ord("0"))
        is_digit, is_point = is_open & (value < 10), is_open & ((column == ord(".")) | (column == ord(",")))
        if np.any(is_open & ~is_digit & ~is_point):
            return None
        digits = np.where(is_digit, 10 * digits + value, digits)
        decimals += is_digit & in_fraction
        in_fraction |= is_point
    return None


def read_marks(block: Array, zero_s: float, holds_stamps: bool) -> list[Mark]:
    """The marks in one annotation signal, in seconds after `zero_s`."""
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
