"""Find the events: on each channel against its own baseline, and then on all channels together."""

from apneaflow.detection.detectors import combine_channels, detect_on_channel
from tasks.step import step

detect = step("detect", "detect, {envelope.channel.name}")(detect_on_channel)
detect_combined = step("detect-combined", "detect, combined")(combine_channels)
