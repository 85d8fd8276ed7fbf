"""The detectors: envelopes go in, and events come out. Start at the table in `detectors.py`.

The public names are the published method's steps, as functions of plain arrays.
"""

from apneaflow.detection.envelope.array_steps import amplitude_envelope, remove_spikes
from apneaflow.detection.envelope.detector import baseline, find_drops

__all__ = ["amplitude_envelope", "baseline", "find_drops", "remove_spikes"]
