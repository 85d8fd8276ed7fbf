"""Prepare one channel for the detectors."""

from apneaflow.config.schema import Config
from apneaflow.model import Channel, ChannelEnvelope, Study
from apneaflow.preprocess import envelope, spikes
from tasks.stage import stage


@stage("remove-spikes", "remove spikes, {name}")
def remove_spikes(study: Study, name: str, config: Config) -> Channel:
    """Takes the study and the channel's name, so that Prefect's graph links it to `ingest`."""
    (channel,) = (channel for channel in study.night.channels if channel.name == name)
    return spikes.mark_spikes(channel, study.night, config)


@stage("envelope", "envelope, {channel.name}")
def take_envelope(channel: Channel, config: Config) -> ChannelEnvelope:
    return envelope.take_envelope(channel, config)
