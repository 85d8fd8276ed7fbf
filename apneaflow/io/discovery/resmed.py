"""A ResMed card: one night a day, from files such as `DATALOG/20210614/20210614_231000_BRP.edf`.

Each time that the mask goes on, the machine begins a BRP file with the flow, and a SAD or SA2 file for an
oximeter. An EVE file holds the events of that session, and of those that follow until the next EVE file.
"""

import re
from collections import defaultdict
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from apneaflow.io.channel_vocabulary import known_role
from apneaflow.io.discovery.manifest import FileRow, NightSpec
from apneaflow.io.edf.header import has_no_records, read_header
from apneaflow.io.edf.reader import read_edf
from apneaflow.model.findings import finding
from apneaflow.system.errors import InputError

_NAME = re.compile(r"(\d{8}_\d{6})_([A-Z][A-Z\d]{2})\.(edf|crc)", re.IGNORECASE)
_OF_THE_CARD = re.compile(r"(str|identification|journal)\.\w+|settings|system volume information", re.I)
_SAME_SESSION = timedelta(minutes=1)  # a session's files begin some seconds apart
_LONGEST_BREAK = timedelta(hours=3)  # a session farther from the night's others is a nap


class _File(NamedTuple):
    path: Path
    start: datetime
    kind: str
    card: Path  # the folder that holds DATALOG


def _card_file(path: Path) -> _File | None:
    if name := _NAME.fullmatch(path.name):
        card = next((folder.parent for folder in path.parents if folder.name.upper() == "DATALOG"), None)
        kind = name[2].upper() if name[3].lower() == "edf" else "checksum"
        with suppress(ValueError):
            return _File(path, datetime.strptime(name[1], "%Y%m%d_%H%M%S"), kind, card) if card else None
    return None


def _end(file: _File) -> datetime:
    with suppress(InputError, OSError):  # a damaged file stays in its night, which then fails visibly
        header = read_header(file.path)
        return file.start + timedelta(seconds=header.record_count * header.record_s)
    return file.start


def _has_readings(file: _File) -> bool:
    """Whether an oximeter was plugged in. Without one, the machine fills this file with -1."""
    with suppress(InputError, OSError):
        oximeters = (source for source in read_edf(file.path).sources if known_role(source.label) == "spo2")
        return any((source.read().samples > 0).any() for source in oximeters if not source.problem)
    return True


def _sleeps(sessions: list[_File]) -> list[tuple[timedelta, list[_File]]]:
    """Group a day's sessions into sleeps, each with its time on the mask. The longest comes first."""
    ends = {file: _end(file) for file in sessions}
    sleeps: list[list[_File]] = []
    for file in sessions:
        if not sleeps or file.start - ends[sleeps[-1][-1]] > _LONGEST_BREAK:
            sleeps.append([])
        sleeps[-1].append(file)
    lengths = [sum((ends[file] - file.start for file in sleep), timedelta()) for sleep in sleeps]
    return sorted(zip(lengths, sleeps, strict=True), key=lambda pair: -pair[0])


def _rows(night: list[_File], files: list[_File]) -> tuple[FileRow, ...]:
    rows, oximeters = [], []
    for session in night:
        begun = [file for file in files if file.kind == "EVE" and file.start <= session.start + _SAME_SESSION]
        rows.append(FileRow(session.path, scoring=begun[-1].path if begun else None))
        beside = (file for file in files if abs(file.start - session.start) <= _SAME_SESSION)
        oximeters += [FileRow(f.path) for f in beside if f.kind in ("SAD", "SA2") and _has_readings(f)]
    return tuple(dict.fromkeys(rows + oximeters))


def _describes_a_card(path: Path, cards: set[Path]) -> bool:
    """Whether a file holds a card's summaries or settings."""
    holding = cards.intersection(path.parents) if cards else ()
    return any(_OF_THE_CARD.fullmatch(path.relative_to(card).parts[0]) for card in holding)


def pair_cards(root: Path, paths: list[Path], left_over: list[str]) -> tuple[list[NightSpec], list[Path]]:
    """Return the nights of any cards among the files, and the other files. A card's folder is its subject."""
    of_cards = {file.path: file for file in map(_card_file, paths) if file}
    cards = {file.card for file in of_cards.values()}
    others = [path for path in paths if path not in of_cards and not _describes_a_card(path, cards)]
    days: dict[tuple[str, str], list[_File]] = defaultdict(list)
    for file in of_cards.values():
        if not has_no_records(file.path):
            day = (file.start - timedelta(hours=12)).strftime("%Y%m%d")  # the machine's day begins at noon
            folders = file.card.relative_to(root).parts if file.card.is_relative_to(root) else ()
            days["-".join(folders) or file.card.name or "card", day].append(file)
    specs = []
    for key, files in days.items():
        files.sort(key=lambda file: file.start)
        if not (sessions := [file for file in files if file.kind == "BRP"]):
            left_over.append(f"{files[0].path.parent}: the day {key[1]} has no BRP file of flow, not used")
            continue
        (length, night), *naps = _sleeps(sessions)
        left_over += [f"{f.path}: a nap, hours from the night, not used" for _, nap in naps for f in nap]
        long_naps = (nap for nap_length, nap in naps if nap_length > length / 2)
        notes = tuple(finding("long_nap_left_out", start=f"{nap[0].start:%H:%M}") for nap in long_naps)
        specs.append(NightSpec(*key, _rows(night, files), notes=notes, is_named=True))
    return specs, others
