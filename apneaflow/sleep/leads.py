"""EEG, EOG and chin EMG as the models want them: referenced, in microvolts, and chosen for each epoch."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.signal import resample_poly

from apneaflow.config.names import EPOCH_S
from apneaflow.config.sleep import Sleep
from apneaflow.dsp.intervals import Array
from apneaflow.model.types import Signal
from apneaflow.sleep.faults import usable_epochs, working_epochs

# No model reads a faster signal. Their own filters differ, so an arousal may move by about 0.1 s.
STAGING_RATE_HZ = 100
FEWEST_EPOCHS = 10  # YASA asks for five minutes
_MICROVOLTS = {"uv": 1.0, "μv": 1.0, "microvolt": 1.0, "microvolts": 1.0, "mv": 1e3, "v": 1e6, "nv": 1e-3}
_USUAL_SD_UV = 20
_SLOWEST_RATE_HZ = 50
_ANTI_ALIAS_WINDOW = ("kaiser", 8)  # flat to 37 Hz, where YASA's own filter ends, with aliases 80 dB down
_LARGEST_DENOMINATOR = 100_000  # of the ratio of the rates; an odd rate is then under 0.1 s off after 10 h


@dataclass(frozen=True, eq=False)
class Lead:
    label: str
    samples_uv: Array  # a missing sample is zero
    rate_hz: float  # as recorded, or the staging rate if that is lower
    is_usable: Array  # for each whole epoch

    @cached_property
    def works(self) -> Array:
        """Mark each whole epoch that lies in no long fault."""
        return working_epochs(self.is_usable)

    def samples_in(self, is_kept: Array) -> Array:
        """Join the samples of these epochs end to end. What follows the last whole epoch goes with it."""
        edges = np.round(np.arange(len(is_kept)) * EPOCH_S * self.rate_hz).astype(int)
        return np.asarray(self.samples_uv[np.repeat(is_kept, np.diff(edges, append=len(self.samples_uv)))])


@dataclass(frozen=True)
class LeadSet:
    """Leads that a model reads together."""

    leads: Mapping[str, Lead]  # by role; there is always an EEG
    is_chosen: Array  # the epochs for which they are the best that work

    @property
    def works(self) -> Array:
        return np.asarray(np.all([lead.works for lead in self.leads.values()], axis=0))


def microvolts(signal: Signal) -> Array:
    """Convert to microvolts. Without a known unit, take the power of 1,000 that gives an EEG's usual size."""
    factor = _MICROVOLTS.get(signal.unit.strip().casefold())
    if factor is None:
        known = signal.samples[~np.isnan(signal.samples)]
        size = np.median(np.abs(known - np.median(known))) if len(known) else 0
        factor = 1000.0 ** round(np.log10(_USUAL_SD_UV / size) / 3) if size else 1.0
    return np.multiply(signal.samples, factor, dtype=np.float32)


def _at_staging_rate(samples_uv: Array, rate_hz: float) -> Array:
    ratio = Fraction(STAGING_RATE_HZ / rate_hz).limit_denominator(_LARGEST_DENOMINATOR)
    up, down = ratio.as_integer_ratio()
    offset_uv = samples_uv.mean()  # the filter would turn a large one into a ripple
    reduced = resample_poly(samples_uv - offset_uv, up, down, window=_ANTI_ALIAS_WINDOW, padtype="edge")
    return np.asarray(reduced + offset_uv)


def lead_of(signal: Signal, reference: Signal | None, role: str, epochs: int, settings: Sleep) -> Lead | None:
    """Make a lead, unless the signal is too slow or too short. It is faulty in any `epochs` that it lacks."""
    rate_hz, label = signal.rate_hz, signal.label
    if rate_hz < _SLOWEST_RATE_HZ or len(signal.samples) < FEWEST_EPOCHS * EPOCH_S * rate_hz:
        return None
    samples_uv = microvolts(signal)
    if (lacking := math.ceil(epochs * EPOCH_S * rate_hz) - len(samples_uv)) > 0:
        samples_uv = np.pad(samples_uv, (0, lacking), constant_values=np.nan)
    is_alive = np.ones(epochs, dtype=bool)
    if reference:  # a live reference must not make a dead electrode look alive
        is_alive = usable_epochs(samples_uv, rate_hz, "electrode", settings)[:epochs]
        samples_uv[: len(reference.samples)] -= microvolts(reference)
        label += f" minus {reference.label}"
    is_usable = is_alive & usable_epochs(samples_uv, rate_hz, role, settings)[:epochs]
    samples_uv[~np.isfinite(samples_uv)] = 0
    if rate_hz > STAGING_RATE_HZ:
        return Lead(label, _at_staging_rate(samples_uv, rate_hz), STAGING_RATE_HZ, is_usable)
    return Lead(label, samples_uv, rate_hz, is_usable)


def in_order_of_use(leads: Sequence[Lead], settings: Sleep) -> list[Lead]:
    """Put first the leads that work for most of the night. Return none if together they work too little."""
    useful = [lead for lead in leads if lead.works.sum() >= FEWEST_EPOCHS]
    if not useful or np.any([lead.works for lead in useful], axis=0).mean() < settings.min_usable_share:
        return []
    return sorted(useful, key=lambda lead: lead.works.mean() < settings.min_usable_share)


def lead_sets(by_role: Mapping[str, Sequence[Lead]]) -> Iterator[LeadSet]:
    """Give each epoch the first working lead of each role. An epoch without an EEG gets no set."""

    def first_working(role: str, epoch: int) -> Lead | None:
        return next((lead for lead in by_role[role] if lead.works[epoch]), None)

    epochs = range(len(by_role["eeg"][0].works))
    choices = [{role: lead for role in by_role if (lead := first_working(role, n))} for n in epochs]
    for leads in {tuple(choice.values()): choice for choice in choices}.values():
        if "eeg" in leads:
            yield LeadSet(leads, np.array([choice == leads for choice in choices]))
