"""Whether a night that was just scored takes the place of the stored one."""

from dataclasses import replace

from apneaflow.batch.identity import is_same_study
from apneaflow.batch.job import Job, PendingNight
from apneaflow.batch.keeping import with_own_columns
from apneaflow.batch.outcomes import Outcome, partial_removal
from apneaflow.batch.planning import Plan
from apneaflow.model.findings import finding
from apneaflow.store.later_findings import ARCHIVED
from apneaflow.store.reading import night_row
from apneaflow.store.states import NightState

_WAITING = "a file is still being copied; the next run takes it"


def _replacement_warning(stored: NightState, new: NightState, is_same: bool | None) -> str | None:
    """Warn that results were replaced, unless their recordings only moved, or were corrected in the inbox."""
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


def _with_open_codes(plan: Plan, job: Job, state: NightState, stored: NightState | None) -> NightState:
    """A new record with the findings that outlast a scoring: the stored night's, and any that arise now."""
    state = replace(state, open_codes=stored.open_codes if stored else ())
    if state.review_copy:
        state = state.without_codes("no_longer_signed")
    elif job.earlier.is_signed:
        state = state.with_code("no_longer_signed")
    if job.spec.listed_night and not (stored and stored.recordings):
        namesakes = plan.scored_by_listed_key.get(job.spec.listed_key, ())
        if any(is_same_study(job.results, other, state.recordings) is None for other in namesakes):
            state = state.with_code("may_be_new_export")
    return state


def commit_night(plan: Plan, job: Job, pending: PendingNight | None) -> Outcome:
    """Store a night unless that would lose results, and note it in the plan. None is a night that waits."""
    name, key = job.spec.name, job.spec.key
    if not pending:
        return Outcome(name, "waiting", _WAITING)
    stored, lost, status = plan.states.get(key), plan.may_lose.get(key), pending.state.status
    is_same = is_same_study(job.results, stored, pending.state.recordings) if stored else None
    if is_same is False and not job.spec.is_named:  # it came after the plan, and needs a name of its own
        pending.change.discard()
        return Outcome(name, "waiting", _WAITING)
    outcome = Outcome(name, status, pending.headline, trace=pending.trace)
    if status == "failed" and stored and stored.status == "ok" and not lost:
        pending.change.discard()
        note = finding("fails_now", failure=pending.headline.rstrip("."))
        kept = with_own_columns(stored, job.spec, job.source)
        plan.states[key] = replace(kept, kept_reason=note.message, kept_note=note)
        return replace(outcome, text=f"{pending.headline} Its earlier results are kept.")
    if status != "ok" and not stored and night_row(job.results, job.file_stem).get("status") == "ok":
        pending.change.discard()  # its record is lost, so these tables may be all that is left of it
        return outcome

    state = _with_open_codes(plan, job, pending.state, stored)
    if state != pending.state:
        pending.change.put(job.results.state(job.file_stem), state.to_json())
    pending.change.commit()
    plan.states[key] = state
    plan.catalog.read_again(job.file_stem)
    if lost:
        plan.remarks.append(partial_removal(name, lost))
    elif stored and (warning := _replacement_warning(stored, state, is_same)):
        plan.remarks.append(warning)
    return replace(outcome, verdict="scored", warning=state.message) if status == "ok" else outcome
