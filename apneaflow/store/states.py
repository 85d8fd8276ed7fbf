"""The record of what each stored night was made from: its files, settings and source."""

import hashlib
import stat
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from apneaflow.io.discovery.file_types import Kind
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.model.findings import Note
from apneaflow.model.identity import Identity
from apneaflow.model.study import Contents
from apneaflow.store.layout import Results
from apneaflow.system.installation import PACKAGE_FOLDER, resource_folder

# The hash covers every other folder, so a new one cannot be missed.
_CODE_THAT_NEVER_SCORES = ("api", "cli", "monitor", "report", "research", "simulation")
_MOST_REMEMBERED = 50_000  # parsed records; pairing a folder and planning its run both read every one

Key = tuple[str, str]  # a night's subject id and name


@dataclass(frozen=True)
class InputFile:
    """A night's file as it was when it was looked at."""

    path: Path
    size: int | None  # None if it is missing, and -1 if it is no regular file
    stamp: str = ""  # modification and change times
    sha256: str | None = None
    kind: Kind | None = None  # what the pairing of a folder took it for
    identity: Identity | None = None  # only a recording that was read has one

    @classmethod
    def as_it_is(cls, path: Path) -> "InputFile":
        try:
            status = path.stat()
        except (OSError, ValueError):
            return cls(path, None)
        size = status.st_size if stat.S_ISREG(status.st_mode) else -1
        return cls(path, size, f"{status.st_mtime_ns} {status.st_ctime_ns}")

    def is_untouched(self) -> bool:
        return InputFile.as_it_is(self.path) == InputFile(self.path, self.size, self.stamp)

    def hashed(self) -> "InputFile":
        """This file with the hash of its content, if it can be read."""
        if self.size is None or self.size < 0:
            return self
        try:
            with self.path.open("rb") as file:
                return replace(self, sha256=hashlib.file_digest(file, "sha256").hexdigest())
        except OSError:
            return self

    def matching(self, path: Path) -> "InputFile | None":
        """The file at `path`, if its content is this one's. It is read only if its times have changed."""
        now = InputFile.as_it_is(path)
        if (now.path, now.size, now.stamp) == (self.path, self.size, self.stamp):
            return self
        if now.size == self.size and self.sha256 and (now := now.hashed()).sha256 == self.sha256:
            kind = self.kind if path.name == self.path.name else None
            return replace(now, kind=kind, identity=self.identity)
        return None


@dataclass(frozen=True)
class NightState:
    """A stored night's record in `provenance/nights`."""

    spec: NightSpec
    file_stem: Annotated[str, Field(alias="slot")]  # the aliases are the names in the stored JSON
    run_id: str
    status: str
    message: str | None
    is_repeatable: Annotated[bool, Field(alias="is_lasting")]  # false for a failure that may be temporary
    inputs: tuple[InputFile, ...]
    code_hash: str
    settings_hash: str
    unused_sections: tuple[str, ...]
    source: Path | None = None  # the folder or manifest that listed it
    kept_reason: str | None = None  # why a later run left these results as they were
    kept_note: Note | None = None  # that reason as a finding, unless the night is only archived
    open_codes: tuple[str, ...] = ()  # the findings that stay when it is scored again
    warnings: tuple[str, ...] = ()  # the later findings that its tables and pages show
    review_copy: tuple[str, int] | None = None  # the name and size of the copy that signs it
    lacks_eeg_extra: bool = False  # if so, it is scored again once the extra is installed
    contents: Contents | None = None

    @cached_property
    def recordings(self) -> list[InputFile]:
        """The recordings behind its results. The main one is first: the largest of the PSG, if it has one."""
        is_sensor = {row.recording: row.sensor not in (None, "psg") for row in self.spec.rows}
        files = [file for file in self.inputs if file.path in is_sensor and self.status == "ok"]
        read = [file for file in files if file.identity] or files  # an earlier release stored no identities
        return sorted(read, key=lambda file: (is_sensor[file.path], -(file.size or 0)))

    @property
    def key(self) -> Key:
        return self.spec.key

    def sensor_of(self, file: InputFile) -> str:
        return next(row.sensor or "psg" for row in self.spec.rows if row.recording == file.path)

    @property
    def recording_ids(self) -> set[str]:
        """The ids by which reviews name its recordings. A night of an earlier release has none."""
        return {file.identity.recording_id for file in self.recordings if file.identity}

    def with_code(self, code: str) -> "NightState":
        return replace(self, open_codes=tuple(dict.fromkeys([*self.open_codes, code])))

    def without_codes(self, *codes: str) -> "NightState":
        return replace(self, open_codes=tuple(code for code in self.open_codes if code not in codes))

    def to_json(self) -> bytes:
        return _STATE.dump_json(self, indent=1, by_alias=True)


_STATE = TypeAdapter(NightState)


@lru_cache(maxsize=_MOST_REMEMBERED)
def parse_state(text: bytes) -> NightState | None:
    """The record in this JSON, or None if it is damaged."""
    try:
        return _STATE.validate_json(text)
    except ValidationError:
        return None


def read_states(results: Results) -> Iterator[NightState]:
    return filter(None, (parse_state(results.state(stem).read_bytes()) for stem in results.file_stems()))


def hash_of_source(package: Path) -> str:
    skipped = {path for folder in _CODE_THAT_NEVER_SCORES for path in (package / folder).rglob("*.py")}
    modules = {*package.rglob("*.py"), *package.glob("model/*.yaml")} - skipped
    digest = hashlib.sha256()
    for path in [*sorted(modules), *sorted(resource_folder("data_contracts").glob("*.yaml"))]:
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def code_hash() -> str:
    """A hash of the source that makes a night's tables, so that an edit counts without a new version."""
    return hash_of_source(PACKAGE_FOLDER)
