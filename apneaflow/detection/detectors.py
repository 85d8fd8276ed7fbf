"""The detect step: run the chosen detectors on each channel, then on the channels together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from apneaflow.config.schema import Config
from apneaflow.detection import aasm, pause
from apneaflow.detection.adaptive import detector as adaptive
from apneaflow.detection.envelope import detector as envelope_detector
from apneaflow.dsp.intervals import span_of
from apneaflow.model.detections import ChannelEnvelope, ChannelFindings, Detection, NightFindings
from apneaflow.model.spans import moved
from apneaflow.model.types import Night


@dataclass(frozen=True)
class Detector:
    """A detector's functions for one channel and for all. Each returns None where it does not apply."""

    on_channel: Callable[[ChannelEnvelope, Night, Config], Detection | None] | None = None
    on_all_channels: Callable[[NightFindings, Config], Detection | None] | None = None


# In the order in which they are preferred as a night's primary result.
DETECTORS = {
    "adaptive": Detector(adaptive.on_channel, adaptive.on_all_channels),
    "aasm": Detector(on_all_channels=aasm.detect),
    "envelope": Detector(envelope_detector.detect),
    "pause": Detector(pause.detect),
}


def _chosen(config: Config) -> dict[str, Detector]:
    return {name: detector for name, detector in DETECTORS.items() if name in config.detectors}


def _on_night(envelope: ChannelEnvelope, night: Night) -> ChannelEnvelope:
    """Move an envelope back from its span. Its channel regains the samples and masks outside that span."""
    envelope = moved(envelope, envelope.channel.span, night.span)
    marks = {name: getattr(envelope.channel, name) for name in ("span", "moving", "restless", "spikes")}
    whole = next(channel for channel in night.channels if channel.name == envelope.channel.name)
    return replace(envelope, channel=replace(whole, **marks))


def detect_on_channel(envelope: ChannelEnvelope, night: Night, config: Config) -> ChannelFindings:
    """Run the chosen detectors on one channel. `envelope` is on that channel's own span."""
    span, detections = envelope.channel.span, []
    on_span = moved(replace(night, channels=()), night.span, span)
    for detector in _chosen(config).values():
        if detector.on_channel and (detection := detector.on_channel(envelope, on_span, config)):
            detections.append(moved(detection, span, night.span))
    return ChannelFindings(_on_night(envelope, night), tuple(detections))


def _primary(detections: Sequence[Detection], night: Night, min_relative_hours: float) -> Detection:
    """Choose the first detection that has an index and covers nearly as much of the main recording as any."""

    def covered_s(detection: Detection) -> int:
        return int(np.count_nonzero(detection.time.counted & night.time.recorded))

    first = detections[0]
    with_index = [other for other in detections if not other.no_index_reason]
    enough_s = min_relative_hours * max(map(covered_s, (first, *with_index)))
    return next((other for other in with_index if covered_s(other) >= enough_s), first)


def combine_channels(by_channel: Sequence[ChannelFindings], night: Night, config: Config) -> NightFindings:
    """Add the results of all channels together, and put the primary result first.

    A sensor that outlasts the main recording joins the combined result for that recording alone.
    """
    envelopes = tuple(findings.envelope for findings in by_channel)
    night = replace(night, channels=tuple(envelope.channel for envelope in envelopes))
    alone = tuple(detection for findings in by_channel for detection in findings.detections)
    main_span = span_of(night.time.recorded)
    on_main = moved(NightFindings(night, envelopes, alone), night.span, main_span)
    detections = []
    for name, detector in _chosen(config).items():
        if detector.on_all_channels and (combined := detector.on_all_channels(on_main, config)):
            detections.append(moved(combined, main_span, night.span))
        detections += [detection for detection in alone if detection.detector == name]
    if detections:
        primary = _primary(detections, night, config.quality.min_relative_hours)
        detections.sort(key=lambda detection: detection is not primary)
    return NightFindings(night, envelopes, tuple(detections))
