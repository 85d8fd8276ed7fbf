"""Which nights a run has, which of them need scoring, and which are still being copied."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from apneaflow.batch.identity import name_nights
from apneaflow.batch.keeping import (
    is_archived,
    is_gone,
    lost_files,
    unapplied_change,
    with_own_columns,
)
from apneaflow.batch.outcomes import Outcome
from apneaflow.batch.request import Request
from apneaflow.config.schema import Config
from apneaflow.io.discovery.bids import with_participants
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.discovery.reviews import is_named_as_review
from apneaflow.io.edf.header import is_edf, read_header
from apneaflow.model.findings import Note, finding
from apneaflow.store.catalog import Catalog, Key
from apneaflow.store.later_findings import ARCHIVED
from apneaflow.store.layout import FileStems, Results
from apneaflow.store.reviews import valid_copies
from apneaflow.store.standing import Standing
from apneaflow.store.states import InputFile, NightState
from apneaflow.system.errors import InputError

_CLEARED_BY_FORCE = ("subject_changed", "may_be_new_export")  # only the user can settle these


@dataclass
class Plan:
    """What a run will do with each night. Making it changes no file."""

    catalog: Catalog  # of the stored nights, as they are on the disk
    states: dict[Key, NightState]  # their records, as this run will leave them
    specs: list[NightSpec]  # the listed nights, under the names that they are stored by
    renamed: list[tuple[NightState, NightState]] = field(default_factory=list)  # before and after
    remarks: list[str] = field(default_factory=list)
    due: list[NightSpec] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)  # of the nights that are not due
    may_lose: dict[Key, list[Path]] = field(default_factory=dict)  # files, with `--prune`
    to_remove: list[NightState] = field(default_factory=list)

    def keep(self, state: NightState, note: Note | None, has_left: bool = True) -> None:
        reason = note.message if note else ARCHIVED if has_left else None
        self.states[state.key] = replace(state, kept_reason=reason, kept_note=note)
        self.outcomes.append(Outcome(state.spec.name, "archived", warning=note.message if note else None))

    def removal(self, state: NightState) -> Outcome:
        results = self.catalog.results
        folder = results.reviews / state.file_stem
        text = "its tables, page and outbox files are deleted by --prune"
        if valid_copies(results, state.file_stem):
            text += f". Its signed reviews stay in {folder}, and sign it if it comes back"
        return Outcome(state.spec.name, "removed", text)


def _plan_listed(plan: Plan, state: NightState, spec: NightSpec, request: Request) -> None:
    """A stored night that is listed again, and is not up to date."""
    lost = lost_files(state, spec, may_drop_intact=not request.is_whole_inbox) if state.status == "ok" else []
    if lost and request.source and request.source.is_dir():  # a BIDS session may have become two nights
        others = (other for other in request.specs if other.subject_id == spec.subject_id)
        moved = {path for other in others for path in other.scored_files} - set(spec.scored_files)
        lost = [path for path in lost if path not in moved]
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
        plan.keep(replace(state, spec=replace(state.spec, exclude=spec.exclude)), None)
    else:
        state = replace(state, spec=replace(state.spec, exclude=None))
        is_renamed = any(is_named_as_review(path) and not is_gone(path) for path in lost)
        code, names = "scoring_named_as_review" if is_renamed else "file_lost", [path.name for path in lost]
        note = finding(code, files=", ".join(names))
        plan.keep(state, unapplied_change(state.spec, spec) if is_archived(state, spec) else note)


def _plan_unlisted(
    plan: Plan, state: NightState, described: NightSpec, listed: set[Path], request: Request
) -> None:
    """`--prune` takes the nights whose recordings are gone, and those that their own manifest has dropped.

    `described` has what a BIDS folder's tables still say of it, and `listed` are the other nights' files.
    """
    untouched = {file.path for file in state.inputs if file.path in listed and file.is_untouched()}
    has_left = all(
        is_gone(path) or (path in listed and path not in untouched) for path in state.spec.recordings
    )
    was_dropped = state.source is not None and state.source == request.source and state.source.is_file()
    # A failure whose files have been taken away has been dealt with, and has no results to keep.
    if state.status == "failed" and all(is_gone(path) or path in listed for path in state.spec.scored_files):
        plan.to_remove.append(state)
    elif request.prune and (has_left or was_dropped):
        plan.to_remove.append(state)
        plan.outcomes.append(plan.removal(state))
    elif has_left and state.status == "ok":
        plan.keep(with_own_columns(state, described, None), unapplied_change(state.spec, described))
    else:
        plan.keep(state, None, has_left=False)


def _named_plan(request: Request, catalog: Catalog) -> Plan:
    """With each night under its name, and nothing else decided."""
    states = catalog.states
    named, stems = (
        name_nights(request, catalog.results, states),
        FileStems({k: s.file_stem for k, s in states.items()}),
    )
    if request.force:
        forced = states.keys() & {spec.key for spec in named.specs}
        states |= {key: states[key].without_codes(_CLEARED_BY_FORCE) for key in forced}
    plan = Plan(
        catalog, {key: state for key, state in states.items() if key not in named.renamed}, named.specs
    )
    for key, spec in named.renamed.items():
        old = states[key]
        names = {name: getattr(spec, name) for name in ("subject_id", "night", "listed_night", "is_named")}
        new = replace(
            old,
            spec=replace(old.spec, **names),
            file_stem=stems.of(*spec.key),
            is_repeatable=False,
            review_copy=None,
        )
        plan.states[spec.key] = new if spec.subject_id == key[0] else new.with_code("subject_changed")
        plan.renamed.append((old, plan.states[spec.key]))
        plan.remarks.append(f"note: {old.spec.name} is stored as {spec.name} from now on, with any reviews")
    for spec in (spec for spec in named.specs if spec.listed_night and spec.key not in plan.states):
        taken = spec.stored_as(spec.listed_key[1]).name
        plan.remarks.append(
            f"warning: {taken} has another recording, so the new one is stored as {spec.name}"
        )
    return plan


def plan_run(request: Request, results: Results) -> Plan:
    is_all_forced = request.force and request.is_whole_inbox  # `score` always forces its one night
    catalog, standing = Catalog(results, use_cache=not is_all_forced), Standing(results, request.config)
    plan = _named_plan(request, catalog)
    unlisted = dict(plan.states)
    for spec in plan.specs:
        if not (state := unlisted.pop(spec.key, None)):
            plan.due.append(spec)
        elif not request.force and (current := standing.current(state, spec, catalog, request.report)):
            plan.states[spec.key] = replace(current, source=request.source, kept_reason=None, kept_note=None)
            verdict = "unchanged" if state.status == "ok" else state.status
            plan.outcomes.append(Outcome(spec.name, verdict, state.message or ""))
        else:
            _plan_listed(plan, state, spec, request)
    left = list(unlisted.values()) if request.is_whole_inbox else []
    described = [state.spec for state in left]
    if request.source and request.source.is_dir():
        bare = (replace(spec, age_years=None, extras={}) for spec in described)
        described = with_participants(bare, request.config.input)
    listed = {path for spec in plan.specs for path in spec.files} if left else set()
    for state, spec in zip(left, described, strict=True):
        _plan_unlisted(plan, state, spec, listed, request)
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
