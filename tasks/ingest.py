"""Read a night's files onto one time line, and stage its EEG if it has no hypnogram."""

from apneaflow.pipeline.study import ingest_night
from tasks.step import step

ingest = step("ingest")(ingest_night)
