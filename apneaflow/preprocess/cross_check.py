"""Sensors check each other: a PSG channel that does not share the others' rhythm is masked."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import fft

from apneaflow.config.schema import Population
from apneaflow.config.sensors import Quality
from apneaflow.dsp.filters import moving_mean
from apneaflow.dsp.intervals import Array, cover, long_runs, means_between, runs, values_at, widen
from apneaflow.model.findings import finding
from apneaflow.model.types import WORK_RATE_HZ, Channel

_FRAME_S = 16
_FRAMES_AVERAGED = 31  # about eight minutes; unrelated signals then have a coherence near 1/31
_CLEARLY_RELATED, _WEAKLY_RELATED = 3, 2  # factors on `quality.min_coherence`
_OUTVOTED_SHARE = 0.3
_CLEARLY_STEADIER = 1.5


def _frame_spectra(channel: Channel, band_hz: tuple[float, float]) -> Array:
    """Each frame's spectrum as a column, or zeros if masked. All have one power, so no movement dominates."""
    count = len(channel.valid) // _FRAME_S
    step = 2 if band_hz[1] < WORK_RATE_HZ / 4 else 1
    frames = channel.samples[: count * _FRAME_S * WORK_RATE_HZ : step].reshape(count, -1)
    tapered = (frames - frames.mean(axis=1, keepdims=True)) * np.hanning(frames.shape[1]).astype(np.float32)
    spectra = fft.rfft(tapered)[:, int(np.ceil(band_hz[0] * _FRAME_S)) : int(band_hz[1] * _FRAME_S) + 1].T
    spectra = spectra.astype(complex)
    is_valid = channel.valid[: count * _FRAME_S].reshape(count, -1).all(axis=1)
    return np.asarray(spectra * is_valid / (np.linalg.norm(spectra, axis=0) + 1e-300))


def _coherence(first: Array, second: Array) -> Array:
    """The coherence around each frame, from 0 to 1. It is NaN where the two are seldom both valid."""
    both = first.any(axis=0) & second.any(axis=0)
    products = first * second.conj()
    # Chest and abdomen swap sign in an obstruction. Doubling the phase makes both signs count alike.
    doubled = products**2 / (np.abs(products) + 1e-300)
    cross = np.maximum(
        *(np.abs(moving_mean(form, _FRAMES_AVERAGED)).sum(axis=0) for form in (products, doubled))
    )
    share = moving_mean(both.astype(float), _FRAMES_AVERAGED)
    return np.where(share > 0.5, (cross / np.maximum(share, 0.5)) ** 2, np.nan)


def _pace_changes(spectra: Array) -> Array:
    """How much the mean frequency changes from frame to frame. Breathing keeps its pace; noise does not."""
    power = np.abs(spectra) ** 2
    pace = np.log(np.arange(2, len(power) + 2) @ power + 1e-9)
    return moving_mean(np.minimum(np.abs(np.diff(pace, prepend=pace[0])), 0.5), _FRAMES_AVERAGED)


def _unrelated_frames(spectra: Sequence[Array], min_coherence: float) -> list[Array]:
    pairs = {(a, b): _coherence(spectra[a], spectra[b]) for a, b in combinations(range(len(spectra)), 2)}
    changes = [np.where(frames.any(axis=0), _pace_changes(frames), np.nan) for frames in spectra]
    unrelated = []
    for index in range(len(spectra)):
        best = np.fmax.reduce([values for pair, values in pairs.items() if index in pair])
        rest = [values for pair, values in pairs.items() if index not in pair]
        among_others = np.fmax.reduce(rest) if rest else np.full(len(best), np.nan)
        # With only one other sensor there is no majority, so the one with the steadier pace is believed.
        steadiest = np.fmin.reduce([change for other, change in enumerate(changes) if other != index])
        is_outvoted = np.where(
            np.isnan(among_others),
            changes[index] > _CLEARLY_STEADIER * steadiest,
            among_others > _CLEARLY_RELATED * min_coherence,
        )
        # A spell without a clear relation is masked whole if the others outvote it in a good part of it.
        starts, stops = runs(long_runs(~(best > _WEAKLY_RELATED * min_coherence), _FRAMES_AVERAGED // 2))
        is_masked = means_between((best < min_coherence) & is_outvoted, starts, stops) > _OUTVOTED_SHARE
        unrelated.append(cover(starts[is_masked], stops[is_masked], len(best)))
    return unrelated


def cross_checked(channels: Sequence[Channel], population: Population, settings: Quality) -> list[Channel]:
    """Mask where one channel of a PSG is unrelated to the others.

    A separate device cannot be checked, since its clock may differ.
    """
    if len(channels) < 2 or len(channels[0].valid) < _FRAME_S * _FRAMES_AVERAGED:
        return list(channels)
    spectra = [_frame_spectra(channel, population.breathing_band_hz) for channel in channels]
    checked = []
    for channel, frames in zip(channels, _unrelated_frames(spectra, settings.min_coherence), strict=True):
        if frames.any():
            # The average over frames sees a failure late, and a recovery early.
            frames = widen(frames, _FRAMES_AVERAGED // 4)
            mask = values_at(frames, np.arange(len(channel.valid)) // _FRAME_S) & channel.valid
            minutes, share = mask.sum() / 60, mask.mean()
            note = finding(
                "channel_unrelated", channel=channel.name, label=channel.label, minutes=minutes, share=share
            )
            channel = replace(channel.with_mask("unrelated", mask), notes=(*channel.notes, note))
        checked.append(channel)
    return checked
