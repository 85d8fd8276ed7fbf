"""Which nights a run has, and which of them need scoring."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from apneaflow.config.schema import Config
from apneaflow.errors import InputError, UsageError
from apneaflow.io.discovery.folder import pair_folder
from apneaflow.io.discovery.manifest import NightSpec, read_manifest
from apneaflow.io.edf.header import is_edf
from apneaflow.store.layout import Results, own_folders
from apneaflow.store.states import NightState, SettingsHashes, code_hash, read_states


@dataclass(frozen=True)
class Request:
    command: str
    specs: Sequence[NightSpec]
    out: Path
    config: Config
    left_over: Sequence[str] = ()  # files of a folder that belong to no night
    force: bool = False
    prune: bool = False
    report: bool = True

    @property
    def is_whole_inbox(self) -> bool:
        """`score` names one file, to be read now, and says nothing about the folder's other nights."""
        return self.command != "score"


@dataclass
class Plan:
    """What a run will do with each night. Making it changes nothing."""

    stored: dict[tuple[str, str], NightState]
    due: list[NightSpec] = field(default_factory=list)
    unchanged: list[NightState] = field(default_factory=list)  # with their files' present paths and times
    archived: list[NightState] = field(default_factory=list)
    to_remove: list[NightState] = field(default_factory=list)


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


def _still_valid(
    state: NightState, spec: NightSpec, hashes: SettingsHashes, results: Results
) -> NightState | None:
    """The stored state, brought up to date if its files were only touched or moved; None if it is stale."""
    if not state.is_repeatable or state.code_hash != code_hash() or not hashes.fit(state):
        return None
    # A failure's message names the file, so a moved one is tried again.
    if state.spec != spec and (
        state.status != "ok" or _without_folders(state.spec) != _without_folders(spec)
    ):
        return None
    if not all(path.exists() for path in results.night_files(state.file_stem) if path.suffix == ".parquet"):
        return None
    inputs = [file.matching(path) for file, path in zip(state.inputs, spec.files, strict=False)]
    return replace(state, spec=spec, inputs=tuple(filter(None, inputs))) if all(inputs) else None


def _is_archived(state: NightState, spec: NightSpec) -> bool:
    """Whether a file that was scored has left, so that scoring again could only lose results."""
    was_listed = {row.recording for row in state.spec.rows if row.recording}
    listed = {row.recording for row in spec.rows if row.recording}
    needed = was_listed | (set(state.spec.files) & set(spec.files))
    is_same_night = state.status == "ok" and not spec.exclude and listed <= was_listed
    return is_same_night and not all(path.exists() for path in needed)


def plan_run(request: Request) -> Plan:
    results, hashes = Results(request.out.absolute()), SettingsHashes(request.config)
    plan = Plan({state.key: state for state in read_states(results)})
    unlisted = dict(plan.stored)
    for spec in request.specs:
        state = unlisted.pop(spec.key, None)
        current = _still_valid(state, spec, hashes, results) if state and not request.force else None
        if current:
            lacks_page = (
                request.report and current.status == "ok" and not results.page(current.file_stem).exists()
            )
            if lacks_page:
                plan.due.append(spec)
            else:
                plan.unchanged.append(current)
        elif state and _is_archived(state, spec) and request.is_whole_inbox and not request.prune:
            plan.archived.append(state)
        else:
            plan.due.append(spec)
    for state in unlisted.values() if request.is_whole_inbox else ():
        # A failure whose files have been taken away has been dealt with, and has no results to keep.
        is_settled = state.status == "failed" and not any(path.exists() for path in state.spec.files)
        (plan.to_remove if request.prune or is_settled else plan.archived).append(state)
    return plan
