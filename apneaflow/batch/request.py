"""What a run is asked to do, and the finding of its nights."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from apneaflow.config.schema import Config
from apneaflow.io.discovery.file_types import Kind
from apneaflow.io.discovery.folder import pair_folder
from apneaflow.io.discovery.manifest import NightSpec, read_manifest
from apneaflow.io.edf.header import is_edf
from apneaflow.io.wfdb.files import is_header
from apneaflow.store.catalog import cached_states
from apneaflow.store.layout import Results, own_folders
from apneaflow.store.standing import Standing
from apneaflow.system.errors import InputError, UsageError


@dataclass(frozen=True)
class Request:
    """The nights that a command lists, and the options with which it scores them into `out`."""

    command: str
    specs: Sequence[NightSpec]
    out: Path
    config: Config
    left_over: Sequence[str] = ()  # a sentence on each file of a folder that belongs to no night
    force: bool = False
    prune: bool = False
    report: bool = True
    source: Path | None = None  # the folder or manifest, as an absolute path
    next_due: datetime | None = None  # the schedule's next time
    eeg_caches_from: Results | None = None  # a folder whose automatic stages and arousals may be used again
    reviewed_in: Results | None = None  # a folder whose stored reviews hold here too

    @property
    def is_whole_inbox(self) -> bool:
        """False for `score`, which names one night to be read now, and says nothing about the others."""
        return self.command != "score"

    @property
    def is_folder(self) -> bool:
        """Whether the nights were found in a folder, and not listed by the user."""
        return self.source is not None and self.source.is_dir()


def _known_kinds(config: Config, results: Results) -> dict[Path, Kind]:
    """The kind of each scored file that is unchanged, so that it need not be opened again."""
    states = filter(Standing(results, config).has_same_method, cached_states(results))
    files = (file for state in states if state.status == "ok" for file in state.inputs)
    return {file.path: file.kind for file in files if file.kind and file.is_untouched()}


def find_nights(source: Path, config: Config, out: Path | None = None) -> tuple[list[NightSpec], list[str]]:
    """The nights of a manifest or folder, and a sentence on each file left out or code page guessed."""
    if source.is_dir():
        known = _known_kinds(config, Results(out)) if out else {}
        return pair_folder(source, config, own_folders(), known)
    try:
        if is_edf(source) or is_header(source):
            raise InputError(source, "this is a recording", "Use `apneaflow score`, or give its folder")
        specs = read_manifest(source.absolute(), config.input)
    except InputError as error:
        raise UsageError(str(error)) from None
    guesses = (note for spec in specs for note in spec.notes if note.code == "encoding_guessed")
    return specs, list({note.message for note in guesses})  # a wrong guess would rename a subject


def request_for(source: Path, out: Path, config: Config, command: str = "run", **options: Any) -> Request:
    """A request for all nights of a manifest or folder. `options` are further fields of it."""
    if source.resolve() == Results(out).manifest.resolve():
        raise UsageError(f"{source}: every run rewrites this manifest. Copy it elsewhere, and run the copy.")
    specs, left_over = find_nights(source, config, out)
    return Request(command, specs, out, config, left_over, source=source.absolute(), **options)
