"""One night's job, and its files in the staging folder. Only paths and small summaries go in and out."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.store.layout import Results
from apneaflow.store.night_tables import unscored_tables
from apneaflow.store.states import InputFile, NightState, SettingsHashes, code_hash
from apneaflow.store.writing import Change


@dataclass(frozen=True)
class Job:
    spec: NightSpec
    file_stem: str  # `<subject>/<night>`, safe as a path
    config: Config
    results: Results
    run_id: str
    with_page: bool
    source: Path | None

    @property
    def eeg_cache(self) -> Path:
        return self.results.eeg_cache(self.file_stem)


@dataclass(frozen=True)
class WrittenNight:
    """A night's tables and page in the staging folder."""

    change: Change
    status: str
    message: str | None
    headline: str
    unused_sections: tuple[str, ...] = ()
    lacks_eeg_extra: bool = False


@dataclass(frozen=True)
class StagedNight:
    """The same with its provenance, ready to be committed."""

    state: NightState
    change: Change
    headline: str
    trace: str | None = None  # of an unexpected error


def stage_files(job: Job, tables: Mapping[str, pa.Table], page: str | None) -> Change:
    change = Change(job.results)
    for name, table in tables.items():
        change.put_table(name, table, job.file_stem)
    if page:
        change.put(job.results.page(job.file_stem), page)
    else:
        change.remove(job.results.page(job.file_stem))
    return change


def with_provenance(
    job: Job, written: WrittenNight, inputs: tuple[InputFile, ...] | None, trace: str | None = None
) -> StagedNight:
    state = NightState(
        spec=job.spec,
        file_stem=job.file_stem,
        run_id=job.run_id,
        status=written.status,
        message=written.message,
        is_repeatable=inputs is not None,
        inputs=inputs or (),
        code_hash=code_hash(),
        settings_hash=SettingsHashes(job.config).without(written.unused_sections),
        unused_sections=written.unused_sections,
        source=job.source,
        lacks_eeg_extra=written.lacks_eeg_extra,
    )
    written.change.put(job.results.state(job.file_stem), state.to_json())
    written.change.flush()  # here, so that the coordinator does not wait for the disk
    return StagedNight(state, written.change, written.headline, trace)


def stage_unscored(
    job: Job, status: str, message: str, inputs: tuple[InputFile, ...] | None = None, trace: str | None = None
) -> StagedNight:
    """A failed or excluded night. Without `inputs` the next run tries it again."""
    change = stage_files(job, unscored_tables(job.spec, status, message), page=None)
    return with_provenance(job, WrittenNight(change, status, message, message), inputs, trace)
