"""Find the events: on each channel against its own baseline, and then on all channels together."""

from collections.abc import Sequence

from apneaflow.config.schema import Config
from apneaflow.detection.detectors import combine_channels, detect_on_channel
from apneaflow.model import ChannelEnvelope, ChannelFindings, NightFindings, Study
from tasks.stage import stage


@stage("detect", "detect, {envelope.channel.name}")
def detect(envelope: ChannelEnvelope, study: Study, config: Config) -> ChannelFindings:
    return detect_on_channel(envelope, study.night, config)


@stage("detect-combined", "detect, combined")
def detect_combined(findings: Sequence[ChannelFindings], study: Study, config: Config) -> NightFindings:
    return combine_channels(findings, study, config)
