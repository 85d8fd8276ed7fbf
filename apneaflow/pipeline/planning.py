"""Which nights a run has, and which of them need scoring."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from apneaflow.config.schema import Config
from apneaflow.errors import InputError, UsageError
from apneaflow.io.edf_header import is_edf, read_header
from apneaflow.io.folder import pair_folder
from apneaflow.io.manifest import NightSpec, read_manifest
from apneaflow.store.layout import Results, own_folders
from apneaflow.store.states import InputFile, NightState, SettingsHashes, code_hash


def find_nights(source: Path, config: Config) -> tuple[list[NightSpec], list[str]]:
    """The nights of a manifest or folder, and a sentence for each file of a folder that is in none."""
    if source.is_dir():
        return pair_folder(source, config, own_folders())
    try:
        if is_edf(source):
            raise InputError(source, "this is a recording", "Use `apneaflow score`, or give its folder")
        return read_manifest(source.absolute(), config.input), []
    except InputError as error:
        raise UsageError(str(error)) from None


def _without_folders(spec: NightSpec) -> NightSpec:
    return spec.with_paths(lambda path: Path(path.name))


def still_valid(
    state: NightState, spec: NightSpec, hashes: SettingsHashes, results: Results
) -> NightState | None:
    """The stored state, brought up to date if its files were only touched or moved; None if it is stale."""
    if not state.is_lasting or state.code_hash != code_hash() or not hashes.fit(state):
        return None
    # A failure's message names the file, so a moved one is tried again.
    if state.spec != spec and (
        state.status != "ok" or _without_folders(state.spec) != _without_folders(spec)
    ):
        return None
    if not all(path.exists() for path in results.night_files(state.slot) if path.suffix == ".parquet"):
        return None
    inputs = [file.matching(path) for file, path in zip(state.inputs, spec.files, strict=False)]
    return replace(state, spec=spec, inputs=tuple(filter(None, inputs))) if all(inputs) else None


def is_archived(state: NightState, spec: NightSpec) -> bool:
    """Whether a file that was scored has left, so that scoring again could only lose results."""
    was_listed = {row.recording for row in state.spec.rows if row.recording}
    listed = {row.recording for row in spec.rows if row.recording}
    needed = was_listed | (set(state.spec.files) & set(spec.files))
    is_same_night = state.status == "ok" and not spec.exclude and listed <= was_listed
    return is_same_night and not all(path.exists() for path in needed)


def _age_s(path: Path) -> float:
    """Since the content or name last changed: a copy may keep the original's modification time."""
    try:
        return max(0, time.time() - path.stat().st_ctime)
    except (OSError, ValueError):
        return float("inf")


def _is_stalled(path: Path, config: Config) -> bool:
    if _age_s(path) >= config.run.stalled_copy_s or not path.is_file():
        return False
    with suppress(InputError, OSError):
        return is_edf(path) and read_header(path).is_cut_short
    return True  # not even its header has arrived


def being_copied(specs: Sequence[NightSpec], config: Config, is_scheduled: bool) -> list[bool]:
    """Files that changed just now are watched for `run.settle_s`, all at once."""
    ages_s = {path: _age_s(path) for spec in specs for path in spec.files}
    fresh = {path: InputFile.as_it_is(path) for path, age_s in ages_s.items() if age_s < config.run.settle_s}
    if fresh:
        time.sleep(config.run.settle_s - min(ages_s.values()))
    moving = {path for path, before in fresh.items() if InputFile.as_it_is(path) != before}
    moving |= {path for path in ages_s if is_scheduled and _is_stalled(path, config)}
    return [not moving.isdisjoint(spec.files) for spec in specs]
