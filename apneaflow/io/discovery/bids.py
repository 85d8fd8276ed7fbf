"""The Brain Imaging Data Structure: names such as `sub-01_ses-2_task-sleep_eeg.edf`, and who took part."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from functools import cache, partial
from math import inf
from pathlib import Path

from apneaflow.config.schema import Input
from apneaflow.io.discovery.manifest import COLUMNS, DEFAULT_NIGHT, NightSpec, is_age
from apneaflow.io.edf.header import read_header
from apneaflow.io.tabular.table import open_table, parse_field
from apneaflow.model.findings import Note, finding
from apneaflow.system.errors import InputError
from apneaflow.system.text import fold, read_text

_NAME = re.compile(r"(?P<subject>sub-[^\W_]+)(?P<entities>(_[a-z]+-[^\W_]+)*)(_(?P<suffix>.+))?")
_RECORDING_SUFFIXES = ("eeg", "psg", "events")
_ABOUT = ("channels", "electrodes", "coordsystem", "scans", "sessions")
_TOP_LEVEL = ("dataset_description.json", "participants.tsv", "participants.json")
_AGE_COLUMN = re.compile("age(at[a-z]+?)??(in)?(?P<unit>year|month|week|day)?s?")
_IDENTIFYING = re.compile("name|birth|dob|date|acqtime|mrn|address")  # never stored
_YEARS_IN = {"year": 1, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}
_NEXT_NIGHT_S = 16 * 3600  # the runs of one night begin closer together, and two nights farther apart
OTHER_FOLDERS = ("derivatives", "sourcedata", "code")  # for outputs, and the files before conversion
_MAX_JSON_BYTES = 1_000_000


def _entities(path: Path) -> dict[str, str]:
    name = _NAME.fullmatch(path.name.partition(".")[0])
    return dict(entity.split("-") for entity in name["entities"].split("_")[1:]) if name else {}


def night_of(path: Path, is_side_file: bool = False) -> tuple[str, str] | None:
    """Subject and night. A session is a night, unless `nights_within` finds several."""
    name, entities = _NAME.fullmatch(path.name.partition(".")[0]), _entities(path)
    if not name or not entities or not (is_side_file or name["suffix"] in _RECORDING_SUFFIXES):
        return None
    parts = [f"ses-{entities['ses']}"] if "ses" in entities else []
    if not re.search("sleep|psg|night", entities.get("task", "sleep"), re.IGNORECASE):
        parts.append(entities["task"])
    return name["subject"], "-".join(parts) or DEFAULT_NIGHT


def shared_entities(side: Path, recording: Path) -> int:
    """-1 if the two names state different tasks or runs."""
    own, other = _entities(side), _entities(recording)
    same = {key: own[key].lower().lstrip("0") == other[key].lower().lstrip("0") for key in own.keys() & other}
    return sum(same.values()) if same.get("task", True) and same.get("run", True) else -1


def _acquired_s(recording: Path, settings: Input) -> dict[str, float]:
    """By name, for the files that the `scans.tsv` of its subject or session dates."""
    scans, found = recording.parent.with_name(re.sub(r"_(?!ses-).*", "_scans.tsv", recording.name)), {}
    with suppress(InputError):
        for row in open_table(scans, settings).named_rows():
            with suppress(KeyError, ValueError):
                found[Path(row["filename"]).name] = datetime.fromisoformat(row["acq_time"]).timestamp()
    return found


def _header_dates(recording: Path) -> tuple[date, ...]:
    with suppress(InputError, OSError):
        return start.dates if (start := read_header(recording).start) else ()
    return ()


def nights_within(key: tuple[str, str], paths: list[Path], settings: Input) -> dict[str, str]:
    """By a session's file names. Another task, or a later day's run, begins a night named after it.

    The earliest keeps the session's name. Listed runs count even if they are archived, so no name moves.
    """
    starts_s = {name: s for name, s in _acquired_s(paths[0], settings).items() if night_of(Path(name)) == key}
    dates = {path.name: _header_dates(path) if paths[1:] else () for path in paths}
    found: dict[str, str] = {}
    latest: dict[str, str] = {}  # by task
    for name in sorted({*starts_s, *dates}, key=lambda n: (starts_s.get(n, inf), dates.get(n, ()), n)):
        before = latest.get(task := _entities(Path(name)).get("task", "").lower())
        if before and not _NEXT_NIGHT_S < starts_s.get(name, inf) - starts_s.get(before, inf) < inf:
            found[name] = found[before]
        else:
            own = [f"{entity}-{value}" for entity, value in _entities(Path(name)).items() if entity != "ses"]
            found[name] = "-".join([key[1], *own]).removeprefix(f"{DEFAULT_NIGHT}-") if found else key[1]
        latest[task] = name
    return found


def is_sidecar(path: Path) -> bool:
    """A file that only describes the data."""
    name = _NAME.fullmatch(path.stem)
    return path.name in _TOP_LEVEL or bool(name and (path.suffix == ".json" or name["suffix"] in _ABOUT))


def _stated_unit(table: Path, column: str) -> str:
    """From the JSON file that describes the table's columns."""
    with suppress(InputError, ValueError, KeyError, TypeError):
        unit = fold(json.loads(read_text(table.with_suffix(".json"), _MAX_JSON_BYTES)[0])[column]["Units"])
        return next((known for known in _YEARS_IN if unit.startswith(known)), "year")
    return "year"


def _read_rows(path: Path, settings: Input) -> tuple[dict[str, dict[str, str]], tuple[Note, ...]]:
    """By the first column's id, without its prefix. The age is in years, as `age_years`."""
    table, stated_unit, found = open_table(path, settings), cache(partial(_stated_unit, path)), {}
    header, *rows = [row.cells for row in table.rows()] or [[]]
    for own_id, *cells in rows:
        values = {}
        for name, text in dict(zip(header[1:], cells, strict=False)).items():
            text = "" if text.lower() == "n/a" else text
            if not name or _IDENTIFYING.search(fold(name)):
                continue
            if not (age := _AGE_COLUMN.fullmatch(fold(name))):
                values[f"participant_{name}" if fold(name) in COLUMNS else name] = text
            elif text and "age_years" not in values:
                number = parse_field(text.removesuffix("+"))  # BIDS caps the age, as in 89+
                unit = age["unit"] or stated_unit(name)
                values["age_years"] = text if number is None else str(round(number * _YEARS_IN[unit], 3))
        found[re.sub("^(sub|ses)-", "", own_id)] = values
    return found, table.notes


def with_participants(specs: Iterable[NightSpec], settings: Input) -> list[NightSpec]:
    """Each night with its age and the lab's columns, from `participants.tsv` and its `_sessions.tsv`."""
    read, found = cache(partial(_read_rows, settings=settings)), []
    for spec in specs:
        recording = next(iter(spec.scored_files), Path())
        if not (name := _NAME.match(recording.name)):
            found.append(spec)
            continue
        subject, session = name["subject"], re.search(r"_ses-([^\W_]+)", recording.name)
        home = next((folder for folder in recording.parents if folder.name == subject), None)
        tables = {(home or recording).with_name("participants.tsv"): subject.removeprefix("sub-")}
        if home and session:
            tables[home / f"{subject}_sessions.tsv"] = session[1]
        columns: dict[str, str] = {}
        causes, notes = [], spec.notes
        for path in filter(Path.is_file, tables):
            try:
                rows, encoding_notes = read(path)
                row = rows.get(tables[path])
                notes += () if str(row).isascii() else encoding_notes
            except InputError as error:
                row, causes = {}, [str(error).rstrip(".")]
            if row is None and path.name == "participants.tsv":
                causes.append(f"{path.name} has no row for {subject}")
            columns |= {key: text or columns.get(key, "") for key, text in (row or {}).items()}
        age = columns.pop("age_years", "")
        age_years = parse_field(age) if is_age(parse_field(age)) else None
        if age and age_years is None:
            causes.append(f"'{age}' is not one age")
        if spec.age_years is not None:
            age_years, causes = spec.age_years, []
        notes += tuple(finding("age_unknown", cause=cause) for cause in causes)
        found.append(replace(spec, age_years=age_years, extras=columns, notes=notes))
    return found
