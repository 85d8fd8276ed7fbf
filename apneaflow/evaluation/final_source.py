"""Whose word holds for a night. These rules need only stored figures, so they serve older results too."""

from apneaflow.config.names import MACHINE_SCORERS
from apneaflow.model.types import Row

_SHOWN_PER_HOUR = 0.1  # the page shows an index to one decimal


def has_scorers_index(night: Row) -> bool:
    """Say whether a person scored an index for this row of `nights`. A machine's scoring does not count."""
    return (
        night.get("reference_events_per_hour") is not None
        and night["reference_scorer"] not in MACHINE_SCORERS
    )


def scorer_leads(night: Row, primary: Row) -> bool:
    """A scorer's index is final, unless it is a normal one that a lost signal or a wrong file could explain.

    `night` has the scorer's columns of `nights`, and `primary` is the row of `indices`.
    """
    if not has_scorers_index(night):
        return False
    if night["reference_severity"] == "normal" and primary.get("events_per_hour") is None:
        return False
    finds_nothing_either = primary.get("severity") == "normal" or primary.get("events_per_hour") == 0
    return bool(night["reference_events_per_hour"] > 0 or finds_nothing_either)


def differs_from_signed(night: Row) -> bool:
    """Say whether a review's index is no longer the one that its page showed."""
    signed, index = night.get("signed_events_per_hour"), night["final_events_per_hour"]
    return signed is not None and (index is None or abs(index - signed) >= _SHOWN_PER_HOUR)
