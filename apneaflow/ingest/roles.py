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
from apneaflow.io.channel_vocabulary import BED, known_role, sleep_labels, therapy_role
from apneaflow.io.parsed import Recording, Source
from apneaflow.model.findings import Note, finding, with_encoding_doubt
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold

_ACTIVITY = re.compile(f"{BED}?(activity|act|movement|motion)")
# These labels are taken for a belt, but only in a file without a known breathing label.
_BARE_BREATHING = re.compile("(resp|respiration|breathing)(sum)?")
_FASTEST_OXIMETER_HZ = 1  # a file with a faster signal may hold breathing too
_ROLE_WORDS = {"spo2": "SpO2", "mask_pressure": "a therapy mask's pressure"}
_NOT_BREATHING = re.compile("pulse|oximet|spo2|heart|temperature|battery")

_ByRole = dict[str, list[Source]]


@dataclass(frozen=True)
class Roles:
    """One recording's signals by role.

    A sensor kind takes all its sources as inputs. For other roles they are alternatives.
    """

    sources: _ByRole
    unmapped: Counter[str]  # the labels without a role
    notes: list[Note]
    ambiguity: InputError | None  # a needed label occurs twice. `inspect` shows this, and a night raises it
    is_spo2_guessed: bool


def _named(sources: Sequence[Source], wanted: str) -> list[Source]:
    """Find sources by label, or by position: `#3` is the file's third signal."""
    if position := re.fullmatch(r"#(\d+)", wanted.strip()):
        return [source for index, source in enumerate(sources, 1) if index == int(position[1])]
    exact = [source for source in sources if source.label == wanted]
    return exact or [source for source in sources if fold(source.label) == fold(wanted)]


def _unused(sources: Sequence[Source], chosen: _ByRole) -> list[Source]:
    return [source for source in sources if not any(source in taken for taken in chosen.values())]


def _configured(recording: Recording, sensor: str | None, config: Config) -> _ByRole:
    """Find the signals that the config names. A role that it turns off gets an empty list."""
    chosen: _ByRole = {}
    for role, labels in config.channels.items():
        if sensor and role not in (sensor, "activity"):
            continue
        named = [source for label in labels for source in _named(recording.sources, label)]
        if named or not labels:
            chosen[role] = list(dict.fromkeys(named))  # two spellings may name one signal
        elif sensor == role:
            have = ", ".join(f"'{source.label}'" for source in recording.sources)
            remedy = with_encoding_doubt(f"Set channels.{role} from: {have}", recording.notes)
            raise InputError(recording.path, f"it has no column {labels[0]}", remedy)
    return chosen


def _with_sensor_inputs(configured: _ByRole, free: list[Source], sensor: str) -> _ByRole:
    """Give a sensor's free signals to it, unless the config names its inputs."""
    chosen = dict(configured)
    if sensor == "mattress":
        chosen.setdefault("activity", [source for source in free if _ACTIVITY.fullmatch(fold(source.label))])
    others = _unused(free, chosen)
    chosen.setdefault(sensor, [s for s in others if not _NOT_BREATHING.search(fold(s.label))] or others)
    return chosen


def _with_known_labels(configured: _ByRole, free: list[Source]) -> _ByRole:
    """Fill the roles that the config leaves open from the vocabulary."""
    by_label = {source.label: source for source in free}
    leads = {
        role: [by_label[label] for label in labels] for role, labels in sleep_labels([*by_label]).items()
    }
    chosen = leads | configured
    if "eeg" not in configured and not leads["eeg"]:  # the other leads are of no use without an EEG
        chosen |= {role: [] for role in SLEEP_ROLES}
    # Beside a signal that says what it is, a plain "Airflow" is usually derived from it.
    for source in sorted(free, key=lambda source: fold(source.label) == "airflow"):
        label, unit = source.label, source.unit
        role = known_role(label, unit, source.transducer) or therapy_role(label, unit)
        if role and role not in configured:
            chosen.setdefault(role, []).append(source)
    return chosen


def _is_oximeter(recording: Recording) -> bool:
    is_slow = all(source.rate_hz <= _FASTEST_OXIMETER_HZ for source in recording.sources)
    return is_slow and any(known_role(s.label, s.unit, s.transducer) == "spo2" for s in recording.sources)


def _guessed(unused: list[Source], missing: set[str], config: Config, notes: list[Note]) -> _ByRole:
    """Fill the roles that a file still lacks with unknown signals, where that leaves no doubt.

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
    """Flag a signal that may have this role. A setting is suggested only if label and values agree on it."""
    setting = config_line({"channels": {role: label}}) if is_agreed else None
    return finding("channel_in_doubt", setting, what=_ROLE_WORDS[role], label=label, role=role)


def assign_roles(recording: Recording, sensor: str | None, config: Config) -> Roles:
    """Give roles by the config, then by known labels, and then by units and values.

    In a file of a `sensor`, whatever the config does not name is that sensor's input.
    """
    if _is_oximeter(recording):  # it serves the night's other sensor, whatever `input.sensor` says
        sensor = None
    configured = _configured(recording, sensor, config)
    free = _unused(recording.sources, configured)
    guessed: _ByRole = {}
    notes: list[Note] = []
    if sensor:
        chosen = _with_sensor_inputs(configured, free, sensor)
    else:
        chosen = _with_known_labels(configured, free)
        missing = {*PSG_ROLES, "spo2", "mask_pressure"} - chosen.keys()
        guessed = _guessed(_unused(free, chosen), missing, config, notes)
        chosen |= guessed
        bare = [source for source in free if _BARE_BREATHING.fullmatch(fold(source.label))]
        if bare and chosen.keys().isdisjoint(BREATHING_ROLES):
            chosen["belt"] = bare
        for role in config.channels:  # a cohort's config may name a label that only some of its files have
            if role not in (*configured, *SENSOR_KINDS, "activity"):
                stand_ins = AIRFLOW_ROLES if role == "flow" else [role]
                is_needed = role not in THERAPY_ROLES and chosen.keys().isdisjoint(stand_ins)
                code = "named_channel_missing" if is_needed else "named_channel_not_needed"
                notes.append(finding(code, file=recording.path, role=role))
    notes += [
        finding("channel_unreadable", file=recording.path, label=source.label, cause=source.problem)
        for role, sources in chosen.items()
        for source in sources
        if source.problem and role not in SLEEP_ROLES
    ]
    usable = {role: [source for source in sources if not source.problem] for role, sources in chosen.items()}
    usable = {role: sources for role, sources in usable.items() if sources}
    unmapped = Counter(source.label for source in _unused(recording.sources, chosen))
    return Roles(usable, unmapped, notes, _ambiguity(recording, usable), "spo2" in guessed)


def _ambiguity(recording: Recording, chosen: _ByRole) -> InputError | None:
    for role, sources in chosen.items():
        label, count = Counter(source.label for source in sources).most_common(1)[0]
        if count > 1 and role not in (*SENSOR_KINDS, *SLEEP_ROLES, *THERAPY_ROLES, "pulse", "position"):
            places = [f"'#{index}'" for index, s in enumerate(recording.sources, 1) if s.label == label]
            cause = f"the label '{label}' is ambiguous: {count} signals have it"
            remedy = f"Choose one by position: set channels.{role} to {' or '.join(places)}"
            return InputError(recording.path, cause, remedy)
    return None
