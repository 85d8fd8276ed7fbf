"""Sleep stages from YASA's published classifier (Vallat and Walker, eLife 2021)."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from apneaflow.config.names import EPOCH_S
from apneaflow.dsp.intervals import Array
from apneaflow.sleep.leads import FEWEST_EPOCHS, STAGING_RATE_HZ, Lead, LeadSet


def with_cache(jit: Callable[..., Any]) -> Callable[..., Any]:
    """Make Numba's decorator keep what it compiles on disk wherever it can."""

    def cached_jit(*signatures: Any, **options: Any) -> Callable[[Any], Any]:
        def compiled(function: Any) -> Any:
            try:
                return jit(*signatures, **options | {"cache": True})(function)
            except Exception:  # no folder can be written, or the cache is damaged
                return jit(*signatures, **options)(function)

        return compiled

    return cached_jit


@cache
def _import_antropy() -> None:
    """YASA needs this package, which asks Numba for no cache and so compiles for 8 s in every process."""
    import numba

    jit, numba.jit = numba.jit, with_cache(numba.jit)
    try:
        import_module("antropy")
    finally:
        numba.jit = jit


def _epochs_in_volts(lead: Lead, count: int) -> Array:
    import mne

    samples = np.multiply(lead.samples_uv, 1e-6, dtype=float)
    if lead.rate_hz < STAGING_RATE_HZ:  # as YASA resamples
        samples = mne.filter.resample(samples, STAGING_RATE_HZ, lead.rate_hz, npad="auto", verbose="error")
    length = count * EPOCH_S * STAGING_RATE_HZ
    return np.pad(samples[:length], (0, max(0, length - len(samples)))).reshape(count, -1)


def _as_raw(lead_set: LeadSet) -> Any:
    import mne

    is_kept, kinds = lead_set.works, list(lead_set.leads)
    rows = np.empty((len(kinds), is_kept.sum() * EPOCH_S * STAGING_RATE_HZ))
    for row, lead in zip(rows, lead_set.leads.values(), strict=True):
        row[:] = _epochs_in_volts(lead, len(is_kept))[is_kept].ravel()
    return mne.io.RawArray(rows, mne.create_info(kinds, STAGING_RATE_HZ, kinds), verbose="error")


def _classify(lead_set: LeadSet) -> list[tuple[str, float]]:
    """Stage all epochs in which the leads work, since YASA scales its features over the night."""
    _import_antropy()
    import yasa

    with warnings.catch_warnings(action="ignore"):  # it warns of the scikit-learn that saved the classifier
        staging = yasa.SleepStaging(_as_raw(lead_set), **{f"{kind}_name": kind for kind in lead_set.leads})
        hypnogram = staging.predict()
    return list(zip(hypnogram.hypno.str.lower(), hypnogram.proba.max(axis=1), strict=True))


def stage_epochs(lead_sets: Sequence[LeadSet]) -> list[tuple[str, float | None]]:
    """Give each epoch's stage, and the probability that YASA gives it."""
    epochs: list[tuple[str, float | None]] = [("unscored", None)] * len(lead_sets[0].is_chosen)
    for lead_set in lead_sets:
        if lead_set.works.sum() < FEWEST_EPOCHS:
            lead_set = LeadSet({"eeg": lead_set.leads["eeg"]}, lead_set.is_chosen)
        for place, stage in zip(np.flatnonzero(lead_set.works), _classify(lead_set), strict=True):
            if lead_set.is_chosen[place]:
                epochs[place] = stage
    return epochs
