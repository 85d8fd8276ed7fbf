"""One night, from its files to the rows of its tables. Start reading here.

This is the twin of `flows/night.py` without Prefect: both call the same steps in the same order.
"""

from pathlib import Path

from apneaflow.config.schema import Config
from apneaflow.detection.detectors import combine_channels, detect_on_channel
from apneaflow.evaluation.night import evaluate_night
from apneaflow.ingest.earlier import NEW_NIGHT, Earlier
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.model.detections import NightFindings
from apneaflow.model.rows import NightRows
from apneaflow.model.study import Study
from apneaflow.model.types import Night
from apneaflow.pipeline.study import ingest_night
from apneaflow.preprocess.envelope import take_envelope
from apneaflow.preprocess.spikes import mark_spikes


def find_events(night: Night, config: Config) -> NightFindings:
    """Run the detectors on each channel of a night, and then on all of them together."""
    by_channel = []
    for channel in night.channels:
        cleaned = mark_spikes(channel, night, config)
        envelope = take_envelope(cleaned, config)
        by_channel.append(detect_on_channel(envelope, night, config))
    return combine_channels(by_channel, night, config)


def analyse_night(
    spec: NightSpec, config: Config, eeg_cache: Path | None = None, earlier: Earlier = NEW_NIGHT
) -> tuple[NightRows, Study, list[NightFindings]]:
    """Give a night's rows and what they were made from. There are findings for each of `Study.to_score`."""
    study = ingest_night(spec, config, eeg_cache, earlier)
    findings = [find_events(part, config) for part in study.to_score]
    return evaluate_night(study, findings, config), study, findings
