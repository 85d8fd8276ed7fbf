"""Read a night's files onto one time line, and stage its EEG if it has no hypnogram."""

from pathlib import Path

from apneaflow.config.schema import Config
from apneaflow.ingest.night import ingest_night
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.model import Study
from tasks.stage import stage


@stage("ingest")
def ingest(spec: NightSpec, config: Config, eeg_memory: Path) -> Study:
    return ingest_night(spec, config, eeg_memory)
