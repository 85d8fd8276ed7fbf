"""Find the nights that a run is about."""

from collections.abc import Sequence
from pathlib import Path

from apneaflow.batch.planning import Request, find_nights
from apneaflow.batch.rerun import rerun_request
from apneaflow.config.schema import Config
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.store.layout import Results
from tasks.stage import stage


@stage("discover", of_night=False)
def discover(source: Path, config: Config) -> tuple[list[NightSpec], list[str]]:
    return find_nights(source, config)


@stage("discover-stored", "discover", of_night=False)
def discover_stored(folder: Path, out: Path, overrides: Sequence[str], inputs: Path | None) -> Request:
    return rerun_request(Results.existing(folder), out, overrides, inputs)[0]
