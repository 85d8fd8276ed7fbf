"""Combine several views of the chest into one signal, with weights that follow the posture."""

import math

import numpy as np

from apneaflow.dsp.intervals import Array
from apneaflow.model.types import WORK_RATE_HZ

_BLOCK_S = 4
_REACH_BLOCKS = 22  # weights come from about 90 s on either side
_BLOCKS_PER_UPDATE = 5


def _block_covariances(rows: Array, moving: Array) -> Array:
    width = _BLOCK_S * WORK_RATE_HZ
    count = math.ceil(rows.shape[1] / width)
    still = np.pad(rows * ~np.repeat(moving, WORK_RATE_HZ), ((0, 0), (0, count * width - rows.shape[1])))
    blocks = still.reshape(len(rows), count, width).transpose(1, 0, 2)
    covariances = blocks @ blocks.transpose(0, 2, 1)
    # A jolt that was not caught as movement must not outweigh minutes of breathing.
    power = np.trace(covariances, axis1=1, axis2=2)
    ceiling = 4 * np.percentile(power, 75) + 1e-300
    return np.asarray(covariances * (ceiling / np.maximum(power, ceiling))[:, None, None])


def principal_weights(rows: Array, moving: Array, restarts_s: Array) -> Array:
    """Each second's unit weights of the band-passed `rows`: their strongest common pattern nearby.

    No estimate reaches across a restart, since the chest may lie on other sensors after it.
    """
    totals = np.cumsum(_block_covariances(rows, moving), axis=0)
    totals = np.concatenate((np.zeros_like(totals[:1]), totals))
    count = len(totals) - 1
    edges = np.unique(np.concatenate(([0, count], restarts_s // _BLOCK_S)))
    updates = np.unique(np.concatenate((edges[:-1], np.arange(0, count, _BLOCKS_PER_UPDATE))))
    segment = np.searchsorted(edges, updates, side="right")
    first = np.maximum(updates - _REACH_BLOCKS, edges[segment - 1])
    stop = np.minimum(updates + _BLOCKS_PER_UPDATE + _REACH_BLOCKS, edges[segment])
    weights = np.linalg.eigh(totals[stop] - totals[first])[1][:, :, -1]
    # An eigenvector's sign is arbitrary: keep it from flipping between neighbours.
    agrees = np.concatenate(([weights[0].sum()], np.sum(weights[1:] * weights[:-1], axis=1))) >= 0
    weights *= np.cumprod(np.where(agrees, 1, -1))[:, None]
    return np.asarray(weights[np.searchsorted(updates * _BLOCK_S, np.arange(len(moving)), side="right") - 1])


def mixed(rows: Array, weights: Array) -> Array:
    """Sum the rows into one signal, with each second's weights."""
    return np.asarray(np.einsum("csk,sc->sk", rows.reshape(len(rows), -1, WORK_RATE_HZ), weights).ravel())


def with_inspiration_up(samples: Array, restarts_s: Array) -> Array:
    """Turn each stretch between restarts so that inspiration is up.

    The chest rests after breathing out, so the long tail of the signal's values is inspiration.
    """
    parts = np.split(samples, restarts_s * WORK_RATE_HZ)
    limit = 3 * np.median(np.abs(samples))
    clipped = (np.clip(part, -limit, limit) for part in parts)
    signs = [-1 if np.dot(part * part, part) < 0 else 1 for part in clipped]
    return np.concatenate([part * sign for part, sign in zip(parts, signs, strict=True)])
