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
from apneaflow.batch.outcomes import Outcome
from apneaflow.batch.request import Request
from apneaflow.config.schema import Config
from apneaflow.io.discovery.bids import with_participants
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.discovery.reviews import is_named_as_review
from apneaflow.io.edf.header import is_edf, read_header
from apneaflow.store.catalog import Catalog, Key
from apneaflow.store.layout import Results
from apneaflow.store.standing import Standing
from apneaflow.store.states import InputFile, NightState
from apneaflow.system.errors import InputError


@dataclass
class Plan:
    """What a run will do with each night. Making it changes no file."""

    catalog: Catalog  # of the stored nights, as they are on the disk
    states: dict[Key, NightState]  # their records, as this run will leave them
    due: list[NightSpec] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)  # of the nights that are not due
    may_lose: dict[Key, list[Path]] = field(default_factory=dict)  # files, with `--prune`
    to_remove: list[NightState] = field(default_factory=list)

    def keep(self, state: NightState, reason: str | None) -> None:
        self.states[state.key] = replace(state, kept_reason=reason)
        warning = None if reason == ARCHIVED else reason
        self.outcomes.append(Outcome(state.spec.name, "archived", warning=warning))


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
        plan.outcomes.append(Outcome(spec.name, "failed", str(InputError(lost[0], cause, remedy))))
    elif spec.exclude:
        plan.keep(replace(state, spec=replace(state.spec, exclude=spec.exclude)), ARCHIVED)
    else:
        state = replace(state, spec=replace(state.spec, exclude=None))
        names = ", ".join(path.name for path in lost)
        reason = f"it has lost {names}, so its earlier results are kept and its present files are not scored"
        remedy = "Put that back, or score what is left with run --prune"
        if any(is_named_as_review(path) and not is_gone(path) for path in lost):
            remedy = "A name that ends in _review now stands for a review. Rename it to keep it a scoring"
        plan.keep(
            state, archived_reason(state.spec, spec) if is_archived(state, spec) else f"{reason}. {remedy}"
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
        plan.keep(with_own_columns(state, described, None), archived_reason(state.spec, described))
    else:
        plan.keep(state, None)


def plan_run(request: Request, results: Results) -> Plan:
    is_all_forced = request.force and request.is_whole_inbox  # `score` always forces its one night
    catalog, standing = Catalog(results, use_cache=not is_all_forced), Standing(results, request.config)
    plan, unlisted = Plan(catalog, catalog.states), catalog.states
    for spec in request.specs:
        if not (state := unlisted.pop(spec.key, None)):
            plan.due.append(spec)
        elif not request.force and (current := standing.current(state, spec, catalog, request.report)):
            plan.states[spec.key] = replace(current, source=request.source, kept_reason=None)
            verdict = "unchanged" if state.status == "ok" else state.status
            plan.outcomes.append(Outcome(spec.name, verdict, state.message or ""))
        else:
            _plan_listed(plan, state, spec, request)
    left = list(unlisted.values()) if request.is_whole_inbox else []
    described = [state.spec for state in left]
    if request.source and request.source.is_dir():
        bare = (replace(spec, age_years=None, extras={}) for spec in described)
        described = with_participants(bare, request.config.input)
    for state, spec in zip(left, described, strict=True):
        _plan_unlisted(plan, state, spec, request)
    return plan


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


def being_copied(specs: Sequence[NightSpec], request: Request) -> set[Path]:
    """Files that changed just now are watched for `run.settle_s`, all at once. `score` waits for none."""
    config = request.config
    ages_s = {path: _age_s(path) for spec in specs for path in spec.files if request.is_whole_inbox}
    fresh = {path: InputFile.as_it_is(path) for path, age_s in ages_s.items() if age_s < config.run.settle_s}
    if fresh:
        time.sleep(config.run.settle_s - min(ages_s.values()))
    moving = {path for path, before in fresh.items() if InputFile.as_it_is(path) != before}
    return moving | {path for path in ages_s if request.command == "schedule" and _is_stalled(path, config)}
