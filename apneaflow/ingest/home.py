"""The part of a lab night that its home sensors would have recorded without the PSG."""

from collections import defaultdict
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


def _record_the_same(part: Part, other: Part) -> bool:
    """A PSG that was exported as a file for each signal has simultaneous files too, but no role twice."""
    shared = part.roles.sources.keys() & other.roles.sources.keys() & set(PSG_ROLES)
    return bool(shared) and not (part.follows(other) or other.follows(part))


def _home_test(spec: NightSpec, timeline: Timeline, sensors: Sequence[str]) -> list[Part]:
    """The files of a second device that recorded some of these PSG sensors at the same time as the PSG.

    A device's files have the same labels. The PSG is the scored one, else the one with more signals, else
    the first.
    """
    devices = defaultdict(list)
    for part in timeline.having(*(role for role in sensors if role in PSG_ROLES)):
        devices[frozenset(source.label for source in part.recording.sources)].append(part)
    scored = {row.recording for row in spec.rows if row.scoring or row.hypnogram}

    def is_beside_another(own: list[Part]) -> bool:
        others = [part for parts in devices.values() if parts is not own for part in parts]
        return any(_record_the_same(part, other) for part in own for other in others)

    def likeness_to_psg(own: list[Part]) -> tuple[bool, int]:
        return any(part.recording.path in scored for part in own), len(own[0].recording.sources)

    return min(filter(is_beside_another, reversed(devices.values())), key=likeness_to_psg, default=[])


def home_parts(spec: NightSpec, timeline: Timeline, sensors: Sequence[str]) -> list[Part]:
    """The recordings of these sensors, without their other signals and without any marks.

    A signal is taken from the PSG only if no other device has it, and never beside a home test's own files.
    """
    home_test, parts = _home_test(spec, timeline, sensors), []
    psg = [part for part in timeline.psg_parts if part not in home_test]
    roles = {*sensors, "activity"} if "mattress" in sensors else set(sensors)
    elsewhere = {role for part in timeline.parts if part not in psg for role in part.roles.sources}
    from_psg = set() if home_test else roles - elsewhere
    for part in timeline.parts:
        taken = from_psg if part in psg else roles
        sources = {role: found for role, found in part.roles.sources.items() if role in taken}
        if sources.keys() & set(sensors):
            recording = replace(part.recording, annotations=None)
            parts.append(Part(recording, replace(part.roles, sources=sources), part.offset_s))
    return parts


def count_psg_signals(parts: Sequence[Part]) -> int:
    return sum(role in PSG_ROLES for part in parts for role in part.roles.sources)


def may_be_unread(timeline: Timeline, sensors: Sequence[str]) -> bool:
    """Whether an unreadable file holds one of these sensors, or may: it could be a home test's."""
    if any(not timeline.having(role) for role in sensors):
        return True
    return not set(sensors) <= set(SENSOR_KINDS) and any(
        n.code == "recording_unreadable" for n in timeline.notes
    )


def on_their_own(spec: NightSpec, timeline: Timeline, parts: list[Part]) -> tuple[NightSpec, Timeline, float]:
    """These parts as a night of their own, and where that night begins on the lab's time line."""
    first_s = min(part.offset_s for part in parts)
    rows = tuple(FileRow(part.recording.path) for part in parts)
    moved = [replace(part, offset_s=part.offset_s - first_s) for part in parts]
    return (
        replace(spec, rows=rows, lights_off=None, lights_on=None, therapy_from=None),
        Timeline(moved, timeline.start and timeline.start.plus(first_s), []),
        first_s,
    )
