"""The belt paper's comparison of two devices across participants (Saatchi et al. 2024)."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from apneaflow.evaluation.statistics import paired_tests
from apneaflow.model import Row


def device_tests(channels: pa.Table, nights: pa.Table, reference_device: str | None) -> Iterator[Row]:
    """Each channel's breathing rate against the reference channel's, with one pair of values a subject."""
    rates: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for row in channels.select(["subject_id", "night", "channel", "breath_rate_bpm"]).to_pylist():
        if row["breath_rate_bpm"] is not None:
            rates[row["subject_id"], row["night"]][row["channel"]] = row["breath_rate_bpm"]
    pairs: dict[tuple[str, str, str], dict[str, list[tuple[float, float]]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for night in nights.select(["subject_id", "night", "population"]).to_pylist():
        own = rates[night["subject_id"], night["night"]]
        standard = reference_device if reference_device and reference_device in own else next(iter(own), "")
        for channel in own.keys() - {standard}:
            pairs[night["population"], channel, standard][night["subject_id"]].append(
                (own[channel], own[standard])
            )
    for (population, channel, standard), by_subject in sorted(pairs.items()):
        device, reference = np.array([np.mean(own, axis=0) for own in by_subject.values()]).T
        yield {
            "population": population,
            "channel": channel,
            "reference_channel": standard,
            "n_subjects": len(device),
            "rate_bpm": device.mean(),
            "reference_rate_bpm": reference.mean(),
            **paired_tests(device, reference),
        }
