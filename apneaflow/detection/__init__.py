"""The detectors. Its public names are the published method's steps, as functions of plain arrays."""

from apneaflow.detection.envelope.steps import baseline, find_drops
from apneaflow.preprocess.envelope import amplitude_envelope
from apneaflow.preprocess.spikes import remove_spikes

__all__ = ["amplitude_envelope", "baseline", "find_drops", "remove_spikes"]
