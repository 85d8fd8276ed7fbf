"""Find the nights that a run is about."""

from collections.abc import Sequence
from pathlib import Path

from apneaflow.batch.planning import Request, find_nights
from apneaflow.research.rerun import rerun_request
from apneaflow.store.layout import Results
from tasks.stage import stage

discover = stage("discover", of_night=False)(find_nights)


@stage("discover-stored", "discover", of_night=False)
def discover_stored(folder: Path, out: Path, overrides: Sequence[str], inputs: Path | None) -> Request:
    return rerun_request(Results.existing(folder), out, overrides, inputs)[0]
