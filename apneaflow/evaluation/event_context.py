"""What an event's row says besides the event: its stage, the body's position, and its match."""

import numpy as np

from apneaflow.dsp.intervals import Array, values_at
from apneaflow.model import Events, Night
from apneaflow.names import STAGES

UNMATCHED, NOT_COMPARED = -1, -2


def event_columns(events: Events, night: Night) -> dict[str, Array]:
    columns = {"onset_s": events.onset_s, "duration_s": events.duration_s, "type": events.type}
    # Where the index counts it: at its middle, or else at its start.
    moments_s = np.where(values_at(night.counted, events.middle_s), events.middle_s, events.onset_s)
    if night.stages is not None:
        columns["stage"] = np.array(STAGES, dtype=object)[values_at(night.stages, moments_s)]
    if night.supine is not None:
        codes = np.nan_to_num(values_at(night.supine, moments_s), nan=2).astype(int)
        columns["position"] = np.array(["not_supine", "supine", None], dtype=object)[codes]
    return columns | dict(events.evidence)


def match_columns(partners: Array, others: Events) -> dict[str, Array]:
    """`partners` holds each event's index into `others`, or one of the two marks above."""
    places = np.where(partners >= 0, partners, len(others))
    return {
        "is_matched": np.where(partners == NOT_COMPARED, None, partners >= 0),  # type: ignore[call-overload]
        "matched_onset_s": np.append(others.onset_s, np.nan)[places],
        "matched_type": np.append(others.type, np.array([None]))[places],
    }


def from_the_other_side(partners: Array, is_compared: Array) -> Array:
    """Detected events' partners, turned into the scored events' own."""
    own = np.where(is_compared, UNMATCHED, NOT_COMPARED)
    own[partners[partners >= 0]] = np.flatnonzero(partners >= 0)
    return own
