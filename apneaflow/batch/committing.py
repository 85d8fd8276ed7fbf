"""Whether a night that was just scored takes the place of the stored one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from apneaflow.batch.identity import is_same_study
from apneaflow.batch.job import Job, PendingNight
from apneaflow.batch.keeping import with_own_columns
from apneaflow.batch.outcomes import Outcome, partial_removal
from apneaflow.model.findings import finding
from apneaflow.store.catalog import Key
from apneaflow.store.later_findings import ARCHIVED
from apneaflow.store.night_tables import holds_results
from apneaflow.store.states import NightState


@dataclass(frozen=True)
class Committed:
    outcome: Outcome
    state: NightState | None = None  # None if nothing has changed
    remark: str | None = None


def waiting(job: Job) -> Committed:
    return Committed(Outcome(job.spec.name, "waiting", "a file is still being copied; the next run takes it"))


def _is_same_study(job: Job, stored: NightState | None, new: NightState) -> bool | None:
    if not (stored and stored.recordings and new.recordings):
        return True
    return is_same_study(job.results, stored, new.recordings)


def _replacement_warning(stored: NightState, new: NightState, is_same: bool | None) -> str | None:
    """None if its recordings have only moved, or were exported again while they were in the inbox."""
    is_corrected = is_same and stored.kept_reason != ARCHIVED
    hashes = {file.sha256 for file in new.recordings}
    replaced = [
        str(file.path)
        for file in stored.recordings
        if file.sha256 not in hashes and not (is_corrected and file.path in new.spec.files)
    ]
    if not replaced or not hashes:
        return None
    what = f"its earlier results, from {', '.join(replaced)}, were replaced; any reviews are kept"
    remedy = "To keep both, give each a night of its own in a manifest"
    return f"warning: {stored.spec.name}: {what}. {remedy}"


def _with_open_codes(state: NightState, stored: NightState | None, was_signed: bool) -> NightState:
    """A night that was signed is flagged until it is signed again."""
    state = replace(state, open_codes=stored.open_codes if stored else ())
    if state.review_copy:
        return state.without_codes(["no_longer_signed"])
    return state.with_code("no_longer_signed") if was_signed else state


def _failed_but_kept(job: Job, pending: PendingNight, stored: NightState) -> Committed:
    note = finding("fails_now", failure=pending.headline.rstrip("."))
    kept = replace(with_own_columns(stored, job.spec, job.source), kept_reason=note.message, kept_note=note)
    text = f"{pending.headline} Its earlier results are kept."
    return Committed(Outcome(job.spec.name, "failed", text, trace=pending.trace), kept)


def commit_night(
    job: Job, pending: PendingNight, states: Mapping[Key, NightState], lost: Sequence[Path]
) -> Committed:
    """`lost` are the files whose results `--prune` may delete."""
    stored = states.get(job.spec.key)
    status, is_same = pending.state.status, _is_same_study(job, stored, pending.state)
    if is_same is False and not job.spec.is_named:  # it came after the plan, and needs a name of its own
        pending.change.discard()
        return waiting(job)
    if status == "failed" and stored and stored.status == "ok" and not lost:
        pending.change.discard()
        return _failed_but_kept(job, pending, stored)
    outcome = Outcome(job.spec.name, status, pending.headline, trace=pending.trace)
    if status != "ok" and not stored and holds_results(job.results, job.file_stem):
        pending.change.discard()  # its record is lost, so these tables may be all that is left of it
        return Committed(outcome)
    state = _with_open_codes(pending.state, stored, job.earlier.is_signed)
    if job.spec.listed_night and not (stored and stored.recordings):
        namesakes = (other for other in states.values() if other.spec.listed_key == job.spec.listed_key)
        if any(_is_same_study(job, other, state) is None for other in namesakes):
            state = state.with_code("may_be_new_export")
    if state != pending.state:
        pending.change.put(job.results.state(job.file_stem), state.to_json())
    pending.change.commit()
    if status == "ok":
        outcome = replace(outcome, verdict="scored", warning=state.message)
    if lost:
        return Committed(outcome, state, partial_removal(job.spec.name, lost))
    return Committed(outcome, state, _replacement_warning(stored, state, is_same) if stored else None)
