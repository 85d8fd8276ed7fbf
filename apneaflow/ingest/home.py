"""The part of a lab night that its home sensors would have recorded without the PSG."""

from collections.abc import Sequence
from dataclasses import replace

from apneaflow.config.names import PSG_ROLES, SENSOR_KINDS
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.discovery.manifest import FileRow, NightSpec


def listed_roles(spec: NightSpec, timeline: Timeline) -> list[str]:
    """In the manifest's order. A file that cannot be read has the sensor that its row names."""
    roles_by_file = {part.recording.path: list(part.roles.sources) for part in timeline.parts}
    rows = [(row.recording, row.sensor or "") for row in spec.rows if row.recording]
    return [role for path, sensor in rows for role in roles_by_file.get(path, [sensor])]


def _scored_recording(spec: NightSpec, timeline: Timeline) -> list[Part]:
    """The PSG's parts. Of two devices with a PSG's sensors, it is the scored one, or else the first."""
    scored = {row.recording for row in spec.rows if row.scoring or row.hypnogram}
    by_claim = sorted(
        timeline.psg_parts,
        key=lambda part: (part.recording.path not in scored, not part.recording.annotations),
    )
    return timeline.recording_of(by_claim[0]) if by_claim else []


def home_parts(spec: NightSpec, timeline: Timeline, sensors: Sequence[str]) -> list[Part]:
    """The recordings of these sensors, without their other signals and without any marks.

    A signal is taken from the PSG only if no other device has it.
    """
    psg, parts = _scored_recording(spec, timeline), []
    roles = {*sensors, "activity"} if "mattress" in sensors else set(sensors)
    elsewhere = {role for part in timeline.parts if part not in psg for role in part.roles.sources}
    for part in timeline.parts:
        taken = roles - elsewhere if part in psg else roles
        sources = {role: found for role, found in part.roles.sources.items() if role in taken}
        if sources.keys() & set(sensors):
            recording = replace(part.recording, annotations=None)
            parts.append(Part(recording, replace(part.roles, sources=sources), part.offset_s))
    return parts


def count_psg_signals(parts: Sequence[Part]) -> int:
    return sum(role in PSG_ROLES for part in parts for role in part.roles.sources)


def on_their_own(
    spec: NightSpec, timeline: Timeline, parts: list[Part], chosen: Sequence[str]
) -> tuple[NightSpec, Timeline, float]:
    """These parts as a night of their own, and where that night begins on the lab's time line."""
    first_s = min(part.offset_s for part in parts)
    rows = tuple(FileRow(part.recording.path) for part in parts)
    moved = [replace(part, offset_s=part.offset_s - first_s) for part in parts]
    # An unreadable file of no stated sensor may have held some of the `chosen` roles.
    may_lack_a_file = not set(chosen) <= set(SENSOR_KINDS)
    notes = [note for note in timeline.notes if note.code == "recording_unreadable" and may_lack_a_file]
    return (
        replace(spec, rows=rows, lights_off=None, lights_on=None, therapy_from=None),
        Timeline(moved, timeline.start and timeline.start.plus(first_s), notes),
        first_s,
    )
