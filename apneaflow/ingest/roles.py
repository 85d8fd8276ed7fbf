"""Which signal plays which role, from the config, a vocabulary of labels, and else its unit and values."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from apneaflow.checks.channel_values import guess_role
from apneaflow.config.names import (
    AIRFLOW_ROLES,
    BREATHING_ROLES,
    PSG_ROLES,
    SENSOR_KINDS,
    SLEEP_ROLES,
    THERAPY_ROLES,
)
from apneaflow.config.schema import Config
from apneaflow.config.snippets import config_line
from apneaflow.io.channel_vocabulary import BED, known_role, sleep_sources, therapy_role
from apneaflow.io.parsed import Recording, Source
from apneaflow.model.findings import Note, finding, with_encoding_doubt
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold

_ACTIVITY = re.compile(f"{BED}?(activity|act|movement|motion)")
# Used only in a file without a known breathing label.
_BARE_BREATHING = re.compile("(resp|respiration|breathing)(sum)?")
_FASTEST_OXIMETER_HZ = 1
_ROLE_WORDS = {"spo2": "SpO2", "mask_pressure": "a therapy mask's pressure"}
_NOT_BREATHING = re.compile("pulse|oximet|spo2|heart|temperature|battery")


@dataclass(frozen=True)
class Roles:
    """A sensor kind takes all its sources as inputs; for other roles they are alternatives."""

    sources: dict[str, list[Source]]
    unmapped: Counter[str]
    notes: list[Note]
    ambiguity: InputError | None
    is_spo2_guessed: bool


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


def _guessed(
    unused: list[Source], missing: set[str], config: Config, notes: list[Note]
) -> dict[str, list[Source]]:
    """Unknown signals for the roles that the file still lacks, where that leaves no doubt.

    Every likely SpO2 is kept, since the night's breathing decides between them later.
    """
    guesses = {s: guess for s in unused if not s.problem and (guess := guess_role(s, missing, config))}
    chosen = {}
    for role in sorted({guess.role for guess in guesses.values()}):
        like = [source for source, guess in guesses.items() if guess.role == role]
        if sure := [source for source in like if guesses[source].is_sure]:
            chosen[role] = sure
            notes += [finding("channel_guessed", label=s.label, role=role) for s in sure]
        else:
            notes.append(doubtful_channel_note(role, like[0].label, guesses[like[0]].is_named))
    return chosen


def doubtful_channel_note(role: str, label: str, is_agreed: bool) -> Note:
    """The setting is suggested only if the label and the signal agree on the role."""
    setting = config_line({"channels": {role: label}}) if is_agreed else None
    return finding("channel_in_doubt", setting, what=_ROLE_WORDS[role], label=label, role=role)


def assign_roles(recording: Recording, sensor: str | None, config: Config) -> Roles:
    chosen: dict[str, list[Source]] = {}
    guessed: dict[str, list[Source]] = {}
    notes: list[Note] = []
    unmatched = []
    if _is_oximeter(recording):  # it serves the night's other sensor, whatever `input.sensor` says
        sensor = None
    for role, labels in config.channels.items():
        if sensor and role not in (sensor, "activity"):
            continue
        named = [source for label in labels for source in _named(recording.sources, label)]
        found = list(dict.fromkeys(named))  # two spellings may name one signal
        if found or not labels:
            chosen[role] = found
        elif sensor == role:
            have = ", ".join(f"'{source.label}'" for source in recording.sources)
            cause = f"it has no column {labels[0]}"
            remedy = with_encoding_doubt(f"Set channels.{role} from: {have}", recording.notes)
            raise InputError(recording.path, cause, remedy)
        elif sensor is None and role not in (*SENSOR_KINDS, "activity"):
            unmatched.append(role)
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
        unused = [source for source in free if not any(source in taken for taken in chosen.values())]
        guessed = _guessed(unused, {*PSG_ROLES, "spo2", "mask_pressure"} - chosen.keys(), config, notes)
        chosen |= guessed
        if not chosen.keys() & set(BREATHING_ROLES) and (
            bare := [s for s in free if _BARE_BREATHING.fullmatch(fold(s.label))]
        ):
            chosen["belt"] = bare
    for role in unmatched:  # a cohort's config may name a label that only some of its files have
        is_needed = role not in THERAPY_ROLES and not chosen.keys() & (
            AIRFLOW_ROLES if role == "flow" else {role}
        )
        code = "named_channel_missing" if is_needed else "named_channel_not_needed"
        notes.append(finding(code, file=recording.path, role=role))
    used = [source for sources in chosen.values() for source in sources]
    notes += [
        finding("channel_unreadable", file=recording.path, label=source.label, cause=source.problem)
        for role, sources in chosen.items()
        for source in sources
        if source.problem and role not in SLEEP_ROLES
    ]
    usable = {role: [source for source in sources if not source.problem] for role, sources in chosen.items()}
    usable = {role: sources for role, sources in usable.items() if sources}
    unmapped = Counter(source.label for source in recording.sources if source not in used)
    return Roles(usable, unmapped, notes, _ambiguity(recording, usable), "spo2" in guessed)


def _ambiguity(recording: Recording, chosen: dict[str, list[Source]]) -> InputError | None:
    for role, sources in chosen.items():
        label, count = Counter(source.label for source in sources).most_common(1)[0]
        if count > 1 and role not in (*SENSOR_KINDS, *SLEEP_ROLES, *THERAPY_ROLES, "pulse", "position"):
            places = [f"'#{index}'" for index, s in enumerate(recording.sources, 1) if s.label == label]
            cause = f"the label '{label}' is ambiguous: {count} signals have it"
            remedy = f"Choose one by position: set channels.{role} to {' or '.join(places)}"
            return InputError(recording.path, cause, remedy)
    return None
