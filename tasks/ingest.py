"""Read a night's files onto one time line."""

from apneaflow.config.schema import Config
from apneaflow.ingest.night import ingest_night
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.model import Study
from tasks.stage import stage


@stage("ingest")
def ingest(spec: NightSpec, config: Config) -> Study:
    return ingest_night(spec, config)
