"""Which signal plays which role, from the config and a vocabulary of whole labels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from apneaflow.errors import InputError
from apneaflow.io.channel_vocabulary import BED, known_role, sleep_sources, therapy_role
from apneaflow.io.parsed import Recording, Source
from apneaflow.model import Note
from apneaflow.names import BREATHING_ROLES, SENSOR_KINDS, SLEEP_ROLES, THERAPY_ROLES, Role
from apneaflow.text import fold

_ACTIVITY = re.compile(f"{BED}?(activity|act|movement|motion)")
# Used only in a file without a known breathing label.
_BARE_BREATHING = re.compile("resp|respiration|breathing")
_FASTEST_OXIMETER_HZ = 1
_NOT_BREATHING = re.compile("pulse|oximet|spo2|heart|temperature|battery")


@dataclass(frozen=True)
class Roles:
    """A sensor kind takes all its sources as inputs; for other roles they are alternatives."""

    sources: dict[str, list[Source]]
    unmapped: Counter[str]
    notes: list[Note]
    ambiguity: InputError | None


def _named(sources: Sequence[Source], wanted: str) -> list[Source]:
    """Sources by label, or by position: `#3` is the file's third signal."""
    if position := re.fullmatch(r"#(\d+)", wanted.strip()):
        return [source for index, source in enumerate(sources, 1) if index == int(position[1])]
    exact = [source for source in sources if source.label == wanted]
    return exact or [source for source in sources if fold(source.label) == fold(wanted)]


def _sensor_inputs(sources: list[Source], sensor: str, chosen: dict[str, list[Source]]) -> None:
    if sensor == "mattress" and "activity" not in chosen:
        chosen["activity"] = [source for source in sources if _ACTIVITY.fullmatch(fold(source.label))]
    others = [source for source in sources if source not in chosen.get("activity", [])]
    chosen.setdefault(sensor, [s for s in others if not _NOT_BREATHING.search(fold(s.label))] or others)


def _is_oximeter(recording: Recording) -> bool:
    has_spo2 = any(known_role(source) == "spo2" for source in recording.sources)
    return has_spo2 and all(source.rate_hz <= _FASTEST_OXIMETER_HZ for source in recording.sources)


def assign_roles(recording: Recording, sensor: str | None, overrides: Mapping[Role, Sequence[str]]) -> Roles:
    chosen: dict[str, list[Source]] = {}
    notes = []
    if _is_oximeter(recording):  # it serves the night's other sensor, whatever `input.sensor` says
        sensor = None
    for role, labels in overrides.items():
        if sensor and role not in (sensor, "activity"):
            continue
        named = [source for label in labels for source in _named(recording.sources, label)]
        found = list(dict.fromkeys(named))  # two spellings may name one signal
        if found or not labels:
            chosen[role] = found
        elif sensor == role:
            have = ", ".join(source.label for source in recording.sources)
            cause = f"it has no column {labels[0]}"
            raise InputError(recording.path, cause, f"Set channels.{role} from: {have}")
        elif sensor is None and role not in (*SENSOR_KINDS, "activity"):
            notes.append(Note("channel", f"{recording.path.name}: channels.{role} matches no label", True))
    free = [source for source in recording.sources if not any(source in taken for taken in chosen.values())]
    if sensor:
        _sensor_inputs(free, sensor, chosen)
    else:
        configured = set(chosen)
        # Beside a signal that says what it is, a plain "Airflow" is usually derived from it.
        for source in sorted(free, key=lambda source: fold(source.label) == "airflow"):
            if (known := known_role(source) or therapy_role(source)) and known not in configured:
                chosen.setdefault(known, []).append(source)
        chosen = sleep_sources(free) | chosen
        if "eeg" not in configured and not chosen["eeg"]:
            chosen |= {role: [] for role in SLEEP_ROLES}
        if not chosen.keys() & set(BREATHING_ROLES) and (
            bare := [s for s in free if _BARE_BREATHING.fullmatch(fold(s.label))]
        ):
            chosen["belt"] = bare
    used = [source for sources in chosen.values() for source in sources]
    notes += [
        Note("channel", f"{recording.path.name}: '{source.label}' is unusable: {source.problem}", True)
        for role, sources in chosen.items()
        for source in sources
        if source.problem and role not in SLEEP_ROLES
    ]
    usable = {role: [source for source in sources if not source.problem] for role, sources in chosen.items()}
    usable = {role: sources for role, sources in usable.items() if sources}
    unmapped = Counter(source.label for source in recording.sources if source not in used)
    return Roles(usable, unmapped, notes, _ambiguity(recording, usable))


def _ambiguity(recording: Recording, chosen: dict[str, list[Source]]) -> InputError | None:
    for role, sources in chosen.items():
        label, count = Counter(source.label for source in sources).most_common(1)[0]
        if count > 1 and role not in (*SENSOR_KINDS, *SLEEP_ROLES, *THERAPY_ROLES, "pulse", "position"):
            places = [f"'#{index}'" for index, s in enumerate(recording.sources, 1) if s.label == label]
            cause = f"the label '{label}' is ambiguous: {count} signals have it"
            remedy = f"Choose one by position: set channels.{role} to {' or '.join(places)}"
            return InputError(recording.path, cause, remedy)
    return None
