"""Prepare one channel for the detectors."""

from apneaflow.preprocess import envelope, spikes
from tasks.stage import stage

remove_spikes = stage("remove-spikes", "remove spikes, {channel.name}")(spikes.mark_spikes)
take_envelope = stage("envelope", "envelope, {channel.name}")(envelope.take_envelope)
