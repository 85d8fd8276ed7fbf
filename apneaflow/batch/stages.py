"""A night's stages, called one after another without Prefect. `flows/night.py` calls the same as tasks."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from apneaflow.batch.job import Job, WrittenNight
from apneaflow.batch.write import write_night
from apneaflow.config.schema import Config
from apneaflow.detection.detectors import combine_channels, detect_on_channel
from apneaflow.evaluation.night import evaluate_night
from apneaflow.ingest.night import ingest_night
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.model import ChannelEnvelope, NightFindings, Study
from apneaflow.preprocess.envelope import take_envelope
from apneaflow.preprocess.spikes import mark_spikes
from apneaflow.store.night_tables import night_tables


def channel_envelopes(study: Study, config: Config) -> list[ChannelEnvelope]:
    return [
        take_envelope(mark_spikes(channel, study.night, config), config) for channel in study.night.channels
    ]


def detect_events(envelopes: Sequence[ChannelEnvelope], study: Study, config: Config) -> NightFindings:
    findings = [detect_on_channel(envelope, study.night, config) for envelope in envelopes]
    return combine_channels(findings, study, config)


def analyse_night(spec: NightSpec, config: Config, memory: Path | None = None) -> tuple[Study, NightFindings]:
    study = ingest_night(spec, config, memory)
    return study, detect_events(channel_envelopes(study, config), study, config)


def tables_of(spec: NightSpec, config: Config) -> dict[str, pa.Table]:
    """A night's tables, without writing them."""
    return night_tables(spec, evaluate_night(*analyse_night(spec, config), config))


def run_stages(job: Job) -> WrittenNight:
    study, findings = analyse_night(job.spec, job.config, job.eeg_memory)
    return write_night(evaluate_night(study, findings, job.config), study, findings, job)
