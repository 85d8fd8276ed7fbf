"""Open a night's recordings, and place each by its start."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from pathlib import Path

from apneaflow.config.names import AIRFLOW_ROLES, BREATHING_ROLES, HOME, PSG_ROLES, SENSOR_KINDS
from apneaflow.config.schema import Config
from apneaflow.ingest.roles import Roles, assign_roles
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.clock import DAY_S, ClockTime
from apneaflow.io.discovery.manifest import NightSpec, misspelt_column_notes
from apneaflow.io.parsed import Recording
from apneaflow.io.recording import open_recording
from apneaflow.model.findings import Note, finding, label_finding
from apneaflow.system.errors import InputError, MissingExtraError
from apneaflow.system.text import Limit, check_limit


def _offset_s(recording: Recording, lead: Recording, is_other_device: bool, notes: list[Note]) -> float:
    """Say how much later than `lead` a recording starts. Another device's date may be wrong."""
    if recording.start is None or lead.start is None:
        notes.append(finding("no_common_clock", file=recording.path, other=lead.path))
        return 0.0
    offset_s = recording.start.seconds_after(lead.start)
    if -recording.duration_s - DAY_S / 2 < offset_s < lead.duration_s + DAY_S / 2:
        return offset_s
    if not is_other_device:
        cause = f"it starts {abs(offset_s) / DAY_S:.1f} days away from {lead.path.name}"
        raise InputError(recording.path, cause, "Give it a night of its own in the manifest")
    notes.append(finding("recording_of_other_date", file=recording.path, other=lead.path))
    return ClockTime(recording.start.time_of_day_s).seconds_after(lead.start)


def _readable(
    spec: NightSpec, config: Config, needed: Collection[Path], notes: list[Note]
) -> list[tuple[Recording, str | None, Roles]]:
    """Open each recording, with its sensor and roles. An unreadable one is flagged, unless it is `needed`."""
    sensors = {row.recording: row.sensor or config.input.sensor for row in reversed(spec.rows)}
    opened, errors = [], []
    for path in spec.recordings:
        try:
            given, sensor = spec.in_memory(path), sensors[path]
            recording = given if isinstance(given, Recording) else open_recording(path, config.input)
            roles = assign_roles(recording, sensor if sensor in SENSOR_KINDS else None, config)
            if roles.ambiguity:
                raise roles.ambiguity
            opened.append((recording, sensor, roles))
        except InputError as error:
            if path in needed or isinstance(error, MissingExtraError):
                raise
            errors.append(error)
            code = "sensor_unreadable" if sensors[path] in (*SENSOR_KINDS, HOME) else "recording_unreadable"
            notes.append(finding(code, **error.facts))
    if errors and not any(roles.sources.keys() & {*BREATHING_ROLES, "mask_flow"} for _, _, roles in opened):
        raise errors[0]
    return opened


def _overlap_notes(parts: Sequence[Part]) -> Iterator[Note]:
    """Flag or refuse two files with one role at one time, which may be two nights with anonymised starts."""
    for first, second in combinations(parts, 2):
        shared = sorted(first.roles.sources.keys() & second.roles.sources.keys() & set(BREATHING_ROLES))
        have_airflow = all(part.roles.sources.keys() & set(AIRFLOW_ROLES) for part in (first, second))
        if not (shared or have_airflow) or first.follows(second) or second.follows(first):
            continue
        path, other = second.recording.path, first.recording.path
        starts = [part.recording.start for part in (first, second)]
        is_dated = all(start and start.dates and not start.is_anonymised for start in starts)
        first_labels, labels = ({s.label for s in part.recording.sources} for part in (first, second))
        role = shared[0] if shared else "airflow"
        if role in PSG_ROLES and (not is_dated or labels == first_labels):
            cause = f"it holds {role} at the same time as {other.name}, so they cannot be one night"
            remedy = "Give each a night of its own in a manifest, or give a home test's rows the sensor home"
            raise InputError(path, cause, remedy)
        if role in PSG_ROLES or not is_dated:
            yield finding("recordings_overlap", file=path, other=other, role=role)


def open_timeline(spec: NightSpec, config: Config, needed: Collection[Path] = ()) -> Timeline:
    """Place the recordings by the first that has a start. The night fails if a `needed` one is unreadable."""
    notes = [*spec.notes, *misspelt_column_notes(spec)]
    opened = _readable(spec, config, needed, notes)
    recordings = [recording for recording, _, _ in opened]
    sensors = {recording.path: sensor for recording, sensor, _ in opened}
    lead = next((recording for recording in recordings if recording.start), recordings[0])
    offsets_s = [
        0.0 if other is lead else _offset_s(other, lead, sensors[other.path] != sensors[lead.path], notes)
        for other in recordings
    ]
    parts = []
    for (recording, _, roles), offset_s in zip(opened, offsets_s, strict=True):
        notes += [*recording.notes, *roles.notes]
        for label, count in roles.unmapped.items():
            notes.append(label_finding("channel_not_used", label, count, file=recording.path))
        parts.append(Part(recording, roles, offset_s - min(offsets_s)))
    home_test = tuple(part for part in parts if sensors[part.recording.path] == HOME)
    if any(part.device == "psg" for part in parts if part not in home_test):
        # Beside a PSG, a home test keeps its place in the night, but only `home` gets its signals.
        parts = [part.with_only(()) if part in home_test else part for part in parts]
    elif home_test and spec.has_home_test_beside_psg:
        notes.append(finding("home_test_without_psg", file=home_test[0].recording.path))
    notes += _overlap_notes(parts)
    start = lead.start.plus(min(offsets_s)) if lead.start else None
    timeline = Timeline(parts, start, notes, home_test=home_test)
    check_limit(lead.path, "the night's duration in seconds", timeline.duration_s, Limit.DURATION_S)
    return timeline
