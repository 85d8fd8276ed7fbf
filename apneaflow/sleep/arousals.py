"""Arousals from the published model `unet_v2` in psgscoring. Nothing else of that package is used.

The model scales each lead by its size over 18 minutes. A flat stretch makes that scale NaN, which spreads to
the end of the night, and a loud one hides the arousals around it. So it is given usable epochs only.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from apneaflow.config.names import EPOCH_S
from apneaflow.dsp.intervals import Array, widen
from apneaflow.sleep.leads import FEWEST_EPOCHS, LeadSet

ROLES = ("eeg", "eog", "emg")  # in the model's order
_MODEL = "unet_v2"
_LEAST_SLEEP_BETWEEN_S = 10  # by the scoring manual, two arousals with less sleep between them are one
_CONTEXT_EPOCHS = 18  # half the time over which the model scales
# The network holds 1 kB for each sample, so it gets the night in pieces. Both lengths are multiples of the
# 128 samples that it pools, and the margin is wider than it sees, so the result is that of one pass.
_PIECE_SAMPLES = 1000 * 128
_MARGIN_SAMPLES = 40 * 128
_MOST_THREADS = 4  # each thread holds a piece in memory


class ModelFailedError(Exception):
    """The model returned no numbers."""


def _model_input(lead_set: LeadSet) -> Array:
    """Mark the epochs that the model reads: none, unless it has all three leads for long enough."""
    is_usable = np.all([lead.is_usable for lead in lead_set.leads.values()], axis=0)
    is_clean = ~widen(~is_usable, 1)  # a fault begins and ends within the epochs beside it
    is_read = is_clean & lead_set.works & widen(lead_set.is_chosen, _CONTEXT_EPOCHS)
    return np.asarray(is_read & (len(lead_set.leads) == len(ROLES) and is_read.sum() >= FEWEST_EPOCHS))


def searched_epochs(lead_sets: Sequence[LeadSet]) -> Array:
    """Mark the epochs in which arousals can be looked for."""
    return np.asarray(np.any([_model_input(lead_set) & lead_set.is_chosen for lead_set in lead_sets], axis=0))


def _prepared(lead_set: LeadSet, is_read: Array) -> Array:
    from psgscoring import arousal_unet

    leads = [(lead_set.leads[role].samples_in(is_read), lead_set.leads[role].rate_hz) for role in ROLES]
    seconds = min(len(samples) / rate_hz for samples, rate_hz in leads)
    inputs: list[object] = []
    for samples, rate_hz in leads:
        inputs += [samples[: round(seconds * rate_hz)], rate_hz]
    with np.errstate(invalid="ignore"):
        return np.asarray(arousal_unet.prepare_input(*inputs))


def probabilities_by_piece(prepared: Array, threads: int) -> Iterator[Array]:
    """Yield each sample's probability of an arousal, in consecutive pieces."""
    from psgscoring import arousal_unet

    def of_piece(first: int) -> Array:
        start = max(0, first - _MARGIN_SAMPLES)
        piece = prepared[:, start : first + _PIECE_SAMPLES + _MARGIN_SAMPLES]
        chances = arousal_unet.predict(piece, threads=1, weight=_MODEL)[first - start :][:_PIECE_SAMPLES]
        if not np.isfinite(chances).all():
            raise ModelFailedError
        return np.asarray(chances)

    with ThreadPoolExecutor(min(threads, _MOST_THREADS)) as pool:
        yield from pool.map(of_piece, range(0, prepared.shape[1], _PIECE_SAMPLES))


def find_arousals(
    lead_sets: Sequence[LeadSet], threads: int, tell_share_done: Callable[[float], None]
) -> list[list[float]]:
    """Find the onset and duration of each arousal in the `searched_epochs`, whatever the stage."""
    from psgscoring import arousal_unet

    is_available, reason = arousal_unet.available(_MODEL)
    if not is_available:
        raise RuntimeError(reason)
    per_epoch = EPOCH_S * arousal_unet.FS
    night = np.zeros((len(lead_sets[0].is_chosen) + 1, per_epoch))  # the last row is for a part of an epoch
    done, total = 0, per_epoch * sum(_model_input(lead_set).sum() for lead_set in lead_sets)
    for lead_set in lead_sets:
        if (is_read := _model_input(lead_set)).any():
            pieces = []
            for piece in probabilities_by_piece(_prepared(lead_set, is_read), threads):
                pieces.append(piece)
                done += len(piece)
                tell_share_done(done / total)
            rows, is_chosen = (np.append(mask, mask[-1]) for mask in (is_read, lead_set.is_chosen))
            values = np.concatenate(pieces)[: rows.sum() * per_epoch]
            by_epoch = np.pad(values, (0, rows.sum() * per_epoch - len(values))).reshape(-1, per_epoch)
            night[rows & is_chosen] = by_epoch[is_chosen[rows]]
    threshold = arousal_unet.default_threshold(_MODEL)
    spans: list[list[float]] = []
    for onset_s, end_s in arousal_unet.prob_to_events(night.ravel(), arousal_unet.FS, threshold):
        if spans and onset_s - spans[-1][1] < _LEAST_SLEEP_BETWEEN_S:
            spans[-1][1] = end_s
        else:
            spans.append([onset_s, end_s])
    return [[onset_s, round(end_s - onset_s, 3)] for onset_s, end_s in spans]
