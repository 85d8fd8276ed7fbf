"""The detect stage: run the chosen detectors on each channel, then on the channels together."""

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
from apneaflow.model.types import Channel, Night


@dataclass(frozen=True)
class Detector:
    """Either function returns None where the detector does not apply."""

    on_channel: Callable[[ChannelEnvelope, Night, Config], Detection | None] | None = None
    on_all_channels: Callable[[Sequence[ChannelFindings], Night, Config], Detection | None] | None = None


# In the order in which they are preferred as a night's primary result.
DETECTORS = {
    "adaptive": Detector(adaptive.on_channel, adaptive.on_all_channels),
    "aasm": Detector(on_all_channels=aasm.detect),
    "envelope": Detector(envelope_detector.detect),
    "pause": Detector(pause.detect),
}


def _chosen(config: Config) -> dict[str, Detector]:
    return {name: detector for name, detector in DETECTORS.items() if name in config.detectors}


def detect_on_channel(envelope: ChannelEnvelope, night: Night, config: Config) -> ChannelFindings:
    night, detections = moved(replace(night, channels=()), night.span, envelope.channel.span), {}
    for name, detector in _chosen(config).items():
        if detector.on_channel and (found := detector.on_channel(envelope, night, config)):
            detections[name] = found
    return ChannelFindings(envelope, detections)


def _primary(detections: Sequence[Detection], night: Night, min_relative_hours: float) -> Detection:
    """The first that has an index and covers nearly as much of the main recording as any other."""

    def covered_s(detection: Detection) -> int:
        return int(np.count_nonzero(detection.time.counted & night.time.recorded))

    first = detections[0]
    with_index = [found for found in detections if not found.no_index_reason]
    enough_s = min_relative_hours * max(map(covered_s, (first, *with_index)))
    return next((found for found in with_index if covered_s(found) >= enough_s), first)


def _on_span(findings: ChannelFindings, span: slice, night: Night, config: Config) -> ChannelFindings:
    """A sensor that outlasts the main recording joins the combined result for that recording alone."""
    if findings.envelope.channel.span == span:
        return findings
    envelope = moved(findings.envelope, findings.envelope.channel.span, span)
    return detect_on_channel(replace(envelope, channel=replace(envelope.channel, span=span)), night, config)


def _with_whole_channel(envelope: ChannelEnvelope, whole: Channel, night: Night) -> ChannelEnvelope:
    envelope = moved(envelope, envelope.channel.span, night.span)
    marked = envelope.channel
    whole = replace(
        whole, span=marked.span, moving=marked.moving, restless=marked.restless, spikes=marked.spikes
    )
    return replace(envelope, channel=whole)


def combine_channels(by_channel: Sequence[ChannelFindings], night: Night, config: Config) -> NightFindings:
    """Every detection, and the channels with their movements, back on the night's time line."""
    span = span_of(night.time.recorded)
    on_main = [_on_span(findings, span, night, config) for findings in by_channel]
    main = moved(replace(night, channels=()), night.span, span)
    main = replace(main, channels=tuple(findings.envelope.channel for findings in on_main))
    detections = []
    for name, detector in _chosen(config).items():
        if detector.on_all_channels and (found := detector.on_all_channels(on_main, main, config)):
            detections.append(moved(found, span, night.span))
        for findings in by_channel:
            if found := findings.detections.get(name):
                detections.append(moved(found, findings.envelope.channel.span, night.span))
    pairs = zip(by_channel, night.channels, strict=True)
    envelopes = tuple(_with_whole_channel(findings.envelope, whole, night) for findings, whole in pairs)
    night = replace(night, channels=tuple(envelope.channel for envelope in envelopes))
    if not detections:
        return NightFindings(night, envelopes, ())
    primary = _primary(detections, night, config.quality.min_relative_hours)
    others = (found for found in detections if found is not primary)
    return NightFindings(night, envelopes, (primary, *others))
