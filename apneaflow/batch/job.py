"""One night's job, and its pending files. Only paths and small summaries go in and out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import pyarrow as pa

from apneaflow.config.schema import Config
from apneaflow.ingest.earlier import NEW_NIGHT, Earlier
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.model.identity import Identity
from apneaflow.store.layout import OUTBOX_KINDS, Results
from apneaflow.store.night_tables import unscored_tables
from apneaflow.store.standing import settings_hash
from apneaflow.store.states import InputFile, NightState, code_hash
from apneaflow.store.writing import Change


@dataclass(frozen=True)
class Work:
    """What a worker is given: a night and its settings."""

    spec: NightSpec
    config: Config


@dataclass(frozen=True)
class Job(Work):
    """A night to score, and where in a results folder it goes."""

    file_stem: str  # `<subject>/<night>`, safe as a path
    results: Results
    run_id: str
    with_page: bool
    source: Path | None
    earlier: Earlier = field(default=NEW_NIGHT, repr=False)

    @property
    def eeg_cache(self) -> Path:
        return self.results.eeg_cache(self.file_stem)


@dataclass(frozen=True)
class PendingNight:
    """A night whose files are written, and wait for their commit."""

    state: NightState = field(repr=False)  # Prefect logs a failed night, and this has the manifest's row
    change: Change = field(repr=False)
    headline: str
    trace: str | None = None  # the traceback of an unexpected error
    identities: Mapping[str, Identity] = field(default_factory=dict, repr=False)  # by path

    def made_from(self, inputs: tuple[InputFile, ...] | None) -> Self:
        """Add the night's record, so that it can be committed. Without `inputs`, the next run tries again."""
        files = tuple(replace(file, identity=self.identities.get(str(file.path))) for file in inputs or ())
        state = replace(self.state, inputs=files, is_repeatable=inputs is not None)
        self.change.put(self.change.results.state(state.file_stem), state.to_json())
        self.change.flush()  # the worker waits for the disk, so that the coordinator need not
        return replace(self, state=state)


def write_pending(
    job: Job,
    tables: Mapping[str, pa.Table],
    files: Mapping[Path, bytes | str | None],
    headline: str,
    unused_sections: tuple[str, ...],
) -> PendingNight:
    """Write a night's tables and its other `files`, where None removes one. Its old page and exports go."""
    change = Change(job.results)
    outbox = [job.results.outbox_file(job.file_stem, kind) for kind in OUTBOX_KINDS]
    for path in filter(Path.exists, (job.results.page(job.file_stem), *outbox)):
        change.remove(path)
    for name, table in tables.items():
        change.put_table(name, table, job.file_stem)
    for path, content in files.items():
        if content is None:
            change.remove(path)
        else:
            change.put(path, content)
    state = NightState(
        spec=job.spec,
        file_stem=job.file_stem,
        run_id=job.run_id,
        status=tables["nights"]["status"][0].as_py(),
        message=tables["nights"]["message"][0].as_py(),
        is_repeatable=False,
        inputs=(),
        code_hash=code_hash(),
        settings_hash=settings_hash(job.config, unused_sections),
        unused_sections=unused_sections,
        source=job.source,
    )
    return PendingNight(state, change, headline)


def write_unscored(
    job: Job, status: str, message: str, inputs: tuple[InputFile, ...] | None = None
) -> PendingNight:
    """Write the pending files of a failed or excluded night."""
    return write_pending(job, unscored_tables(job.spec, status, message), {}, message, ()).made_from(inputs)
