"""The part of a lab night that its home sensors would have recorded without the PSG."""

from collections.abc import Sequence
from dataclasses import replace

from apneaflow.config.names import BREATHING_ROLES, HOME, PSG_ROLES, SENSOR_KINDS
from apneaflow.ingest.timeline import Part, Timeline
from apneaflow.io.discovery.manifest import FileRow, NightSpec
from apneaflow.model.findings import finding


def with_home_test_apart(spec: NightSpec) -> NightSpec:
    """Put a home test's rows after the PSG's, and drop their scorings.

    The order matters: the first recording gives the night its date, and gets the marks of a row without one.
    """
    if not spec.has_home_test_beside_psg:
        return spec
    lab = [row for row in spec.rows if row.sensor != HOME]
    test = [row for row in spec.rows if row.sensor == HOME]
    in_lab, on_test = (
        {path for row in rows for path in (row.scoring, row.hypnogram) if path} for rows in (lab, test)
    )
    notes = (finding("home_test_marks_not_used", file=path) for path in sorted(on_test - in_lab))
    test = [replace(row, scoring=None, hypnogram=None) for row in test]
    return replace(spec, rows=(*lab, *test), notes=(*spec.notes, *notes))


def _home_test_files(spec: NightSpec) -> set[object]:
    return {row.recording for row in spec.rows if row.recording and row.sensor == HOME}


def home_sensors(spec: NightSpec, timeline: Timeline, chosen: Sequence[str]) -> tuple[str, ...]:
    """Name the roles that are worn at home: those of the `chosen` ones that the night has.

    If none is chosen, they are the roles of its home test, or else its first sensor beside the PSG.
    An unread file counts as the sensor that its row names.
    """
    roles_by_file = {part.recording.path: list(part.roles.sources) for part in timeline.parts}
    rows = [(row.recording, row.sensor or "") for row in spec.rows if row.recording]
    roles = [role for path, sensor in rows for role in roles_by_file.get(path, [sensor])]
    kinds = [role for role in roles if role in SENSOR_KINDS]
    if not _home_test_files(spec) or (chosen and set(chosen) <= set(SENSOR_KINDS)):
        return tuple(dict.fromkeys(role for role in chosen if role in roles)) if chosen else tuple(kinds[:1])
    roles = [role for part in timeline.home_test for role in part.roles.sources]
    sensors = list(dict.fromkeys(role for role in chosen or roles if role in roles + kinds))
    if len(timeline.home_test) < len(_home_test_files(spec)):
        return (*sensors, HOME)  # HOME stands for a breathing signal that could not be read
    if not set(sensors) & set(BREATHING_ROLES):
        sensors.append(kinds[0] if kinds and not chosen else HOME)
    return tuple(sensors)


def home_parts(spec: NightSpec, timeline: Timeline, sensors: Sequence[str]) -> list[Part]:
    """Return the recordings of these sensors, without their other signals and without any marks."""
    candidates = timeline.parts
    if _home_test_files(spec):  # the PSG then lends no signal
        candidates = [*timeline.home_test, *(part for part in timeline.parts if part.device in SENSOR_KINDS)]
    roles = {*sensors, "activity"} if "mattress" in sensors else set(sensors)
    has_own_oximeter = any(part.device is None and "spo2" in part.roles.sources for part in candidates)
    from_psg = roles - {"spo2"} if has_own_oximeter else roles
    parts = [part.with_only(from_psg if part.device == "psg" else roles) for part in candidates]
    return [part for part in parts if part.roles.sources.keys() & set(sensors)]


def has_other_psg_signals(timeline: Timeline, parts: Sequence[Part]) -> bool:
    """Whether the night has airflow or effort besides what these home parts hold."""
    taken = {(part.recording.path, role) for part in parts for role in part.roles.sources}
    return any(
        (part.recording.path, role) not in taken for role in PSG_ROLES for part in timeline.having(role)
    )


def fault_in_files(spec: NightSpec, timeline: Timeline, home: Timeline, sensors: Sequence[str]) -> str | None:
    """Say why the `home` time line may lack a home sensor's signal or hold another's, if it may."""
    if not all(map(home.having, sensors)):
        return "a file of the home sensors is unread, or has no known breathing signal"
    if _home_test_files(spec):
        return None
    remedy = "If a home test has files of its own, give their rows in the manifest the sensor home"
    for role in (role for role in sensors if role not in SENSOR_KINDS):
        if len(home.tracks(role)) > 1:
            return f"two files hold {role} at the same time. {remedy}"
        if any(note.code == "recording_unreadable" for note in timeline.notes):
            return f"a file that may hold {role} is unread. {remedy}"
    return None


def on_their_own(spec: NightSpec, timeline: Timeline, parts: list[Part]) -> tuple[NightSpec, Timeline, float]:
    """Make these parts a night of their own, and say where it begins on the lab's time line."""
    # `Timeline.only` would keep the lab's whole seconds, which these files by themselves do not have.
    first_s = min((part.offset_s for part in parts), default=0)
    rows = tuple(FileRow(part.recording.path) for part in parts)
    moved = [replace(part, offset_s=part.offset_s - first_s) for part in parts]
    return (
        replace(spec, rows=rows, lights_off=None, lights_on=None, therapy_from=None),
        Timeline(moved, timeline.start and timeline.start.plus(first_s), []),
        first_s,
    )
