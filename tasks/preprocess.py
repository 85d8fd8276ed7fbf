"""Prepare one channel for the detectors."""

from apneaflow.preprocess import envelope, spikes
from tasks.step import step

remove_spikes = step("remove-spikes", "remove spikes, {channel.name}")(spikes.mark_spikes)
take_envelope = step("envelope", "envelope, {channel.name}")(envelope.take_envelope)
