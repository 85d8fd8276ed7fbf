"""Which nights a run has, which of them need scoring, and which are still being copied."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from apneaflow.batch.keeping import (
    ARCHIVED,
    archived_reason,
    is_archived,
    is_gone,
    lost_files,
    with_own_columns,
)
from apneaflow.batch.request import Request
from apneaflow.config.schema import Config
from apneaflow.io.discovery.bids import with_participants
from apneaflow.io.discovery.manifest import NightSpec, misspelt_column_warnings
from apneaflow.io.discovery.reviews import is_named_as_review
from apneaflow.io.edf.header import is_edf, read_header
from apneaflow.store.catalog import Catalog, cached_keys
from apneaflow.store.layout import Results
from apneaflow.store.states import InputFile, NightState, SettingsHashes, code_hash
from apneaflow.system.errors import InputError
from apneaflow.system.installation import has_eeg_extra


@dataclass
class Plan:
    """What a run will do with each night. Making it changes nothing."""

    catalog: Catalog  # of the stored nights
    due: list[NightSpec] = field(default_factory=list)
    unchanged: list[NightState] = field(default_factory=list)  # with their files' present paths and times
    kept: list[tuple[NightState, str | None]] = field(default_factory=list)  # each with the reason, if any
    may_lose: dict[tuple[str, str], list[Path]] = field(default_factory=dict)  # files, with `--prune`
    refused: list[tuple[NightSpec, str]] = field(default_factory=list)  # by `score`, with the reason
    to_remove: list[NightState] = field(default_factory=list)


def _what_scores(spec: NightSpec) -> tuple[NightSpec, list[str]]:
    """Neither the files' folders nor the manifest's own columns change a result."""
    bare = replace(spec.with_paths(lambda path: Path(path.name)), extras={})
    return bare, list(misspelt_column_warnings(spec))


def _still_valid(state: NightState, spec: NightSpec, hashes: SettingsHashes) -> NightState | None:
    """The stored state, brought up to date if its files were only touched or moved; None if it is stale."""
    if not state.is_repeatable or state.code_hash != code_hash() or not hashes.fit(state):
        return None
    if state.lacks_eeg_extra and has_eeg_extra():
        return None
    # A failure's message names the file, so a moved one is tried again.
    if state.spec != spec and (state.status != "ok" or _what_scores(state.spec) != _what_scores(spec)):
        return None
    inputs = [file.matching(path) for file, path in zip(state.inputs, spec.files, strict=False)]
    return state.updated(spec=spec, inputs=tuple(filter(None, inputs))) if all(inputs) else None


def _plan_listed(plan: Plan, state: NightState, spec: NightSpec, request: Request) -> None:
    """A stored night that is listed again, and is not up to date."""
    lost = lost_files(state, spec, may_drop_intact=not request.is_whole_inbox) if state.status == "ok" else []
    state = with_own_columns(state, spec, request.source)
    if not lost or request.prune:
        plan.due.append(spec)
        if lost:
            plan.may_lose[spec.key] = lost
    elif not request.is_whole_inbox:
        cause = "its stored results came from this file, which is gone or cut short, so they are kept"
        remedy = "Put it back, or score under another name with --subject"
        plan.refused.append((spec, str(InputError(lost[0], cause, remedy))))
    elif spec.exclude:
        plan.kept.append((replace(state, spec=replace(state.spec, exclude=spec.exclude)), ARCHIVED))
    else:
        state = replace(state, spec=replace(state.spec, exclude=None))
        names = ", ".join(path.name for path in lost)
        reason = f"it has lost {names}, so its earlier results are kept and its present files are not scored"
        remedy = "Put that back, or score what is left with run --prune"
        if any(is_named_as_review(path) and not is_gone(path) for path in lost):
            remedy = "A name that ends in _review now stands for a review. Rename it to keep it a scoring"
        plan.kept.append(
            (state, archived_reason(state.spec, spec) if is_archived(state, spec) else f"{reason}. {remedy}")
        )


def _plan_unlisted(plan: Plan, state: NightState, described: NightSpec, request: Request) -> None:
    """`--prune` takes the nights whose recordings are gone, and those that their own manifest has dropped.

    `described` has what a BIDS folder's tables still say of the night.
    """
    has_left = all(is_gone(row.recording) for row in state.spec.rows if row.recording)
    was_dropped = state.source is not None and state.source == request.source and state.source.is_file()
    # A failure whose files have been taken away has been dealt with, and has no results to keep.
    is_settled = state.status == "failed" and all(map(is_gone, state.spec.scored_files))
    is_settled = is_settled and not Results(request.out).stored_review(state.file_stem)
    if is_settled or (request.prune and (has_left or was_dropped)):
        plan.to_remove.append(state)
    elif has_left and state.status == "ok":
        plan.kept.append((with_own_columns(state, described, None), archived_reason(state.spec, described)))
    else:
        plan.kept.append((state, None))


def plan_run(request: Request) -> Plan:
    results, hashes = Results(request.out.absolute()), SettingsHashes(request.config)
    is_all_forced = request.force and request.is_whole_inbox  # `score` always forces its one night
    plan = Plan(Catalog(results, use_cache=not is_all_forced))
    unlisted = plan.catalog.states
    for spec in request.specs:
        state = unlisted.pop(spec.key, None)
        is_reusable = state and not request.force and not plan.catalog.lost_tables(spec.key)
        current = _still_valid(state, spec, hashes) if state and is_reusable else None
        lacks_page = state and state.status == "ok" and not results.page(state.file_stem).exists()
        if current and not (request.report and lacks_page):
            plan.unchanged.append(current.updated(source=request.source))
        elif state:
            _plan_listed(plan, state, spec, request)
        else:
            plan.due.append(spec)
    left = list(unlisted.values()) if request.is_whole_inbox else []
    described = [state.spec for state in left]
    if request.source and request.source.is_dir():
        bare = (replace(spec, age_years=None, extras={}) for spec in described)
        described = with_participants(bare, request.config.input)
    for state, spec in zip(left, described, strict=True):
        _plan_unlisted(plan, state, spec, request)
    return plan


def some_due(request: Request) -> list[NightSpec]:
    """The new nights, which are quickly found. Only if there are none, all that need scoring."""
    stored = cached_keys(Results(request.out))
    return [spec for spec in request.specs if stored and spec.key not in stored] or plan_run(request).due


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
