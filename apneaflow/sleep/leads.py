"""EEG, EOG and chin EMG as the models want them: referenced, in microvolts, and with their faults known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apneaflow.config.sleep import Sleep
from apneaflow.dsp.intervals import Array
from apneaflow.model import Signal

EPOCH_S = 30
_MICROVOLTS = {"uv": 1.0, "μv": 1.0, "microvolt": 1.0, "microvolts": 1.0, "mv": 1e3, "v": 1e6, "nv": 1e-3}
_USUAL_SD_UV = 20
_SLOWEST_RATE_HZ = 50


@dataclass(frozen=True)
class Lead:
    label: str
    samples_uv: Array  # a missing sample is zero
    rate_hz: float
    is_usable: Array  # each whole epoch


@dataclass(frozen=True)
class Montage:
    eeg: Lead
    eog: Lead | None
    emg: Lead | None

    @property
    def leads(self) -> dict[str, Lead]:
        return {kind: lead for kind, lead in vars(self).items() if lead}


def _epochs(samples: Array, rate_hz: float) -> list[Array]:
    count = int(len(samples) / rate_hz / EPOCH_S + 1e-6)
    return np.split(samples, np.round(np.arange(1, count + 1) * EPOCH_S * rate_hz).astype(int))[:count]


def microvolts(signal: Signal) -> Array:
    """Without a known unit, the power of 1,000 that gives the signal an EEG's usual size."""
    factor = _MICROVOLTS.get(signal.unit.strip().casefold())
    if factor is None:
        known = signal.samples[~np.isnan(signal.samples)]
        size = np.median(np.abs(known - np.median(known))) if len(known) else 0
        factor = 1000.0 ** round(np.log10(_USUAL_SD_UV / size) / 3) if size else 1.0
    return np.asarray(signal.samples.astype(float) * factor)


def _usable_epochs(samples_uv: Array, rate_hz: float, settings: Sleep, least_uv: float) -> Array:
    def is_usable(epoch: Array) -> bool:
        railed_share = np.mean((epoch == epoch.min()) | (epoch == epoch.max()))
        return bool(
            least_uv <= epoch.std() <= settings.eeg_range_uv[1] and railed_share <= settings.max_railed_share
        )

    return np.array([is_usable(epoch) for epoch in _epochs(samples_uv, rate_hz)], dtype=bool)


def usable_lead(signals: Sequence[Signal], settings: Sleep, is_emg: bool = False) -> Lead | None:
    """A signal, less its reference if a second is given. None if it is too slow, flat or railed."""
    first = signals[0]
    if first.rate_hz < _SLOWEST_RATE_HZ:
        return None
    least_uv = settings.eeg_range_uv[0] / (10 if is_emg else 1)  # a relaxed chin is nearly silent
    samples_uv = microvolts(first)
    is_usable = _usable_epochs(samples_uv, first.rate_hz, settings, least_uv)
    for reference in signals[1:]:  # a live reference must not make a dead electrode look alive
        samples_uv = samples_uv - microvolts(reference)
        is_usable &= _usable_epochs(samples_uv, first.rate_hz, settings, least_uv)
    if not is_usable.any() or is_usable.mean() < settings.min_usable_share:
        return None
    label = " minus ".join(signal.label for signal in signals)
    return Lead(label, np.nan_to_num(samples_uv), first.rate_hz, is_usable)
