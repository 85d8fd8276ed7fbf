"""Sleep architecture: the usual figures of a hypnogram, between lights off and lights on."""

import numpy as np

from apneaflow.config.names import STAGES
from apneaflow.dsp.intervals import Array
from apneaflow.model.types import Night, Row, any_valid


def out_of_bed(night: Night) -> Array:
    """Mark the seconds in which a mattress is empty, and no other sensor shows breathing."""
    empty = [channel.masks["empty_bed"] for channel in night.with_roles("mattress")]
    return np.asarray(np.any(empty, axis=0) & ~any_valid(night.channels))


def architecture_columns(night: Night) -> Row:
    """Give the sleep architecture's columns of `nights`. They cover the whole night, even a split one."""
    time = night.time
    if time.stages is None:
        return {"in_bed_s": float(np.count_nonzero(time.in_bed & ~out_of_bed(night)))}
    stages, asleep = time.stages[time.in_bed], time.asleep[time.in_bed]
    in_bed_s, sleep_s = float(len(stages)), float(asleep.sum())
    efficiency = sleep_s / in_bed_s if in_bed_s else None
    row = {"in_bed_s": in_bed_s, "sleep_s": sleep_s, "sleep_efficiency": efficiency}
    if not sleep_s:
        return row
    onset = int(np.argmax(asleep))
    seconds = dict(zip(STAGES, np.bincount(stages[onset:], minlength=len(STAGES)).tolist(), strict=True))
    row |= {"sleep_latency_s": float(onset), "wake_after_onset_s": float(seconds["wake"])}
    if seconds["sleep"]:  # sleep of no stated stage gives no shares by stage
        return row
    if seconds["rem"]:
        row["rem_latency_s"] = float(np.argmax(stages[onset:] == STAGES.index("rem")))
    known = ("rem",) if seconds["nrem"] else ("n1", "n2", "n3", "rem")
    return row | {f"{stage}_share": seconds[stage] / sleep_s for stage in known}
