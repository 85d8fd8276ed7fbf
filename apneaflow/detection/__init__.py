"""Detectors, and the published method's steps as functions of plain arrays."""

from collections.abc import Callable

from apneaflow.config.schema import Config
from apneaflow.detection import aasm, adaptive, envelope, pause
from apneaflow.detection.envelope_steps import amplitude_envelope, baseline, find_drops, remove_spikes
from apneaflow.model import Detection, Night

__all__ = ["amplitude_envelope", "baseline", "find_drops", "remove_spikes"]

# In the order in which they are preferred as a night's primary result.
DETECTORS: dict[str, Callable[[Night, Config], list[Detection]]] = {
    "adaptive": adaptive.detect,
    "aasm": aasm.detect,
    "envelope": envelope.detect,
    "pause": pause.detect,
}
