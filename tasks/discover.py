"""Find the nights that a run is about: in a folder or manifest, or in an earlier run's results."""

from apneaflow.batch.request import request_for
from apneaflow.research.rerun import rerun_request
from tasks.stage import stage

discover = stage("discover", of_night=False)(request_for)
discover_stored = stage("discover-stored", "discover", of_night=False)(rerun_request)
