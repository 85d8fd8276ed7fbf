"""The part of a lab night that its home sensors would have recorded without the PSG."""

from dataclasses import replace

from apneaflow.config.names import PSG_ROLES, SENSOR_KINDS
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.discovery.manifest import FileRow, NightSpec


def home_sensors(spec: NightSpec, timeline: Timeline, chosen: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the `chosen` roles that the night has. If none is chosen, its first sensor beside the PSG.

    A sensor whose file cannot be read is among them, so that it counts as a failure of that sensor.
    """
    roles_by_file = {part.recording.path: part.roles.sources for part in timeline.parts}
    roles = [
        role for row in spec.rows if row.recording for role in roles_by_file.get(row.recording, [row.sensor])
    ]
    if chosen:
        return tuple(role for role in dict.fromkeys(chosen) if role in roles)
    return tuple(kind for kind in roles if kind in SENSOR_KINDS)[:1]


def has_other_psg_signals(timeline: Timeline, sensors: tuple[str, ...]) -> bool:
    return bool(timeline.having(*(role for role in PSG_ROLES if role not in sensors)))


def home_parts(timeline: Timeline, sensors: tuple[str, ...]) -> list[Part]:
    """The recordings of these sensors, without their other signals and without any marks."""
    parts = []
    for part in timeline.parts:
        roles = {*sensors, "activity"} if "mattress" in sensors else set(sensors)
        if part.device == "psg":  # an oximeter with a file of its own comes before the PSG's
            roles -= {
                role for other in timeline.parts if other.device != "psg" for role in other.roles.sources
            }
        sources = {role: found for role, found in part.roles.sources.items() if role in roles}
        if sources.keys() & set(sensors):
            recording = replace(part.recording, annotations=None)
            parts.append(Part(recording, replace(part.roles, sources=sources), part.offset_s))
    return parts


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
