"""Sleep stages from YASA's published classifier (Vallat and Walker, eLife 2021)."""

import warnings

import numpy as np

from apneaflow.dsp.intervals import Array, long_runs
from apneaflow.sleep.leads import EPOCH_S, Lead, Montage

_RATE_HZ = 100
_LONG_FAULT_EPOCHS = 4  # a shorter one is a movement, which the classifier knows


def _epochs_in_volts(lead: Lead, count: int) -> Array:
    import mne

    samples = lead.samples_uv * 1e-6
    if lead.rate_hz != _RATE_HZ:  # as YASA resamples
        samples = mne.filter.resample(samples, up=_RATE_HZ, down=lead.rate_hz, npad="auto", verbose="error")
    length = count * EPOCH_S * _RATE_HZ
    return np.pad(samples[:length], (0, max(0, length - len(samples)))).reshape(count, -1)


def stage_epochs(montage: Montage) -> list[str]:
    """Each epoch's stage. A long fault is cut out first, since YASA scales its features over the night."""
    import mne
    import yasa

    is_kept = ~long_runs(~montage.eeg.is_usable, _LONG_FAULT_EPOCHS)
    kinds = list(montage.leads)
    rows = [_epochs_in_volts(lead, len(is_kept))[is_kept].ravel() for lead in montage.leads.values()]
    raw = mne.io.RawArray(np.array(rows), mne.create_info(kinds, _RATE_HZ, kinds), verbose="error")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the scikit-learn version that saved the classifier
        found = yasa.SleepStaging(raw, **{f"{kind}_name": kind for kind in kinds}).predict()
    stages = np.full(len(is_kept), "unscored", dtype=object)
    stages[is_kept] = [stage.lower() for stage in found.hypno]
    return list(stages)
