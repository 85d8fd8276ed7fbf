"""Which nights a run has, which of them need scoring, and which are still being copied."""

import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from apneaflow.batch.identity import name_nights
from apneaflow.batch.keeping import (
    is_archived,
    is_gone,
    lost_files,
    unapplied_change,
    with_own_columns,
    without_read_reviews,
)
from apneaflow.batch.outcomes import Outcome
from apneaflow.batch.request import Request
from apneaflow.config.schema import Config
from apneaflow.io.discovery.bids import with_participants
from apneaflow.io.discovery.manifest import NightSpec
from apneaflow.io.discovery.reviews import is_named_as_review
from apneaflow.io.edf.header import is_edf, read_header
from apneaflow.model.findings import Note, finding
from apneaflow.store.catalog import Catalog
from apneaflow.store.later_findings import ARCHIVED
from apneaflow.store.layout import OUTBOX_KINDS, FileStems, Results
from apneaflow.store.reviews import valid_copies
from apneaflow.store.standing import Standing
from apneaflow.store.states import InputFile, Key, NightState
from apneaflow.system.errors import InputError

_CLEARED_BY_FORCE = ("subject_changed", "may_be_new_export")  # only the user can settle these findings


@dataclass
class Plan:
    """What a run will do with each night. Making it changes no file; the run then adds what it has done."""

    request: Request
    catalog: Catalog  # the stored nights as they are on the disk
    states: dict[Key, NightState]  # their records, as this run will leave them
    specs: list[NightSpec]  # the listed nights, under the names that they are stored by
    renamed: list[tuple[NightState, NightState]] = field(default_factory=list)  # before and after
    remarks: list[str] = field(default_factory=list)
    left_over: list[str] = field(default_factory=list)  # a sentence on each file that belongs to no night
    due: list[NightSpec] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)  # a due night gets its own when it is committed
    may_lose: dict[Key, list[Path]] = field(default_factory=dict)  # the files whose results `--prune` deletes
    to_remove: list[NightState] = field(default_factory=list)

    @property
    def results(self) -> Results:
        return self.catalog.results

    @cached_property
    def scored_by_listed_key(self) -> dict[Key, list[NightState]]:
        """The stored nights that have results, by the name that each would have if it were not taken."""
        by_key = defaultdict(list)
        for state in self.states.values():
            if state.recordings:
                by_key[state.spec.listed_key].append(state)
        return by_key

    @cached_property
    def files_by_subject(self) -> dict[str, set[Path]]:
        """The files from which each subject's listed nights are scored."""
        files = defaultdict(set)
        for spec in self.specs:
            files[spec.subject_id].update(spec.scored_files)
        return files

    def keep(self, state: NightState, note: Note | None, has_left: bool = True) -> None:
        """Leave a night's results as they are. `note` says why, unless the night is only archived."""
        reason = note.message if note else ARCHIVED if has_left else None
        self.states[state.key] = replace(state, kept_reason=reason, kept_note=note)
        self.outcomes.append(Outcome(state.spec.name, "archived", warning=note.message if note else None))

    def remove(self, state: NightState) -> None:
        self.to_remove.append(self.states.pop(state.key))


def _plan_listed(plan: Plan, state: NightState, spec: NightSpec) -> None:
    """Plan for a stored night that is listed again, and is not up to date."""
    request = plan.request
    lost = lost_files(state, spec, may_drop_intact=not request.is_whole_inbox) if state.status == "ok" else []
    if lost and request.is_folder:  # a BIDS session may have become two nights
        moved = plan.files_by_subject[spec.subject_id] - set(spec.scored_files)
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


def _plan_unlisted(plan: Plan, state: NightState, described: NightSpec, listed: set[Path]) -> None:
    """Plan for a stored night that is no longer listed.

    `--prune` takes it if its recordings are gone, or its own manifest has dropped it. `described` has what
    a BIDS folder's tables still say of it, and `listed` are the other nights' files.
    """
    untouched = {file.path for file in state.inputs if file.path in listed and file.is_untouched()}
    has_left = all(
        is_gone(path) or (path in listed and path not in untouched) for path in state.spec.recordings
    )
    was_dropped = state.source is not None and state.source == plan.request.source and state.source.is_file()
    # A failure whose files have been taken away has been dealt with, and has no results to keep.
    if state.status == "failed" and all(is_gone(path) or path in listed for path in state.spec.scored_files):
        plan.remove(state)
    elif plan.request.prune and (has_left or was_dropped):
        plan.remove(state)
        text, folder = "its tables, page and outbox files are deleted by --prune", plan.results.reviews
        if valid_copies(plan.results, state.file_stem):
            text += f". Its signed reviews stay in {folder / state.file_stem}, and sign it if it comes back"
        plan.outcomes.append(Outcome(state.spec.name, "removed", text))
    elif has_left and state.status == "ok":
        plan.keep(with_own_columns(state, described, None), unapplied_change(state.spec, described))
    else:
        plan.keep(state, None, has_left=False)


def _named_plan(request: Request, catalog: Catalog) -> Plan:
    """A plan in which each night has its name, and nothing else is decided."""
    states = catalog.states
    specs, renamed = name_nights(request, catalog.results, states)
    if request.force:
        for key in states.keys() & {spec.key for spec in specs}:
            states[key] = states[key].without_codes(*_CLEARED_BY_FORCE)
    plan = Plan(request, catalog, {key: states[key] for key in states if key not in renamed}, specs)
    stems = FileStems({key: state.file_stem for key, state in states.items()})
    for key, spec in renamed.items():
        old = states[key]
        names = {name: getattr(spec, name) for name in ("subject_id", "night", "listed_night", "is_named")}
        new = replace(old, spec=replace(old.spec, **names), file_stem=stems.of(*spec.key))
        new = replace(new, is_repeatable=False, review_copy=None)  # so it is scored again under its new name
        plan.states[spec.key] = new if spec.subject_id == key[0] else new.with_code("subject_changed")
        plan.renamed.append((old, plan.states[spec.key]))
        plan.remarks.append(f"note: {old.spec.name} is stored as {spec.name} from now on, with any reviews")
    for spec in specs:
        if spec.listed_night and spec.key not in plan.states:
            cause = f"{spec.stored_as(spec.listed_night).name} has another recording"
            plan.remarks.append(f"warning: {cause}, so the new one is stored as {spec.name}")
    return plan


def _outbox_warnings(plan: Plan) -> list[str]:
    """Scoring a night again removes its outdated exports. Warn of those that this run will not renew."""
    kinds = [kind for kind in OUTBOX_KINDS if kind not in plan.request.config.report.outbox]
    stems = [plan.states[spec.key].file_stem for spec in plan.due if spec.key in plan.states]
    count = sum(plan.results.outbox_file(stem, kind).exists() for stem in stems for kind in kinds)
    cause = "their nights are scored again, and report.outbox no longer asks for them"
    remedy = "If you forgot your --config, run again with it. The command export makes any that is missing"
    return [f"warning: {count} file(s) leave the outbox: {cause}. {remedy}"] if count else []


def plan_run(request: Request, results: Results) -> Plan:
    """Decide for each listed and each stored night whether it is scored, kept, renamed or removed."""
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
            _plan_listed(plan, state, spec)
    if unlisted and request.is_whole_inbox:
        described = [state.spec for state in unlisted.values()]
        if request.is_folder:
            bare = (replace(spec, age_years=None, extras={}) for spec in described)
            described = with_participants(bare, request.config.input)
        listed = {path for spec in plan.specs for path in spec.files}
        for state, spec in zip(unlisted.values(), described, strict=True):
            _plan_unlisted(plan, state, spec, listed)
    plan.remarks += _outbox_warnings(plan)
    plan.left_over = without_read_reviews(request.left_over, plan.states.values())
    return plan


def _age_s(path: Path) -> float:
    """The time since a file's content or name changed. Its modification time may be that of an original."""
    try:
        return max(0, time.time() - path.stat().st_ctime)
    except (OSError, ValueError):
        return float("inf")


def _is_stalled(path: Path, config: Config) -> bool:
    """Whether a recent file looks like a copy that has paused halfway."""
    if _age_s(path) >= config.run.stalled_copy_s or not path.is_file():
        return False
    with suppress(InputError, OSError):
        return is_edf(path) and read_header(path).is_cut_short
    return True  # not even its header has arrived


def being_copied(specs: Sequence[NightSpec], request: Request) -> set[Path]:
    """The files that still change. Recent ones are watched for `run.settle_s`, but not by `score`."""
    config = request.config
    ages_s = {path: _age_s(path) for spec in specs for path in spec.files if request.is_whole_inbox}
    fresh = {path: InputFile.as_it_is(path) for path, age_s in ages_s.items() if age_s < config.run.settle_s}
    if fresh:
        time.sleep(config.run.settle_s - min(ages_s.values()))
    moving = {path for path, before in fresh.items() if InputFile.as_it_is(path) != before}
    return moving | {path for path in ages_s if request.command == "schedule" and _is_stalled(path, config)}
