"""Find the events: on each channel against its own baseline, and then on all channels together."""

from apneaflow.detection.detectors import combine_channels, detect_on_channel
from tasks.stage import stage

detect = stage("detect", "detect, {envelope.channel.name}")(detect_on_channel)
detect_combined = stage("detect-combined", "detect, combined")(combine_channels)
