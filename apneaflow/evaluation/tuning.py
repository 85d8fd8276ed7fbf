"""Fit a detector's thresholds to scored nights, and measure the fit on subjects that were left out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.dsp.intervals import Array
from apneaflow.evaluation.resampling import folds
from apneaflow.evaluation.statistics import agreement_shares
from apneaflow.system.errors import UsageError

Candidate = dict[str, float]
# Few settings, each tried at these multiples of its present value: a lab has few scored nights.
_FACTORS = {
    "adaptive": {"threshold": (0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35), "desaturation_weight": (0.5, 1, 1.5)},
    "envelope": {"threshold": (0.8, 1, 1.2, 1.4, 1.5, 1.6, 1.7), "baseline_s": (1, 2)},
}


@dataclass(frozen=True)
class Fit:
    """The best candidate, and the mean F1 over subjects before, held out, and on the fitted nights."""

    best: Candidate
    subjects: int
    folds: int
    default_f1: float
    held_out_f1: float
    fitted_f1: float
    grid: tuple[tuple[Candidate, float], ...] = ()  # each candidate's mean F1 over all subjects


def candidates(config: Config, detector: str) -> list[Candidate]:
    """List the settings to try: the present ones, then the others by distance, so a tie changes least."""
    present, factors = getattr(config, detector).model_dump(), _FACTORS[detector]
    grid = sorted(product(*factors.values()), key=lambda point: np.abs(np.log(point)).sum())
    options = [
        {name: round(present[name] * f, 4) for name, f in zip(factors, point, strict=True)} for point in grid
    ]
    return [candidate for candidate in options if detector != "envelope" or candidate["threshold"] < 1]


def cross_validate(nights: Sequence[tuple[str, Array]], options: Sequence[Candidate], seed: int) -> Fit:
    """Choose the option with the best mean F1 over subjects, and try such a choice on held-out subjects.

    Each night is a pair: its subject, and a row of TP, FP and FN for each option.
    """
    totals: dict[str, Array] = {}
    for subject_id, counts in sorted(nights, key=lambda night: night[0]):
        totals[subject_id] = totals.get(subject_id, 0) + counts
    if len(totals) < 2:
        raise UsageError("tune needs scored nights of two subjects or more, so that one can be held out.")
    tp, fp, fn = np.array(list(totals.values())).transpose(2, 0, 1)
    # A subject with no event scored and none detected has no F1, but must favour the setting that gave it.
    f1 = np.nan_to_num(agreement_shares(tp, fp, fn)["concordance"], nan=1)
    splits = folds(np.arange(len(f1)), seed)
    held_out = np.concatenate([f1[is_out, f1[~is_out].mean(axis=0).argmax()] for is_out in splits])
    means = f1.mean(axis=0).tolist()
    best = int(np.argmax(means))
    grid = tuple(zip(options, means, strict=True))
    return Fit(options[best], len(f1), len(splits), means[0], float(np.mean(held_out)), means[best], grid)


def settings_without_effect(fit: Fit) -> list[str]:
    """List the settings whose values all give one F1, whatever the other settings are."""
    idle = []
    for name in fit.best:
        f1_by_others = defaultdict(set)
        for candidate, f1 in fit.grid:
            f1_by_others[tuple(value for other, value in candidate.items() if other != name)].add(f1)
        was_varied = len({candidate[name] for candidate, _ in fit.grid}) > 1
        if was_varied and all(len(values) == 1 for values in f1_by_others.values()):
            idle.append(name)
    return idle


def check_tunable(detector: str) -> None:
    if detector not in _FACTORS:
        raise UsageError(f"--detector {detector}: only {' and '.join(_FACTORS)} have thresholds to fit.")
