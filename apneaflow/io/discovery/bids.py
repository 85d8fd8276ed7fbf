"""The Brain Imaging Data Structure: names such as `sub-01_ses-2_task-sleep_eeg.edf`, and who took part."""

import json
import re
from collections.abc import Callable, Iterable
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
_IDENTIFYING = re.compile("name|birth|dob|date|acqtime|mrn|address")  # such columns are never stored
_YEARS_IN = {"year": 1, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}
_NEXT_NIGHT_S = 16 * 3600  # the runs of one night begin closer together, and two nights farther apart
OTHER_FOLDERS = ("derivatives", "sourcedata", "code")  # they hold outputs, and the files before conversion
_MAX_JSON_BYTES = 1_000_000

_Rows = tuple[dict[str, dict[str, str]], tuple[Note, ...]]  # a table's rows by their ids, and its notes


def _entities(path: Path) -> dict[str, str]:
    name = _NAME.fullmatch(path.name.partition(".")[0])
    return dict(entity.split("-") for entity in name["entities"].split("_")[1:]) if name else {}


def night_of(path: Path, is_side_file: bool = False) -> tuple[str, str] | None:
    """Read a BIDS name's subject and night. A session is one night, unless `nights_within` finds several."""
    name, entities = _NAME.fullmatch(path.name.partition(".")[0]), _entities(path)
    if not name or not entities or not (is_side_file or name["suffix"] in _RECORDING_SUFFIXES):
        return None
    parts = [f"ses-{entities['ses']}"] if "ses" in entities else []
    if not re.search("sleep|psg|night", entities.get("task", "sleep"), re.IGNORECASE):
        parts.append(entities["task"])
    return name["subject"], "-".join(parts) or DEFAULT_NIGHT


def shared_entities(side: Path, recording: Path) -> int:
    """Count the entities on which two names agree, or return -1 if they state different tasks or runs."""
    one, other = _entities(side), _entities(recording)
    same = {key: one[key].lower().lstrip("0") == other[key].lower().lstrip("0") for key in one.keys() & other}
    return sum(same.values()) if same.get("task", True) and same.get("run", True) else -1


def _acquired_s(recording: Path, settings: Input) -> dict[str, float]:
    """Read when each file began, by its name, from the `scans.tsv` of a recording's subject or session."""
    scans = recording.parent.with_name(re.sub(r"_(?!ses-).*", "_scans.tsv", recording.name))
    starts_s = {}
    with suppress(InputError):
        for row in open_table(scans, settings).named_rows():
            with suppress(KeyError, ValueError):
                starts_s[Path(row["filename"]).name] = datetime.fromisoformat(row["acq_time"]).timestamp()
    return starts_s


def _header_dates(recording: Path) -> tuple[date, ...]:
    with suppress(InputError, OSError):
        return start.dates if (start := read_header(recording).start) else ()
    return ()


def nights_within(key: tuple[str, str], paths: list[Path], settings: Input) -> dict[str, str]:
    """Name the night of each of a session's files. Another task, or a later day's run, begins a new night.

    The earliest night keeps the session's name, and the others are named after their first files.
    The runs in `scans.tsv` count even if they are archived, so that no night's name changes.
    """
    starts_s = {name: s for name, s in _acquired_s(paths[0], settings).items() if night_of(Path(name)) == key}
    dates = {path.name: _header_dates(path) if len(paths) > 1 else () for path in paths}
    nights: dict[str, str] = {}
    latest_of_task: dict[str, str] = {}
    for name in sorted({*starts_s, *dates}, key=lambda n: (starts_s.get(n, inf), dates.get(n, ()), n)):
        entities = _entities(Path(name))
        task = entities.get("task", "").lower()
        before = latest_of_task.get(task)
        if before and not (name in starts_s and starts_s[name] - starts_s[before] > _NEXT_NIGHT_S):
            nights[name] = nights[before]
        else:
            parts = [f"{entity}-{value}" for entity, value in entities.items() if entity != "ses"]
            nights[name] = "-".join([key[1], *parts]).removeprefix(f"{DEFAULT_NIGHT}-") if nights else key[1]
        latest_of_task[task] = name
    return nights


def is_sidecar(path: Path) -> bool:
    """Whether a file only describes the data."""
    name = _NAME.fullmatch(path.stem)
    return path.name in _TOP_LEVEL or bool(name and (path.suffix == ".json" or name["suffix"] in _ABOUT))


def _stated_unit(table: Path, column: str) -> str:
    """Read the unit of an age from the JSON file that describes the table's columns."""
    with suppress(InputError, ValueError, KeyError, TypeError):
        unit = fold(json.loads(read_text(table.with_suffix(".json"), _MAX_JSON_BYTES)[0])[column]["Units"])
        return next((known for known in _YEARS_IN if unit.startswith(known)), "year")
    return "year"


def _read_rows(path: Path, settings: Input) -> _Rows:
    """Key each row by its first cell, without `sub-` or `ses-`. An age in any unit becomes `age_years`."""
    table, stated_unit, by_id = open_table(path, settings), cache(partial(_stated_unit, path)), {}
    header, *rows = [row.cells for row in table.rows()] or [[]]
    for row_id, *cells in rows:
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
        by_id[re.sub("^(sub|ses)-", "", row_id)] = values
    return by_id, table.notes


def with_participants(specs: Iterable[NightSpec], settings: Input) -> list[NightSpec]:
    """Give each BIDS night its age and the lab's columns, from `participants.tsv` and its `_sessions.tsv`."""
    read = cache(partial(_read_rows, settings=settings))
    return [_with_participant(spec, read) for spec in specs]


def _with_participant(spec: NightSpec, read: Callable[[Path], _Rows]) -> NightSpec:
    recording = next(iter(spec.scored_files), Path())
    if not (name := _NAME.match(recording.name)):
        return spec
    subject, session = name["subject"], re.search(r"_ses-([^\W_]+)", recording.name)
    home = next((folder for folder in recording.parents if folder.name == subject), None)
    row_ids = {(home or recording).with_name("participants.tsv"): subject.removeprefix("sub-")}
    if home and session:
        row_ids[home / f"{subject}_sessions.tsv"] = session[1]
    columns: dict[str, str] = {}
    causes, notes = [], spec.notes
    for path in filter(Path.is_file, row_ids):
        try:
            rows, encoding_notes = read(path)
            row = rows.get(row_ids[path])
            notes += () if str(row).isascii() else encoding_notes
        except InputError as error:
            row, causes = {}, [str(error).rstrip(".")]
        if row is None and path.name == "participants.tsv":
            causes.append(f"{path.name} has no row for {subject}")
        columns |= {key: text or columns.get(key, "") for key, text in (row or {}).items()}
    age = columns.pop("age_years", "")
    if spec.age_years is not None:
        return replace(spec, extras=columns, notes=notes)
    age_years = parse_field(age) if is_age(parse_field(age)) else None
    if age and age_years is None:
        causes.append(f"'{age}' is not one age")
    notes += tuple(finding("age_unknown", cause=cause) for cause in causes)
    return replace(spec, age_years=age_years, extras=columns, notes=notes)
