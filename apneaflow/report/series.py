"""Signals packed small enough for a page: a byte a sample, and a scale for each block."""

import base64

import numpy as np

from apneaflow.dsp.intervals import Array

_BLOCK = 64
_MISSING = -128


def packed(values: Array, rate_hz: float, offset: float = 0.0) -> dict[str, object]:
    """`night.js` unpacks it as byte * scale + offset."""
    blocks = np.full((-(-len(values) // _BLOCK), _BLOCK), np.nan, dtype=np.float32)
    blocks.ravel()[: len(values)] = values - offset
    missing = np.isnan(blocks)
    blocks[missing] = 0
    scales = np.maximum(np.abs(blocks).max(axis=1, keepdims=True) / np.float32(127), np.float32(1e-37))
    quantised = np.rint(blocks / scales).astype(np.int8)
    quantised[missing] = _MISSING
    return {
        "rate_hz": rate_hz,
        "block": _BLOCK,
        "offset": offset,
        "bytes": base64.b64encode(quantised.tobytes()).decode(),
        "scales": base64.b64encode(scales.astype("<f4").tobytes()).decode(),
    }
