"""Findings that only later runs, or other nights, show of a stored night. They are added to its `notes`."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from apneaflow.model.findings import LATER_KIND, Note, codes, finding
from apneaflow.store.contracts import contracts
from apneaflow.store.final_result import with_values
from apneaflow.store.states import Key, NightState

ARCHIVED = "its files have left the inbox"
_FINGERPRINT_LENGTH = 8


def _identical_recordings(states: Collection[NightState]) -> dict[Key, Note]:
    """Flag nights that share a recording. A flag names no other night, since PDFs leave the lab."""
    owners: dict[str, list[NightState]] = defaultdict(list)
    for state in states:
        for sha256 in {file.sha256 for file in state.recordings if file.sha256}:
            owners[sha256].append(state)
        # The id ignores the header, which may have been given another start or patient.
        if state.recordings and (main := state.recordings[0].identity):
            owners[main.recording_id].append(state)
    notes: dict[Key, Note] = {}
    shared = {content: sharing for content, sharing in owners.items() if len(sharing) > 1}
    for content, sharing in sorted(shared.items(), reverse=True):
        # A long recording may serve several of a subject's nights: as a second sensor, or in parts.
        mains = ((state.recordings[0], state.spec.span) for state in sharing)
        spans = {(file.identity.recording_id if file.identity else file.sha256, span) for file, span in mains}
        is_one_subject = len({state.spec.subject_id for state in sharing}) == 1
        if not is_one_subject or len(spans) < len(sharing):
            other, fingerprint = "night" if is_one_subject else "subject", content[:_FINGERPRINT_LENGTH]
            note = finding("identical_recording", other=other, fingerprint=fingerprint)
            notes |= {state.key: note for state in sharing}
    return notes


def _same_starts(states: Collection[NightState]) -> dict[Key, Note]:
    """Flag nights that share a start with an archived one: it may be back as a new export, elsewhere."""
    by_start = defaultdict(list)
    for state in states:
        main = state.recordings[0] if state.recordings else None
        if main and main.identity and (start := main.identity.start) and start.day_checks:
            by_start[state.spec.subject_id, state.spec.span, state.sensor_of(main), start].append(state)
    shared = (twins for twins in by_start.values() if len({state.spec.listed_key for state in twins}) > 1)
    doubtful = (twins for twins in shared if any(state.kept_reason == ARCHIVED for state in twins))
    return {state.key: finding("same_start") for twins in doubtful for state in twins}


def later_notes(states: Collection[NightState]) -> dict[Key, list[Note]]:
    """Each night's later findings: why it is kept, that another night may be the same, and its open codes."""
    twins, notes = _same_starts(states) | _identical_recordings(states), {}
    for state in states:
        kept = state.kept_note
        if not kept and state.kept_reason not in (None, ARCHIVED):
            kept = finding("kept_by_earlier_release", reason=state.kept_reason)
        # Another version may have stored a code that this one has no wording for.
        still_open = [finding(code) for code in state.open_codes if code in codes()]
        all_notes = (kept, twins.get(state.key), *still_open)
        notes[state.key] = list(filter(None, all_notes)) if state.status == "ok" else []
    return notes


def with_later_notes(
    tables: Mapping[str, pa.Table], state: NightState, notes: Sequence[Note]
) -> dict[str, pa.Table]:
    """A night's tables, with these later findings in the place of any that it had before."""
    subject_id, night = state.key
    rows = [{"subject_id": subject_id, "night": night, **note.as_row()} for note in notes]
    of_scoring = tables["notes"].filter(pc.not_equal(tables["notes"]["kind"], LATER_KIND))
    message = "; ".join(filter(None, (*(note.message for note in notes), state.message))) or None
    return {
        **tables,
        "nights": with_values(tables["nights"], {"message": message, "kept_reason": state.kept_reason}),
        "notes": pa.concat_tables([contracts()["notes"].from_rows(rows), of_scoring]),
    }
